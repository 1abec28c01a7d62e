"""The infrared barrier's codes: four mutually orthogonal complementary sets, and the pulses that carry them.

A period is the four sequences of a complementary set, interleaved; +1 is the pulse `1 0` and −1 is `0 1`. With L =
256 at 400 kHz that is 2,048 samples, or 5.12 ms. Emitter i sends set i mod 3.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from wayside.errors import InputError

CodeLength = Literal[16, 64, 256, 1024]
CODE_LENGTHS = (16, 64, 256, 1024)

SLOT_RATE_HZ = 400_000.0
"""Two slots make a symbol, so the 4 × 256 symbols of a period take 5.12 ms."""

SPARE_CODE = 3
"""No emitter sends this set, so whatever correlates with it is noise."""

_HADAMARD = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]], dtype=np.int8)


def complementary_set(length: int, seed: int) -> NDArray[np.int8]:
    """Four sequences of ±1, 4 × `length`, whose autocorrelations sum to 4L at zero lag and to 0 elsewhere.

    Each base-4 digit of the seed, from the highest, signs the four sequences so far; the rows of a Hadamard matrix
    then join them into four that are four times as long. Seeds that differ only in the highest digit start from
    orthogonal rows, and every later step is unitary, so W, W + L/4, W + 2L/4 and W + 3L/4 are mutually orthogonal.
    """
    if length not in CODE_LENGTHS:
        raise InputError(f"a code's length must be one of {', '.join(map(str, CODE_LENGTHS))}, not {length}")
    sequences = np.ones((4, 1), dtype=np.int8)
    while sequences.shape[1] < length:
        digit = seed // (length // 4 // sequences.shape[1]) % 4
        signs = _HADAMARD * _HADAMARD[digit]
        sequences = (signs[:, :, None] * sequences).reshape(4, -1)
    return sequences


def code_set(code: int, length: int) -> NDArray[np.int8]:
    """Set 0, 1, 2 or 3 of the four that a barrier uses."""
    return complementary_set(length, code * length // 4)


def code_of(emitter: int, side_offset: int) -> int:
    """The set that an emitter sends. Emitters i − offset, i and i + offset always differ.

    It is i mod 3 unless the offset is a multiple of 3; then it is the base-3 digit of i that the offset changes.
    """
    while side_offset % 3 == 0:
        emitter, side_offset = emitter // 3, side_offset // 3
    return emitter % 3


def drive(code: int, length: int = 256, oversampling: int = 1) -> NDArray[np.uint8]:
    """One period of light, 0 or 1 a sample: +1 is a pulse in a symbol's first slot, and −1 one in its second.

    The four sequences are interleaved (a0 b0 c0 d0 a1 ...), so one correlation sums all four.
    """
    symbols = code_set(code, length).T.reshape(-1)
    return np.stack([symbols > 0, symbols < 0], axis=1).astype(np.uint8).reshape(-1).repeat(oversampling)


def noise_probes(length: int) -> int:
    """How many parts of a period the noise is measured in. There are a third as many again for the ambient light."""
    return min(12, 3 * length // 16)


def period_samples(length: int, oversampling: int = 1) -> int:
    return 8 * length * oversampling
