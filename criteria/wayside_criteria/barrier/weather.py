"""The loss that all beams share."""

import math

import numpy as np

from wayside_criteria.barrier.thresholds import Levels, Mask

OPAQUE = 0.15
"""A beam with less than this share of its neighbours' light is cut, however slowly it came to that."""

SEEN_SIGMAS = 4.5
"""A peak this far above the noise is certainly light."""

_DOUBT_S = 30.0
_FORGET_S = 3 * 86_400.0


class Weather:
    """Fog dims every beam, while an obstacle darkens some and leaves the rest: so the brighter beams measure the air."""

    def __init__(self) -> None:
        self.gain = 1.0
        """The air's transmission, against that at the start."""
        self.clearest = 1.0
        self._history = [1.0] * 3
        self._unlit_s = 0.0

    @property
    def transmission(self) -> float:
        """Against the clearest air of the last few days."""
        return min(1.0, self.gain / self.clearest)

    def update(self, light: Levels, noise: Levels, usable: Mask, dark: Mask, elapsed_s: float) -> None:
        """`light` and `noise` are shares of each beam's peak at the start; `dark` beams were cut at the last look."""
        seen = usable & (light > SEEN_SIGMAS * noise)
        # A glimmer in a cut beam is no measure of the air. But fog may come while a train hides every beam.
        seen &= ~dark | (light > OPAQUE * self.gain * math.exp(-self._unlit_s / _DOUBT_S))
        # 0.67 σ is the upper quartile of the noise itself.
        ranked = np.sort((light - 0.67 * noise)[seen])
        if len(ranked) >= (1 if np.count_nonzero(usable) < 8 else 2):
            ranked = ranked[ranked > OPAQUE * min(ranked[-1], self.gain)]
            self.gain, self._unlit_s = float(ranked[-max(1, len(ranked) // 4)]), 0.0
        else:
            if not self._unlit_s:
                # No light at all. If it was steady, or a shadow was sweeping in, something is in the way; else it is fog.
                # The last look says nothing either way, because the light may have gone in the middle of it.
                earlier, before, _ = self._history
                swept = np.count_nonzero(dark) >= max(2, np.count_nonzero(usable) / 8)
                self.gain = max(self._history) if swept or before > 0.7 * earlier else 1e-9
            self._unlit_s += elapsed_s
        self._history = [*self._history[1:], self.gain]
        self.clearest += (self.gain - self.clearest) * min(1.0, elapsed_s / _FORGET_S)
        self.clearest = max(self.clearest, min(self._history))
