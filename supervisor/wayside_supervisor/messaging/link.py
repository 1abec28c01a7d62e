"""The connection to the broker. Its thread only sorts messages into queues, so no kind waits behind another."""

import contextlib
import logging
import socket
import threading
import time
from collections.abc import Callable
from typing import Any, cast

import paho.mqtt.client as mqtt
from paho.mqtt.reasoncodes import ReasonCode

from wayside.errors import InputError, NewerFormatError
from wayside.protocol import topics, wire
from wayside_supervisor.config import Config
from wayside_supervisor.messaging.inbox import Inbox, Letter
from wayside_supervisor.messaging.quota import Quota
from wayside_supervisor.messaging.read_ahead import ReadAheadClient
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.threads import Threads, guarded

log = logging.getLogger(__name__)

_HANDLING_MS_PER_S = 250
"""The processor time that handlers may spend on one box before its messages wait."""


class Link:
    """Subscribe with `on`, `route` and `listen` before `start`."""

    def __init__(self, config: Config, tally: Tally, threads: Threads, now_ns: Callable[[], int]) -> None:
        self._config, self._tally, self._now_ns = config, tally, now_ns
        self.is_revoked: Callable[[str], bool] = lambda box: False
        self._filters: dict[str, int] = {}
        self._inboxes: dict[str, Inbox] = {}
        self._handlers: dict[str, list[Callable[[str, bytes], object]]] = {}
        self._listeners: dict[str, Callable[[str, bytes], object]] = {}
        self._on_connect: list[Callable[[], object]] = []
        self._handling_ms = Quota(_HANDLING_MS_PER_S, burst=10 * _HANDLING_MS_PER_S)
        self._dispatch = Inbox(config.limits.queue_mb << 20, self._handling_ms.wait_s)
        self._messages = Quota(config.limits.messages_per_s, burst=5 * config.limits.messages_per_s)
        self._subscribed = threading.Event()
        self._trouble = ""
        self._client = cast(ReadAheadClient, config.broker.client(config.name, ReadAheadClient))
        self._client.on_connect = self._connected
        self._client.on_connect_fail = lambda *_: self._report("it cannot be reached, or TLS with it failed")
        self._client.on_subscribe = self._granted
        self._client.on_disconnect = self._disconnected
        self._client.on_message = lambda _client, _data, message: guarded(self._take, message)
        self._client.on_plain_message = lambda topic, payload: guarded(
            self._sort, topic.decode(errors="replace"), payload
        )
        self._client.reconnect_delay_set(1, 4)
        self._client.max_queued_messages_set(10_000)
        threads.every(0, self._dispatch_one)

    @property
    def connected(self) -> bool:
        return self._subscribed.is_set()

    def on(self, leaf: str, handler: Callable[[str, bytes], object]) -> None:
        """Call `handler(box, payload)` for each message on that leaf. All handlers share one thread."""
        self._handlers.setdefault(leaf, []).append(handler)
        self.route(leaf, self._dispatch, qos=1)

    def route(self, leaf: str, inbox: Inbox, qos: int = 0, share_group: str | None = None) -> None:
        """Put that leaf's messages into `inbox`. Each leaf has its own filter: overlapping ones would deliver twice."""
        self._inboxes[leaf] = inbox
        self._filters[(f"$share/{share_group}/" if share_group else "") + topics.up("+", leaf)] = qos

    def listen(self, topic: str, listener: Callable[[str, bytes], object]) -> None:
        """Call `listener(topic, payload)` on the network's thread, for a topic that boxes cannot write to."""
        self._listeners[topic] = listener
        self._filters[topic] = 0

    def on_connect(self, callback: Callable[[], object]) -> None:
        self._on_connect.append(callback)

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> bool:
        """False when there is no connection. True does not mean that it arrived."""
        if not self._client.is_connected():
            return False
        return self._client.publish(topic, payload, qos, retain).rc == mqtt.MQTT_ERR_SUCCESS

    def acknowledge(self, box: str, **content: Any) -> None:
        self.publish(topics.down(box, topics.ACK), wire.encode(wire.Ack(now_ns=self._now_ns(), **content)))

    def greet(self) -> None:
        self.publish(topics.HELLO, wire.encode(wire.Hello(now_ns=self._now_ns())))

    def start(self) -> None:
        broker = self._config.broker
        self._client.connect_async(broker.host, broker.port, broker.keepalive_s)
        self._client.loop_start()

    def stop(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()
        self._subscribed.clear()

    def _connected(self, client: mqtt.Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        if reason.is_failure:
            self._report(f"it refused the connection: {reason}")
            return
        connection: Any = client.socket()
        with contextlib.suppress(AttributeError):  # A WebSocket has no such option.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(list(self._filters.items()))

    def _granted(self, _client: Any, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any) -> None:
        refused = [topic for topic, reason in zip(self._filters, reasons, strict=False) if reason.is_failure]
        if refused:
            self._report(f"it refused a subscription to {', '.join(refused)}; check its ACL")
            return
        log.info("connected to the broker at %s", self._config.broker.url)
        self._trouble = ""
        for callback in self._on_connect:
            guarded(callback)
        self.greet()
        self._subscribed.set()

    def _disconnected(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        self._subscribed.clear()
        if not self._trouble:
            self._report(f"the connection ended ({reason})")

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("the broker at %s: %s", self._config.broker.url, trouble)
        self._trouble = trouble

    def _take(self, message: mqtt.MQTTMessage) -> None:
        self._sort(message.topic, bytes(message.payload), message.retain)

    def _sort(self, topic: str, payload: bytes, retained: bool = False) -> None:
        address = topics.parse_up(topic)
        if address is None:
            for wanted, listener in self._listeners.items():
                if mqtt.topic_matches_sub(wanted, topic):
                    listener(topic, payload)
            return
        box, leaf = address
        # A retained message is old news, which would bring a dead box back to life.
        if leaf not in self._inboxes or retained:
            return
        if self.is_revoked(box):
            self._tally.complain(box, "ignored", "the box is revoked")
        elif len(payload) > wire.MAX_MESSAGE_BYTES:
            cause = f"the message has {len(payload)} bytes; the limit is {wire.MAX_MESSAGE_BYTES}"
            self._tally.complain(box, "malformed", cause)
        elif not self._messages.admit(address):
            cause = f"more than {self._config.limits.messages_per_s} messages a second (limits.messages_per_s)"
            self._tally.complain(box, "throttled", cause)
        elif not self._inboxes[leaf].put(Letter(box, leaf, payload)):
            self._tally.complain(box, "deferred", f"the queue for {leaf} is full")

    def _dispatch_one(self) -> None:
        letter = self._dispatch.get(timeout_s=0.2)
        if letter is None or self.is_revoked(letter.box):
            return
        began_s = time.thread_time()
        for handler in self._handlers[letter.leaf]:
            try:
                handler(letter.box, letter.payload)
            except NewerFormatError as error:
                self._tally.complain(letter.box, "newer_format", error)
            except InputError as error:
                self._tally.complain(letter.box, "malformed", f"{letter.leaf}: {error}")
        self._handling_ms.spend(letter.box, 1000 * (time.thread_time() - began_s))
