"""From photodiode samples to one set of peaks a period."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from wayside import Block
from wayside.barrier_codes import SPARE_CODE, drive, period_samples
from wayside.barrier_geometry import AMBIENT, NOISE, PEAK_ROWS, Geometry

_PROBES = 10
_EARLY, _LATE, _MEAN, _FIRST_PROBE = 3, 4, 5, 6
_SEARCH_EVERY = 64
_SEARCH_SIGMAS = 5.5
_STEP_SIGMAS = 2.0


def references(length: int, oversampling: int) -> NDArray[np.float32]:
    """The rows that one period is multiplied by, 16 × samples.

    They are the three codes as ±1; their sum a sample early and a sample late; an average; and ten noise probes.
    A probe is the spare code moved by whole groups of four symbols, so it has the codes' spectrum and is orthogonal
    to them all. The probes chosen are those that an error in timing lets least signal into.
    """
    codes = 2.0 * np.array([drive(code, length, oversampling) for code in range(4)]) - 1
    size, group = codes.shape[1], 8 * oversampling
    cross = np.fft.irfft(np.fft.rfft(codes[:3]) * np.fft.rfft(codes[SPARE_CODE]).conj())
    leak = np.rint(abs(np.roll(cross, oversampling, axis=1)) + abs(np.roll(cross, -oversampling, axis=1))).sum(axis=0)
    probes = [np.roll(codes[SPARE_CODE], group * shift) for shift in np.argsort(leak[::group], kind="stable")[:_PROBES]]
    total = codes[:3].sum(axis=0)
    return np.array([*codes[:3], np.roll(total, -1), np.roll(total, 1), np.full(size, 1 / size), *probes], np.float32)


class Correlator:
    """A matrix product for each period. A beam of amplitude A gives a peak of 4L × A.

    The first period is tried on a multiple of the period, where a recording starts. All lags are searched at the
    start, whenever the light falls, and now and then; between searches an early-late gate follows the clocks' drift.
    """

    def __init__(self, geometry: Geometry, receivers: int) -> None:
        self.period = period_samples(geometry.code_length, geometry.oversampling)
        self._references = references(geometry.code_length, geometry.oversampling)
        self._spectrum = np.fft.rfft(self._references[:3].sum(axis=0)).conj()
        self._references[:3] /= geometry.oversampling
        self._references[_EARLY : _LATE + 1] /= geometry.oversampling
        self._references[_FIRST_PROBE:] /= geometry.oversampling
        self._beams = (geometry.codes(receivers), np.arange(receivers))
        self._held = np.empty((self.period, receivers), dtype=np.float32)
        self.phase = 0
        """Periods start at this sample index, modulo the period."""
        self.restart()

    def restart(self) -> None:
        """Samples were lost: drop the part-filled period, and check the phase."""
        self._start: int | None = None
        self._usual = np.inf
        self._unsearched = 0

    def feed(self, block: Block) -> Iterator[tuple[int, NDArray[np.float32]]]:
        """The last sample of each period that ends in this block, with its 5 × receivers values."""
        if self._start is None:
            self._start = block.first_sample + (self.phase - block.first_sample) % self.period
        while (stop := self._start + self.period - block.first_sample) <= len(block):
            if stop >= self.period:
                samples = block.samples[stop - self.period : stop]
            else:
                self._held[self.period - stop :] = block.samples[:stop]
                samples = self._held
            with np.errstate(invalid="ignore", over="ignore"):
                peaks, shift = self._correlate(samples)
            last = self._start + self.period - 1
            self.phase = (self._start + shift) % self.period
            if shift == -1:
                # The next period begins with this one's last sample, which the next block will not hold.
                self._held[0] = samples[-1]
            self._start += self.period + shift
            if abs(shift) <= 1:
                yield last, peaks
        begin = self._start - block.first_sample
        if begin < len(block):
            self._held[max(0, -begin) : len(block) - begin] = block.samples[max(0, begin) :]

    def _correlate(self, samples: NDArray[np.float32]) -> tuple[NDArray[np.float32], int]:
        """The peaks, and how many samples later than this one the next period should start."""
        sums = self._references @ samples
        peaks = np.empty((PEAK_ROWS, samples.shape[1]), dtype=np.float32)
        peaks[:3] = sums[self._beams]
        probes = sums[_FIRST_PROBE:]
        peaks[NOISE] = np.sqrt(np.einsum("ij,ij->j", probes, probes) / _PROBES)
        peaks[AMBIENT] = sums[_MEAN]

        # No receiver may outvote the rest, whether by its signal or by its noise.
        size = abs(peaks[:3]).sum(axis=0) + 3 * peaks[NOISE]
        sound = size > 1e-4 * np.sqrt(self.period) * abs(peaks[AMBIENT])
        if not sound.all():
            sums, size = np.where(sound, sums, 0), np.where(sound, size, np.inf)
        first, second, third, early, late = (sums[:_MEAN] @ (1 / size)).tolist()
        on_time = first + second + third
        noise = float(np.sqrt(3) * np.linalg.norm(np.where(sound, peaks[NOISE], 0) / size))
        self._unsearched += 1
        light = float(sums[:3].sum())
        fell, self._usual = light <= 0.7 * self._usual, 0.9 * min(self._usual, 2 * light) + 0.1 * light
        if fell or on_time < _SEARCH_SIGMAS * noise or self._unsearched >= _SEARCH_EVERY:
            return peaks, self._search(samples, sound, 1 / size)
        if max(early, late) > on_time + _STEP_SIGMAS * noise:
            return peaks, 1 if late > early else -1
        return peaks, 0

    def _search(self, samples: NDArray[np.float32], sound: NDArray[np.bool_], weights: NDArray[np.floating]) -> int:
        self._unsearched = 0
        pooled = samples @ weights if sound.all() else samples[:, sound] @ weights[sound]
        scores = np.fft.irfft(np.fft.rfft(pooled.astype(np.float64)) * self._spectrum)
        best, spread = int(scores.argmax()), scores.std()
        if not scores[best] > max(_SEARCH_SIGMAS * spread, scores[0] + _STEP_SIGMAS * spread):
            return 0
        return -1 if best == self.period - 1 else best
