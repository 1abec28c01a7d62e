"""The sources of sound in one profile, each with its two edges.

Vibration spreads beyond a train, further for a heavy one, so an edge is set against the source's own level and
not against the noise. For any symmetric spread, and any window, the power at a train's end at the window's
middle is half of that under it. The edge is found a little lower, where it is steadier, with a measure of the
slope there from which the half-power point follows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.cells import Cells, Profile, runs_of
from wayside_criteria.das.spectra import Floats

_CORE_DB = 10.0
_UNEVEN_DB, _UNEVEN_DB_M = 8.0, 0.04
_PLATEAU_M = 50.0
_GLIMPSE_M = 25.0
_EDGE_DB = 5.0
_MOST_SPREAD_M = 8.0


@dataclass(frozen=True, eq=False)
class Edge:
    at_m: float
    level_db: float
    """The source's level just inside it."""
    spread_m: float
    """How far outside the half-power point it lies."""
    open: bool
    """The source runs on into fibre that cannot be judged, or past the end."""


@dataclass(frozen=True, eq=False)
class Extent:
    low: Edge
    high: Edge
    hollow_db: float = 0.0
    """How far its middle is under both of its sides, as between two cars."""

    @property
    def length_m(self) -> float:
        return self.high.at_m - self.low.at_m

    @property
    def level_db(self) -> float:
        return max(self.low.level_db, self.high.level_db)

    @property
    def middle_m(self) -> float:
        return (self.low.at_m + self.high.at_m) / 2

    def front(self, direction: int) -> Edge:
        return self.high if direction > 0 else self.low


def extents_of(profile: Profile, cells: Cells, tuning: Tuning = DEFAULTS) -> list[Extent]:
    """In order of chainage."""
    reach = round(tuning.bogie_gap_m / cells.width_m / 2 + 0.01)
    filled_db = _closed(profile.level_db * profile.active, reach) * ~profile.blind
    found = []
    for start, stop in runs_of(filled_db > 0):
        levels_db = filled_db[start:stop].tolist()
        for first, last in pairwise([0, *_valleys(levels_db, tuning.valley_db), len(levels_db) - 1]):
            basin_db = levels_db[first : last + 1]
            low = _edge(basin_db, start + first, 1, profile, cells)
            high = _edge(basin_db[::-1], start + last, -1, profile, cells)
            # With so little of the source in view, its own level is not known, and so neither is its edge.
            if (low.open or high.open) and high.at_m - low.at_m < _GLIMPSE_M:
                low, high = replace(low, open=True), replace(high, open=True)
            middle = round(((low.at_m + high.at_m) / 2 - cells.from_m) / cells.width_m) - start - first
            sides_db = min(max(basin_db[: max(0, middle) + 1]), max(basin_db[min(middle, len(basin_db) - 1) :]))
            found.append(Extent(low, high, sides_db - basin_db[min(max(0, middle), len(basin_db) - 1)]))
    return found


def _closed(levels_db: Floats, reach: int) -> Floats:
    """Dips of up to 2 × reach cells filled, and edges left where they are."""
    wide_db = np.concatenate([np.zeros(2 * reach, np.float32), levels_db, np.zeros(2 * reach, np.float32)])
    for merge in [np.maximum] * (2 * reach) + [np.minimum] * (2 * reach):
        wide_db = merge(wide_db[1:], wide_db[:-1])
    return wide_db


def _valleys(levels_db: list[float], depth_db: float) -> Iterator[int]:
    """The lowest cell of each dip that is well under the peaks on both of its sides."""
    peak_db, floor = levels_db[0], 0
    for index, level_db in enumerate(levels_db):
        if peak_db >= levels_db[floor] + depth_db <= level_db:
            yield floor
            peak_db, floor = level_db, index
        elif level_db > peak_db:
            peak_db, floor = level_db, index
        elif level_db < levels_db[floor]:
            floor = index


def _edge(basin_db: list[float], cell: int, inwards: int, profile: Profile, cells: Cells) -> Edge:
    """`basin_db` runs from outside, at `cell`, into the source."""
    top_db = max(basin_db)
    top = basin_db.index(top_db)
    # The ground couples unevenly, so the far end of a long train may be well under its loudest part.
    core = 0
    while basin_db[core] < top_db - _CORE_DB - min(_UNEVEN_DB, _UNEVEN_DB_M * (top - core) * cells.width_m):
        core += 1
    inside_db = sorted(basin_db[core : core + max(1, round(_PLATEAU_M / cells.width_m))])
    plateau_db = inside_db[len(inside_db) * 2 // 3]
    beyond = cell - inwards
    ends = not 0 <= beyond < len(cells.at_m) or bool(profile.blind[beyond])
    edge, foot = _crossing(basin_db, plateau_db, _EDGE_DB), _crossing(basin_db, plateau_db, 2 * _EDGE_DB)
    spread_m = min(_MOST_SPREAD_M, (edge - foot) * cells.width_m * (_EDGE_DB - 3) / _EDGE_DB)
    at_m = cells.from_m + (cell + inwards * (max(edge, 0) if ends else edge)) * cells.width_m
    return Edge(at_m, plateau_db, spread_m, ends and edge < 0.5)


def _crossing(basin_db: list[float], plateau_db: float, drop_db: float) -> float:
    """Where, in cells, the power above the noise first comes within `drop_db` of the plateau's."""
    target_db = 10 * math.log10(1 + (10 ** (plateau_db / 10) - 1) * 10 ** (-drop_db / 10))
    before_db = 0.0
    for index, level_db in enumerate(basin_db):
        if level_db >= target_db:
            return index - (level_db - target_db) / (level_db - before_db)
        before_db = level_db
    return len(basin_db) - 1
