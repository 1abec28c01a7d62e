"""Telling which band holds a circuit's own carrier."""

import numpy as np
from numpy.typing import NDArray

_CLEAR_LEAD = 1.5


class CarrierFinder:
    """Starts on the strongest band, and remembers the best level seen there.

    Under a train the neighbour's carrier may be the strongest, so another band takes over only when it has held
    `takeover` times that best level for three ticks.
    """

    def __init__(self, bands: int, channels: int, takeover: float) -> None:
        self._takeover = takeover
        self._channels = np.arange(channels)
        self._recent = np.zeros((2, bands, channels), np.float32)
        self._band = np.zeros(channels, int)
        self._best_mv = np.zeros(channels, np.float32)

    def choose(self, levels_mv: NDArray[np.float32]) -> NDArray[np.int_]:
        """From ticks × bands × channels, with 0 where there is no level, to a band for ticks × channels."""
        history = np.concatenate([self._recent, levels_mv])
        held_mv = np.minimum(np.minimum(history[:-2], history[1:-1]), history[2:])
        own_mv = levels_mv[:, self._band, self._channels]
        needed_mv = np.maximum(self._takeover * self._best_mv, _CLEAR_LEAD * own_mv)
        moves = (held_mv.max(axis=1) > needed_mv) | (self._best_mv == 0)
        if moves.any():
            # The best level only grows until a move, so ticks need to be taken singly only when one may come.
            if len(levels_mv) > 1:
                return np.concatenate([self.choose(tick[None]) for tick in levels_mv])
            self._band[moves[0]], self._best_mv[moves[0]] = levels_mv.argmax(axis=1)[moves], 0
        self._recent = history[-2:]
        np.maximum(self._best_mv, held_mv[:, self._band, self._channels].max(axis=0), out=self._best_mv)
        return self._band[None].repeat(len(levels_mv), axis=0)
