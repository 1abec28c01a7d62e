"""Mixing down, filtering and decimating several bands in one matrix product."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

FRAME_HZ = 200
"""Each band gives about this many values a second."""
SPAN = 5
"""The length of the filter, in frames."""
_CUTOFF_HZ = 90.0
_NARROW_SHIFT_HZ = 17.0
NARROW_SPAN = 56


def frame_size(rate_hz: float) -> int:
    return int(rate_hz // FRAME_HZ)


def cutoff_for_hz(shift_hz: float) -> float:
    """Wide enough for a carrier that is keyed by this much, at up to 200 baud."""
    return _CUTOFF_HZ + min(3 * max(0.0, shift_hz - _NARROW_SHIFT_HZ), shift_hz + 110)


def low_pass(rate_hz: float, cutoff_hz: float = _CUTOFF_HZ) -> NDArray[np.float64]:
    """A Kaiser-windowed sinc of 25 ms: flat to 20 Hz, half power at 75 Hz, and 60 dB down from 170 Hz."""
    length = SPAN * frame_size(rate_hz)
    taps = np.sinc(2 * cutoff_hz / rate_hz * (np.arange(length) - (length - 1) / 2)) * np.kaiser(length, 6.0)
    return np.asarray(taps / taps.sum())


@lru_cache(maxsize=32)
def _matrix(bands_hz: tuple[float, ...], rate_hz: float, cutoff_hz: float) -> NDArray[np.float32]:
    taps = 1000 * np.where(bands_hz, np.sqrt(2), 1)[:, None] * low_pass(rate_hz, cutoff_hz)
    mixed = taps * np.exp(-2j * np.pi * np.outer(bands_hz, np.arange(taps.shape[1])) / rate_hz)
    parts = np.array([mixed.real, mixed.imag]).reshape(2 * len(bands_hz), SPAN, -1).swapaxes(0, 1)
    return np.ascontiguousarray(parts.reshape(-1, frame_size(rate_hz)), np.float32)


class FilterBank:
    """z[m] = √2 Σ h[n] exp(-2πj f n / rate) x[(m - 4) frame + n], in millivolts: |z| is the RMS in the band at f.

    Each frame is multiplied once by all five parts of every band's filter. An output is the sum of five such
    products from successive frames, so the last four are kept.
    """

    def __init__(self, bands_hz: Sequence[float], rate_hz: float, channels: int, cutoff_hz: float = _CUTOFF_HZ) -> None:
        self._matrix = _matrix(tuple(bands_hz), rate_hz, cutoff_hz)
        self._earlier = np.zeros((SPAN - 1, len(self._matrix), channels), np.float32)

    def process(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """From frames × samples × channels to frames × (real, imaginary) × bands × channels."""
        count, _, channels = frames.shape
        products = np.empty((SPAN - 1 + count, len(self._matrix), channels), np.float32)
        products[: SPAN - 1] = self._earlier
        np.matmul(self._matrix, frames, out=products[SPAN - 1 :])
        self._earlier = products[count:].copy()
        parts = products.reshape(len(products), SPAN, -1)
        total = parts[:count, 0] + parts[1 : count + 1, 1]
        for part in range(2, SPAN):
            total += parts[part : count + part, part]
        return total.reshape(count, 2, -1, channels)


class Narrowing:
    """A second filter, on the frames, for AC and DC circuits: a Kaiser window of 0.28 s, 58 dB down from 10 Hz."""

    def __init__(self, turns_per_frame: NDArray[np.float64], channels: int) -> None:
        window = np.kaiser(NARROW_SPAN, 8.0)
        turned = np.exp(2j * np.pi * np.outer(turns_per_frame, np.arange(NARROW_SPAN)[::-1]))
        self._taps = (turned * window / window.sum()).astype(np.complex64)
        self._earlier = np.zeros((NARROW_SPAN - 1, len(turns_per_frame), channels), np.complex64)

    def process(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """Frames × (real, imaginary) × bands × channels, in and out."""
        both = np.concatenate([self._earlier, frames[:, 0] + np.complex64(1j) * frames[:, 1]])
        self._earlier = both[len(frames) :].copy()
        passed = np.einsum("fbck,bk->fbc", sliding_window_view(both, NARROW_SPAN, axis=0), self._taps)
        return np.stack([passed.real, passed.imag], axis=1)


def response(offsets_hz: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """The filter's gain at these distances from a band's centre."""
    taps = low_pass(rate_hz)
    delays_s = (np.arange(len(taps)) - (len(taps) - 1) / 2) / rate_hz
    return np.array([np.cos(2 * np.pi * offset_hz * delays_s) @ taps for offset_hz in offsets_hz])
