"""One moving thing. Places are `direction` × chainage, so it always moves towards higher ones."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from wayside_criteria.das.births import Birth
from wayside_criteria.das.cells import Doubles, Profile
from wayside_criteria.das.extents import Edge, Extent
from wayside_criteria.das.flank import Flank
from wayside_criteria.das.kalman import ACCELERATION, HEAD, LENGTH, SPEED, TAIL, Motion, Vector
from wayside_criteria.das.ridges import Ridge

_CORRELATED = 1.2
"""Uneven ground shifts an edge the same way for several windows, so each is worth less than its scatter says."""
_FINEST_M = 1.2
_FINEST_FLANK_M = 0.6
_SURE_M = 3.0
"""Once an end is predicted this well, the fit of its flank starts there and not at the edge."""
_PERSISTENCE = 0.3
_LONG_M = 60.0
_SCATTER_GAIN = 0.04
_LENGTH_TRAVEL_M = 30.0
_GENTLEST_STOP_MPS2 = 0.5
_FALLEN_BACK_MPS = 2.0
_SHAPE = np.linspace(0.1, 0.9, 9)
"""Where a sound's level is sampled, as shares of its length."""


class Look(NamedTuple):
    """What was heard behind a track's head in one window. `open` if its tail could not be."""

    head_m: float
    length_m: float
    level_db: float
    open: bool
    shape_db: Doubles


