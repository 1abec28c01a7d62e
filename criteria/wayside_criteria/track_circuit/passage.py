"""One record for each occupation.

A passage runs from the receiver's drop until the level is back to 90% of the clear level, or has settled for 10 s.

Traction lines 50 and 100 Hz from the carrier are left out of the residual. The fields:

- `start_s`, `duration_s`: Its start, in seconds on the source's sample clock, and its length.
- `min_mv`, `max_mv`, `usual_mv`: Its least and greatest residual away from the joints, and this circuit's usual
  greatest.
- `poor_s`, `lost_s`: The time over `poor_shunt_mv`, and the time lost.
- `drop_delay_s`, `pick_up_delay_s`: The relay's delays, if it is wired.
- `rise_s`, `usual_edge_s`: The time from the last pick-up until the level was back, and what the faster trains take
  for that or for the fall.
- `trace_mv`: The greatest level in each of up to 48 equal stretches.
- `complete`: False if its start or end was not seen.
- `tags`: `high_residual`, `lost`, `unstable`, `too_short`, `too_long`.
- `no_baseline`: Why the circuit has no baseline, once three passages have been tagged and fewer than three learnt.
"""

from collections import deque
from dataclasses import dataclass, field
from statistics import median
from typing import Any

import numpy as np

from wayside_criteria.track_circuit.front_end import TICKS_PER_S

RELAY_WAIT_S = 8.0
"""A relay that has not moved by now is stuck, not slow."""

_BACK = 0.9
"""The train has gone when the level is back to this share of what it was before."""
_BACK_TICKS = 5
_LONGEST_LOSS_TICKS = 300 * TICKS_PER_S
"""A level that is low but clear for this long is the track's new level."""
_EDGE_TICKS = 2
_BRIEF_TICKS, _STANDS_TICKS, _GENTLE_TICKS = 20, 30, 4
_LEFT, _PEAK = 1.08, 1.4
"""Ratios of levels: a rise that shows a train to have left, and a peak against its troughs."""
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
    """From the receiver's drop until the level is back.

    Every train takes the level through the middle ground as it crosses a joint. So time there counts as lost, or as a
    poor shunt, only once the level's course has shown a poor contact.
    """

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
    """Levels since the receiver picked up that are not yet known to be a loss."""
    _occupied_mv: deque[float] = field(default_factory=lambda: deque(maxlen=_LONGEST_LOSS_TICKS))
    """Levels over `poor_mv` that are not yet known to be a poor shunt."""
    _clear_ticks: int = 0
    _jumped: bool = False
    _latest_mv: deque[float] = field(default_factory=lambda: deque(maxlen=3))
    _floor_mv: float = np.inf
    _peak_mv: float = 0.0
    _hump_mv: deque[float] = field(default_factory=lambda: deque(maxlen=_LONGEST_LOSS_TICKS))

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def is_over(self) -> bool:
        return self._back_ticks >= _BACK_TICKS or self._clear_ticks > _LONGEST_LOSS_TICKS

    def step(
        self,
        time_s: float,
        level_mv: float,
        clear: bool,
        *,
        low: bool | None = None,
        poor_contact: bool = True,
        jumped: bool = False,
    ) -> None:
        """`low` is against the clear level of now. `poor_contact` and `jumped` are what the level's course shows."""
        self._ticks += 1
        if clear:
            low = level_mv < _BACK * (self.before_mv or 0) if low is None else low
            self._step_clear(time_s, level_mv, low, poor_contact, jumped)
            return
        if self._clear_ticks:
            self.drops += 1
            # A train cannot leave a joint and come back so soon, or so sharply.
            if self._jumped or (self._clear_ticks < _BRIEF_TICKS and not self._back_ticks):
                self._count_as_lost(time_s)
            self._undecided_mv.clear()
            self._hump_mv.extend([self._peak_mv] * min(self._clear_ticks, _STANDS_TICKS))
        self._back_ticks, self._clear_ticks, self._jumped, self.end_s = 0, 0, False, time_s
        self.least_mv = min(self.least_mv, level_mv)
        if self._ticks <= _EDGE_TICKS:
            return
        if level_mv > self.poor_mv:
            self._occupied_mv.append(level_mv)
            self._hump_mv.append(self._peak_mv)
        if poor_contact:
            self._count_as_poor()
        if level_mv <= self.poor_mv:
            self._occupied_mv.clear()
            self._add_residual(level_mv)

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

    def _step_clear(self, time_s: float, level_mv: float, low: bool, poor_contact: bool, jumped: bool) -> None:
        self._clear_ticks += 1
        self._back_ticks = 0 if low else self._back_ticks + 1
        if low:
            self._jumped = jumped
            self._undecided_mv.append(level_mv)
            if poor_contact:
                self._count_as_lost(time_s)
        elif self._jumped and self._undecided_mv:
            # A fault that came under the train would not go again. If the clear level has followed it, it has not.
            if level_mv > _LEFT * median(self._undecided_mv) and len(self._undecided_mv) > TICKS_PER_S:
                self._count_as_lost(time_s - self.tick_s)
            self._jumped = False

    def _count_as_lost(self, time_s: float) -> None:
        self._count_as_poor()
        for level_mv in self._undecided_mv:
            self._add(level_mv)
        self.lost_ticks += len(self._undecided_mv)
        self._undecided_mv.clear()
        self.end_s = time_s

    def _count_as_poor(self) -> None:
        while self._occupied_mv:
            self._add(self._occupied_mv.popleft())

    def _add(self, level_mv: float) -> None:
        self.greatest_mv = max(self.greatest_mv, level_mv)
        self.poor_ticks += level_mv > self.poor_mv
        self.trace.add(level_mv)

    def _add_residual(self, level_mv: float) -> None:
        """The greatest residual is a peak between two troughs. The feet of the two joints are not, nor is an arc."""
        self.trace.add(level_mv)
        self._latest_mv.append(level_mv)
        level_mv = median(self._latest_mv)
        if level_mv > max(self._peak_mv, _PEAK * self._floor_mv):
            self._peak_mv = level_mv
        elif self._peak_mv > _PEAK * level_mv:
            if not self._is_a_reversal():
                self.greatest_mv = max(self.greatest_mv, self._peak_mv)
            self._peak_mv, self._floor_mv = 0.0, level_mv
            self._hump_mv.clear()
        if self._peak_mv:
            self._hump_mv.append(level_mv)
        self._floor_mv = min(self._floor_mv, level_mv)

    def _is_a_reversal(self) -> bool:
        """Whether the level climbed gently to its peak and stayed there, as when a train stops in a joint."""
        near = sum(level_mv > 0.8 * self._peak_mv for level_mv in self._hump_mv)
        return near >= _STANDS_TICKS and len(self._hump_mv) - near >= _GENTLE_TICKS
