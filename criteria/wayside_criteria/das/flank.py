"""One end of a train, placed by the whole shape of its sound.

An edge is where the level crosses one threshold, so it rests on two cells. The slope ahead of an end, and the
ripple of the bogies behind it, keep their shape as the train runs. Fitting that shape to every cell that it covers
places the end two or three times as finely, which is what following a change of speed needs.
"""

import math

import numpy as np

from wayside_criteria.das.cells import Profile

_STEP_M = 2.5
_INSIDE_M, _OUTSIDE_M = 50.0, 60.0
_OUTWARDS_M = np.arange(-_INSIDE_M, _OUTSIDE_M + 0.1, _STEP_M)
_FEWEST_CELLS = 3.5
_DEPTH_DB = 25.0
"""Further down the slope, cars are louder than the train."""
_FAINTEST_DB = 4.0
_LEARNING, _MEMORY, _SETTLED_EVERY = 4, 30, 2
"""In windows."""
_OUTLIER_DB = 3.0
_CORRELATED = 1.5
"""Part of the ground's unevenness looks just like a shift, and so leaves no residual."""


class Flank:
    """A flank covers a dozen cells or so, for which plain floats are faster than arrays."""

    def __init__(self, side: int) -> None:
        """`side` is +1 for the end that lies at the higher chainage."""
        self._side = side
        self._shape_db = np.zeros(len(_OUTWARDS_M))
        self._windows = 0
        self._residual_db2 = 0.0
        self._heard: list[tuple[float, float]] = []

    def fit(self, profile: Profile, near_m: float) -> tuple[float, float] | None:
        """The end's chainage and its standard deviation, by least squares for a shift and a level."""
        self._heard = self._near(profile, near_m)
        if not self._heard or self._windows < _LEARNING:
            return None
        end_m, weights, shape_db = self._side * near_m, [1.0] * len(self._heard), self._shape_db.tolist()
        for _ in range(2):
            rows = [_compared(shape_db, at_m - end_m, level_db) for at_m, level_db in self._heard]
            total = slopes = errors = information = product = square = 0.0
            for weight, (counts, slope, error_db) in zip(weights, rows, strict=True):
                if counts:
                    total, slopes, errors = total + weight, slopes + weight * slope, errors + weight * error_db
                    information, product = information + weight * slope * slope, product + weight * slope * error_db
                    square += weight * error_db * error_db
            if total < _FEWEST_CELLS or (information := information - slopes**2 / total) < 0.01:
                return None
            shift_m = (slopes * errors / total - product) / information
            end_m += shift_m
            residual_db2 = max(0.0, square - errors**2 / total - shift_m**2 * information) / (total - 2)
            if abs(shift_m) < _STEP_M and residual_db2 < (_OUTLIER_DB / 2) ** 2:
                break
            mean_db = (errors + slopes * shift_m) / total
            weights = [1 / (1 + ((db + slope * shift_m - mean_db) / _OUTLIER_DB) ** 2) for _, slope, db in rows]
        self._residual_db2 += (residual_db2 - self._residual_db2) * (0.25 if self._residual_db2 else 1)
        return self._side * end_m, _CORRELATED * math.sqrt(max(self._residual_db2, residual_db2) / information)

    def learn(self, at_m: float) -> None:
        """Take the cells of the last fit into the shape, with the end at this chainage."""
        self._windows += bool(self._heard)
        every = _SETTLED_EVERY if self._windows > _MEMORY else 1
        if not self._heard or self._windows % every:
            return
        places_m, levels_db = np.array(self._heard).T
        outwards_m = places_m - self._side * at_m
        errors_db = levels_db - np.interp(outwards_m, _OUTWARDS_M, self._shape_db)
        self._shape_db += np.interp(_OUTWARDS_M, outwards_m, errors_db) * (every / min(self._windows, _MEMORY))
        if self._windows == 1:  # Beyond what was heard, the slope goes on.
            self._shape_db -= 0.5 * np.maximum(_OUTWARDS_M - outwards_m[-1], 0)
        self._shape_db -= self._shape_db.max()

    def sag_db(self, within_m: float) -> float:
        """How far the level falls again, up to this far behind the end."""
        return -float(self._shape_db[(-within_m <= _OUTWARDS_M) & (_OUTWARDS_M <= -15)].min(initial=0))

    def _near(self, profile: Profile, near_m: float) -> list[tuple[float, float]]:
        """The places, as `side` × chainage and in rising order, and the power above the noise there."""
        side = self._side
        first, stop = profile.places_m.searchsorted((near_m - side * _INSIDE_M, near_m + side * _OUTSIDE_M)[::side])
        cells = zip(profile.places_m[first:stop].tolist(), profile.sharp_db[first:stop].tolist(), strict=True)
        heard = [(side * at_m, 10 * math.log10(10 ** (db / 10) - 1)) for at_m, db in cells if db > _FAINTEST_DB]
        return heard[::side] if len(heard) > _FEWEST_CELLS + 1 else []


def _compared(shape_db: list[float], outwards_m: float, level_db: float) -> tuple[bool, float, float]:
    """Whether a cell counts, the shape's slope there, and how far the cell is above the shape."""
    at, last = (outwards_m + _INSIDE_M) / _STEP_M, len(shape_db) - 3
    index = 1 if at < 1 else last if at > last else int(at)
    a, b, c, d = shape_db[index - 1 : index + 3]
    share = at - index
    expected_db = b + share * (c - b)
    return expected_db > -_DEPTH_DB, (c - a + share * (d - b - c + a)) / (2 * _STEP_M), level_db - expected_db
