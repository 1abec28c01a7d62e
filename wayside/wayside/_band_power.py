"""The squared DFT of overlapping Hann segments, summed, for a few bins of many channels.

The samples n, N − n, N/2 − n and N/2 + n of a segment meet the same cosine and the same sine, but for a sign that
depends only on whether the bin is even. Adding them first leaves a quarter of the multiplications.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wayside._simd import Kernel, Value

_Floats = NDArray[np.float32]

_BINS_AT_ONCE = 6
_LINE_VALUES = 16
"""In a line of the processor's cache."""


class FoldedPower:
    """For two or more consecutive bins from 2 up, which the mean does not reach, and a segment of even length."""

    def __init__(self, bins: NDArray[np.intp], segment: int, averages: int) -> None:
        n = np.arange(segment // 4 + 1)
        taper = np.sin(np.pi * np.stack([n, segment // 2 - n], axis=1) / segment) ** 2
        taper[0, 1] /= 2  # These samples are their own mirrors.
        taper[4 * n == segment] /= 2
        phase = 2 * np.pi * np.outer(n, bins) / segment
        self._table = np.ascontiguousarray(np.hstack([taper, np.cos(phase), np.sin(phase)]), np.float32)
        self._bins, self._quarter, self._rows = len(bins), len(n), (averages + 1) * segment // 2
        self._run, self._lanes = _compiled(int(bins[0]) % 2, len(bins), segment, averages)

    def __call__(self, window: _Floats) -> _Floats:
        """Time × channels to bins × channels."""
        channels, lanes = window.shape[1], self._lanes
        if len(window) < self._rows:
            raise ValueError(f"expected a window of {self._rows} samples or more, got {len(window)}")
        if channels < lanes:
            return self(np.pad(window, ((0, 0), (0, lanes - channels))))[:, :channels]
        if window.dtype != np.float32 or window.strides[1] != window.itemsize or not window.flags.aligned:
            window = np.array(window, np.float32, order="C")
        whole = channels - channels % lanes
        squares, folded = _zeros(self._bins, whole + lanes), _zeros(4 * self._quarter, lanes)
        samples, table, scratch, out = (one.ctypes.data for one in (window, self._table, folded, squares))
        # Channels that are left over go through with some of the others, into the spare columns.
        for source, target, count in [(0, 0, whole)] + [(channels - lanes, whole, lanes)] * (whole < channels):
            addresses = samples + 4 * source, table, scratch, out + 4 * target
            self._run(*addresses, window.strides[0] // 4, whole + lanes, count // lanes)
        squares[:, whole:channels] = squares[:, 2 * whole + lanes - channels :]
        return squares[:, :channels]


def _zeros(*shape: int) -> _Floats:
    """It starts on a cache line."""
    size = math.prod(shape)
    room = np.zeros(size + _LINE_VALUES, np.float32)
    start = -(room.ctypes.data // room.itemsize) % _LINE_VALUES
    return room[start : start + size].reshape(shape)


@lru_cache(maxsize=16)
def _compiled(first_is_odd: int, bins: int, segment: int, averages: int) -> tuple[Callable[..., None], int]:
    kernel = Kernel(addresses=4, numbers=3)
    samples, table, folded, out, stride, out_stride, groups = kernel.arguments
    lanes, half, quarter, columns = kernel.lanes, segment // 2, segment // 4 + 1, 2 + 2 * bins

    def fold(start: Value) -> None:
        offset = kernel.load(start)  # A large one would cost float32 its digits.
        with kernel.loop(quarter) as (n, _):
            # The taper is 0 at the sample after the segment, so any value will do there.
            rows = n, (n * -1 + segment).at_most(segment - 1), n * -1 + half, n + half
            a, b, c, d = (kernel.load(start + row * stride) - offset for row in rows)
            outer, inner = kernel.spread(table + n * columns), kernel.spread(table + n * columns + 1)
            e, f, g, h = outer * (a + b), inner * (c + d), outer * (a - b), inner * (c - d)
            for place, value in enumerate((e + f, e - f, g - h, g + h)):
                kernel.store(folded + (n * 4 + place) * lanes, value)

    def add_squares(target: Value, sine: int, odd: int, chosen: list[int], later: Value | None) -> None:
        with kernel.loop(quarter, sums=len(chosen)) as (n, sums):
            value, factors = kernel.load(folded + (n * 4 + 2 * sine + odd) * lanes), table + n * columns
            if later:  # Memory is read while the processor multiplies.
                kernel.prefetch(later + n * stride)
            for at, index in enumerate(chosen):
                sums[at] += kernel.spread(factors + (2 + sine * bins + index)) * value
        for index, total in zip(chosen, sums, strict=True):
            kernel.store(target + out_stride * index, kernel.load(target + out_stride * index) + total * total)

    with kernel.loop(averages) as (number, _), kernel.loop(groups) as (group, _):
        fold(start := samples + number * half * stride + group * lanes)
        for sine, odd in np.ndindex(2, 2):
            alike = np.arange(odd ^ first_is_odd, bins, 2)
            later = start + stride * ((2 * sine + odd) * (segment // 4)) + 2 * lanes
            for turn, chosen in enumerate(np.array_split(alike, -(-len(alike) // _BINS_AT_ONCE))):
                add_squares(out + group * lanes, sine, odd, chosen.tolist(), None if turn else later)
    return kernel.compile(), lanes
