"""An MQTT client that takes in many small messages at little cost.

paho makes four system calls for each message. Each gives up the interpreter's lock, and on a busy supervisor winning it
back costs more than handling the message. It also builds tables of properties and a lock for each, which a batch does
not need. Both short cuts override private methods, so paho's version is bounded and a test holds what they assume.
`benchmarks.bench_read_ahead` measures the gain.
"""

from collections.abc import Callable
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import MQTTErrorCode

_PIECE_BYTES = 64 * 1024
_PLAIN_PUBLISH = 0x30
"""The first byte of a PUBLISH with QoS 0 that is not retained."""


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
    on_plain_message: Callable[[bytes, bytes], None] | None = None
    """Takes the topic and payload of a message with QoS 0, no retain flag or properties, instead of `on_message`."""

    def _handle_publish(self) -> MQTTErrorCode:
        packet = self._in_packet["packet"]
        end = 2 + int.from_bytes(packet[:2])
        no_properties = b"\0" if self.protocol == mqtt.MQTTv5 else b""
        if (
            self.on_plain_message
            and self._in_packet["command"] == _PLAIN_PUBLISH
            and packet.startswith(no_properties, end)
        ):
            self.on_plain_message(bytes(packet[2:end]), bytes(packet[end + len(no_properties) :]))
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        return super()._handle_publish()

    def _create_socket(self) -> Any:
        return _ReadAhead(super()._create_socket())

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        while not (code := super().loop_read(max_packets)):
            if not isinstance(connection := self.socket(), _ReadAhead) or not connection.unread:
                break
        return code
