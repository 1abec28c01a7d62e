"""The barrier's matrix product: four rows of taps for each part of a period, at the speed of reading the samples."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wayside._simd import Kernel

_Floats = NDArray[np.float32]


def compiled_product(rows: _Floats, receivers: int) -> Callable[[_Floats], _Floats] | None:
    """A function that gives `rows @ samples`, or None for so few receivers that NumPy does as well.

    `rows` is parts × 4 × taps, and `samples` is periods × parts × taps × receivers.
    """
    (parts, height, taps), table = rows.shape, np.ascontiguousarray(rows, np.float32)
    if not (run := _compiled(parts, height, taps, receivers)):
        return None

    def product(samples: _Floats) -> _Floats:
        if samples.shape[1:] != (parts, taps, receivers) or not len(samples):
            raise ValueError(f"expected periods × {parts} × {taps} × {receivers} samples, got {samples.shape}")
        samples = np.require(samples, np.float32, ("C", "A"))
        sums = np.empty((len(samples), parts, height, receivers), np.float32)
        run(samples.ctypes.data, table.ctypes.data, sums.ctypes.data, len(samples))
        return sums

    return product


@lru_cache(maxsize=16)
def _compiled(parts: int, height: int, taps: int, receivers: int) -> Callable[..., None] | None:
    kernel = Kernel(addresses=3, numbers=1)
    (samples, table, out, periods), lanes = kernel.arguments, kernel.lanes
    if receivers < lanes:
        return None
    groups = -(-receivers // lanes)
    with kernel.loop(periods) as (period, _), kernel.loop(parts) as (part, _), kernel.loop(groups) as (group, _):
        number, first = period * parts + part, (group * lanes).at_most(receivers - lanes)
        start = samples + number * (taps * receivers)
        with kernel.loop(taps, sums=height) as (tap, sums):
            kernel.prefetch(start + taps * receivers + (group * taps + tap) * lanes)
            value = kernel.load(start + tap * receivers + first)
            for row in range(height):
                sums[row] += kernel.spread(table + (part * height + row) * taps + tap) * value
        for row, total in enumerate(sums):
            kernel.store(out + (number * height + row) * receivers + first, total)
    return kernel.compile()
