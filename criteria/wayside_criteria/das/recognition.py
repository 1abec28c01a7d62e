"""Whether a track is a train or road traffic, by one score.

A train is one body: long, evenly loud from end to end, and always of the same length. Road vehicles that run
close together sound as long, but have a dip between them, differ in level, and do not keep their distance.

The score uses what was heard of the track in the last 40 s. A track becomes a train when the score reaches
`train_score`, which is 0.5, and it then stays one. A track that sounds shorter than 89% of `shortest_train_m` has no
score. Nor has one whose level is under `faintest_db`, which is 7 dB, plus twice the usual level of the place.
"""

import math
from statistics import median

import numpy as np

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.cells import Cells
from wayside_criteria.das.clutter import Clutter
from wayside_criteria.das.kalman import SPEED
from wayside_criteria.das.track import Track

_SURE_MPS, _SIGHTED_MPS = 2.0, 3.0
"""The standard deviations of the speed under which a track is scored, and is reported as a sighting."""
_CLEAN_M, _CLEAN_CELLS = 4.5, 0.45
"""The scatter of edges that can be believed."""
_SHORT_SHARE, _FEWEST_CELLS = 0.89, 2.5
"""A train sounds at least this share of its length, as its end axles lie inside it. Fewer cells are a point."""
_RECENT, _FEWEST, _SIGHTING_LOOKS = 3, 8, 9
"""In windows: what gives the present length, what is needed for a score, and what decides on a sighting."""
_LEAST_TRAVEL_M, _MOST_TRAVEL_M = 25.0, 800.0
_MOST_LEVEL_DB = 10.0


def may_be_a_train(track: Track, tuning: Tuning = DEFAULTS) -> bool:
    """The fibre cannot tell a railcar from a lorry, or a faint train at first from a queue. A track circuit can."""
    if track.heard_s < track.time_s or track.motion.sigma(SPEED) > _SIGHTED_MPS:
        return False
    lately = list(track.sizes)[-_SIGHTING_LOOKS:]
    length_m, level_db = median(length_m for length_m, _ in lately), median(level_db for _, level_db in lately)
    return length_m - 2 * track.spread_m >= (tuning.railcar_m if level_db >= tuning.railcar_db else tuning.sighting_m)


class Recognition:
    def __init__(
        self, cells: Cells, clutter: Clutter, step_s: float, shortest_m: float, tuning: Tuning = DEFAULTS
    ) -> None:
        self._clutter, self._tuning = clutter, tuning
        self._shortest_m = max(shortest_m, _FEWEST_CELLS * cells.width_m)
        self._clean_m = max(_CLEAN_M, _CLEAN_CELLS * cells.width_m)

    def is_clean(self, track: Track) -> bool:
        return track.scatter_m < self._clean_m

    def is_train(self, track: Track) -> bool:
        """A ridge has already had to be as long and as loud as a tram."""
        return bool(track.ridge) or self.score(track) >= self._tuning.train_score

    def score(self, track: Track) -> float:
        """In points, or minus infinity for what is too short or too faint, or has not been heard enough."""
        looks, tuning, least_m = list(track.looks), self._tuning, _SHORT_SHARE * self._shortest_m
        if len(looks) < _FEWEST or (now_m := median(look.length_m for look in looks[-_RECENT:])) < least_m:
            return -math.inf
        lengths_m = [look.length_m for look in looks if not look.open]
        lengths_m = lengths_m if len(lengths_m) >= _FEWEST else [now_m]  # It is still coming onto the fibre.
        length_m, third = median(lengths_m), max(_RECENT, len(lengths_m) // 3)
        level_db = median(look.level_db for look in looks)
        traffic_db = self._clutter.around_db(track.direction * track.head_m)
        heard = track.heard_s == track.time_s and level_db >= tuning.faintest_db + 2 * traffic_db
        if length_m < least_m or not heard or track.motion.sigma(SPEED) > _SURE_MPS:
            return -math.inf
        change_percent = 100 * abs(median(lengths_m[:third]) - median(lengths_m[-third:])) / length_m
        travel_m = min(max(looks[-1].head_m - looks[0].head_m, _LEAST_TRAVEL_M), _MOST_TRAVEL_M)
        shape_db = np.mean([look.shape_db for look in looks], axis=0)
        # The dips between a train's bogies are small, or lie beside its middle.
        low_db, middle_db, high_db = shape_db.reshape(3, -1)
        half = len(shape_db) // 2
        return (
            tuning.length_points * math.log2(length_m / self._shortest_m)
            + tuning.travel_points * math.log2(travel_m / _LEAST_TRAVEL_M)
            + tuning.level_points * min(level_db - tuning.train_db, _MOST_LEVEL_DB)
            - tuning.change_points * change_percent
            - tuning.dip_points * max(0.0, float(min(low_db.max(), high_db.max()) - middle_db.mean()))
            - tuning.tilt_points * abs(float(shape_db[:half].mean() - shape_db[-half:].mean()))
            - tuning.uneven_points * float(np.ptp(shape_db[1:-1]))
            - tuning.traffic_points * max(0.0, traffic_db - tuning.road_db)
        )
