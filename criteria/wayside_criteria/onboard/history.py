"""The last seconds of a signal, ready to be averaged over any intervals."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

KEPT_S = 10.0
_ENOUGH_HZ = 8000


class History:
    """Holds the running sum, so that the mean over a cell of any width costs the same and does not alias.

    Time is in seconds since the history began.
    """

    def __init__(self, rate_hz: float, channels: int) -> None:
        self.stride = max(1, int(rate_hz // _ENOUGH_HZ))
        """Samples must be added in multiples of this."""
        self.rate_hz = rate_hz / self.stride
        self._averaging = np.tile(np.eye(channels, dtype=np.float32), self.stride) / self.stride
        self._kept = round(KEPT_S * self.rate_hz)
        self._sums = np.zeros((channels, 2 * self._kept))
        self._filled, self._dropped = 1, 0

    @property
    def oldest_s(self) -> float:
        return (max(self._dropped, self._dropped + self._filled - self._kept) + 1) / self.rate_hz

    @property
    def newest_s(self) -> float:
        return (self._dropped + self._filled - 3) / self.rate_hz

    def add(self, samples: NDArray[np.float32]) -> None:
        sums = np.cumsum(self._averaging @ samples.reshape(-1, self._averaging.shape[1]).T, axis=1, dtype=np.float64)
        if self._filled + sums.shape[1] > self._sums.shape[1]:
            first = self._filled - self._kept
            self._sums[:, : self._kept] = self._sums[:, first : self._filled] - self._sums[:, first : first + 1]
            self._filled, self._dropped = self._kept, self._dropped + first
        self._sums[:, self._filled : self._filled + sums.shape[1]] = sums + self._sums[:, self._filled - 1, None]
        self._filled += sums.shape[1]

    def means(self, channel: int, edges_s: Floats) -> Floats:
        """The mean between each two edges along the last axis, which may run backwards.

        The sum is interpolated by a Catmull-Rom spline: straight lines would pull a delay towards whole samples.
        """
        position = np.minimum(np.maximum(edges_s * self.rate_hz - self._dropped, 1.0), self._filled - 3.0)
        index = position.astype(np.intp)
        share = position - index
        sums = self._sums[channel]
        before, at, after, later = sums[index - 1], sums[index], sums[index + 1], sums[index + 2]
        slope, next_slope, step = (after - before) / 2, (later - at) / 2, after - at
        cubic = slope + next_slope - 2 * step
        total = at + share * (slope + share * (step - slope - cubic + share * cubic))
        means: Floats = (total[..., 1:] - total[..., :-1]) / (position[..., 1:] - position[..., :-1] + 1e-12)
        return means
