"""The loss that all beams share."""

import math
from collections.abc import Callable

import numpy as np

from wayside_criteria.barrier.thresholds import Levels, Mask

OPAQUE = 0.15
"""A beam with less than this share of its neighbours' light is cut, however slowly it came to that."""

SEEN_SIGMAS = 4.5
"""A peak this far above the noise is certainly light."""

_FAINT_SIGMAS = 12.0
_NO_LIGHT = 1e-9
_DOUBT_S = 30.0
_FORGET_S = 3 * 86_400.0


def went_out(light: Levels, noise: float) -> bool:
    """Whether most of the light went within three periods. `noise` is that of one period's `light`."""
    lag = min(3, len(light) - 1)
    return lag > 0 and bool((light[:-lag] - light[lag:]).max() > max(0.6 * light.max(), 5 * noise))


class Weather:
    """Fog dims every beam, while an obstacle darkens only some: so the brighter beams measure the air."""

    def __init__(self) -> None:
        self.gain = 1.0
        """The air's transmission, against that at the start."""
        self.clearest = 1.0
        self._history = [1.0] * 3
        self._unlit_s = 0.0
        self._swept = False

    @property
    def transmission(self) -> float:
        """Against the clearest air of the last few days."""
        return min(1.0, self.gain / self.clearest)

    def update(self, light: Levels, noise: Levels, dark: Mask, elapsed_s: float, sudden: Callable[[], bool]) -> None:
        """`light` and `noise` are shares of each usable beam's peak at the start. The `dark` beams were cut at the
        last look. `sudden` tells whether the light has just gone out, rather than faded."""
        # A glimmer in a cut beam is no measure of the air. But fog may come while a train hides every beam.
        seen = (light > SEEN_SIGMAS * noise) & (
            ~dark | (light > OPAQUE * self.gain * math.exp(-self._unlit_s / _DOUBT_S))
        )
        if np.count_nonzero(seen) >= (1 if len(light) < 8 else 2):
            self.gain, self._unlit_s = self._of_brighter_beams(light, noise, seen, dark), 0.0
            fallen = light < self.gain / 2 - 3 * noise
            self._swept = bool((fallen & ~dark).mean() >= 1 / 8 or fallen.mean() >= 1 / 2)
        elif len(light):
            self._without_light(light, noise, sudden)
            self._unlit_s += elapsed_s
        self._history = [*self._history[1:], self.gain]
        self.clearest += (self.gain - self.clearest) * min(1.0, elapsed_s / _FORGET_S)
        self.clearest = max(self.clearest, min(self._history))

    def _of_brighter_beams(self, light: Levels, noise: Levels, seen: Mask, dark: Mask) -> float:
        # 0.67 σ is the upper quartile of the noise itself.
        ranked = np.sort((light - 0.67 * noise)[seen])
        ranked = ranked[ranked > OPAQUE * min(ranked[-1], self.gain)]
        gain = float(ranked[-max(1, len(ranked) // 4)])
        if gain > _FAINT_SIGMAS * noise[seen].min():
            return gain
        # Near the noise, the beams that are seen are the lucky ones. So average all that could be as bright.
        alike = seen | (~dark & (light > gain / 2 - 3 * noise))
        return min(gain, max(_NO_LIGHT, float(np.average(light[alike], weights=noise[alike] ** -2))))

    def _without_light(self, light: Levels, noise: Levels, sudden: Callable[[], bool]) -> None:
        """An object, if the light went out at once or a shadow swept in; otherwise fog."""
        middle, sigma = float(np.median(light)), float(np.median(noise))
        glimmer = SEEN_SIGMAS * 1.25 * sigma / math.sqrt(len(light)) < middle < SEEN_SIGMAS * sigma
        if glimmer and self._history[-1] * OPAQUE * math.exp(-self._unlit_s / _DOUBT_S) < middle:
            self.gain = middle
        elif not self._unlit_s:
            # The last look or two may have been part lit.
            self.gain = max(self._history) if self._swept or sudden() else max(middle, _NO_LIGHT)
