"""One criterion's place on one source, which different workers fill in turn.

Every change of worker, be it a swap, a revert or a restart, is the same step. The newcomer reads the ring from the
start and its results are discarded, until its cursor reaches the first entry that nobody has judged. From that
entry on, only its results count. So no sample is skipped and none is judged twice.
"""

import logging
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

from wayside.output.text import printable
from wayside.protocol.retry import Backoff
from wayside_agent.acquisition.timeline import Entry, Timeline
from wayside_agent.workers.memory import Memory
from wayside_agent.workers.protocol import Answer, Row, Version
from wayside_agent.workers.states import States
from wayside_agent.workers.worker import Failure, Worker, Workshop

log = logging.getLogger(__name__)

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 30.0
_HEALTHY_AFTER_S = 60.0
_UNKNOWN_AFTER_S = 3.0
_BEHIND = "the criterion fell behind the sensor"


class Listener(Protocol):
    def on_rows(self, slot: "Slot", version: Version, rows: list[Row], series: frozenset[str]) -> None: ...

    def on_judged(self, slot: "Slot", version: Version, first: int, end: int) -> None: ...

    def on_skipped(self, slot: "Slot", first: int, end: int, cause: str) -> None: ...

    def on_fault(self, slot: "Slot", version: Version, cause: str) -> None: ...

    def on_takeover(self, slot: "Slot", version: Version, sample: int) -> None: ...

    def on_failure(self, slot: "Slot", version: Version, failure: Failure) -> None:
        """It may call `slot.run` with another version. Otherwise the same one is tried again."""

    def on_progress(self, slot: "Slot") -> None: ...


@dataclass
class _Newcomer:
    worker: Worker
    states: States = field(default_factory=States)
    chases: int = 0


