"""Where a barrier's beams run, and how their peaks are laid out.

Beams are held in arrays of 3 × receivers. Row 0 comes from emitter r − side_offset, row 1 from the emitter opposite
receiver r, and row 2 from emitter r + side_offset. The beams of one row are parallel, and are called a family.
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from wayside.families.barrier.codes import CodeLength, code_of
from wayside.settings import Strict

LOWER, AXIAL, UPPER, NOISE, AMBIENT = range(5)
PEAK_ROWS = 5
"""One period is 5 × receivers values: the three peaks, the RMS noise of a peak, and the mean of the samples."""

PEAKS_META = {"barrier": "peaks"}
"""Marks a Stream whose samples are such periods, flattened row by row."""


class Geometry(Strict):
    pitch_m: float = Field(0.25, gt=0)
    """Between neighbouring receivers, and between neighbouring emitters."""
    span_m: float = Field(14.0, gt=0)
    """From the emitters to the receivers."""
    side_offset: int = Field(2, ge=1, le=1000)
    """Emitter i lights receivers i and i ± side_offset."""
    outer_emitters: bool = False
    """Whether emitters go on beyond both ends, so that every receiver has three beams."""
    code_length: CodeLength = 256
    """L, the length of each of a code's four sequences."""
    oversampling: int = Field(1, ge=1, le=16)
    """Raw samples in each of a symbol's two slots. Use 4 or more if the converter has a clock of its own."""

    def emitters(self, receivers: int) -> NDArray[np.int64]:
        """The emitter of each beam."""
        return np.add.outer(self.side_offset * np.arange(-1, 2), np.arange(receivers, dtype=np.int64))

    def beams(self, receivers: int) -> NDArray[np.bool_]:
        """Which beams exist."""
        emitters = self.emitters(receivers)
        return ((emitters >= 0) & (emitters < receivers)) | self.outer_emitters

    def codes(self, receivers: int) -> NDArray[np.int64]:
        """The code of each beam."""
        return np.array([[code_of(int(one), self.side_offset) for one in row] for row in self.emitters(receivers)])
