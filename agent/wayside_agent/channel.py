"""Length-prefixed JSON between the agent and its child processes. Nothing here is ever pickled."""

import asyncio
import ctypes
import os
import signal
import socket
import struct
from collections.abc import Callable, Sequence
from typing import Any

import orjson

MAX_FRAME_BYTES = 32 * 1024 * 1024
_LENGTH = struct.Struct("<I")
_PR_SET_PDEATHSIG = 1


def frame(payload: bytes) -> bytes:
    return _LENGTH.pack(len(payload)) + payload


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
        (length,) = _LENGTH.unpack(self._read(_LENGTH.size))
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


class LoopChannel:
    """The agent's end, which never blocks, whatever the child does."""

    def __init__(
        self, connection: socket.socket, on_message: Callable[[bytes], None], on_lost: Callable[[], None]
    ) -> None:
        self._connection = connection
        self._on_message, self._on_lost = on_message, on_lost
        self._incoming, self._outgoing = bytearray(), bytearray()
        self._loop = asyncio.get_running_loop()
        self._open = True
        connection.setblocking(False)
        self._loop.add_reader(connection.fileno(), self.poll)

    def send(self, message: Any, descriptors: Sequence[int] = ()) -> None:
        """Descriptors may go only with a message to a child that has read all earlier ones."""
        waiting = bool(self._outgoing)
        self._outgoing += frame(orjson.dumps(message, default=str))
        if not waiting:
            self._write(descriptors)
            if self._outgoing:
                self._loop.add_writer(self._connection.fileno(), self._write_rest)

    def _write(self, descriptors: Sequence[int] = ()) -> None:
        try:
            if descriptors:
                sent = socket.send_fds(self._connection, [self._outgoing], descriptors)
            else:
                sent = self._connection.send(self._outgoing)
        except BlockingIOError:
            return
        except OSError:
            sent = len(self._outgoing)  # The child has gone, which reading will find.
        self._outgoing = self._outgoing[sent:]

    def _write_rest(self) -> None:
        self._write()
        if not self._outgoing:
            self._loop.remove_writer(self._connection.fileno())

    def poll(self) -> None:
        """Handle whatever has arrived."""
        try:
            data = self._connection.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._lose()
        self._incoming += data
        while self._open and len(self._incoming) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._incoming)[0]
            if end > MAX_FRAME_BYTES:
                self._lose()
            elif end > len(self._incoming):
                break
            else:
                payload = bytes(self._incoming[_LENGTH.size : end])
                del self._incoming[:end]
                self._on_message(payload)

    def _lose(self) -> None:
        if self._open:
            self.close()
            self._on_lost()

    def close(self) -> None:
        if self._open:
            self._open = False
            self._loop.remove_reader(self._connection.fileno())
            self._loop.remove_writer(self._connection.fileno())
            self._connection.close()
