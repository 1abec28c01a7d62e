"""The agent's end of a channel to a child. It is apart from `channel`, so that children need not import asyncio."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from typing import Any

import orjson

from wayside_agent.channel import LENGTH, MAX_FRAME_BYTES, frame


class LoopChannel:
    """It never blocks, whatever the child does."""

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
        while self._open and len(self._incoming) >= LENGTH.size:
            end = LENGTH.size + LENGTH.unpack_from(self._incoming)[0]
            if end > MAX_FRAME_BYTES:
                self._lose()
            elif end > len(self._incoming):
                break
            else:
                payload = bytes(self._incoming[LENGTH.size : end])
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
