"""The way out of the box: records in, and batches and status messages to the supervisor.

The agent's own records have the criterion `agent`. `of` and `of_version` name the criterion that a record is about.

- `health`, each `status_s`: `cpu_percent`, `memory_mb`, `disk_free_mb`, `backlog_records`, `gaps`, `dropped_series`,
  `dropped_events`, `clock_quality`, `sandboxed`, and more.
- `judged`, each `flush_s`, and at a swap: `of`, `of_version`, `boot`, `first_sample`, `end_sample`.
- `gap`, as it begins and ends: `active`, `cause`, `boot`, `first_sample`, `end_sample`, `duration_s`; `of` if only
  one criterion missed it.
- `fault`, at most every 10 min for one cause: `of`, `of_version`, `cause`.
- `trial`, the trial of an order begins: `order`.
- `dropped`, after a drop: `what`, `records`, `cause`.
- `release`, a version takes over, or is refused: `change`, `release`, `first_sample` or `cause`.
- `run`, a version begins or ceases to judge: `of`, `of_version`, `running`, `settings`.
- `shadow`, `disagreement`, during a shadow: `agreement`, `compared_s`; `active_says`, `shadow_says`.
"""

import asyncio
import itertools
import logging
import random
import secrets
from collections import Counter
from collections.abc import Callable
from typing import Any

from wayside import __version__
from wayside.protocol import topics, wire
from wayside.protocol.wire import AGENT, MAX_TEXT, Ack, Hello, Status
from wayside_agent.clock import BoxClock, monotonic_ns
from wayside_agent.config import AgentConfig
from wayside_agent.delivery.batching import BatchBuilder, Origin
from wayside_agent.delivery.courier import Courier
from wayside_agent.delivery.link import Link
from wayside_agent.delivery.parcel import Parcel
from wayside_agent.delivery.spool import Spool

log = logging.getLogger(__name__)

BOX = "box"
"""The source of records that are about the whole box."""

_EVENT_SPACING_S = 0.05
"""Events that follow each other more closely than this share a batch, and so a sync of the disk."""
_STATUS_SPACING_S = 0.1
_LONGEST_PROBE_S = 60.0


