"""One record for each occupation."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wayside_criteria.track_circuit.front_end import TICKS_PER_S

RELAY_WAIT_S = 8.0
"""A relay that has not moved by now is stuck, not slow."""

_BACK = 0.8
"""The train has gone when the level is back to this share of what it was before."""
_BACK_TICKS = 5
_LONGEST_LOSS_TICKS = 300 * TICKS_PER_S
"""A level that is low but clear for this long in all, between any trains, is the track's new level."""
_EDGE_TICKS = 2
_TRACE_POINTS = 24


class Trace:
    """The greatest level in each of up to 48 equal stretches, however long the passage."""

    def __init__(self) -> None:
        self.points_mv: list[float] = []
        self._ticks_per_point = 1
        self._ticks = 0

    def add(self, level_mv: float) -> None:
        points = self.points_mv
        if self._ticks == 2 * _TRACE_POINTS * self._ticks_per_point:
            points[:] = map(max, points[::2], points[1::2])
            self._ticks_per_point *= 2
        if self._ticks % self._ticks_per_point == 0:
            points.append(level_mv)
        elif level_mv > points[-1]:
            points[-1] = level_mv
        self._ticks += 1


@dataclass
class Passage:
    """From the receiver's drop until the level is back. In between, a receiver that reads clear has lost the train."""

    start_s: float
    before_mv: float | None
    """The clear level before it, if one was seen."""
    sudden: bool
    """Whether the level fell straight from the clear level."""
    poor_mv: float
    tick_s: float
    end_s: float = 0.0
    picked_up_s: float = 0.0
    drop_delay_s: float | None = None
    pick_up_delay_s: float | None = None
    drops: int = 1
    complete: bool = True
    fall_s: float | None = None
    rise_s: float | None = None
    """For how long the level was low, but clear, before the first drop and after the last pick-up."""
    least_mv: float = np.inf
    greatest_mv: float = 0.0
    poor_ticks: int = 0
    lost_ticks: int = 0
    trace: Trace = field(default_factory=Trace)
    _ticks: int = 0
    _back_ticks: int = 0
    _undecided_mv: list[float] = field(default_factory=list)
    """Levels since the receiver picked up: a loss if it drops again or the level steps back, else a clear track."""
    _occupied_mv: deque[float] = field(default_factory=deque)
    """The last few levels, held back in case they are the train's leaving."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def is_over(self) -> bool:
        low_ticks = len(self._undecided_mv)
        if low_ticks > _BACK_TICKS and low_ticks + self.lost_ticks > _LONGEST_LOSS_TICKS:
            return True
        return self._back_ticks >= _BACK_TICKS

    def step(self, time_s: float, level_mv: float, clear: bool) -> None:
        self._ticks += 1
        if not clear:
            if self._undecided_mv:
                self.drops += 1
                self._count_as_lost(len(self._undecided_mv))
            self._back_ticks, self.end_s = 0, time_s
            self.least_mv = min(self.least_mv, level_mv)
            if self._ticks > _EDGE_TICKS:
                self._occupied_mv.append(level_mv)
            if len(self._occupied_mv) > _EDGE_TICKS:
                self._add(self._occupied_mv.popleft())
            return
        self._undecided_mv.append(level_mv)
        self._back_ticks = self._back_ticks + 1 if level_mv >= _BACK * (self.before_mv or 0) else 0
        low_ticks = len(self._undecided_mv) - self._back_ticks
        if self._back_ticks == _BACK_TICKS and low_ticks > TICKS_PER_S:
            self._count_as_lost(low_ticks - 1)
            self.end_s = time_s - _BACK_TICKS * self.tick_s

    def fields(self) -> dict[str, Any]:
        return {
            "start_s": round(self.start_s, 2),
            "duration_s": round(self.duration_s, 2),
            "min_mv": round(self.least_mv, 1),
            "max_mv": round(max(self.greatest_mv, self.least_mv), 1),
            "poor_s": round(self.poor_ticks * self.tick_s, 1),
            "lost_s": round(self.lost_ticks * self.tick_s, 1),
            "drop_delay_s": None if self.drop_delay_s is None else round(self.drop_delay_s, 2),
            "pick_up_delay_s": None if self.pick_up_delay_s is None else round(self.pick_up_delay_s, 2),
            "rise_s": None if self.rise_s is None else round(self.rise_s, 2),
            "trace_mv": [round(level_mv) for level_mv in self.trace.points_mv or [self.least_mv]],
            "complete": self.complete,
        }

    def _count_as_lost(self, ticks: int) -> None:
        for level_mv in (*self._occupied_mv, *self._undecided_mv[:ticks]):
            self._add(level_mv)
        self.lost_ticks += ticks
        self._occupied_mv.clear()
        self._undecided_mv.clear()

    def _add(self, level_mv: float) -> None:
        self.greatest_mv = max(self.greatest_mv, level_mv)
        self.poor_ticks += level_mv > self.poor_mv
        self.trace.add(level_mv)
