"""Whether a track is a train or road traffic. The less it looks like a train, the further it must run."""

from statistics import median

import numpy as np

from wayside_criteria.das.cells import Cells
from wayside_criteria.das.clutter import BUSY_DB, Clutter
from wayside_criteria.das.kalman import SPEED
from wayside_criteria.das.ridges import LOUD_DB
from wayside_criteria.das.track import Track

_FAINT_DB = 25.0
_SAG_DB = 5.0
_TILT_DB = 5.5
_SURE_MPS = 1.0
_CLEAN_M = 4.5
"""The scatter of edges that can be believed, on cells of up to 10 m."""
_TRAM_M, _TRAM_DB = 32.0, 32.0
"""Something shorter than a train is a tram or a light engine if it is this long and this loud."""
_RAILCAR_M, _RAILCAR_DB = 25.0, 17.0
_LONGER_THAN_A_CAR_M = 40.0
"""As they are heard: a car's sound is some 20 m longer than the car."""


def may_be_a_train(track: Track) -> bool:
    """The fibre cannot tell a railcar from a lorry, or a faint train at first from a queue. A track circuit can."""
    if track.heard_s < track.time_s or track.motion.sigma(SPEED) > 3 * _SURE_MPS:
        return False
    lately = list(track.sizes)[-9:]
    length_m = median(length_m for length_m, _ in lately) - 2 * track.spread_m
    return length_m >= (_RAILCAR_M if median(db for _, db in lately) >= _RAILCAR_DB else _LONGER_THAN_A_CAR_M)


class Recognition:
    def __init__(self, cells: Cells, clutter: Clutter, step_s: float, shortest_m: float) -> None:
        self._clutter, self._step_s = clutter, step_s
        self._shortest_m = max(shortest_m, 2.5 * cells.width_m)
        self._clean_m = _CLEAN_M * max(1, cells.width_m / 10)

    def is_clean(self, track: Track) -> bool:
        return track.scatter_m < self._clean_m

    def is_train(self, track: Track) -> bool:
        if track.ridge:
            return True
        if len(track.sizes) < 8 or track.heard_s < track.time_s:
            return False
        shortest_m = min(_TRAM_M, self._shortest_m)
        if track.sizes[-1][0] - 2 * track.spread_m < 0.7 * shortest_m:  # Most cars, at little cost.
            return False
        lengths_m = [length_m - 2 * track.spread_m for length_m, _ in track.sizes]
        length_m = sorted(lengths_m)[len(lengths_m) * 2 // 5]
        # A car that comes out from beside a train has had that train's length until then.
        if length_m < shortest_m or min(lengths_m[-3:]) < 0.7 * length_m:
            return False
        if track.motion.sigma(SPEED) > _SURE_MPS + (track.time_s - track.first_s > 8):
            return False
        level_db, travel_m = track.usual_level_db(), track.head_m - track.direction * track.from_m
        long = length_m >= self._shortest_m
        clutter_db = self._clutter.around_db(track.direction * track.head_m)
        clean = self.is_clean(track) and np.abs(np.diff(lengths_m[-8:])).max() < 20 + track.speed_mps * self._step_s
        # A queue of cars is as long as a train, but is no louder than the road usually is, and soon breaks up.
        if clutter_db > BUSY_DB and not (clean and length_m > 80 and level_db > min(LOUD_DB, 5 * clutter_db)):
            return long and travel_m > (250 if level_db > LOUD_DB else 500)
        # Lorries can be louder than a faint train, so what has once shown a dip between two bodies stays in doubt.
        track.dipped |= track.hollow_db >= 1.5 and track.sag_db > _SAG_DB
        if abs(track.tilt_db) > _TILT_DB and level_db < _FAINT_DB and length_m < 140:  # A loud car and a quiet one.
            return False
        faint_db = _TRAM_DB if track.dipped else _FAINT_DB
        if level_db < faint_db and length_m < (140 if track.hollow_db >= 1.5 or track.dipped else 90):
            needed_m = 1500 if track.sag_db > _SAG_DB else 300 if length_m > 55 else 500
            return long and self._is_one_body(track, lengths_m, travel_m, needed_m)
        if not clean:
            return long and travel_m > (120 if length_m > 80 and clutter_db < BUSY_DB / 3 else 250)
        return long or level_db >= _TRAM_DB

    def _is_one_body(self, track: Track, lengths_m: list[float], travel_m: float, needed_m: float) -> bool:
        """Two cars are as long as a short train, but have a hollow between them, or do not keep their distance."""
        if not track.whole or travel_m < needed_m or track.hollow_db >= 1:
            return False
        lately_m = lengths_m[-max(12, round(0.75 * needed_m / max(1.0, track.speed_mps) / self._step_s)) :]
        thirds_m = [np.median(third) for third in np.array_split(lately_m, 3)]
        return bool(np.ptp(thirds_m) < 6)