class Uplink:
    def __init__(
        self, config: AgentConfig, clock: BoxClock, status: Callable[[], Status], free_space: Callable[[], bool]
    ) -> None:
        self.boot = secrets.token_hex(8)
        self.is_heard = False
        """A supervisor has answered on the present connection."""
        self.is_delivering = False
        """A supervisor has stored something of this run."""
        self.warning = ""
        self.free_space = free_space
        self._config, self.clock, self._status = config.uplink, clock, status
        self._loop = asyncio.get_running_loop()
        self._sequence = itertools.count()
        self._builders = {True: BatchBuilder(), False: BatchBuilder()}
        self._events_due: asyncio.Handle | None = None
        self._status_due: asyncio.TimerHandle | None = None
        self._events_at = self._status_at = 0.0
        self._probe_s = self._config.resend_s
        self._asked_ns: list[int] = []
        self._drops: Counter[tuple[bool, str]] = Counter()
        self.link = Link(config.broker, config.box, self.boot, self._on_connection)
        self.link.on(topics.ACK, self._on_ack)
        self.link.on_hello(self._on_hello)
        spool = Spool(config.state_dir, round(self._config.outbox_mb * 2**20), self)
        self.courier = Courier(spool, self, clock, self._config.resend_s)

    def record(
        self, origin: Origin, kind: str, channel: int | None, at_ns: int, fields: dict[str, Any], is_event: bool
    ) -> None:
        builder = self._builders[is_event]
        builder.add(origin, kind, channel, at_ns, fields)
        if builder.is_full:
            self._flush(is_event)
        elif is_event and self._events_due is None:
            self._events_due = self._loop.call_at(self._events_at + _EVENT_SPACING_S, self._flush, True)

    def report(
        self, kind: str, fields: dict[str, Any], source: str = BOX, at_ns: int | None = None, is_event: bool = True
    ) -> None:
        """A record of the agent's own."""
        plain = {name: _plain(value) for name, value in fields.items() if value is not None}
        self.record(Origin(source, AGENT, __version__), kind, None, at_ns or monotonic_ns(), plain, is_event)

    def flush(self, accounted_ns: int | None = None) -> None:
        """Hand over all that has been gathered. Events go first, so nothing is called judged before its events.

        `accounted_ns` is the monotonic time until which these records account for every sample.
        """
        drops, self._drops = self._drops, Counter()
        for (is_event, cause), records in drops.items():
            self.report("dropped", {"what": "events" if is_event else "series", "records": records, "cause": cause})
        self._flush(True)
        self._flush(False, accounted_ns)

    def send_status_soon(self) -> None:
        self._schedule_status(max(0.0, self._status_at + _STATUS_SPACING_S - self._loop.time()))

    def close(self) -> None:
        self.flush()
        self.courier.close()
        self.link.close()

    def _flush(self, is_event: bool, accounted_ns: int | None = None) -> None:
        if is_event:
            self._events_due, self._events_at = None, self._loop.time()
        if not self._builders[is_event]:
            return
        offset_ns, quality = self.clock.reading
        batch = self._builders[is_event].take(self.boot, next(self._sequence), offset_ns, quality)
        parcel = Parcel.of(batch, is_event, "" if quality == "synced" else self.clock.kernel_boot, offset_ns)
        if not self.courier.send(
            parcel, None if accounted_ns is None or quality == "unset" else accounted_ns + offset_ns
        ):
            self._count_drop(is_event, parcel.records, "the disk is too slow")

    def _schedule_status(self, delay_s: float) -> None:
        if self._status_due and self._status_due.when() <= self._loop.time() + delay_s:
            return
        if self._status_due:
            self._status_due.cancel()
        self._status_due = self._loop.call_later(delay_s, self._send_status)

    def _send_status(self) -> None:
        self._status_due, self._status_at = None, self._loop.time()
        if not self.link.is_connected:
            return
        status = self._status()
        status.sent_ns = monotonic_ns()
        self._asked_ns = [*self._asked_ns[-31:], status.sent_ns]
        self.link.publish(topics.STATUS, wire.encode(status))
        self._schedule_status(self._config.status_s if self.is_heard else min(self._probe_s, self._config.status_s))
        self._probe_s = min(1.5 * self._probe_s, _LONGEST_PROBE_S)

    def _on_connection(self, is_connected: bool) -> None:
        self.courier.pause(connected=False)
        self._lose_supervisor(0.0)

    def _on_hello(self, payload: bytes) -> None:
        wire.decode(Hello, payload)
        self.courier.pause(connected=True)
        self._lose_supervisor(random.uniform(0, 0.5))  # or the whole fleet would answer at once

    def _lose_supervisor(self, ask_after_s: float) -> None:
        self.is_heard, self._probe_s = False, self._config.resend_s
        self._schedule_status(ask_after_s)

    def _on_ack(self, payload: bytes) -> None:
        ack = wire.decode(Ack, payload)
        self.courier.acknowledge(ack)
        self.is_delivering |= self.boot in ack.stored
        if ack.echo_ns is not None and ack.echo_ns in self._asked_ns:
            self._asked_ns.remove(ack.echo_ns)
            self.clock.hear_supervisor(ack.echo_ns, ack.now_ns)
            self.is_heard = True
            self.courier.resume()

    def _count_drop(self, is_event: bool, records: int, cause: str) -> None:
        self._drops[is_event, cause] += records

    def _note_damage(self, cause: str) -> None:
        log.error("%s", cause)
        self.warning = f"The outbox was damaged: {cause}."
        self.report("fault", {"of": "outbox", "cause": cause})

    # The rest is called on the courier's thread.

    def publish(self, leaf: str, payload: bytes) -> None:
        self.link.publish(leaf, payload)

    def probe(self) -> None:
        self._loop.call_soon_threadsafe(self._lose_supervisor, 0.0)

    def on_dropped(self, is_event: bool, records: int, cause: str) -> None:
        self._loop.call_soon_threadsafe(self._count_drop, is_event, records, cause)

    def on_damaged(self, cause: str) -> None:
        self._loop.call_soon_threadsafe(self._note_damage, cause)


def _plain(value: Any) -> float | bool | str:
    if isinstance(value, str):
        return value[:MAX_TEXT]
    return value if isinstance(value, bool) else float(value)
