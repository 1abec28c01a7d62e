"""Three ways to say what peak a beam should give now. A peak under half of that is missing.

Arrays are 3 × receivers. `clean` is the peak that a clean, uncut beam would give in the present weather.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

Levels = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Expectation(ABC):
    adapts = True

    def __init__(self, first: Levels, clean: Levels) -> None:
        self._first = first

    @abstractmethod
    def predict(self, time_s: float, clean: Levels) -> Levels: ...

    def update(self, time_s: float, peak: Levels, noise: Levels, clean: Levels, use: Mask) -> None:  # noqa: B027
        """Learn from the beams in `use`. The others are frozen, and follow only the weather."""

    def trusted(self, noise: Levels) -> Mask | bool:
        """The beams whose prediction is good enough to call them cut by."""
        return True


class Fixed(Expectation):
    """The paper's 2L: half of the peak in clear air, for ever."""

    adapts = False

    def predict(self, time_s: float, clean: Levels) -> Levels:
        return self._first


class StraightLine(Expectation):
    """The paper's dynamic threshold: a least-squares line through each beam's last N peaks, carried on to now."""

    POINTS = 16

    def __init__(self, first: Levels, clean: Levels) -> None:
        super().__init__(first, clean)
        self._times: list[float] = []
        self._peaks: list[Levels] = []
        self._light = first / clean
        self._mean, self._slope, self._centre_s = first, np.zeros_like(first), 0.0
        self.error = np.zeros_like(first)
        """The fit's RMS error."""

    def predict(self, time_s: float, clean: Levels) -> Levels:
        # Beyond the length of its own window, a line says nothing.
        reach_s = 2 * (self._times[-1] - self._times[0]) if self._times else 0.0
        return np.maximum(self._mean + self._slope * min(time_s - self._centre_s, reach_s), 0.0)

    def update(self, time_s: float, peak: Levels, noise: Levels, clean: Levels, use: Mask) -> None:
        self._light = np.where(use, peak / clean, self._light)
        self._times = [*self._times[1 - self.POINTS :], time_s]
        self._peaks = [*self._peaks[1 - self.POINTS :], self._light * clean]
        peaks, self._centre_s = np.array(self._peaks), float(np.mean(self._times))
        times = (np.array(self._times) - self._centre_s)[:, None, None]
        self._mean = peaks.mean(axis=0)
        if len(peaks) > 3:
            self._slope = (times * peaks).sum(axis=0) / (times**2).sum()
            self.error = np.sqrt(((peaks - self._mean - self._slope * times) ** 2).mean(axis=0))

    def trusted(self, noise: Levels) -> Mask:
        return self.error <= 0.25 * self._mean + 2 * noise


class Kalman(Expectation):
    """peak = light × clean + noise, where each beam's `light` is a random walk.

    The weather enters through `clean`, which all beams measure together, so even a sudden fog needs no learning.
    """

    WANDER = 0.05
    """The walk's standard deviation after one second, as a share of the light."""

    def __init__(self, first: Levels, clean: Levels) -> None:
        super().__init__(first, clean)
        self._light = first / clean
        self._variance = np.full_like(first, 0.1**2)
        self._time_s: float | None = None

    def predict(self, time_s: float, clean: Levels) -> Levels:
        return self._light * clean

    def update(self, time_s: float, peak: Levels, noise: Levels, clean: Levels, use: Mask) -> None:
        elapsed_s, self._time_s = 0.0 if self._time_s is None else time_s - self._time_s, time_s
        innovation, spread = peak / clean - self._light, (noise / clean) ** 2
        variance = np.minimum(self._variance + (self.WANDER * self._light) ** 2 * elapsed_s, 1.0)
        # A step, as when a lens is cleaned, is no part of the walk: the filter starts again from there.
        variance = np.where(use & (innovation**2 > 16 * (variance + spread)), innovation**2, variance)
        gain = np.where(use, variance / (variance + spread), 0.0)
        self._light = self._light + gain * innovation
        self._variance = (1 - gain) * variance


EXPECTATIONS: dict[str, type[Expectation]] = {"fixed": Fixed, "line": StraightLine, "kalman": Kalman}
