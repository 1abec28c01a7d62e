"""Thousands of simulated boxes in one thread, each with its own MQTT connection and the agent's rules of delivery."""

import itertools
import random
import selectors
import time
import zlib
from collections import deque
from contextlib import contextmanager
from dataclasses import dataclass, field

import orjson

from wayside.protocol import topics, wire
from wayside.protocol.broker import Broker

CIRCUITS = 8
FLUSH_S, STATUS_S, RESEND_S, WINDOW = 20, 60, 5, 8
SECOND_NS = 10**9


def routine_series(seconds, rng):
    """What 8 circuits report at default settings: `level` and `harmonic`, once a second each."""

    def values(around):
        return [float(f"{rng.gauss(around, around / 50):.4g}") for _ in range(seconds)]

    return [
        {
            "kind": kind,
            "criterion": criterion,
            "version": "1.0.0",
            "source": "rails",
            "channel": channel,
            "steps_ns": [first_ns] + [SECOND_NS] * (seconds - 1),
            "fields": {name: values(around) for name, around in fields.items()},
        }
        for kind, criterion, first_ns, fields in (
            ("level", "track-circuit", 0, {"rms_mv": 1000}),
            ("harmonic", "third-harmonic", 31_250, {"value": 0.4, "threshold": 2}),
        )
        for channel in range(CIRCUITS)
    ]


@dataclass
class Pending:
    sequence: int
    leaf: str
    payload: bytes
    made_s: float
    resend_at_s: float = 0.0
    tries: int = 0


@dataclass
class Box:
    name: str
    boot: str
    client: object = None
    heard: bool = False
    status_at_s: float = 0.0
    sequences: object = field(default_factory=itertools.count)
    waiting: deque = field(default_factory=deque)
    flying: dict = field(default_factory=dict)


