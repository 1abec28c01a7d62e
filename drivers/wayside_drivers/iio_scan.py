"""The bytes of a Linux IIO buffer, as the kernel's Documentation/iio/iio_devbuf.rst lays them out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wayside import InputError

_TYPE = re.compile(r"(be|le):([suf])(\d+)/(8|16|32|64)(?:X(\d+))?(?:>>(\d+))?")


@dataclass(frozen=True)
class Element:
    """One channel's place in a scan. Its value is (raw + offset) × scale."""

    index: int
    dtype: np.dtype[np.generic]
    """The storage word: a float, or else unsigned, because the sign bit is found only after the shift."""
    signed: bool
    bits: int
    shift: int
    offset: float
    scale: float

    @classmethod
    def parse(cls, text: str, index: int, offset: float = 0.0, scale: float = 1.0) -> "Element":
        """From a `_type` attribute, such as `le:s12/16>>4`."""
        match = _TYPE.fullmatch(text)
        if match is None:
            raise InputError(f"the sample format {text!r} is not of the form le:s12/16>>4")
        order, kind, bits, storage, repeat, shift = match.groups("0")
        if int(repeat) > 1:
            raise InputError(f"the sample format {text!r} holds several values, and a channel must hold one")
        if not 0 < int(bits) <= int(storage) - int(shift) or (kind == "f" and (bits != storage or bits == "8")):
            raise InputError(f"the sample format {text!r} does not fit its own storage")
        dtype = np.dtype(f"{'>' if order == 'be' else '<'}{'f' if kind == 'f' else 'u'}{int(storage) // 8}")
        return cls(index, dtype, kind == "s", int(bits), int(shift), offset, scale)

    @property
    def full_scale(self) -> float:
        """The size of the value at the top of the range; infinite for floats."""
        if self.dtype.kind == "f":
            return float("inf")
        return float(abs((2 ** (self.bits - self.signed) - 1 + self.offset) * self.scale))

    def values(self, words: NDArray[np.generic]) -> NDArray[np.float64]:
        if self.dtype.kind != "f":
            # Shifting up drops the status bits above the value, and shifting down as signed extends its sign.
            top = words.astype(np.uint64) << np.uint64(64 - self.bits - self.shift)
            words = top.view(np.int64) >> (64 - self.bits) if self.signed else top >> np.uint64(64 - self.bits)
        return (words.astype(np.float64) + self.offset) * self.scale


class Scan:
    """Elements lie in the order of their indices, each aligned to its own size, and the whole to the largest."""

    def __init__(self, elements: Sequence[Element]) -> None:
        self.elements = elements
        offsets, end = {}, 0
        for element in sorted(elements, key=lambda element: element.index):
            offsets[element.index] = end + -end % element.dtype.itemsize
            end = offsets[element.index] + element.dtype.itemsize
        self.size = end + -end % max(element.dtype.itemsize for element in elements)
        self._dtype = np.dtype(
            {
                "names": [str(element.index) for element in elements],
                "formats": [element.dtype for element in elements],
                "offsets": [offsets[element.index] for element in elements],
                "itemsize": self.size,
            }
        )

    def decode(self, data: bytes) -> NDArray[np.float32]:
        """Whole scans as time × channels, with the channels in the order that they were given."""
        scans = np.frombuffer(data, self._dtype)
        columns = [element.values(scans[str(element.index)]) for element in self.elements]
        return np.stack(columns, axis=1, dtype=np.float32)