class Track:
    def __init__(self, direction: int, time_s: float, from_m: float, cell_m: float, window_s: float) -> None:
        self.train: int | None = None
        """Its number, once it is known to be a train."""
        self.sighting: int | None = None
        """Its number among the things that were reported as perhaps a train."""
        self.whole = False
        """Its tail has been seen to follow its head, so its length is known."""
        self.standing = False
        self.fastest_mps = 0.0
        """Its greatest speed of late."""
        self.paced = 0
        """How often its speed has been taken from the channels' rises."""
        self.lengths_m: deque[float] = deque(maxlen=600)
        """Each measured distance between its edges."""
        self.sizes: deque[tuple[float, float]] = deque(maxlen=120)
        """The length and level of what was heard behind its head."""
        self.spread_m = self.hollow_db = 0.0
        self.looks: deque[Look] = deque(maxlen=80)
        """Kept until it is known to be a train."""
        self._window_s = window_s
        self._errors_m = [0.0, 0.0]
        self._finest_m = max(_FINEST_M, 0.1 * cell_m)
        self._sums = [[0.0] * 5, [0.0] * 5]
        self.direction, self.first_s, self.from_m = direction, time_s, from_m
        self.ridge: Ridge | None = None
        """The line that it follows, while its edges are of no use."""
        self.missed_s = 0.0
        """For how long an end should have been heard, and was not."""
        self._backs: deque[tuple[float, float, float]] = deque(maxlen=40)
        self.motion = Motion(direction * from_m, 0, 0, 0)
        self._flanks = Flank(direction), Flank(-direction)

    def restart(self, birth: Birth) -> None:
        """Follow these sightings. A length that was measured is kept."""
        starting = self.standing or birth.speed_mps < 5
        self.direction, self.standing, self.ridge = birth.direction, False, None
        self.time_s, first = birth.sightings[0]
        length_m = self.motion.value(LENGTH) if self.whole else first.length_m
        self.motion = Motion(self.along(first.front(self.direction)), birth.speed_mps, 30, 30, starting)
        self.motion.set(LENGTH, length_m, 5)
        self.level_db = self.loudest_db = first.level_db
        self._scatters_m = [3 * self._finest_m] * 2
        self.head_s = self.tail_s = self.heard_s = self.time_s
        """When each end, and either, was last sighted."""
        self._backs.clear()
        self._flanks = Flank(self.direction), Flank(-self.direction)
        for time_s, extent in birth.sightings:
            self.advance(time_s)
            self.sight(extent.front(self.direction), None)
            self.measure(extent)

    def take_over(self, twin: "Track") -> None:
        """Go on from a newer track that has turned out to be this one."""
        self.motion, self._flanks, self._scatters_m = twin.motion, twin._flanks, twin._scatters_m
        self.level_db, self.head_s, self.tail_s = twin.level_db, twin.head_s, twin.tail_s
        self._heard()

    def ride(self, ridge: Ridge) -> None:
        """Take this line for its whole motion so far."""
        length_m = ridge.length_m or self.motion.value(LENGTH)
        sigma_mps = ridge.speed_mps * 12 / (ridge.middle_m - ridge.from_m)
        self.motion = Motion(ridge.middle_m + length_m / 2, ridge.speed_mps, 8, sigma_mps)
        self.motion.set(LENGTH, length_m, 10)
        self.loudest_db = ridge.level_db
        self.ridge, self.whole, self.standing = ridge, True, False
        self.level_db, self._scatters_m, self.spread_m = ridge.level_db, [6.0, 6.0], 0.0
        self.sizes.append((length_m, ridge.level_db))
        self.lengths_m.clear()
        self._sums = [[0.0] * 5, [0.0] * 5]
        self.time_s = self.head_s = self.tail_s = ridge.time_s
        self._heard()
        for time_s in np.linspace(0, self.time_s - self.first_s, 20):
            self._note(0, time_s, self.head_m - ridge.speed_mps * (self.time_s - self.first_s - time_s))

    def along(self, edge: Edge) -> float:
        return self.direction * edge.at_m

    @property
    def scatter_m(self) -> float:
        """How far the sightings of its less steady end stray from the prediction."""
        return max(self._scatters_m)

    @property
    def is_long(self) -> bool:
        """It is a train, or has the look of one so far."""
        return bool(self.train) or (self.head_m - self.tail_m > _LONG_M and self.hollow_db < 1)

    @property
    def sag_db(self) -> float:
        """The dip between its ends, over many windows and before any filter."""
        return max(flank.sag_db(self.head_m - self.tail_m - 30) for flank in self._flanks)

    @property
    def span_m(self) -> tuple[float, float]:
        """The chainages of its ends, lower first."""
        return (self.tail_m, self.head_m) if self.direction > 0 else (-self.head_m, -self.tail_m)

    @property
    def mean_speed_mps(self) -> float:
        """The slope of parallel lines through all sightings of the head and of the tail."""
        count, time, place, square, product = np.array([sums for sums in self._sums if sums[0]]).T
        return float(np.sum(product - time * place / count) / np.sum(square - time**2 / count))

    def advance(self, time_s: float) -> None:
        step_s, self.time_s = time_s - self.time_s, time_s
        if not self.standing:
            self.motion.predict(step_s)
        self._read()

    def gate_m(self, end: Vector) -> float:
        return min(150.0, 12 + 2.5 * math.hypot(self.motion.sigma(end), self.scatter_m))

    def sight(self, head: Edge | None, tail: Edge | None, profile: Profile | None = None) -> None:
        """Take in the edges of this window: at least one."""
        for index, (end, edge) in enumerate(((HEAD, head), (TAIL, tail))):
            if edge is None:
                continue
            error_m, sigma_m = self.along(edge) - self.motion.value(end), self.motion.sigma(end)
            scatter_m = self._scatters_m[index]
            self._place(index, edge, sigma_m, profile if self.is_long else None)
            if sigma_m < 2.5 * self.scatter_m:
                # From one error to the next, so that lagging behind a braking train does not count as scatter.
                square = 0.7 * min(abs(error_m - self._errors_m[index]), 3 * scatter_m) ** 2
                square += (scatter_m**2 - square) * (1 - max(_SCATTER_GAIN, 1 / (3 + self._sums[index][0])))
                self._scatters_m[index] = min(12.0, max(self._finest_m, math.sqrt(square)))
            # The window draws the edge out into a ramp, which is straight in power and so steeper than it seems.
            smear_m = 0.1 * self._window_s * self.motion.value(SPEED)
            self._errors_m[index] = self.along(edge) - self.motion.value(end)
            self.level_db += 0.2 * (edge.level_db - self.level_db)
            sightings = self._sums[0][0] + self._sums[1][0]
            self.spread_m += max(0.02, 1 / (1 + sightings)) * (edge.spread_m + smear_m - self.spread_m)
            self._note(index, self.time_s - self.first_s, self.along(edge))
        self.loudest_db = max(self.level_db, self.loudest_db - 0.02)
        if head and tail:
            self.lengths_m.append(self.along(head) - self.along(tail))
        self.head_s = self.time_s if head else self.head_s
        self.tail_s = self.time_s if tail else self.tail_s
        self._heard()

    def _place(self, index: int, edge: Edge, sigma_m: float, profile: Profile | None) -> None:
        """Correct the motion by the end's flank, or by its edge while the flank cannot be fitted."""
        end, flank = (HEAD, TAIL)[index], self._flanks[index]
        expected_m = self.motion.value(end)
        at_m, scatter_m = self.along(edge), _CORRELATED * self._scatters_m[index]
        if fit := profile and flank.fit(profile, self.direction * expected_m if sigma_m < _SURE_M else edge.at_m):
            at_m, scatter_m = self.direction * fit[0], max(fit[1], _FINEST_FLANK_M)
        if profile:  # Large errors come from uneven ground, and so persist from window to window.
            scatter_m *= max(1.0, scatter_m) ** _PERSISTENCE
        self.motion.update(end, at_m, scatter_m)
        if profile:
            # The pull towards the edge keeps the shape from creeping along the train.
            pull_m = min(2.0, max(-2.0, 0.2 * (self.along(edge) - at_m)))
            flank.learn(self.direction * (self.motion.value(end) + pull_m))

    def _note(self, end: int, time_s: float, along_m: float) -> None:
        terms = (1, time_s, self.direction * along_m, time_s**2, time_s * self.direction * along_m)
        self._sums[end] = [total + term for total, term in zip(self._sums[end], terms, strict=True)]

    def _heard(self) -> None:
        self.heard_s, self.missed_s = self.time_s, 0.0
        self._read()
        self.fastest_mps = max(self.speed_mps * bool(self.train), self.fastest_mps - 0.1 * self._window_s)
        self.heard_at_m, self.heard_mps, self.heard_mps2 = self.head_m, self.speed_mps, self.motion.value(ACCELERATION)

    def measure(self, extent: Extent, profile: Profile | None = None) -> None:
        """Learn the length from the extent that ends at its head.

        A train that comes out of deaf fibre, or was there when the noise was learnt, has a false tail that stays
        behind. So a back edge counts only once it has moved as the head has.
        """
        back = extent.front(-self.direction)
        self.sizes.append((float(extent.length_m), extent.level_db))
        self.hollow_db += (extent.hollow_db - self.hollow_db) / min(len(self.sizes), 20)
        if profile and not self.train:
            shape_db = np.interp(extent.low.at_m + extent.length_m * _SHAPE, profile.places_m, profile.sharp_db)
            length_m = extent.length_m - 2 * self.spread_m
            self.looks.append(Look(self.head_m, length_m, extent.level_db, back.open, shape_db))
        if not self.whole:
            self.motion.set(LENGTH, max(1.0, self.head_m - self.along(back)), 0)
        if back.open or (self.whole and self.tail_s == self.time_s):
            self._backs.clear()
        else:
            self._backs.append((self.time_s, self.head_m, self.along(back)))
            self._adopt_length()
        self._read()

    def _adopt_length(self) -> None:
        travel_m, least = (2 * _LENGTH_TRAVEL_M, 8) if self.whole else (_LENGTH_TRAVEL_M, 4)
        backs = list(self._backs)
        starts = [at for at, back in enumerate(backs[: 1 - least]) if self.head_m - back[1] >= travel_m]
        if not starts:
            return
        _, heads_m, tails_m = np.array(backs[starts[-1] :]).T
        lengths_m = heads_m - tails_m
        if np.ptp(lengths_m) < 0.4 * np.ptp(heads_m) and np.median(lengths_m) > 0:
            self.motion.set(LENGTH, float(np.median(lengths_m)), 2 * self.scatter_m)
            self.whole, self.tail_s = True, self.time_s
            self._backs.clear()

    def correct(self, what: Vector, measured: float, sigma: float) -> None:
        self.motion.update(what, measured, sigma)
        self._read()

    def shorten(self, length_m: float) -> None:
        self.lengths_m.clear()
        self.motion.set(LENGTH, length_m, 2 * self.scatter_m)
        self._read()

    def fall_back(self, extent: Extent) -> None:
        """It has followed something faster away from this sound, which is its own."""
        self.restart(Birth(self.direction, abs(self.mean_speed_mps), [(self.time_s, extent)]))
        self.motion.set(SPEED, abs(self.mean_speed_mps), _FALLEN_BACK_MPS)
        self.shorten(extent.length_m)

    def usual_length_m(self) -> float:
        return float(median(self.lengths_m)) if len(self.lengths_m) > 4 else self.head_m - self.tail_m

    def usual_level_db(self) -> float:
        return median(level_db for _, level_db in self.sizes)

    def brake(self) -> None:
        """It has faded out as it slowed: carry its braking through to a stand."""
        if self.speed_mps > 0.3:
            self.motion.accelerate(min(self.heard_mps2, -_GENTLEST_STOP_MPS2), 0.1)
        else:
            self.stand(self.head_m)

    def stand(self, head_m: float) -> None:
        self.standing = True
        self.motion.set(HEAD, head_m, min(30.0, self.motion.sigma(HEAD)))
        self.motion.set(SPEED, 0, 0.5)
        self.motion.set(ACCELERATION, 0, 0.5)
        self._read()

    def _read(self) -> None:
        self.head_m, self.speed_mps, _, length_m = self.motion.mean()
        self.tail_m = self.head_m - length_m
