"""Welch spectra of every channel, for the bins of one band only."""

import logging
import math
from collections.abc import Callable, Iterator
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

_VALUES_AT_ONCE = 2**19
"""Keeps the FFT's work in the processor's cache."""
_MOST_FOLDED_BINS = 160
"""For more, an FFT is faster."""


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


class BandWelch:
    """`scipy.signal.welch` with its defaults (Hann, half overlap, mean removed, one-sided density), for one band.

    A band is a few bins, so a compiled product with their cosines and sines beats an FFT. The FFT takes a wide band,
    a segment of odd length, and bins 0 and 1, which the mean reaches.
    """

    def __init__(self, bins: NDArray[np.intp], segment: int, window: int, rate_hz: float, threads: int = 1) -> None:
        self._bins, self._segment, self._hop = bins, segment, segment - segment // 2
        self.bins = len(bins)
        self.averages = (window - segment) // self._hop + 1
        self._taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(segment) / segment)
        sides = np.where((bins == 0) | (2 * bins == segment), 1.0, 2.0)
        self._scale = (sides / (rate_hz * np.sum(self._taper**2) * self.averages)).astype(np.float32)[:, None]
        self._sum_squares: Callable[[Floats], Floats] = self._by_fft
        if segment % 2 == 0 and bins[0] >= 2 and 2 <= len(bins) <= _MOST_FOLDED_BINS:
            try:
                from wayside._band_power import FoldedPower
            except (ImportError, OSError) as error:
                log.warning("spectra take many times as long, because llvmlite cannot be used: %s", error)
            else:
                self._sum_squares = FoldedPower(bins, segment, self.averages)
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def __call__(self, window: Floats) -> Floats:
        """Time × channels to bins × channels. A channel that is constant, or holds NaN or infinity, gives zeros."""
        if self._pool:
            squares = np.hstack(list(self._pool.map(self._sum_squares, np.array_split(window, self._threads, axis=1))))
        else:
            squares = self._sum_squares(window)
        density = squares * self._scale
        if not density.max() < np.inf:
            density[:, ~np.isfinite(density).all(axis=0)] = 0
        return density

    def _by_fft(self, window: Floats) -> Floats:
        squares, at_once = np.empty((self.bins, window.shape[1]), np.float32), max(1, _VALUES_AT_ONCE // len(window))
        for first in range(0, window.shape[1], at_once):
            segments = sliding_window_view(window[:, first : first + at_once], self._segment, axis=0)[:: self._hop]
            with np.errstate(invalid="ignore", over="ignore"):
                tapered = (segments - segments.mean(axis=-1, keepdims=True, dtype=np.float64)) * self._taper
                squares[:, first : first + at_once] = (np.abs(np.fft.rfft(tapered)[..., self._bins]) ** 2).sum(axis=0).T
        return squares


def entropy_flatness(density: Floats) -> Floats:
    """ESF of each column: with p the K bins over their sum, log2(ESF + 1) = −Σ p log2 p / log2 K. Zeros give 1."""
    total = density.sum(axis=0)
    share = density / np.where(total > 0, total, 1)
    share += np.float32(1e-30)
    entropy = -np.einsum("kc,kc->c", share, np.log2(share))
    return np.where(total > 0, np.exp2(entropy / math.log2(len(density))) - 1, np.float32(1))


def power_of(level_db: Floats) -> Floats:
    return np.asarray(np.exp(level_db * (math.log(10) / 10)), np.float32)


def decibels(power: Floats) -> Floats:
    """10 log10, with −370 dB for zero."""
    level_db: Floats = 10 * np.log10(np.maximum(power, np.float32(1e-37)))
    return level_db
