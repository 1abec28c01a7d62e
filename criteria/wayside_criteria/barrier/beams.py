"""Which beams are lit, which are cut, and which cannot be judged.

- A peak under half of the expected one is missing. If it still brings clearly more than 15%, it is dim and not cut.
- A beam with under 15% of a clean beam's light in that weather is cut, however slowly it got there.
- No threshold is within three standard deviations of the noise, and a cut beam learns nothing.
- At the start, a beam far weaker than its parallel neighbours is expected to be as strong as they are.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside.families.barrier.geometry import AMBIENT, AXIAL, NOISE
from wayside_criteria.barrier.receivers import Receivers
from wayside_criteria.barrier.settings import BarrierSettings
from wayside_criteria.barrier.thresholds import EXPECTATIONS, Levels, Mask
from wayside_criteria.barrier.weather import OPAQUE, SEEN_SIGMAS, Weather, went_out

FLOOR_SIGMAS = 3.0
"""No threshold is nearer to the noise than this. So a beam needs a peak of twice as much to be judged."""

_SETTLE_S = 600.0


@dataclass(frozen=True)
class View:
    """One look at the barrier. Beams are 3 × receivers; one that is neither lit nor dark cannot be judged."""

    lit: Mask
    dark: Mask
    peak: Levels
    expected: Levels
    threshold: Levels
    light: Levels
    """The expected peak as a share of a clean beam's in this weather."""
    noise: Levels
    """The standard deviation of `peak`, for each receiver, as are the rest."""
    stuck: Mask
    glare: Mask
    sunlit: Mask
    transmission: float

    @cached_property
    def blind(self) -> Mask:
        """The receivers whose axial beam cannot be judged."""
        blind: Mask = ~(self.lit[AXIAL] | self.dark[AXIAL])
        return blind

    @cached_property
    def dim(self) -> Mask:
        """Lit beams with under half of a clean beam's light. They may be partly covered."""
        return self.lit & ((self.light < 0.5) | (self.peak < self.expected / 2))

    def margin_db(self) -> Levels:
        """How far each expected peak is above the least that can be judged, as optical power: 10 log10."""
        peak = np.where(self.lit, self.expected, np.minimum(self.peak, self.expected))
        return 10 * np.log10(np.clip(peak / (2 * FLOOR_SIGMAS * self.noise), 0.01, None))


def average(window: NDArray[np.float32]) -> tuple[Levels, Levels, Levels, Mask]:
    """The peaks of some periods, the noise of that mean, the ambient light, and which receivers gave numbers."""
    with np.errstate(invalid="ignore"):
        mean = window.mean(axis=0, dtype=np.float64)
        mean[NOISE] = np.sqrt(np.square(window[:, NOISE], dtype=np.float64).sum(axis=0)) / len(window)
    finite = np.isfinite(mean).all(axis=0)
    mean[:, ~finite] = 0.0
    return mean[:3], mean[NOISE], mean[AMBIENT], finite


def commission(window: NDArray[np.float32], exists: Mask) -> Levels | None:
    """Each beam's peak when clean and uncut, or None if there is too little light to tell.

    A beam far weaker than its family is given the family's peak, so an obstacle that is there at the start is seen.
    """
    peak, noise, ambient, _ = average(window)
    noise = _with_rounding(noise, peak, ambient)
    seen = exists & (peak > SEEN_SIGMAS * noise)
    if np.count_nonzero(seen) < 2:
        return None
    seen &= peak > OPAQUE * np.quantile(peak[seen], 0.85, method="higher")
    overall = np.median(peak[seen])
    typical = np.array([[np.median(row[use]) if use.any() else overall] for row, use in zip(peak, seen, strict=True)])
    if overall < 2 * FLOOR_SIGMAS * np.median(noise[seen.any(axis=0)]):
        return None
    return np.where((peak > 0.4 * typical) & (abs(peak - typical) > 3 * noise), peak, typical)


def _with_rounding(noise: Levels, peak: Levels, ambient: Levels) -> Levels:
    """A recording without noise still has float32's rounding."""
    return np.maximum(noise, 1e-4 * np.abs(ambient) + (1e-5 * float(np.abs(peak).max()) + 1e-30))


