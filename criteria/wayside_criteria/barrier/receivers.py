"""The state of each receiver, from its noise and its ambient light."""

import numpy as np

from wayside_criteria.barrier.thresholds import Levels, Mask


class Receivers:
    """An obstacle takes light away from a receiver, and the sun adds it. A failed input has not even noise."""

    def __init__(self, noise: Levels, ambient: Levels, well: Mask, peak: float, code_gain: int) -> None:
        """`well` marks the receivers that see a beam; `peak` is a typical beam's, and `code_gain` is 4L."""
        self._peak, self._code_gain = peak, code_gain
        self._variance = noise**2
        # A receiver that has never seen a beam can only be compared with those that have.
        brightest = ambient[well].max() + max(peak / code_gain, 2 * np.ptp(ambient[well]))
        self._well_ambient = np.where(well, ambient, brightest)
        self._well_noise = np.where(well, noise, np.median(noise[well]))
        self._clear_ambient = np.minimum(ambient, self._well_ambient)
        self.glare = self.stuck = self.sunlit = np.zeros(len(noise), dtype=bool)

    def smooth(self, noise: Levels) -> Levels:
        """The noise averaged over a few looks, unless it has jumped."""
        variance = noise**2
        jumped = (variance > 2 * self._variance) | (4 * variance < self._variance)
        self._variance = np.where(jumped, variance, 0.75 * self._variance + 0.25 * variance)
        return np.sqrt(self._variance)

    def update(self, noise: Levels, ambient: Levels, well: Mask, peak: Levels, clear_air: bool) -> None:
        """`peak` is the size that each receiver's peaks should have. Sets:

        - `stuck`: its input has stopped moving.
        - `glare`: its beams are weak and its ambient light has risen, so the photodiode is saturating.
        - `sunlit`: it has clearly more ambient light than when the barrier last saw well.
        """
        rise = (0.1 * self._peak + 5 * noise) / self._code_gain
        self.stuck = ~well & (noise < 1e-3 * self._well_noise) & (self._well_noise > 3e-5 * peak)
        self.glare = ~well & (ambient > self._well_ambient + rise)
        if self.glare.any() and well.any():
            self.glare &= ambient > np.median(ambient[well])
        self._well_ambient = np.where(well, ambient, self._well_ambient)
        # The edge of a shadow is a burst of noise, which must not become the measure of a working input.
        self._well_noise = np.where(well, np.minimum(noise, 1.5 * self._well_noise + 1e-6 * peak), self._well_noise)
        if clear_air:
            self._clear_ambient = np.where(well, ambient, self._clear_ambient)
        self.sunlit = self.glare | (ambient > self._clear_ambient + rise)
