"""From photodiode samples to one set of peaks a period.

The criterion finds the period's phase by itself, and again after lost samples. With one sample a slot, the converter
must share the emitters' clock, because half a sample of error costs three quarters of the peak. A converter with its
own clock needs four samples a slot or more (`oversampling = 4`); the tests follow one that is 100 ppm off. A slower
converter works with emitters that are slowed to match.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from wayside import Block
from wayside.families.barrier.codes import SPARE_CODE, drive, noise_probes, period_samples
from wayside.families.barrier.geometry import AMBIENT, NOISE, PEAK_ROWS, Geometry

_SEARCH_EVERY = 16
_SEARCH_SIGMAS = 5.5
_STEP_SIGMAS = 2.0


def _product_with(rows: NDArray[np.float32], receivers: int) -> Callable[[NDArray[np.float32]], NDArray[np.float32]]:
    try:
        from wayside_criteria.barrier._part_sums import compiled_product
    except (ImportError, OSError):  # A box may be without llvmlite.
        return partial(np.matmul, rows)
    return compiled_product(rows, receivers) or partial(np.matmul, rows)


class Correlator:
    """A matrix product of four rows for each period. A beam of amplitude A gives a peak of 4L × A.

    Three rows are the codes as ±1. The period is summed in parts, within each of which the four codes are still
    orthogonal. In three parts of four, the last row is the spare code: each gives a sample of the noise, with the
    codes' own spectrum. In the rest it is an average, which gives the ambient light.

    The first period is tried on a multiple of the period, where a recording starts. All lags are searched at the
    start, whenever the light changes, and now and then. An oversampled converter has its own clock, so there they
    are searched in every period.
    """

    def __init__(self, geometry: Geometry, receivers: int) -> None:
        length, self._oversampling = geometry.code_length, geometry.oversampling
        self.period = period_samples(length, self._oversampling)
        codes = 2.0 * np.array([drive(code, length, self._oversampling) for code in range(4)]) - 1
        self._spectrum = np.fft.rfft(codes[:SPARE_CODE].sum(axis=0)).conj()
        self._probes = noise_probes(length)
        parts = self._probes * 4 // 3
        rows = codes.reshape(4, parts, -1).transpose(1, 0, 2) / self._oversampling
        rows[self._probes :, SPARE_CODE] = 4 / self.period
        self._parts, self._product = parts, _product_with(np.ascontiguousarray(rows, dtype=np.float32), receivers)
        self._at_once = _SEARCH_EVERY * 2 if self._oversampling == 1 else 1
        self._beams = geometry.codes(receivers) * receivers + np.arange(receivers)
        self._held = np.empty((self.period, receivers), dtype=np.float32)
        self.phase = 0
        """Periods start at this sample index, modulo the period."""
        self.restart()

    def restart(self) -> None:
        """Samples were lost: drop the part-filled period, and check the phase."""
        self._start: int | None = None
        self._usual = 0.0
        self._unsearched = 0

    def feed(self, block: Block) -> Iterator[tuple[int, NDArray[np.float32]]]:
        """The last sample of each period that ends in this block, with its 5 × receivers values."""
        if self._start is None:
            self._start = block.first_sample + (self.phase - block.first_sample) % self.period
        while (stop := self._start + self.period - block.first_sample) <= len(block):
            if stop >= self.period:
                count = min(self._at_once, (len(block) - stop) // self.period + 1)
                samples = block.samples[stop - self.period :][: count * self.period]
            else:
                self._held[self.period - stop :] = block.samples[:stop]
                samples = self._held
            periods = samples.reshape(-1, self.period, samples.shape[1])
            for one, peaks, light in zip(periods, *self._correlate(periods), strict=True):
                shift, in_phase = self._search(one, peaks) if self._doubts_phase(light) else (0, True)
                if in_phase:
                    yield self._start + self.period - 1, peaks
                if shift < 0:
                    # The next period begins with this one's last samples, which the next block will not hold.
                    self._held[:-shift] = one[shift:]
                self._start += self.period + shift
                self.phase = self._start % self.period
                if shift:
                    break
        begin = self._start - block.first_sample
        if begin < len(block):
            self._held[max(0, -begin) : len(block) - begin] = block.samples[max(0, begin) :]

    @np.errstate(invalid="ignore", over="ignore")
    def _correlate(self, periods: NDArray[np.float32]) -> tuple[NDArray[np.float32], list[float]]:
        """The values of each period, and the sum of its beams' peaks."""
        count, _, receivers = periods.shape
        sums = self._product(periods.reshape(count, self._parts, -1, receivers))
        probes, averages = sums[:, : self._probes, SPARE_CODE], sums[:, self._probes :, SPARE_CODE]
        peaks = np.empty((count, PEAK_ROWS, receivers), dtype=np.float32)
        peaks[:, :3] = beams = sums.sum(axis=1).reshape(count, -1).take(self._beams, axis=1)
        peaks[:, NOISE] = np.sqrt(np.square(probes, dtype=np.float64).sum(axis=1) * (4 / 3))
        peaks[:, AMBIENT] = averages.sum(axis=1)
        return peaks, np.where(np.isfinite(beams), beams, 0).reshape(count, -1).sum(axis=1).tolist()

    def _doubts_phase(self, light: float) -> bool:
        changed = abs(light - self._usual) >= 0.2 * abs(self._usual)
        self._usual += 0.3 * (light - self._usual)
        self._unsearched += 1
        return changed or self._unsearched >= _SEARCH_EVERY or self._oversampling > 1

    @np.errstate(invalid="ignore", over="ignore")
    def _search(self, samples: NDArray[np.float32], peaks: NDArray[np.float32]) -> tuple[int, bool]:
        """How many samples later the periods start, and whether this one was near enough to be used."""
        self._unsearched = 0
        # No receiver may outvote the rest by its signal or its noise, and one that is stuck has no vote.
        size = abs(peaks[:3]).sum(axis=0) + 3 * peaks[NOISE]
        sound = size > 1e-5 * math.sqrt(self.period) * abs(peaks[AMBIENT]) + 1e-30
        pooled = (samples if sound.all() else samples[:, sound]) @ (1 / size[sound])
        scores = np.fft.irfft(np.fft.rfft(pooled.astype(np.float64)) * self._spectrum)
        best, spread = int(scores.argmax()), scores.std()
        if not scores[best] > max(_SEARCH_SIGMAS * spread, scores[0] + _STEP_SIGMAS * spread):
            return 0, True
        return best - self.period * (best >= self.period - self._oversampling), bool(scores[0] > scores[best] / 2)
