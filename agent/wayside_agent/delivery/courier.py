"""Sending batches until the supervisor says that they are stored.

Everything that touches the outbox happens on the courier's own thread, so a slow disk holds up nothing else.

1. The box commits a batch to its outbox. Box, `boot` and `sequence` are the batch's key; `boot` is random for each
   start.
2. On connecting and on `Hello`, it sends a `Status` and waits for the `Ack` that echoes it. That shows that a
   supervisor listens, and gives the time.
3. It publishes batches at QoS 0, with a backlog of at most 64 event batches and 8 series batches unacknowledged.
4. The supervisor writes a batch, and only then acknowledges it.
5. The box deletes what is acknowledged and resends the rest, first after `resend_s`. If nothing at all is answered,
   it sends only `Status` messages and new events until something is.
"""

import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from wayside import InputError
from wayside.protocol import topics, wire
from wayside.protocol.retry import Backoff
from wayside.protocol.wire import Ack, Batch
from wayside_agent.clock import BoxClock
from wayside_agent.delivery.parcel import Parcel
from wayside_agent.delivery.spool import ACCOUNTED_UNTIL, Spool

_WINDOW = {True: 64, False: 8}
"""Unacknowledged batches from the backlog, for events and for series. New ones may take as many places again."""
_SERIES_BYTES = 32 * 1024
"""An event queues in the socket behind at most this much of a backlog, and one batch."""
_NEWEST_EVENTS = 16
_LONGEST_WAIT_S = 60.0
_MOST_QUEUED_BYTES = 32 * 2**20


class Post(Protocol):
    def publish(self, leaf: str, payload: bytes) -> None: ...

    def probe(self) -> None:
        """Ask whether a supervisor is there. Its answer comes to `Courier.resume`."""


@dataclass
class _Flight:
    parcel: Parcel
    sent_at: float
    backoff: Backoff


