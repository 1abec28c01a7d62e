"""Each channel's own noise spectrum, learnt while it is quiet."""

import numpy as np

from wayside_criteria.das.spectra import Floats, Mask

_MEMORY_S = 40.0
_SETTLED_S = 10.0
_FALL_S = 2.0
_LONGEST_LOUD_S = 180.0
_MOST_POWER = 1e12


class NoiseFloor:
    """A running mean of the spectra, bins × channels, over the windows whose power is near that mean.

    A train only adds power. So a louder window is left out, and a much quieter one shows that a train was
    learnt, and starts the channel afresh. So does noise that stays louder for minutes.
    """

    def __init__(self, bins: int, channels: int, step_s: float, averages: int) -> None:
        self.density = np.zeros((bins, channels), np.float32)
        self.windows = np.zeros(channels, np.float32)
        """How many windows each channel's mean holds."""
        self.scatter = float(1.5 / np.sqrt(bins * averages))
        """The standard deviation of a quiet window's whitened power. Hann bins and segments overlap, hence 1.5."""
        self._step_s = step_s
        self._near = max(1.8, 1 + 5 * self.scatter)
        self._loud_s = np.zeros(channels, np.float32)
        self._low_s = np.zeros(channels, np.float32)

    def whiten(self, density: Floats) -> Floats:
        """The spectra over the noise. A channel with nothing learnt gives ones."""
        with np.errstate(all="ignore"):
            whitened = density / self.density
        return whitened if whitened.max() < _MOST_POWER else np.where(whitened < _MOST_POWER, whitened, np.float32(1))

    def forget(self, channels: Mask) -> None:
        self.windows[channels] = 0

    def learn(self, density: Floats, power: Floats, usable: Mask) -> None:
        """Take in one window. `power` is its whitened mean; channels that are not `usable` stay as they are."""
        loud, low = power > self._near, power < 1 / self._near
        self._loud_s += np.float32(self._step_s) * usable
        self._loud_s *= loud
        self._low_s += self._step_s
        self._low_s *= low & usable
        fallen = low & ((self.windows < _SETTLED_S / self._step_s) | (self._low_s >= _FALL_S))
        afresh = usable & (fallen | (self._loud_s > _LONGEST_LOUD_S) | (self.windows == 0))
        self.windows[afresh] = self._loud_s[afresh] = 0
        taken = afresh | (usable & ~(loud | low))
        self.windows = np.minimum(self.windows + taken, np.float32(max(4, _MEMORY_S / self._step_s)))
        weight = taken / np.maximum(self.windows, 1)
        self.density *= 1 - weight
        self.density += weight * density
