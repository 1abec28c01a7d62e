"""The eddy-current signal as a profile along the track, free of speed, gain and polarity."""

import math
from collections import deque

import numpy as np

from wayside_criteria.onboard.history import Floats, History
from wayside_criteria.onboard.odometer import Stretch

CELL_M = 0.1
_FINE = 4
"""Parts of a cell. They are short enough to resolve a clamp."""
_MEAN_FINE = 41
_SMOOTHING = np.array([1, 2, 3, 3, 2, 1]) / 12
_LEVEL_CELLS = 3000
LAG_M = ((_MEAN_FINE - 1) / _FINE + len(_SMOOTHING) - 1) / 2 * CELL_M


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
        self._run_m, self._edges, self._edge_s = 0.0, 0, math.nan

    def along(self, history: History, channel: int, stretch: Stretch) -> Floats:
        """The values that this stretch completes."""
        fine_m = CELL_M / _FINE
        beyond_m = np.arange(self._edges, math.floor((self._run_m + stretch.length_m) / fine_m) + 1) * fine_m
        beyond_m = np.maximum(beyond_m - self._run_m, 0)
        self._run_m, self._edges = self._run_m + stretch.length_m, self._edges + len(beyond_m)
        acceleration = (stretch.to_mps - stretch.from_mps) / (stretch.to_s - stretch.from_s)
        speeds = np.sqrt(np.maximum(stretch.from_mps**2 + 2 * acceleration * beyond_m, 0))
        edges_s = stretch.from_s + 2 * beyond_m / (stretch.from_mps + speeds + 1e-9)
        if not math.isnan(self._edge_s):
            edges_s = np.concatenate([[self._edge_s], edges_s])
        if len(edges_s):
            self._edge_s = float(edges_s[-1])
        return self._of(history.means(channel, edges_s)) if len(edges_s) > 1 else np.zeros(0)

    def _of(self, means: Floats) -> Floats:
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