class Courier:
    """Public methods may be called from any thread."""

    def __init__(self, spool: Spool, post: Post, clock: BoxClock, resend_s: float) -> None:
        self.spool = spool
        self._post, self._clock, self._resend_s = post, clock, resend_s
        self._inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._new: list[Parcel] = []
        self._flights: dict[tuple[str, int], _Flight] = {}
        self._cursors = {True: 0, False: 0}
        self._has_backlog = {True: True, False: True}
        self._generation = spool.generation
        self._is_heard = self._is_open = self._is_stopping = False
        self._heard_at, self._turned_at = 0.0, time.monotonic()
        self._lock = threading.Lock()
        self._queued_records = self._queued_bytes = 0
        self._thread = threading.Thread(target=self._run, name="courier", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        """Records that the supervisor has not acknowledged."""
        return self._queued_records + self.spool.records

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    @property
    def is_making_progress(self) -> bool:
        return time.monotonic() - self._turned_at < _LONGEST_WAIT_S

    @property
    def is_congested(self) -> bool:
        return self._queued_bytes > _MOST_QUEUED_BYTES // 8

    @property
    def has_events_in_flight(self) -> bool:
        return any(flight.parcel.is_event for flight in list(self._flights.values()))

    def send(self, parcel: Parcel, accounted_ns: int | None = None) -> bool:
        """False if it was dropped, because the disk has stood still for so long that memory is full."""
        with self._lock:
            if self._queued_bytes > _MOST_QUEUED_BYTES * (2 if parcel.is_event else 1):
                return False
            self._queued_records += parcel.records
            self._queued_bytes += len(parcel.payload)
        self._inbox.put(partial(self._take, parcel, accounted_ns))
        return True

    def acknowledge(self, ack: Ack) -> None:
        self._inbox.put(partial(self._acknowledge, ack))

    def resume(self) -> None:
        """A supervisor has answered on this connection."""
        self._inbox.put(self._resume)

    def pause(self, connected: bool) -> None:
        """What is in flight may be lost. While connected, new events are still worth a try."""
        self._inbox.put(partial(self._pause, connected))

    def close(self, timeout_s: float = 30) -> None:
        self._inbox.put(lambda: setattr(self, "_is_stopping", True))
        self._thread.join(timeout_s)

    def _run(self) -> None:
        while not self._is_stopping:
            try:
                self._inbox.get(timeout=1.0 if self._flights or self.spool.stranded else 5.0)()
                for _ in range(256):
                    self._inbox.get_nowait()()
            except queue.Empty:
                pass
            self._turned_at = time.monotonic()
            self._store_new()
            self._resend_overdue()
            if self._is_heard:
                self._send_backlog(True)
                self._send_backlog(False)
        self.spool.close()

    def _take(self, parcel: Parcel, accounted_ns: int | None) -> None:
        self._new.append(parcel.made_final(self._clock) if self._is_heard else parcel)
        if accounted_ns is not None:
            self.spool.counters[ACCOUNTED_UNTIL] = accounted_ns

    def _store_new(self) -> None:
        new, self._new = self._new, []
        stored = self.spool.add(new)
        with self._lock:
            self._queued_records -= sum(parcel.records for parcel in new)
            self._queued_bytes -= sum(len(parcel.payload) for parcel in new)
        if self._generation != self.spool.generation:
            self._generation = self.spool.generation
            self._forget_flights()
        for parcel in stored:
            if parcel.key in self._flights:  # It was sent from memory while the disk failed.
                self._flights[parcel.key].parcel = parcel
            elif self._may_go_now(parcel):
                self._launch([parcel])
            else:
                self._has_backlog[parcel.is_event] = True
        for index, parcel in enumerate(self.spool.stranded):
            if parcel.key not in self._flights and self._may_go_now(parcel):
                self.spool.stranded[index] = parcel.made_final(self._clock)
                self._launch([self.spool.stranded[index]])

    def _may_go_now(self, parcel: Parcel) -> bool:
        is_wanted = self._is_heard or (self._is_open and parcel.is_event)
        return is_wanted and len(self._in_flight(parcel.is_event)) < 2 * _WINDOW[parcel.is_event]

    def _in_flight(self, is_event: bool) -> list[Parcel]:
        return [flight.parcel for flight in self._flights.values() if flight.parcel.is_event == is_event]

    def _send_backlog(self, is_event: bool) -> None:
        while self._has_backlog[is_event]:
            flying = self._in_flight(is_event)
            room = _WINDOW[is_event] - len(flying)
            bytes_left = _SERIES_BYTES - sum(len(parcel.payload) for parcel in flying)
            if room <= 0 or (bytes_left <= 0 and not is_event):
                return
            parcels = []
            for parcel in self.spool.after(is_event, self._cursors[is_event], room):
                if is_event or bytes_left > 0:
                    parcels.append(parcel)
                    bytes_left -= len(parcel.payload)
            if not parcels:
                self._has_backlog[is_event] = bool(self.spool.trouble)
                return
            if not self._launch(parcels):
                return
            self._cursors[is_event] = parcels[-1].row

    def _launch(self, parcels: list[Parcel]) -> bool:
        parcels = [p for p in parcels if p.key not in self._flights and not self.spool.is_delivered(p)]
        parcels = [parcel for parcel in parcels if self._is_whole(parcel)]
        final = [parcel.made_final(self._clock) if parcel.kernel_boot else parcel for parcel in parcels]
        changed = [new for new, old in zip(final, parcels, strict=True) if new is not old]
        if changed and not self.spool.rewrite(changed):
            self._has_backlog = {True: True, False: True}
            return False
        for parcel in final:
            self._flights[parcel.key] = _Flight(parcel, time.monotonic(), Backoff(self._resend_s, _LONGEST_WAIT_S))
            self._publish(parcel)
        return True

    def _is_whole(self, parcel: Parcel) -> bool:
        """SQLite has no checksums, and the supervisor cannot acknowledge what it cannot read."""
        try:
            if (batch := wire.decode(Batch, parcel.payload)).boot == parcel.boot and batch.sequence == parcel.sequence:
                return True
        except InputError:
            pass
        self.spool.discard(parcel, "the batch was damaged on the disk")
        return False

    def _publish(self, parcel: Parcel) -> None:
        self._post.publish(topics.EVENTS if parcel.is_event else topics.SERIES, parcel.payload)

    def _resend_overdue(self) -> None:
        now = time.monotonic()
        for flight in list(self._flights.values()):
            if now < flight.sent_at + flight.backoff.wait_s:
                continue
            if self._heard_at < flight.sent_at:
                # Nobody is listening, so small questions take the place of data that would be paid for and lost.
                self._pause(connected=self._is_open)
                self._post.probe()
                return
            flight.sent_at = now
            flight.backoff.fail()
            self._publish(flight.parcel)

    def _acknowledge(self, ack: Ack) -> None:
        self._heard_at = time.monotonic()
        for boot, sequences in ack.stored.items():
            for sequence in sequences:
                if flight := self._flights.pop((boot, sequence), None):
                    self.spool.remove(flight.parcel)
        if ack.stored:
            for flight in self._flights.values():
                flight.backoff.failures = min(flight.backoff.failures, 1)

    def _resume(self) -> None:
        if not self._is_heard:
            self._is_heard = self._is_open = True
            self._forget_flights()
            # What is wrong now matters more than what was wrong a week ago.
            self._launch(self.spool.newest(True, _NEWEST_EVENTS))

    def _pause(self, connected: bool) -> None:
        self._is_heard, self._is_open = False, self._is_open and connected
        self._forget_flights()

    def _forget_flights(self) -> None:
        self._flights = {}
        self._cursors, self._has_backlog = {True: 0, False: 0}, {True: True, False: True}
