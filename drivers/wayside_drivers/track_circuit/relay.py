"""The signalling receiver and its track relay."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wayside.families.track_circuit.systems import DROP_MV, PICK_UP_MV


def reads_clear(level_v: NDArray[np.float64], before: bool = False) -> NDArray[np.bool_]:
    """What a perfect receiver says at each level: between its thresholds, what it said last."""
    above = level_v > PICK_UP_MV / 1000
    decides = above | (level_v < DROP_MV / 1000)
    last = np.maximum.accumulate(np.where(decides, np.arange(len(level_v)), -1))
    return np.where(last >= 0, above[last], before)


class Relay:
    """Follows the receiver once that has held its state for the relay's delay."""

    def __init__(self, drop_s: float, pick_up_s: float, clear: bool) -> None:
        self._delays_s = {False: drop_s, True: pick_up_s}
        self._up = self._clear = clear
        self._since_s = 0.0

    def follow(
        self,
        time_s: NDArray[np.float64],
        level_v: NDArray[np.float64],
        slower_s: NDArray[np.float64],
        stuck: NDArray[np.bool_],
    ) -> NDArray[np.int8]:
        clear = reads_clear(level_v, self._clear)
        up = np.empty(len(time_s), np.int8)
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(clear)) + 1), len(clear)]):
            if clear[start] != self._clear:
                self._clear, self._since_s = bool(clear[start]), time_s[start]
            run = slice(start, stop)
            due = time_s[run] - self._since_s >= self._delays_s[self._clear] + slower_s[run]
            up[run] = np.where(np.logical_or.accumulate(due & ~stuck[run]), self._clear, self._up)
            self._up = bool(up[stop - 1])
        return up
