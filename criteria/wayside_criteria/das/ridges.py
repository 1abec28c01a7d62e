"""Short, loud vehicles in a busy place, found as straight ridges in the last seconds of the waterfall.

A tram is no longer than the reach of a rail joint that it strikes, or of the cars beside it, so its edges jump from
window to window. The sum of the levels along its whole way does not. Every line is summed over the same cells, so
the ground's uneven coupling favours none.
"""

from dataclasses import dataclass, replace

import numpy as np

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.cells import Cells, Doubles, Profile

HISTORY_S = 30.0
LOUD_DB = DEFAULTS.tram_db
_BASE_M = 80.0
_LAG_M = 10.0
"""The ridge has not yet peaked in the cells that its middle has only just reached."""
_SPEEDS_MPS = np.geomspace(4, 36, 24)
_ACROSS_M = np.arange(-60.0, 61.0, 5.0)
_CONTRAST_DB = 8.0
_HEAVY_M = 20.0


@dataclass(frozen=True)
class Ridge:
    """A line, with places as `direction` × chainage."""

    direction: int
    time_s: float
    middle_m: float
    speed_mps: float
    from_m: float
    length_m: float
    level_db: float
    fresh_db: float
    """The level on its newest part."""

    def passes_s(self, along_m: float) -> float:
        return self.time_s + (along_m - self.middle_m) / self.speed_mps

    def meets(self, other: "Ridge") -> bool:
        """Whether the two run the same way, and cross or come within a vehicle's length of each other."""
        apart_m = [
            (self.passes_s(at_m) - other.passes_s(at_m)) * other.speed_mps for at_m in (self.from_m, self.middle_m)
        ]
        return self.direction == other.direction and min(apart_m) < 40 and max(apart_m) > -40


