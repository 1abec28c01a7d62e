"""Welch spectra of every channel, for the bins of one band only."""

import logging
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import AfterValidator

from wayside import Block, InputError

log = logging.getLogger(__name__)

Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]

_VALUES_AT_ONCE = 2**17
"""Keeps the work on one half segment in the processor's cache."""
_LINE_VALUES = 16
"""In a line of that cache."""
_MOST_OFFSET = 300.0
"""An offset this many times the band's amplitude would cost the float32 product its fifth digit."""


def _ordered(band_hz: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= band_hz[0] < band_hz[1]:
        raise ValueError("a band is [low, high] in Hz, with 0 <= low < high")
    return band_hz


Band = Annotated[tuple[float, float], AfterValidator(_ordered)]


def bins_of(band_hz: tuple[float, float], segment: int, rate_hz: float) -> NDArray[np.intp]:
    """The DFT bins inside the band, ends included. Warns if the rate clips the band, and refuses if it leaves none."""
    low_hz, high_hz = band_hz
    frequencies_hz = np.fft.rfftfreq(segment, 1 / rate_hz)
    bins = np.flatnonzero((frequencies_hz >= low_hz) & (frequencies_hz <= high_hz))
    band = f"the band {low_hz:g} to {high_hz:g} Hz"
    if len(bins) < 2 and high_hz > rate_hz / 2:
        raise InputError(
            f"the sampling rate of {rate_hz:g} Hz is too low for {band}: it holds nothing above {rate_hz / 2:g} Hz. "
            "Set band_hz lower, or record faster."
        )
    if len(bins) < 2:
        raise InputError(f"{band} holds fewer than two bins of {rate_hz / segment:.3g} Hz. Widen band_hz.")
    if high_hz > rate_hz / 2:
        log.warning("%s is clipped to %g Hz, half of the sampling rate", band, rate_hz / 2)
    return bins


class Windows:
    """Cuts a stream into windows that start at multiples of `step`, whatever the size of its blocks."""

    def __init__(self, length: int, step: int, channels: int) -> None:
        self.length, self.step = length, step
        self._rows = np.empty((length, channels), np.float32)
        self._start: int | None = None
        self._filled = 0

    def forget(self) -> None:
        self._start, self._filled = None, 0

    def push(self, block: Block) -> Iterator[tuple[int, Floats]]:
        """The last sample's index and the samples of each window that this block completes, valid until the next."""
        if self._start is None:
            self._start = -(-block.first_sample // self.step) * self.step
        while self._start + self._filled < block.end_sample:
            offset = self._start - block.first_sample
            if offset >= 0 and offset + self.length <= len(block):
                yield self._start + self.length - 1, block.samples[offset : offset + self.length]
                self._filled = 0
            else:
                new = block.samples[offset + self._filled : offset + self.length]
                self._rows[self._filled : self._filled + len(new)] = new
                self._filled += len(new)
                if self._filled < self.length:
                    return
                yield self._start + self.length - 1, self._rows
                self._filled = max(0, self.length - self.step)
                self._rows[: self._filled] = self._rows[self.step :]
            self._start += self.step


def _aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line, which makes the passes over it a sixth faster."""
    size = math.prod(shape)
    room = np.empty(size + _LINE_VALUES, np.float32)
    start = -(room.__array_interface__["data"][0] // room.itemsize) % _LINE_VALUES
    return room[start : start + size].reshape(shape)


class BandWelch:
    """`scipy.signal.welch` with its defaults (Hann, half overlap, mean removed, one-sided density), for a few bins.

    A band is a few bins, so a float32 matrix product beats an FFT. Two identities cut that product to a quarter:

    - Overlapping segments share their halves. With A the untapered DFT of a half about its own centre, a segment's
      is Z[k] = A₁[k] + (−1)ᵏ A₂[k], and its Hann taper is (2 Z[k] − i (Z[k−1] − Z[k+1])) / 4, up to a phase.
    - About that centre, the cosines see only the sum of mirrored samples, and the sines only their difference.

    The mean reaches bins 0 and 1 only. A band with those, or a segment of odd length, takes the FFT.
    """

    def __init__(self, bins: NDArray[np.intp], segment: int, window: int, rate_hz: float, threads: int = 1) -> None:
        self._bins, self._segment, self._hop, self._rate_hz = bins, segment, segment - segment // 2, rate_hz
        self.bins = len(bins)
        self.averages = (window - segment) // self._hop + 1
        self._taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(segment) / segment)
        sides = np.where((bins == 0) | (2 * bins == segment), 1.0, 2.0)
        self._scale = (sides / (rate_hz * np.sum(self._taper**2) * self.averages)).astype(np.float32)[:, None]
        self._sum_squares = self._by_fft if segment % 2 or bins[0] < 2 else self._by_halves
        wider, pairs = np.arange(bins[0] - 1, bins[-1] + 2), np.arange(self._hop // 2 + 1)
        phase = 2 * np.pi * np.outer(wider, self._hop / 2 - pairs) / segment
        # Neighbouring halves share an end, and the centre is its own mirror: each counts half.
        weight = np.where((pairs == 0) | (2 * pairs == self._hop), 0.5, 1.0) / 4
        # With these signs, the taper is a second difference between the cosine and sine parts of neighbouring bins.
        signs = (-1.0) ** (np.stack([wider, wider + 1]) // 2)
        even = np.stack([np.cos(phase), np.sin(phase)]) * weight * signs[..., None]
        self._matrices = np.stack([even, even * (-1.0) ** wider[:, None]]).astype(np.float32)
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def __call__(self, window: Floats) -> Floats:
        """Time × channels to bins × channels. A channel that is constant, or holds NaN or infinity, gives zeros."""
        channels = window.shape[1]
        density = np.empty((self.bins, channels), np.float32)
        share = -(-channels // self._threads)
        parts = [slice(start, start + share) for start in range(0, channels, share)]
        run = self._pool.map if self._pool else map
        list(run(lambda part: self._fill(density[:, part], window[:, part]), parts))
        return density

    def _fill(self, density: Floats, window: Floats) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            self._multiply(density, window)
            mean = density.mean(axis=0)
            offset = np.flatnonzero(window[0] ** 2 > _MOST_OFFSET**2 * self._rate_hz / 2 * mean)
            if len(offset):
                again = np.empty((self.bins, len(offset)), np.float32)
                self._multiply(again, (window if len(offset) == len(mean) else window[:, offset]) - window[0, offset])
                density[:, offset] = again
        density[:, ~np.isfinite(mean)] = 0

    def _multiply(self, density: Floats, window: Floats) -> None:
        at_once = -(-window.shape[1] // max(1, round(window.shape[1] * self._hop / _VALUES_AT_ONCE)))
        at_once += -at_once % _LINE_VALUES
        for start in range(0, window.shape[1], at_once):
            density[:, start : start + at_once] = self._sum_squares(window[:, start : start + at_once]) * self._scale

    def _by_halves(self, window: Floats) -> Floats:
        hop, pairs, channels = self._hop, self._hop // 2 + 1, window.shape[1]
        heights = (pairs, self.bins + 2, self.bins + 2, self.bins + 1, self.bins)
        folded, half, both, steps, total = (_aligned(2, height, channels) for height in heights)
        total[:] = 0
        for index in range(self.averages + 1):
            rows = window[index * hop : (index + 1) * hop + 1]
            if len(rows) == hop:  # The taper is 0 at the sample after the window, so any value will do.
                rows = np.concatenate([rows, rows[-1:]])
            np.add(rows[::-1][:pairs], rows[:pairs], out=folded[0])
            np.subtract(rows[::-1][:pairs], rows[:pairs], out=folded[1])
            np.matmul(self._matrices[index % 2], folded, out=half)
            if index:
                both += half
                # `both` is the cosine and sine parts of Z, times (−1)ᵏ for every second segment.
                step, tapered = np.subtract if index % 2 else np.add, both[:, :-2]
                step(both[:, :-1], both[::-1, 1:], out=steps)
                step(steps[:, 1:], steps[::-1, :-1], out=tapered)
                tapered *= tapered
                total += tapered
            half, both = both, half
        squares: Floats = total[0] + total[1]
        return squares

    def _by_fft(self, window: Floats) -> Floats:
        segments = sliding_window_view(window, self._segment, axis=0)[:: self._hop]
        tapered = (segments - segments.mean(axis=-1, keepdims=True, dtype=np.float64)) * self._taper
        squares: Floats = (np.abs(np.fft.rfft(tapered)[..., self._bins]) ** 2).sum(axis=0, dtype=np.float32).T
        return squares


def entropy_flatness(density: Floats) -> Floats:
    """ESF of each column: with p the K bins over their sum, log2(ESF + 1) = −Σ p log2 p / log2 K. Zeros give 1."""
    total = density.sum(axis=0)
    share = density / np.where(total > 0, total, 1)
    entropy = -np.einsum("kc,kc->c", share, np.log2(np.maximum(share, 1e-30)))
    return np.where(total > 0, np.exp2(entropy / np.log2(len(density))) - 1, 1).astype(np.float32)


def power_of(level_db: Floats) -> Floats:
    return np.asarray(10 ** (level_db / 10), np.float32)


def decibels(power: Floats) -> Floats:
    """10 log10, with −370 dB for zero."""
    level_db: Floats = 10 * np.log10(np.maximum(power, np.float32(1e-37)))
    return level_db
