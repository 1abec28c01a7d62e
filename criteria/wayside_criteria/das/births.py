"""Finding a new track: an edge that no track explains, and that has been advancing along a straight line."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.cells import Doubles
from wayside_criteria.das.extents import Edge, Extent

_SPANS = (6, 12, 24)
"""A slow train needs more windows to show that it moves."""
_TOLERANCE_M = 10.0
_LEVEL_DB = 15.0


@dataclass(frozen=True)
class Birth:
    direction: int
    speed_mps: float
    sightings: list[tuple[float, Extent]]
    """Times and extents, oldest first."""


class Nursery:
    """The unexplained front edges of the last windows, for one direction of travel."""

    def __init__(self, direction: int, cell_m: float, tuning: Tuning = DEFAULTS) -> None:
        self._direction, self._fastest_mps = direction, tuning.fastest_kmh / 3.6
        self._tolerance_m = max(_TOLERANCE_M, 0.7 * cell_m)
        self._travel_m = max(tuning.first_travel_m, 2.5 * cell_m)
        self._past: deque[tuple[float, list[Extent]]] = deque(maxlen=max(_SPANS))

    def clear(self) -> None:
        self._past.clear()

    def births(self, time_s: float, extents: list[Extent]) -> list[Birth]:
        self._past.append((time_s, list(extents)))
        if not extents or sum(bool(seen) for _, seen in self._past) < min(_SPANS) - 1:
            return []
        sightings = [(at_s, extent) for at_s, seen in self._past for extent in seen]
        fronts = [extent.front(self._direction) for _, extent in sightings]
        ages_s = time_s - np.array([at_s for at_s, _ in sightings])
        along_m, levels_db = np.array([(self._direction * edge.at_m, edge.level_db) for edge in fronts]).T
        free = np.ones(len(sightings), bool)
        births = []
        for extent in sorted(extents, key=lambda one: -one.level_db):
            edge: Edge = extent.front(self._direction)
            behind_m = self._direction * edge.at_m - along_m
            alike = free & (np.abs(levels_db - edge.level_db) < _LEVEL_DB)
            near = np.flatnonzero(alike & (behind_m > -self._tolerance_m) & (behind_m <= self._fastest_mps * ages_s))
            if line := self._line(ages_s[near], behind_m[near], time_s):
                speed_mps, chosen = line
                free[near[chosen]] = False
                births.append(Birth(self._direction, speed_mps, [sightings[index] for index in near[chosen]]))
        used = {extent for birth in births for _, extent in birth.sightings}
        for _, seen in self._past if used else ():
            seen[:] = [extent for extent in seen if extent not in used]
        return births

    def _line(self, ages_s: Doubles, behind_m: Doubles, time_s: float) -> tuple[float, list[int]] | None:
        """The speed and the members of a line that ends at the newest edge and has a point in nearly every window."""
        for span in _SPANS:
            if span > len(self._past):
                break
            oldest_s = time_s - self._past[-span][0]
            recent = ages_s <= oldest_s
            needed = span - span // 6
            starts = recent & (ages_s >= 0.75 * oldest_s) & (behind_m >= self._travel_m)
            if np.count_nonzero(recent) < needed or not starts.any():
                continue
            speeds_mps = behind_m[starts] / ages_s[starts]
            errors_m = np.abs(behind_m - speeds_mps[:, None] * ages_s)
            errors_m = errors_m[(np.maximum(self._tolerance_m - errors_m, 0) * recent).sum(axis=1).argmax()]
            fitting = np.flatnonzero(recent & (errors_m < self._tolerance_m))
            chosen = sorted({ages_s[index]: index for index in fitting[np.argsort(-errors_m[fitting])]}.values())
            if len(chosen) >= needed and ages_s[chosen[-1]] == 0:
                (slope, _), residual, *_ = np.polyfit(ages_s[chosen], behind_m[chosen], 1, full=True)
                travel_m = slope * np.ptp(ages_s[chosen])
                # An edge that jumps once, between two fixed sources, scatters far more about its line.
                if travel_m >= self._travel_m and np.sqrt(residual[0] / len(chosen)) < 0.12 * travel_m:
                    return float(slope), chosen
        return None
