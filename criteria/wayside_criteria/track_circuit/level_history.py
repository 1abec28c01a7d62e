"""What a circuit's clear level has done, from minutes to weeks. Time counts only while the circuit is watched."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from wayside.families.track_circuit.systems import FaultName

_HOUR_S = 3600.0
_BEFORE, _AFTER, _WET = 6, 9, 12
"""Readings: before and after a step, and of a low level. A step is known first, so it is not taken for rain."""
_LEAST_STEP = 0.08
_SETTLING_S = 72 * _HOUR_S


class LevelHistory:
    """Tells a step from wet ballast, which is gradual and recovers, and from an emitter's drift, which does not."""

    def __init__(self, baseline_mv: float) -> None:
        self.baseline_mv = baseline_mv
        self.fault: FaultName | None = None
        self._recent: deque[tuple[float, float]] = deque(maxlen=30)
        self._hourly: deque[tuple[float, float]] = deque(maxlen=30 * 24)
        """The best level of each hour, which rain touches least."""

    def add(self, time_s: float, level_mv: float) -> None:
        self._recent.append((time_s, level_mv))
        levels = [level_mv / self.baseline_mv for _, level_mv in self._recent][-_WET:]
        if self.fault != "level_step" and self._stepped():
            self.fault = "level_step"
            self._hourly.clear()
        elif self.fault is None and len(levels) == _WET and min(levels) > 1.02 and time_s < _SETTLING_S:
            # The baseline was learnt on wet ballast, which is now drying.
            self.baseline_mv *= min(levels)
        elif all(abs(level - 1) < 0.05 for level in levels[-_BEFORE:]):
            self.fault = None
        elif self.fault in (None, "wet_ballast") and self._drifts():
            self.fault = "emitter_drift"
        elif self.fault is None and len(levels) == _WET and max(levels) < 0.85:
            self.fault = "wet_ballast"
        self._keep_hourly(time_s, median(level_mv for _, level_mv in list(self._recent)[-3:]))

    def hours_to(self, limit_mv: float) -> float | None:
        """When a level that is falling along a straight line will reach the limit."""
        for points, fewest in ((self._recent, 18), (list(self._hourly)[:-1], 24)):
            if len(points) >= fewest:
                time_s, level_mv = np.array(points).T
                slope, now_mv = np.polyfit(time_s - self._recent[-1][0], level_mv, 1)
                falls = slope * (time_s[-1] - time_s[0]) < -0.03 * self.baseline_mv
                if falls and np.corrcoef(time_s, level_mv)[0, 1] < -0.93:
                    return max(0.0, float((limit_mv - now_mv) / slope / _HOUR_S))
        return None

    def save(self) -> Any:
        return {
            "baseline_mv": self.baseline_mv,
            "fault": self.fault,
            "points": [list(self._recent), list(self._hourly)],
        }

    def load(self, state: Any) -> None:
        self.baseline_mv, self.fault = state["baseline_mv"], state["fault"]
        for points, saved in zip((self._recent, self._hourly), state["points"], strict=True):
            points.extend(map(tuple, saved))

    def _stepped(self) -> bool:
        """A jump between two flat stretches. Across a pause in the readings it must be more than rain could do."""
        if len(self._recent) < _BEFORE + _AFTER:
            return False
        times_s, levels_mv = zip(*list(self._recent)[-_BEFORE - _AFTER :], strict=True)
        before, after = levels_mv[:_BEFORE], levels_mv[_BEFORE:]
        jump_mv = abs(after[0] - before[-1])
        rain = 0.01 * (times_s[_BEFORE] - times_s[_BEFORE - 1]) / 60
        return bool(
            jump_mv > (_LEAST_STEP + rain) * before[-1]
            and max(max(before) - min(before), max(after) - min(after)) < jump_mv / 4
            and abs(after[-1] / self.baseline_mv - 1) > _LEAST_STEP
        )

    def _drifts(self) -> bool:
        """Each of four days' best levels is further from the baseline than the day before's."""
        if len(self._hourly) < 4 * 24:
            return False
        hours_mv = [level_mv for _, level_mv in self._hourly][-4 * 24 :]
        away = [abs(max(hours_mv[start : start + 24]) / self.baseline_mv - 1) for start in range(0, 4 * 24, 24)]
        return away[-1] > 0.06 and all(later > earlier + 0.002 for earlier, later in pairwise(away))

    def _keep_hourly(self, time_s: float, level_mv: float) -> None:
        if not self._hourly or time_s // _HOUR_S != self._hourly[-1][0] // _HOUR_S:
            self._hourly.append((time_s, level_mv))
        elif level_mv > self._hourly[-1][1]:
            self._hourly[-1] = time_s, level_mv
