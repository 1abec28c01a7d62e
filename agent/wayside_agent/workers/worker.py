"""The agent's handle on one worker process: one order at a time, each with a deadline."""

import os
import shutil
import signal
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wayside.errors import CriterionError
from wayside_agent.acquisition.ring import Ring
from wayside_agent.acquisition.timeline import Entry
from wayside_agent.channel import describe_exit
from wayside_agent.config import Limits
from wayside_agent.loop_channel import LoopChannel
from wayside_agent.workers.budget import Budget
from wayside_agent.workers.protocol import Answer, Version, read_answer, start_order
from wayside_agent.workers.zygote import Zygote

_STARTING_FACTOR = 3


@dataclass(frozen=True)
class Workshop:
    """What every worker is started with."""

    zygote: Zygote
    limits: Limits
    scratch: Path
    channel_groups: int


@dataclass(frozen=True)
class Failure:
    cause: str
    from_outside: bool = False
    """Something else killed it, so its code may be sound."""


class Worker:
    def __init__(
        self,
        workshop: Workshop,
        version: Version,
        ring: Ring,
        state: str | None,
        on_answer: Callable[["Worker", Answer], None],
        on_failure: Callable[["Worker", Failure], None],
    ) -> None:
        self.version = version
        self.series: frozenset[str] = frozenset()
        self.is_ready = False
        self.cursor = 0
        """The next entry of the timeline that it needs."""
        self.piece: tuple[Entry, int] | None = None
        """What it is judging, and its cursor afterwards."""
        self._workshop, self._rate_hz = workshop, ring.stream.rate_hz
        self._on_answer, self._on_failure = on_answer, on_failure
        self._scratch = Path(tempfile.mkdtemp(dir=workshop.scratch)) if version.release else None
        self._pid, connection = workshop.zygote.fork()
        self._is_alive = True
        self._budget = Budget(workshop.limits, self._pid, self._scratch)
        self._channel = LoopChannel(connection, self._on_message, self._on_lost)
        scratch = str(self._scratch) if self._scratch else None
        order = start_order(version, ring, workshop.limits, scratch, state, workshop.channel_groups)
        descriptor = ring.open_read_only()
        self._channel.send(order, [descriptor])
        os.close(descriptor)
        self._expected: tuple[str, ...] = ("ready",)
        self._deadline = time.monotonic() + _STARTING_FACTOR * workshop.limits.hang_s

    @property
    def is_idle(self) -> bool:
        return self._is_alive and not self._expected

    def judge(self, entry: Entry, cursor_after: int) -> None:
        self.piece = (entry, cursor_after)
        order = {"first": entry.first, "count": entry.count, "position": entry.position, "cause": entry.cause}
        self._ask({"do": entry.kind, **order}, "rows", "overrun")

    def save(self) -> None:
        self._ask({"do": "save"}, "state")

    def tick(self) -> None:
        if self._expected and time.monotonic() > self._deadline:
            self._channel.poll()  # The agent itself may have been held up.
            if self._expected and time.monotonic() > self._deadline:
                self._fail(Failure("it hung" if self.is_ready else "it hung while it started"))
        try:
            self._budget.check()
        except CriterionError as error:
            self._fail(Failure(str(error)))

    def stop(self) -> int | None:
        if not self._is_alive:
            return None
        self._is_alive = False
        code = self._workshop.zygote.end(self._pid)
        self._channel.close()
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)
        return code

    def _ask(self, order: dict[str, Any], *expected: str) -> None:
        self._expected, self._deadline = expected, time.monotonic() + self._workshop.limits.hang_s
        self._channel.send(order)

    def _on_message(self, payload: bytes) -> None:
        try:
            answer = read_answer(payload, self._expected)
            if answer.kind == "rows" and self.piece:
                # Long text costs the link as much as many rows do.
                self._budget.charge(max(len(answer.rows), len(payload) // 1000), self.piece[0].count / self._rate_hz)
        except CriterionError as error:
            self._fail(Failure(str(error)))
            return
        self._expected = ()
        if answer.kind == "ready":
            self.is_ready, self.series = True, frozenset(answer.series)
        self._on_answer(self, answer)

    def _on_lost(self) -> None:
        code = self.stop()
        self._on_failure(self, Failure(f"its process {describe_exit(code)}", from_outside=code == -signal.SIGKILL))

    def _fail(self, failure: Failure) -> None:
        if self._is_alive:
            self.stop()
            self._on_failure(self, failure)
