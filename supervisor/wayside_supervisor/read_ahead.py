"""An MQTT client that reads its socket in large pieces.

paho makes four system calls for each message. Each gives up the interpreter's lock, and on a busy supervisor winning it
back costs more than handling the message.
"""

from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import MQTTErrorCode

_PIECE_BYTES = 64 * 1024


class _ReadAhead:
    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._piece, self._at = b"", 0

    def recv(self, most: int) -> bytes:
        if self._at == len(self._piece):
            self._piece, self._at = self._connection.recv(_PIECE_BYTES), 0
        data = self._piece[self._at : self._at + most]
        self._at += len(data)
        return data

    def pending(self) -> int:
        """paho asks this of a TLS socket, and does not wait for the network while it is above 0."""
        return self.unread or getattr(self._connection, "pending", int)()

    @property
    def unread(self) -> int:
        return len(self._piece) - self._at

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)


class ReadAheadClient(mqtt.Client):
    def _create_socket(self) -> Any:
        return _ReadAhead(super()._create_socket())

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        while not (code := super().loop_read(max_packets)):
            if not isinstance(connection := self.socket(), _ReadAhead) or not connection.unread:
                break
        return code