class Beams:
    """Judges a window of periods at a time, and learns from the beams that are lit."""

    def __init__(self, settings: BarrierSettings, share: Levels, window: NDArray[np.float32], time_s: float) -> None:
        """`share` is from `commission`."""
        peak, noise, ambient, _ = average(window)
        self._exists = settings.beams(share.shape[1])
        self.share = share
        self.weather = Weather()
        seen = self._exists & (peak > np.maximum(OPAQUE * share, SEEN_SIGMAS * noise))
        first = np.where(seen & (peak < 0.5 * share), peak, share)
        self._settled = first / share
        self._expectation = EXPECTATIONS[settings.threshold](first, share)
        well = np.count_nonzero(self._exists & (peak > 0.5 * share), axis=0) > 0
        self._receivers = Receivers(noise, ambient, well, float(np.median(share)), 4 * settings.code_length)
        self._judged = self._exists
        self._dark = self._missing = np.zeros_like(self._exists)
        self._time_s = time_s - 1e-3

    def look(self, history: NDArray[np.float32], window: int, time_s: float) -> View:
        """Judge the last `window` periods of `history`."""
        peak, measured_noise, ambient, finite = average(history[-window:])
        noise = _with_rounding(self._receivers.smooth(measured_noise), self.share * self.weather.gain, ambient)
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        usable = self._exists & finite
        self._measure_air(history, window, peak, noise, usable, elapsed_s)
        clean = self.share * self.weather.gain

        # Saturation dims the three beams of a receiver alike, so under glare the brightest gives its gain.
        settled = self._settled * clean
        brightest = np.where(usable, (peak - 2 * noise) / settled, 0.0).max(axis=0)
        well = (brightest > 0.6) | (usable & (peak > np.maximum(0.8 * settled, SEEN_SIGMAS * noise))).any(axis=0)
        self._receivers.update(measured_noise, ambient, well, clean[AXIAL], self.weather.transmission > 0.9)
        clean = clean * np.where(self._receivers.glare, np.maximum(brightest, 1e-9), 1.0)
        stuck = ~finite | self._receivers.stuck

        expected = self._expectation.predict(time_s, clean)
        missing = peak < expected / 2
        if self._expectation.adapts:
            # It takes more margin to become judged than to stay so. Dirt counts against it only once it has settled.
            needed = np.where(self._judged, 2.0, 2.5) * FLOOR_SIGMAS * noise
            self._judged = usable & ~stuck & (self._settled * clean >= needed)
            # Obstacles are opaque: a missing beam that still brings measurable light is dim, not cut.
            threshold = np.minimum(expected / 2, OPAQUE * expected + 4 * noise)
            threshold = np.where(self._expectation.trusted(noise), threshold, 0.0)
            threshold = np.maximum(threshold, np.maximum(OPAQUE * clean, FLOOR_SIGMAS * noise))
            # A beam on the edge of dark must not flicker with the noise.
            relit = np.clip(0.6 * self._settled * clean, threshold, threshold + 2 * noise)
            threshold = np.where(self._dark, relit, threshold)
        else:
            self._judged, threshold = usable & ~stuck, expected / 2
        dark = self._judged & (peak < threshold)

        # A window in which a cut begins or ends is part lit, so a sudden fall is learnt only when it is seen twice.
        use = usable & ~stuck & ~dark & ~self._dark & (~missing | self._missing) & (clean > FLOOR_SIGMAS * noise)
        self._expectation.update(time_s, peak, noise, clean, use)
        light = expected / clean
        self._settled += np.where(use, np.clip(light, OPAQUE, 3.0) - self._settled, 0) * min(1, elapsed_s / _SETTLE_S)
        self._dark, self._missing = dark, missing
        lit, glare, sunlit = self._judged & ~dark, self._receivers.glare & finite, self._receivers.sunlit & finite
        return View(lit, dark, peak, expected, threshold, light, noise, stuck, glare, sunlit, self.weather.transmission)

    def _measure_air(
        self, history: NDArray[np.float32], window: int, peak: Levels, noise: Levels, usable: Mask, elapsed_s: float
    ) -> None:
        shaded = usable & ~self._receivers.glare
        use = shaded if np.count_nonzero(shaded) >= 4 else usable
        light, sigma = (peak / self.share)[use], (noise / self.share)[use]

        def sudden() -> bool:
            pooled = np.nan_to_num(history[:, :3][:, use] / self.share[use], posinf=0, neginf=0).mean(axis=1)
            return went_out(pooled, float(np.sqrt(window * (sigma**2).sum()) / len(sigma)))

        self.weather.update(light, sigma, self._dark[use], elapsed_s, sudden)

    def save(self) -> dict[str, Any]:
        return {"share": (self.share * self.weather.clearest).tolist()}

    def recall(self, share: Levels) -> None:
        """Take the clean peaks in clear air from before a restart, so that fog and dirt are not taken for normal."""
        ratio = (self.share / share)[self._exists]
        gain = float(np.quantile(ratio, 0.75))
        self.weather.clearest = max(1.0, 1 / gain)
        first = self._settled * self.share
        self.share = share * gain
        self._settled = first / self.share
        self._expectation = type(self._expectation)(first, self.share)
