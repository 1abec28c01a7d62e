"""Slow random change that can be read at any time, in any order."""

import numpy as np
from numpy.typing import NDArray

_KNOTS = 4099


class Wander:
    """Moves smoothly between independent values from -1 to 1, one every `step_s`. It repeats after 4,099 steps."""

    def __init__(self, random: np.random.Generator, step_s: float) -> None:
        self._knots = random.uniform(-1, 1, _KNOTS)
        self._step_s = step_s

    def at(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        steps = time_s / self._step_s
        index = np.floor(steps).astype(int)
        share = steps - index
        before, after = self._knots.take(index, mode="wrap"), self._knots.take(index + 1, mode="wrap")
        return np.asarray(before + (after - before) * share * share * (3 - 2 * share))
