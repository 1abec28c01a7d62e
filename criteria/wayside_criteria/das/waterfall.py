"""The fibre's levels, reduced to what a mobile link can carry.

`levels` has a character for each column: its loudest level since the last row, as a hexadecimal digit in steps of 3
dB over the noise, or `-` for unknown. By default there are at most 256 columns, every 2 s, however long the fibre.
The budget is 512 bytes a row, even as a message of its own, or 22 MB a day before MQTT's and TCP's headers. Quiet
rows that share a batch compress to a small part of that.
"""

import numpy as np

from wayside_criteria.das.cells import Profile

_DIGITS = np.frombuffer(b"-0123456789abcdef", np.uint8)
_DB_A_DIGIT = 3.0


class WaterfallRow:
    """The greatest level in each column since the last row, as one character.

    A hexadecimal digit counts steps of 3 dB over the noise, and `-` is a column that could not be judged.
    """

    def __init__(self, cells: int, columns: int) -> None:
        self._starts = np.linspace(0, cells, min(cells, columns), endpoint=False).astype(np.intp)
        self._levels_db = np.full(len(self._starts), -_DB_A_DIGIT)

    def add(self, profile: Profile) -> None:
        levels_db = np.where(profile.blind, -_DB_A_DIGIT, np.maximum(profile.level_db, 0))
        np.maximum(self._levels_db, np.maximum.reduceat(levels_db, self._starts), out=self._levels_db)

    def take(self) -> str:
        digits = np.minimum(self._levels_db // _DB_A_DIGIT + 1, len(_DIGITS) - 1).astype(np.intp)
        self._levels_db[:] = -_DB_A_DIGIT
        return bytes(_DIGITS[digits]).decode()
