"""The eddy-current signal as a profile along the track, free of speed, gain and polarity."""

import math
from collections import deque

import numpy as np

from wayside_criteria.onboard.history import Floats
from wayside_criteria.onboard.odometer import Stretch

CELL_M = 0.1
_FINE = 4
"""Parts of a cell. They are short enough to resolve a clamp."""
_MEAN_FINE = 41
_SMOOTHING = np.array([1, 2, 3, 3, 2, 1]) / 12
_LEVEL_CELLS = 3000
LAG_M = ((_MEAN_FINE - 1) / _FINE + len(_SMOOTHING) - 1) / 2 * CELL_M


class Ruler:
    """The times at which the vehicle passed marks 2.5 cm apart."""

    def __init__(self) -> None:
        self._run_m, self._edges = 0.0, 0
        self._edges_s = [np.zeros(0)]
        self.held_m = self.held_s = 0.0
        """How much has been added and not taken."""

    def add(self, stretch: Stretch) -> None:
        fine_m, length_m, duration_s = CELL_M / _FINE, stretch.length_m, stretch.to_s - stretch.from_s
        beyond_m = np.arange(self._edges, math.floor((self._run_m + length_m) / fine_m) + 1) * fine_m
        beyond_m = np.maximum(beyond_m - self._run_m, 0)
        self._run_m, self._edges = self._run_m + length_m, self._edges + len(beyond_m)
        self.held_m, self.held_s = self.held_m + length_m, self.held_s + duration_s
        acceleration = (stretch.to_mps - stretch.from_mps) / duration_s
        speeds = np.sqrt(np.maximum(stretch.from_mps**2 + 2 * acceleration * beyond_m, 0))
        self._edges_s.append(stretch.from_s + 2 * beyond_m / (stretch.from_mps + speeds + 1e-9))

    def take(self) -> Floats:
        """The new edges, after the last one that was taken before."""
        edges_s = np.concatenate(self._edges_s)
        self._edges_s, self.held_m, self.held_s = [edges_s[-1:]], 0.0, 0.0
        return edges_s


class Envelope:
    """log(1 + excess of the local RMS over that of open track), every 10 cm, for one sensor.

    Value k describes the place `k × CELL_M − LAG_M` beyond where it began, in the direction of travel.
    """

    def __init__(self) -> None:
        self._fine = np.zeros(0)
        self._power = np.zeros(len(_SMOOTHING) - 1)
        self._levels: deque[float] = deque(maxlen=_LEVEL_CELLS // 30)
        self._unlevelled = np.zeros(0)
        self._level = 0.0

    def of(self, means: Floats) -> Floats:
        """The values that these means, between the next edges of a `Ruler`, complete."""
        if not len(means):
            return means
        fine = np.concatenate([self._fine if len(self._fine) else np.full(_MEAN_FINE - 1, means.mean()), means])
        cells = (len(fine) - _MEAN_FINE + 1) // _FINE
        used, self._fine = fine[: cells * _FINE + _MEAN_FINE - 1], fine[cells * _FINE :]
        if not cells:
            return np.zeros(0)
        middle = used[_MEAN_FINE // 2 : -(_MEAN_FINE // 2)]
        detail = middle - np.convolve(used, np.full(_MEAN_FINE, 1 / _MEAN_FINE), mode="valid")
        power = np.concatenate([self._power, np.square(detail).reshape(cells, _FINE).mean(axis=1)])
        self._power = power[cells:]
        rms = np.sqrt(np.convolve(power, _SMOOTHING, mode="valid"))
        self._learn_level(rms)
        excess: Floats = np.log(np.maximum(rms / (self._level or float(rms.mean()) or 1.0), 1.0))
        return excess

    def _learn_level(self, rms: Floats) -> None:
        """Open track is the lower quartile of the last 300 m, which holds even in a station's throat."""
        values = np.concatenate([self._unlevelled, rms])
        whole = len(values) // 30 * 30
        self._unlevelled = values[whole:]
        if whole:
            self._levels.extend(values[:whole].reshape(-1, 30).mean(axis=1).tolist())
            self._level = sorted(self._levels)[len(self._levels) // 4]