class Fleet:
    def __init__(self, broker_url, boxes, seed=0):
        self.rng = random.Random(seed)
        self.boxes = [Box(f"box-{number:05}", self.rng.randbytes(8).hex()) for number in range(boxes)]
        self.event_delays_s = []
        self.unacknowledged = self.resent = 0
        self._broker = Broker(url=broker_url)
        self._selector = selectors.DefaultSelector()
        self._tended_s = 0.0
        self._holding = False

    def queue(self, box, leaf, start_ns, series_json):
        sequence = next(box.sequences)
        head = f'{{"boot":"{box.boot}","sequence":{sequence},"start_ns":{start_ns},"clock":"synced","series":'
        payload = bytes([wire.FORMAT]) + zlib.compress(head.encode() + series_json + b"}")
        pending = Pending(sequence, leaf, payload, time.monotonic())
        self.unacknowledged += 1
        if leaf == topics.EVENTS:
            box.flying[sequence] = pending
            if box.heard:
                self._send(box, pending)
        else:
            box.waiting.append(pending)
            self._fill(box)

    def event(self, box, kind, criterion, channel, **fields):
        tags = {"kind": kind, "criterion": criterion, "version": "1.0.0", "source": "rails", "channel": channel}
        series = {**tags, "steps_ns": [0], "fields": {name: [value] for name, value in fields.items()}}
        self.queue(box, topics.EVENTS, time.time_ns(), orjson.dumps([series]))

    def backlog(self, batches, seconds, end_ns):
        """Queue so many batches on each box. Gives each one's box, start and series."""
        samples = [routine_series(seconds, self.rng) for _ in range(20)]
        texts = [orjson.dumps(sample) for sample in samples]
        queued = []
        for age in range(batches, 0, -1):
            for box in self.boxes:
                start_ns, choice = end_ns - age * seconds * SECOND_NS, self.rng.randrange(len(samples))
                self.queue(box, topics.SERIES, start_ns, texts[choice])
                queued.append((box.name, start_ns, samples[choice]))
        return queued

    @contextmanager
    def holding(self):
        """What is queued meanwhile is not sent until the end, so that making it is not part of a measurement."""
        self._holding = True
        yield
        self._holding = False
        self._tended_s = 0.0

    def connect(self):
        for box in self.boxes:
            box.client = client = self._broker.client(box.name)
            client.user_data_set(box)
            client.on_connect, client.on_message = self._connected, self._received
            client.on_socket_open = lambda client, _, sock: self._selector.register(sock, selectors.EVENT_READ, client)
            client.on_socket_close = self._closed
            client.will_set(
                topics.up(box.name, topics.STATUS), wire.encode(wire.Status(boot=box.boot, online=False)), 1
            )
            client.connect(self._broker.host, self._broker.port, self._broker.keepalive_s)
            self._read(0)

    def run(self, done, step=lambda: None, timeout_s=600):
        deadline_s = time.monotonic() + timeout_s
        while not done():
            assert time.monotonic() < deadline_s, f"{self.unacknowledged} batches were never acknowledged"
            step()
            self._read(0.01)
            if time.monotonic() > self._tended_s + 0.25:
                self._tended_s = time.monotonic()
                for box in self.boxes:
                    self._tend(box, self._tended_s)

    def drain(self, step=lambda: None):
        self.run(lambda: not self.unacknowledged, step)

    def close(self):
        for box in self.boxes:
            box.client.disconnect()

    def _read(self, timeout_s):
        for key, _ in self._selector.select(timeout_s):
            key.data.loop_read()

    def _tend(self, box, now_s):
        if not box.client.is_connected():
            return
        box.client.loop_misc()
        if box.client.want_write():
            box.client.loop_write()
        if now_s >= box.status_at_s:
            self._report(box)
        for pending in box.flying.values() if box.heard else ():
            if now_s >= pending.resend_at_s:
                self._send(box, pending)
        self._fill(box)

    def _connected(self, client, box, *_):
        client.subscribe([(topics.down(box.name, topics.ACK), 0), (topics.HELLO, 0)])
        self._report(box)

    def _closed(self, _client, box, sock):
        self._selector.unregister(sock)
        box.heard = False

    def _report(self, box):
        source = wire.SourceStatus(name="rails", signal="track_circuit", state="running", channels=8, rate_hz=32000)
        criteria = [
            wire.CriterionStatus(name=name, version="1.0.0", source="rails", state="running")
            for name in ("track-circuit", "third-harmonic")
        ]
        health = {"cpu_percent": 3.0, "memory_mb": 150.0, "disk_free_mb": 9000.0}
        status = wire.Status(
            boot=box.boot, sent_ns=time.monotonic_ns(), sources=[source], criteria=criteria, health=health
        )
        box.client.publish(topics.up(box.name, topics.STATUS), wire.encode(status), qos=1)
        box.status_at_s = time.monotonic() + (STATUS_S if box.heard else RESEND_S)

    def _received(self, _client, box, message):
        if message.topic == topics.HELLO:
            box.heard, box.status_at_s = False, time.monotonic() + self.rng.uniform(0, 0.5)
            return
        ack = wire.decode(wire.Ack, message.payload)
        for sequence in ack.stored.get(box.boot, ()):
            if pending := box.flying.pop(sequence, None):
                self.unacknowledged -= 1
                if pending.leaf == topics.EVENTS:
                    self.event_delays_s.append(time.monotonic() - pending.made_s)
        if ack.echo_ns is not None and not box.heard:
            box.heard, box.status_at_s = True, time.monotonic() + self.rng.uniform(0, STATUS_S)
            for pending in box.flying.values():
                self._send(box, pending)
        self._fill(box)

    def _fill(self, box):
        while box.heard and box.waiting and not self._holding and len(box.flying) < WINDOW:
            pending = box.waiting.popleft()
            box.flying[pending.sequence] = pending
            self._send(box, pending)

    def _send(self, box, pending):
        box.client.publish(topics.up(box.name, pending.leaf), pending.payload)
        self.resent += pending.tries > 0
        pending.resend_at_s = time.monotonic() + min(RESEND_S * 2**pending.tries, 60)
        pending.tries += 1
