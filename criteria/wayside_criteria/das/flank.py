"""One end of a train, placed by the whole shape of its sound.

An edge is where the level crosses one threshold, so it rests on two cells. The slope ahead of an end, and the
ripple of the bogies behind it, keep their shape as the train runs. Fitting that shape to every cell that it covers
places the end two or three times as finely, which is what following a change of speed needs.
"""

import math

import numpy as np

from wayside_criteria.das.cells import Doubles, Profile

_STEP_M = 2.5
_OUTWARDS_M = np.arange(-50, 60.1, _STEP_M)
_DEPTH_DB = 25.0
"""Further down the slope, cars are louder than the train."""
_FAINTEST_DB = 4.0
_LEARNING, _MEMORY = 4, 30
"""In windows."""
_OUTLIER_DB = 3.0
_CORRELATED = 1.5
"""Part of the ground's unevenness looks just like a shift, and so leaves no residual."""


class Flank:
    def __init__(self, side: int) -> None:
        """`side` is +1 for the end that lies at the higher chainage."""
        self._side = side
        self._shape_db = np.zeros(len(_OUTWARDS_M))
        self._windows = 0
        self._residual_db2 = 0.0
        self._heard: tuple[Doubles, Doubles] | None = None

    def fit(self, profile: Profile, near_m: float) -> tuple[float, float] | None:
        """The end's chainage and its standard deviation, by least squares for a shift and a level."""
        self._heard = heard = self._near(profile, near_m)
        if heard is None or self._windows < _LEARNING:
            return None
        places_m, levels_db = heard
        slopes = (self._shape_db[2:] - self._shape_db[:-2]) / (2 * _STEP_M)
        end_m, weights = self._side * near_m, np.ones(len(places_m))
        for _ in range(2):
            outwards_m = places_m - end_m
            expected_db = np.interp(outwards_m, _OUTWARDS_M, self._shape_db)
            weights *= expected_db > -_DEPTH_DB
            if (total := float(weights.sum())) < 3.5:
                return None
            slope, errors_db = np.interp(outwards_m, _OUTWARDS_M[1:-1], slopes), levels_db - expected_db
            slope -= weights @ slope / total
            errors_db -= weights @ errors_db / total
            weighted = weights * slope
            if (information := float(weighted @ slope)) < 0.01:
                return None
            shift_m = -float(weighted @ errors_db) / information
            end_m += shift_m
            squares = (errors_db + slope * shift_m) ** 2
            residual_db2 = float(weights @ squares) / (total - 2)
            if abs(shift_m) < _STEP_M and residual_db2 < (_OUTLIER_DB / 2) ** 2:
                break
            weights = 1 / (1 + squares / _OUTLIER_DB**2)
        if self._windows >= _MEMORY and residual_db2 > 6 * self._residual_db2:
            self._heard = None
        self._residual_db2 += (residual_db2 - self._residual_db2) * (0.25 if self._residual_db2 else 1)
        return self._side * end_m, _CORRELATED * math.sqrt(max(self._residual_db2, residual_db2) / information)

    def learn(self, at_m: float) -> None:
        """Take the cells of the last fit into the shape, with the end at this chainage."""
        if self._heard is None:
            return
        places_m, levels_db = self._heard
        outwards_m = places_m - self._side * at_m
        errors_db = levels_db - np.interp(outwards_m, _OUTWARDS_M, self._shape_db)
        errors_db -= errors_db.sum() / len(errors_db)
        self._windows += 1
        self._shape_db += np.interp(_OUTWARDS_M, outwards_m, errors_db) / min(self._windows, _MEMORY)
        if self._windows == 1:  # Beyond what was heard, the slope goes on.
            self._shape_db -= 0.5 * np.maximum(_OUTWARDS_M - outwards_m[-1], 0)
        self._shape_db -= self._shape_db.max()

    def sag_db(self, within_m: float) -> float:
        """How far the level falls again, up to this far behind the end."""
        return -float(self._shape_db[(-within_m <= _OUTWARDS_M) & (_OUTWARDS_M <= -15)].min(initial=0))

    def _near(self, profile: Profile, near_m: float) -> tuple[Doubles, Doubles] | None:
        """The places, as `side` × chainage and in rising order, and the power above the noise there."""
        ends_m = (near_m + self._side * _OUTWARDS_M[0], near_m + self._side * _OUTWARDS_M[-1])
        first, stop = profile.places_m.searchsorted(ends_m[:: self._side])
        places_m, levels_db = profile.places_m[first:stop][:: self._side], profile.sharp_db[first:stop][:: self._side]
        loud = levels_db > _FAINTEST_DB
        if np.count_nonzero(loud) < 5:
            return None
        return self._side * places_m[loud], 10 * np.log10(10 ** (levels_db[loud] / 10) - 1)
