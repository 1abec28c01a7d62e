"""A new train's speed, from the times at which the channels behind its head rose.

On ground that no train has crossed yet, uneven coupling shifts the head's edge by metres, and its speed takes long
to settle. Each channel's rise against its own later level does not depend on its coupling.
"""

from collections import deque

import numpy as np

from wayside_criteria.das.cells import Cells, Doubles
from wayside_criteria.das.listener import Hearing
from wayside_criteria.das.spectra import Floats, Mask
from wayside_criteria.das.track import Track

_HISTORY = 30
"""In windows."""
_TRAVELS_M = (110.0, 150.0, 200.0, 270.0, 360.0)
"""The speed is taken each time that a train has run one of these."""
_BODY_M = (12.0, 80.0)
"""A channel's own level is its mean while the head is this far past it."""
_RISE_DB = 9.0
_REUSE = 1.5
"""Each fit shares most of its channels with the one before."""


class Pace:
    def __init__(self, cells: Cells) -> None:
        self._chainage_m = cells.chainage_m
        self._past: deque[tuple[float, Floats]] = deque(maxlen=_HISTORY)

    def clear(self) -> None:
        self._past.clear()

    def step(self, time_s: float, hearing: Hearing, trusted: Mask, tracks: list[Track]) -> None:
        if not hearing.common:
            self._past.append((time_s, hearing.level_db))
        for track in tracks:
            travel_m = track.head_m - track.direction * track.from_m
            due = sum(travel_m > limit_m for limit_m in _TRAVELS_M)
            if due > track.paced and track.speed_mps > 3:
                track.paced = due
                if fit := self._speed_mps(track, trusted):
                    speed_then = (0.0, 1.0, fit[0] - time_s, 0.0)
                    track.correct(speed_then, fit[1], _REUSE * fit[2])

    def _speed_mps(self, track: Track, trusted: Mask) -> tuple[float, float, float] | None:
        """A time, the speed then, and its standard deviation."""
        behind_m = track.head_m - track.direction * self._chainage_m
        channels = np.flatnonzero(trusted & (behind_m > 2.5 * _BODY_M[0]) & (behind_m < _TRAVELS_M[-1]))
        times_s = np.array([time_s for time_s, _ in self._past])
        levels_db = np.array([row[channels] for _, row in self._past], float)
        past_m = behind_m[channels] - track.speed_mps * (track.time_s - times_s[:, None])
        rises_s = _rises_s(levels_db, times_s, past_m, min(_BODY_M[1], track.head_m - track.tail_m - _BODY_M[0]))
        along_m, rises_s = -behind_m[channels][~np.isnan(rises_s)], rises_s[~np.isnan(rises_s)]
        for _ in range(2):
            if len(along_m) < 6 or np.ptp(along_m) < 40:
                return None
            apart_m, mean_s = along_m - along_m.mean(), float(rises_s.mean())
            slowness = float(apart_m @ rises_s / (apart_m @ apart_m))
            errors_s = rises_s - mean_s - slowness * apart_m
            kept = np.abs(errors_s) <= 4 * np.median(np.abs(errors_s))
            along_m, rises_s = along_m[kept], rises_s[kept]
        if abs(slowness * track.speed_mps - 1) > 0.2:
            return None
        scatter_m = max(1.0, float(np.std(errors_s, ddof=2)) / slowness)
        return mean_s, 1 / slowness, scatter_m / slowness / float(np.sqrt(apart_m @ apart_m))


def _rises_s(levels_db: Doubles, times_s: Doubles, past_m: Doubles, body_m: float) -> Doubles:
    """When each channel last rose to its level under the train, or NaN. The arrays are times × channels."""
    under = (past_m > _BODY_M[0]) & (past_m < body_m)
    power = (10 ** (levels_db / 10) * under).sum(axis=0) / np.maximum(under.sum(axis=0), 1)
    rise_db = 10 * np.log10(1 + np.maximum(power - 1, 0) * 10 ** (-_RISE_DB / 10))
    below = (levels_db < rise_db) & (past_m < _BODY_M[0]) & (past_m > -_BODY_M[1])
    last = len(times_s) - 1 - below[::-1].argmax(axis=0)
    after, columns = np.minimum(last + 1, len(times_s) - 1), np.arange(len(last))
    low_db, high_db = levels_db[last, columns], levels_db[after, columns]
    share = (rise_db - low_db) / np.maximum(high_db - low_db, 1e-6)
    known = below.any(axis=0) & (high_db >= rise_db) & (rise_db > 3)
    return np.where(known, times_s[last] + share * (times_s[after] - times_s[last]), np.nan)