class Ridges:
    def __init__(self, cells: Cells, step_s: float, tuning: Tuning = DEFAULTS) -> None:
        self._cells, self._step_s, self._tuning = cells, step_s, tuning
        self._rows = np.zeros((round(HISTORY_S / step_s) + 2, len(cells.at_m)), np.float32)
        self._count = 0
        self._time_s = 0.0

    def clear(self) -> None:
        self._count = 0

    def add(self, time_s: float, profile: Profile, explained_m: list[tuple[float, float]]) -> None:
        """Stretches that known trains explain are left out: a line across a long train is loud, too."""
        before = self._rows[(self._count - 1) % len(self._rows)] if self._count else 0
        row = self._rows[self._count % len(self._rows)]
        row[:] = np.where(profile.blind, before, profile.rumble_db)
        for low_m, high_m in explained_m:
            row[self._cells.between(low_m - 80, high_m + 80)] = 0
        self._count, self._time_s = self._count + 1, time_s

    def find(self, direction: int, at_m: float, busy: bool) -> Ridge | None:
        """The ridge that has just reached this chainage, if there is one."""
        middle_m = direction * at_m
        along_m = self._along_m(direction, middle_m - _LAG_M - _BASE_M, middle_m - _LAG_M)
        if len(along_m) < max(5, 0.9 * _BASE_M / self._cells.width_m):
            return None
        middles_m = middle_m + np.array([-10.0, 0.0, 10.0])
        ages_s = (middles_m[:, None, None] - along_m) / _SPEEDS_MPS[:, None]
        levels_db = self._levels_db(direction, along_m, ages_s)
        place, speed = np.unravel_index(levels_db.sum(axis=2).argmax(), levels_db.shape[:2])
        best_db = np.sort(levels_db[place, speed])
        if speed in (0, len(_SPEEDS_MPS) - 1) or best_db[len(best_db) // 4] < self._tuning.tram_db - 4:
            return None
        first = Ridge(direction, self._time_s, middles_m[place], float(_SPEEDS_MPS[speed]), along_m[0], 0, 0, 0)
        ridge = self.refit(self._traced_back(self.refit(first)))
        wide = ridge.length_m >= (
            _HEAVY_M if busy and ridge.level_db >= self._tuning.heavy_tram_db else self._tuning.tram_m
        )
        return ridge if wide and min(ridge.level_db, ridge.fresh_db + 3) >= self._tuning.tram_db else None

    def refit(self, ridge: Ridge) -> Ridge:
        """The best line near this one, over its whole way until now. Its length is 0 if it has no clear sides."""
        direction = ridge.direction
        middle_m = ridge.middle_m + ridge.speed_mps * (self._time_s - ridge.time_s)
        along_m = self._along_m(direction, ridge.from_m, middle_m - _LAG_M)
        fresh_m = along_m[along_m > along_m[-1] - 30]
        # Cells far from the track hear the vehicle elsewhere, all at one time, and would tilt the line.
        crest_db = self._levels_db(direction, along_m, (middle_m - along_m) / ridge.speed_mps)
        along_m = along_m[crest_db >= np.median(crest_db) - 10]
        pivot_m = along_m.mean()
        speeds_mps = ridge.speed_mps * np.linspace(0.88, 1.12, 17)
        delays_s = (middle_m - pivot_m + np.linspace(-9, 9, 7)) / ridge.speed_mps
        ages_s = delays_s[:, None, None] + (pivot_m - along_m) / speeds_mps[:, None]
        # Three lines side by side centre the fit on a ridge with a flat top.
        sides_s = np.array([-12.0, 0.0, 12.0])[:, None, None, None] / ridge.speed_mps
        sums_db = self._levels_db(direction, along_m, ages_s + sides_s).sum(axis=(0, 3))
        delay, speed = np.unravel_index(sums_db.argmax(), sums_db.shape)
        speed_mps = float(speeds_mps[speed])
        ages_s = ages_s[delay, speed] + _ACROSS_M[:, None] / speed_mps
        levels_db, past = self._levels_db(direction, along_m, ages_s), ages_s >= 0
        section_db = (levels_db * past).sum(axis=1) / np.maximum(past.sum(axis=1), 1)
        crest_db = levels_db[len(_ACROSS_M) // 2]
        middle_m = float(pivot_m + delays_s[delay] * speed_mps)
        fresh_db = float(self._levels_db(direction, fresh_m, (middle_m - fresh_m) / speed_mps).mean())
        width_m = _width_m(section_db)
        return Ridge(
            direction, self._time_s, middle_m, speed_mps, ridge.from_m, width_m, float(crest_db.mean()), fresh_db
        )

    def _traced_back(self, ridge: Ridge) -> Ridge:
        """The same line, from as far back as it stays loud."""
        along_m = self._along_m(ridge.direction, ridge.from_m - 2 * _BASE_M, ridge.middle_m - _LAG_M)
        levels_db = self._levels_db(ridge.direction, along_m, (ridge.middle_m - along_m) / ridge.speed_mps)
        gains_db = np.cumsum((levels_db - ridge.level_db + 12)[::-1])[::-1]
        return replace(ridge, from_m=min(ridge.from_m, float(along_m[gains_db.argmax()])))

    def _along_m(self, direction: int, from_m: float, to_m: float) -> Doubles:
        low_m, high_m = sorted((direction * from_m, direction * to_m))
        return direction * self._cells.at_m[self._cells.between(low_m, high_m)][::direction]

    def _levels_db(self, direction: int, along_m: Doubles, ages_s: Doubles) -> Doubles:
        """Each cell's level that long ago. Before the history it is 0."""
        cells = np.round((direction * along_m - self._cells.from_m) / self._cells.width_m).astype(np.intp)
        known = min(self._count, len(self._rows))
        rows = np.zeros((known + 2, len(cells)))
        rows[:known] = self._rows[:, cells][(self._count - 1 - np.arange(known)) % len(self._rows)]
        back = np.clip(ages_s / self._step_s, 0, known)
        index = back.astype(np.intp)
        flat = index * len(cells) + np.arange(len(cells))
        newer_db = rows.take(flat)
        levels_db: Doubles = newer_db + (back - index) * (rows.take(flat + len(cells)) - newer_db)
        return levels_db


def _width_m(section_db: Doubles) -> float:
    """The width of a ridge's cross-section 4 dB under its crest."""
    middle = len(section_db) // 2
    crest_db = section_db[middle - 1 : middle + 2].max()
    width_m = 0.0
    for side_db in (section_db[middle:], section_db[middle::-1]):
        if side_db.min() > crest_db - _CONTRAST_DB:
            return 0.0
        width_m += float(np.interp(4 - crest_db, -np.minimum.accumulate(side_db), _ACROSS_M[middle:]))
    return width_m
