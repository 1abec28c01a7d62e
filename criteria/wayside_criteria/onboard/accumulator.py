"""The gyro in the distance domain, where a turnout looks the same at any speed."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from wayside_criteria.onboard.history import Floats

CELL_M = 2.0
_KEPT_CELLS = 1500
_NOISE_STEPS = 1200
_ORTHOGONAL = np.array([[-3, -1, 1, 3], [2.24, -2.24, -2.24, 2.24], [-1, 3, -3, 1]])


class Cells(NamedTuple):
    edges_m: Floats
    turn_deg: Floats
    """What the gyro summed over each cell."""
    time_s: Floats
    """For how long it summed, which sets the cell's noise and its share of the bias."""

    def calibrated(self, bias_dps: float, scale: float) -> "Cells":
        """Applied only when deciding, so that a stop inside the switch corrects the cells before it too."""
        return self._replace(turn_deg=(self.turn_deg - bias_dps * self.time_s) / scale)


class Accumulator:
    """Notes the heading and the time of motion whenever the vehicle goes forwards over a multiple of 2 m.

    A stop adds nothing. Setting back turns the heading back too, and what is run again replaces the old cells.
    """

    def __init__(self, at_m: float = 0.0) -> None:
        self.at_m = at_m
        self._heading_deg = self._moving_s = 0.0
        self._first = math.ceil(at_m / CELL_M)
        self._edges: list[tuple[float, float]] = []

    def add(self, steps_m: Floats, turns_deg: Floats, step_s: float) -> None:
        """Consecutive samples that all go one way, or nearly."""
        moving = steps_m != 0
        at_m = self.at_m + np.concatenate([[0.0], np.cumsum(steps_m)])
        heading_deg = self._heading_deg + np.concatenate([[0.0], np.cumsum(turns_deg * moving)])
        moving_s = self._moving_s + np.concatenate([[0.0], np.cumsum(moving) * step_s])
        for edge in range(max(math.ceil(self.at_m / CELL_M), self._first), math.ceil(at_m[-1] / CELL_M)):
            reached_m = np.maximum.accumulate(at_m)
            heading, time_s = (float(np.interp(edge * CELL_M, reached_m, values)) for values in (heading_deg, moving_s))
            self._edges[edge - self._first :] = [(heading, time_s)]
        self.at_m, self._heading_deg, self._moving_s = float(at_m[-1]), float(heading_deg[-1]), float(moving_s[-1])
        if self.at_m < (self._first - 1) * CELL_M and not self._edges:
            self._first = math.ceil(self.at_m / CELL_M)
        if len(self._edges) > _KEPT_CELLS + 100:
            self._edges, self._first = self._edges[100:], self._first + 100

    def cells(self, from_m: float, to_m: float) -> Cells:
        """As much of that stretch as has been run."""
        first = max(0, math.ceil(from_m / CELL_M) - self._first)
        edges = np.array(self._edges[first : max(0, math.floor(to_m / CELL_M) - self._first + 1)]).reshape(-1, 2)
        edges_m = (self._first + first + np.arange(len(edges), dtype=np.float64)) * CELL_M
        return Cells(edges_m, np.diff(edges[:, 0]), np.diff(edges[:, 1]))


class NoiseDensity:
    """The gyro's noise in °/s/√Hz: the data sheet's figure, unless the signal shows another."""

    def __init__(self, stated: float) -> None:
        self._stated = stated
        self._means: deque[float] = deque(maxlen=_NOISE_STEPS)
        self._step_s = 1.0

    def add(self, mean_dps: float, step_s: float) -> None:
        self._means.append(mean_dps)
        self._step_s = step_s

    def value(self) -> float:
        """White noise of one-sided density N0 gives means over T a variance of N0/2T, and their third differences
        20 times that. The track's own curves reach those only where they begin or end, so only the half of them
        with the least slope and bend is used. In white noise that choice is independent of the third difference."""
        if len(self._means) < 20:
            return self._stated
        slopes, bends, thirds = (np.correlate(self._means, taps) for taps in _ORTHOGONAL)
        unrest = slopes**2 + bends**2
        sizes = np.abs(thirds[unrest <= np.median(unrest)])
        kept = sizes[sizes <= 4.5 * np.median(sizes)]
        measured = max(math.sqrt(float(np.mean(kept**2)) / 20 * 2 * self._step_s), 1e-4)
        return self._stated if abs(math.log(measured / self._stated)) < 3 / math.sqrt(len(sizes)) else measured
