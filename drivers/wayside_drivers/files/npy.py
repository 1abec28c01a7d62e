"""NumPy arrays of time × channels."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import Block, InputError, Stream
from wayside_drivers.files.reader import MOST_CHANNELS, FileOptions, Reader


def _refuse_turned(what: object, shape: tuple[int, ...]) -> None:
    """Even a fibre, with its thousands of channels, is recorded for more than a few samples."""
    if len(shape) == 2 and shape[0] and (shape[1] > MOST_CHANNELS or (shape[0] <= 64 and shape[1] > 500 * shape[0])):
        raise InputError(
            f"{what}: its shape {shape} looks like channels × time, but Wayside reads time × channels, "
            f"with up to {MOST_CHANNELS:,} channels. Use its transpose, array.T."
        )


class NpyReader(Reader):
    format = "NumPy"

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        array = self._map()
        if array.ndim not in (1, 2) or array.dtype.kind not in "fiub":
            raise InputError(f"{path}: expected real numbers, time × channels, but found {array.dtype} {array.shape}")
        _refuse_turned(path, array.shape)
        if options.rate_hz is None:
            raise InputError(f"{path}: a .npy file does not state its sampling rate. Give it with --rate HZ.")
        self.length = len(array) if array.size else 0
        channels = 1 if array.ndim == 1 else array.shape[1]
        full_scale = None if options.full_scale_v is None else (options.full_scale_v,) * channels
        self.stream = Stream(options.rate_hz, channels, spacing_m=options.spacing_m, full_scale=full_scale)

    def blocks(self, size: int) -> Iterator[Block]:
        # A mapping keeps every page that was read in the resident set, so it is renewed as the file goes by.
        rows_per_mapping = size * max(1, 2**22 // (size * self.stream.channels))
        for offset in range(0, self.length, rows_per_mapping):
            array = self._map()
            for start in range(offset, min(offset + rows_per_mapping, self.length), size):
                samples = np.array(array[start : start + size], dtype=np.float32, order="C")
                yield Block(samples, self.stream.rate_hz, start, full_scale=self.stream.full_scale)

    def _map(self) -> NDArray[Any]:
        try:
            array: NDArray[Any] = np.lib.format.open_memmap(self.path, mode="r")
        except (ValueError, EOFError, SyntaxError) as error:
            raise InputError(f"{self.path}: not a whole .npy array of numbers ({error})") from None
        return array
