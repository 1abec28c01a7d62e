"""Length-prefixed JSON between the agent and its child processes. Nothing here is ever pickled."""

import ctypes
import os
import signal
import socket
import struct
from collections.abc import Sequence
from typing import Any

import orjson

MAX_FRAME_BYTES = 32 * 1024 * 1024
LENGTH = struct.Struct("<I")
_PR_SET_PDEATHSIG = 1


def frame(payload: bytes) -> bytes:
    return LENGTH.pack(len(payload)) + payload


def die_with_parent() -> None:
    """For a child: end when the parent does, and leave the terminal's and systemd's signals to the parent."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def describe_exit(code: int | None) -> str:
    if code is not None and code < 0:
        return f"was ended by {signal.strsignal(-code)} (signal {-code})"
    return "exited" if code is None else f"exited with code {code}"


class Channel:
    """An end that blocks."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.descriptors: list[int] = []
        """File descriptors that have arrived."""

    def send(self, message: Any, descriptors: Sequence[int] = ()) -> None:
        data = frame(message if isinstance(message, bytes) else orjson.dumps(message, default=str))
        sent = socket.send_fds(self.connection, [data], descriptors) if descriptors else 0
        if sent < len(data):
            self.connection.sendall(data[sent:])

    def receive(self) -> Any:
        return orjson.loads(self.receive_bytes())

    def receive_bytes(self) -> bytes:
        """The next message. Raises EOFError when the other end has gone."""
        (length,) = LENGTH.unpack(self._read(LENGTH.size))
        if length > MAX_FRAME_BYTES:
            raise EOFError("the message is too long")
        return self._read(length)

    def _read(self, count: int) -> bytes:
        parts = []
        while count:
            data, descriptors, _, _ = socket.recv_fds(self.connection, min(count, 2**20), 2)
            self.descriptors += descriptors
            if not data:
                raise EOFError
            parts.append(data)
            count -= len(data)
        return b"".join(parts)

    def close(self) -> None:
        self.connection.close()
        while self.descriptors:
            os.close(self.descriptors.pop())
