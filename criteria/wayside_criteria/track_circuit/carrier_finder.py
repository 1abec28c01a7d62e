"""Telling which band holds a circuit's own carrier."""

import numpy as np
from numpy.typing import NDArray

_STEADY_TICKS = 3
_CLEAR_LEAD = 1.5


class CarrierFinder:
    """Starts on the strongest band, and remembers the best level seen there.

    Under a train the neighbour's carrier may be the strongest, so another band takes over only when it has held
    `takeover` times that best level.
    """

    def __init__(self, bands: int, channels: int, takeover: float) -> None:
        self._takeover = takeover
        self._channels = np.arange(channels)
        self._recent = np.zeros((_STEADY_TICKS, bands, channels), np.float32)
        self._band = np.zeros(channels, int)
        self._best_mv = np.zeros(channels, np.float32)

    def choose(self, levels_mv: NDArray[np.float32]) -> NDArray[np.int_]:
        """From ticks × bands × channels, with 0 where there is no level, to a band for ticks × channels."""
        chosen = np.empty((len(levels_mv), len(self._channels)), int)
        for tick, level_mv in enumerate(levels_mv):
            self._recent[:-1], self._recent[-1] = self._recent[1:], level_mv
            held_mv = self._recent.min(axis=0)
            rival_mv = held_mv.max(axis=0)
            own_mv = level_mv[self._band, self._channels]
            moves = (rival_mv > np.maximum(self._takeover * self._best_mv, _CLEAR_LEAD * own_mv)) | (self._best_mv == 0)
            if moves.any():
                self._band[moves], self._best_mv[moves] = level_mv.argmax(axis=0)[moves], 0
            np.maximum(self._best_mv, held_mv[self._band, self._channels], out=self._best_mv)
            chosen[tick] = self._band
        return chosen
