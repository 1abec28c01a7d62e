"""The box's MQTT connection."""

import asyncio
import contextlib
import logging
import socket
import sys
import threading
from collections.abc import Callable
from typing import Any

import paho.mqtt.client as mqtt

from wayside import InputError
from wayside.output.text import printable
from wayside.protocol import topics, wire
from wayside.protocol.broker import Broker
from wayside.protocol.wire import Status

log = logging.getLogger(__name__)

_LONGEST_RECONNECT_S = 15


class Link:
    """Handlers run on the agent's loop. `publish` may be called from any thread, and never waits."""

    def __init__(self, broker: Broker, box: str, boot: str, on_change: Callable[[bool], None]) -> None:
        self.is_connected = False
        self.trouble = "not yet connected"
        self.malformed = 0
        self._broker, self._box, self._boot, self._on_change = broker, box, boot, on_change
        self._loop = asyncio.get_running_loop()
        self._handlers: dict[str, Callable[[bytes], None]] = {}
        self._client = self._new_client()

    def on(self, leaf: str, handler: Callable[[bytes], None]) -> None:
        """Handle one of this box's `down` topics. An InputError from the handler is counted and logged."""
        self._handlers[topics.down(self._box, leaf)] = handler

    def on_hello(self, handler: Callable[[bytes], None]) -> None:
        self._handlers[topics.HELLO] = handler

    def start(self) -> None:
        self._client.connect_async(self._broker.host, self._broker.port, self._broker.keepalive_s)
        self._client.loop_start()

    def publish(self, leaf: str, payload: bytes) -> None:
        """At QoS 0: the broker's acknowledgement would prove nothing, and nothing queues up in paho."""
        if self.is_connected:
            self._client.publish(topics.up(self._box, leaf), payload)

    def reconnect(self) -> None:
        """Connect afresh, reading the certificate files again."""
        old, self._client = self._client, self._new_client()
        self._changed(False, "reconnecting")
        threading.Thread(target=_retire, args=(old,), daemon=True).start()
        self.start()

    def close(self) -> None:
        self.publish(topics.STATUS, self._farewell)
        self.is_connected = False
        self._client.on_disconnect = None
        retiring = threading.Thread(target=_retire, args=(self._client,), daemon=True)
        retiring.start()
        retiring.join(2)  # It may be stuck connecting to a host that does not answer.

    @property
    def _farewell(self) -> bytes:
        return wire.encode(Status(boot=self._boot, online=False))

    def _new_client(self) -> mqtt.Client:
        client = self._broker.client(self._box)
        client.will_set(topics.up(self._box, topics.STATUS), self._farewell, qos=1)
        client.reconnect_delay_set(1, _LONGEST_RECONNECT_S)
        client.on_connect = self._on_connect
        client.on_subscribe = lambda client, *_: self._from_thread(client, self._changed, True, "")
        client.on_connect_fail = lambda client, _: self._from_thread(client, self._changed, False, _why_not())
        client.on_disconnect = lambda client, _data, _flags, reason, _properties: self._from_thread(
            client, self._changed, False, f"disconnected: {reason}"
        )
        client.on_message = lambda client, _, message: self._from_thread(client, self._deliver, message)
        return client

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._from_thread(client, self._changed, False, f"refused: {reason}")
            return
        connection: Any = client.socket()
        with contextlib.suppress(OSError, AttributeError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(topics.down(self._box, "+"), 0), (topics.HELLO, 0)])

    def _from_thread(self, client: mqtt.Client, callback: Callable[..., None], *arguments: Any) -> None:
        if client is self._client:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(callback, *arguments)

    def _changed(self, is_connected: bool, trouble: str) -> None:
        if trouble != self.trouble:
            log.log(logging.WARNING if trouble else logging.INFO, "%s: %s", self._broker.url, trouble or "connected")
        was_connected, self.is_connected, self.trouble = self.is_connected, is_connected, trouble
        if is_connected or was_connected:
            self._on_change(is_connected)

    def _deliver(self, message: mqtt.MQTTMessage) -> None:
        # Some brokers send what was never subscribed to, so the whole topic is matched.
        handler = self._handlers.get(message.topic)
        try:
            if handler:
                handler(bytes(message.payload))
        except InputError as error:
            self.malformed += 1
            log.warning("%s: %s", message.topic, printable(str(error)))


def _why_not() -> str:
    """paho passes no cause, but it calls back while it handles the exception."""
    error = sys.exception()
    return f"cannot connect: {printable(str(error))[:300]}" if error else "cannot connect"


def _retire(client: mqtt.Client) -> None:
    client.disconnect()
    client.loop_stop()