class Slot:
    def __init__(
        self,
        source: str,
        version: Version,
        shadow: bool,
        timeline: Timeline,
        workshop: Workshop,
        memory: Memory,
        listener: Listener,
        from_start: bool,
    ) -> None:
        self.source, self.name, self.shadow, self.timeline = source, version.name, shadow, timeline
        self.wanted = version
        self.active: Worker | None = None
        self.states = States()
        self.crashes = 0
        self._crashes_of: Counter[tuple[str, str]] = Counter()
        self.cause = ""
        self.has_ended = False
        self.cursor = timeline.oldest if from_start else timeline.head
        """The first entry that nobody has judged."""
        self.sample = timeline.first_sample if from_start else timeline.end_sample
        """The first sample that nobody has judged."""
        self._workshop, self._memory, self._listener = workshop, memory, listener
        self._newcomer: _Newcomer | None = None
        self._wants_save = False
        self._failures = 0
        self._failed_at = self._retry_at = 0.0
        self._without_state: Version | None = None
        self._skip_cause = ""

    @property
    def state(self) -> Literal["starting", "running", "failed", "ended"]:
        if self.has_ended:
            return "ended"
        return "running" if self.active else "failed" if self.cause else "starting"

    @property
    def slowest_cursor(self) -> int | None:
        """What a source that can wait should wait for. None while it keeps failing: it holds nobody up."""
        if self.has_ended or (self._failures > 1 and not self.active):
            return None
        warming = self._newcomer and self._newcomer.worker.is_ready
        return self._newcomer.worker.cursor if warming and self._newcomer else self.cursor

    @property
    def is_settled(self) -> bool:
        """Nothing is being judged or saved."""
        return not self.active or (self.active.is_idle and not self._wants_save)

    def crashes_of(self, version: Version) -> int:
        return self._crashes_of[version.version, version.release]

    def run(self, version: Version) -> None:
        """Move to this version. The present one goes on judging until the new one is ready."""
        if version == self.wanted:
            return
        self.wanted, self._failures, self._retry_at = version, 0, 0.0
        self._drop_newcomer()
        if self.active and self.active.version != version:
            self._wants_save = True  # so that the successor starts from what has been learnt until now
        self.advance()

    def save(self) -> None:
        self._wants_save = self.active is not None
        self.advance()

    def close(self, cause: str | None = None) -> None:
        """With a cause, its states are withdrawn as well."""
        if cause:
            self._publish(self._version, list(self.states.withdrawals(self.sample, cause, alarms=True)))
        self._drop_newcomer()
        if self.active:
            self.active.stop()
        self.active, self.has_ended = None, True

    def tick(self) -> None:
        for worker in (self.active, self._newcomer and self._newcomer.worker):
            if worker:
                worker.tick()
        since_failure_s = time.monotonic() - self._failed_at
        if self.active and since_failure_s > _HEALTHY_AFTER_S:
            self._failures = 0
        if self.state == "failed" and (since_failure_s > _UNKNOWN_AFTER_S or self._failures > 1):
            rows = list(self.states.withdrawals(self.sample, "the criterion is not running", alarms=False))
            self._publish(self._version, rows)
        self.advance()

    def advance(self) -> None:
        """Give each idle worker its next order."""
        if self.has_ended:
            return
        self._start_newcomer()
        if self._newcomer and self._newcomer.worker.is_idle:
            self._warm(self._newcomer)
        if self.active and self.active.is_idle:
            self._feed(self.active)

    @property
    def _version(self) -> Version:
        return self.active.version if self.active else self.wanted

    def _start_newcomer(self) -> None:
        if self._newcomer or (self.active and (self.active.version == self.wanted or self._wants_save)):
            return
        if time.monotonic() < self._retry_at:
            return
        state = None if self.wanted == self._without_state else self._recall()
        try:
            worker = Worker(self._workshop, self.wanted, self.timeline.ring, state, self._on_answer, self._on_failure)
        except (OSError, EOFError) as error:
            log.error("%s on %s cannot be started: %s", self.name, self.source, error)
            self.cause, self._retry_at = f"it cannot be started: {error}", time.monotonic() + _UNKNOWN_AFTER_S
            return
        self._newcomer = _Newcomer(worker)

    def _recall(self) -> str | None:
        return self._memory.recall(self.source, self.wanted, self.shadow)

    def _warm(self, newcomer: _Newcomer) -> None:
        worker = newcomer.worker
        if worker.cursor < self.timeline.oldest and self.cursor >= self.timeline.oldest:
            worker.cursor = min(self.timeline.safe_start(), self.cursor)
            newcomer.chases += 1
            if newcomer.chases > 3 and self.active:
                worker.stop()
                self._on_failure(worker, Failure("it is too slow to catch up with the sensor"))
                return
        if self.timeline.oldest <= worker.cursor < self.cursor:
            worker.judge(*self.timeline.piece(worker.cursor, self.cursor))
            return
        if self.active:
            self.active.stop()  # If it was judging, that answer is never read, and the newcomer judges the same entry.
        self.active, self._newcomer, self.cause, self._wants_save = worker, None, "", False
        self._publish(worker.version, self.states.changes_to(newcomer.states, self.sample))
        self._listener.on_takeover(self, worker.version, self.sample)

    def _feed(self, worker: Worker) -> None:
        timeline = self.timeline
        if self._wants_save:
            worker.save()
        elif self._skip_cause or self.cursor < timeline.oldest:
            self._skip(worker)
        elif self.cursor < timeline.head:
            worker.judge(*timeline.piece(self.cursor, timeline.head))

    def _skip(self, worker: Worker) -> None:
        """Give up on the samples up to the newest, and tell the criterion that they are a gap."""
        cause, self._skip_cause = self._skip_cause or _BEHIND, ""
        last = self.timeline.last
        assert last
        first, self.sample = self.sample, last.end
        self.cursor = self.timeline.head - (last.kind == "end")
        self._listener.on_skipped(self, first, last.end, cause)
        worker.judge(replace(last, kind="gap", first=first, count=0, cause=cause), self.cursor)

    def _on_answer(self, worker: Worker, answer: Answer) -> None:
        piece, worker.piece = worker.piece, None
        if answer.kind == "ready":
            # A version that keeps failing may be tripping over something in the ring, so it starts after that.
            is_wary = self._failures > 1 and not self.active and self.timeline.last is not None
            worker.cursor = self.cursor if is_wary else min(self.timeline.safe_start(), self.cursor)
            self._skip_cause = f"the criterion failed: {self.cause}" if is_wary else ""
        elif answer.kind == "state":
            self._wants_save = False
            self._memory.keep(self.source, worker.version, self.shadow, answer.state)
        elif piece and worker is self.active:
            self._accept(worker, answer, *piece)
        elif piece and self._newcomer:
            worker.cursor = piece[1]
            self._newcomer.states.note([row for row in answer.rows if row[0] not in worker.series])
        self.advance()
        self._listener.on_progress(self)

    def _accept(self, worker: Worker, answer: Answer, entry: Entry, cursor: int) -> None:
        if answer.kind == "overrun":
            self._skip_cause = _BEHIND
            return
        self.cursor = worker.cursor = cursor
        self.sample = max(self.sample, entry.end)
        if entry.count:
            self._listener.on_judged(self, worker.version, entry.first, entry.end)
        self._publish(worker.version, answer.rows, worker.series)
        for fault in answer.faults:
            self._listener.on_fault(self, worker.version, fault)
        if entry.kind == "end":
            self.has_ended = True
            self._drop_newcomer()
            worker.save()

    def _publish(self, version: Version, rows: list[Row], series: frozenset[str] = frozenset()) -> None:
        if rows:
            self.states.note([row for row in rows if row[0] not in series])
            self._listener.on_rows(self, version, rows, series)

    def _on_failure(self, worker: Worker, failure: Failure) -> None:
        version = worker.version
        log.warning("%s %s on %s: %s", self.name, version.version, self.source, printable(failure.cause))
        if worker is self.active:
            self.active, self._wants_save = None, False
        else:
            self._newcomer = None
        self.crashes += 1
        self._crashes_of[version.version, version.release] += 1
        self.cause, self._failed_at = failure.cause, time.monotonic()
        if version == self.wanted:
            if not worker.is_ready and version != self._without_state and self._recall() is not None:
                self._without_state = version  # What it had learnt may be what it cannot load.
                log.warning("%s on %s starts without its saved state", self.name, self.source)
                self.advance()
                return
            self._failures += 1
            self._retry_at = time.monotonic() + Backoff(_FIRST_WAIT_S, _LONGEST_WAIT_S, self._failures - 1).wait_s
        self._listener.on_failure(self, version, failure)
        last = self.timeline.last
        is_hopeless = self._failures > 2 or (worker.piece and worker.piece[0].kind == "end")
        if last and last.kind == "end" and not self.active and not self.has_ended and is_hopeless:
            if self.sample < last.end:
                self._listener.on_skipped(self, self.sample, last.end, f"the criterion failed: {failure.cause}")
            self.close()
        self._listener.on_progress(self)

    def _drop_newcomer(self) -> None:
        if self._newcomer:
            self._newcomer.worker.stop()
        self._newcomer = None
