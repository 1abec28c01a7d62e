"""From samples to how far each channel stands above its own noise, and which channels can be believed."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.noise import NoiseFloor
from wayside_criteria.das.spectra import BandWelch, Floats, Mask, bins_of, decibels, entropy_flatness, power_of

_BIN_HZ = 20.0
_LONGEST_PULSE_S = 1.0
_LONGEST_DIN_S = 5.0
_LONGEST_TRAIN_M = 1500.0
_SURVEY_S = 10.0
_FAINT_SIGMAS, _UNFLAT = 3.0, 4.0
"""A channel this little over its noise counts if its spectrum is this many times as far from flat as the noise's."""


@dataclass(frozen=True)
class Hearing:
    """One window, by channel."""

    density: Floats
    raw_db: Floats
    """Band power in the source's units."""
    level_db: Floats
    """Whitened band power."""
    rumble_db: Floats
    """The same for the lowest quarter of the band, where steel wheels stand out most from tyres, if that is more."""
    active: Mask
    """Its power or its flatness is not that of the noise."""
    alive: Mask
    learnt: Mask
    """The noise is known, so the level means something."""
    common: bool
    """Most of the fibre rose at once, as no train makes it."""


class Listener:
    def __init__(
        self,
        band_hz: tuple[float, float],
        rate_hz: float,
        channels: int,
        span_m: float,
        threads: int,
        tuning: Tuning = DEFAULTS,
    ) -> None:
        self._active_sigmas = tuning.active_sigmas
        self.window = max(16, int(rate_hz / 2))
        self._step_s = self.window / rate_hz
        low_hz, high_hz = band_hz[0], min(band_hz[1], rate_hz / 2)
        bin_hz = max(4.0, min(_BIN_HZ, (high_hz - low_hz) / 5, low_hz / 1.5))
        segment = 2 * max(2, (self.window - 1) // max(2, round(2 * bin_hz * self._step_s)))
        self._welch = BandWelch(bins_of(band_hz, segment, rate_hz), segment, self.window, rate_hz, threads)
        self.noise = NoiseFloor(self._welch.bins, channels, self._step_s, self._welch.averages)
        self._noise_unflatness = np.log(2) / (self._welch.averages * np.log(self._welch.bins))
        parts = np.arange(self._welch.bins) < np.array([[self._welch.bins], [self._welch.bins / 4]])
        self._means = (parts / parts.sum(axis=1, keepdims=True)).astype(np.float32)
        """Rows that average the whole band and its lowest quarter."""
        self._long = span_m > _LONGEST_TRAIN_M
        self._calm_db = np.zeros(channels, np.float32)
        self._common_s = self._din_s = 0.0
        self._windows = 0
        self._alone = np.zeros(channels, np.float32)
        self._roaring = np.zeros(channels, bool)
        self.faint = np.zeros(channels, bool)
        """Channels whose noise is so far under the fibre's that they carry no light."""

    @property
    def hot(self) -> Mask:
        """Channels that often sound alone, or whose noise is far above their neighbours'."""
        return (self._alone > 0.15) | self._roaring

    def spectra(self, samples: Floats) -> Floats:
        return self._welch(samples)

    def hear(self, density: Floats) -> Hearing:
        raw = self._means[0] @ density
        alive = raw > 0
        learnt = alive & (self.noise.windows > 0)
        whitened = self.noise.whiten(density)
        powers = np.where(learnt, self._means @ whitened, np.float32(1))
        power, (level_db, rumble_db) = powers[0], decibels(powers)
        # A floor that holds few windows scatters as much as the window that it judges.
        doubt = 1 + 1 / np.maximum(self.noise.windows, 1)
        excess = (power - 1) / (np.sqrt(doubt) * self.noise.scatter)
        active = excess > self._active_sigmas
        if len(faint := (~active & (excess > _FAINT_SIGMAS)).nonzero()[0]):
            unflatness = 1 - entropy_flatness(whitened.take(faint, axis=1))
            active[faint] = unflatness > _UNFLAT * self._noise_unflatness * doubt[faint]
        common = self._is_common(level_db, learnt)
        return Hearing(density, decibels(raw), level_db, np.maximum(rumble_db, level_db), active, alive, learnt, common)

    def learn(self, hearing: Hearing, occupied: Mask, suspect: Mask) -> None:
        """Loudness on `occupied` channels has a known cause, so it never becomes noise. `suspect` ones are left out."""
        if self._din_s > _LONGEST_DIN_S:
            self.noise.forget(~suspect)
        elif hearing.common:
            return
        usable = hearing.alive & ~suspect & ~(occupied & hearing.active & (self.noise.windows > 0))
        self.noise.learn(hearing.density, power_of(hearing.level_db), usable)
        level_db = hearing.level_db
        apart = np.ones(len(level_db), bool)
        apart[1:] = level_db[:-1] < 3
        apart[:-1] &= level_db[1:] < 3
        self._alone += apart * ((level_db > 9) - self._alone) * np.float32(self._step_s / 30)
        self._windows += 1
        if self._windows % round(_SURVEY_S / self._step_s + 1) == 2:
            self._survey()

    def _is_common(self, level_db: Floats, learnt: Mask) -> bool:
        channels = max(8, int(np.count_nonzero(learnt)))
        jumped = np.count_nonzero(level_db > np.maximum(self._calm_db, 0) + 3) > 0.6 * channels
        din = self._long and np.count_nonzero(level_db > 3) > 0.9 * channels
        self._common_s = self._common_s + self._step_s if jumped else 0.0
        self._din_s = self._din_s + self._step_s if din else 0.0
        if din or 0 < self._common_s <= _LONGEST_PULSE_S:
            return True
        self._calm_db = level_db
        return False

    def _survey(self) -> None:
        known = self.noise.windows > 0
        if np.count_nonzero(known) < 8:
            return
        floor_db = decibels(self.noise.density.mean(axis=0))[known]
        around_db = np.sort(sliding_window_view(np.pad(floor_db, 7, "reflect"), 15))[:, 7]
        self._roaring[known] = floor_db > around_db + 25
        self.faint[known] = floor_db < np.quantile(floor_db, 0.25) - 30
