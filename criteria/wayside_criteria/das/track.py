"""One moving thing. Places are `direction` × chainage, so it always moves towards higher ones."""

import math
from collections import deque
from statistics import median

import numpy as np

from wayside_criteria.das.births import Birth
from wayside_criteria.das.cells import Doubles
from wayside_criteria.das.extents import Edge, Extent
from wayside_criteria.das.kalman import ACCELERATION, HEAD, LENGTH, SPEED, TAIL, Motion

_CORRELATED = 1.5
"""Uneven ground shifts an edge the same way for several windows, so each is worth less than its scatter says."""
_LENGTH_TRAVEL_M = 30.0
_GENTLEST_STOP_MPS2 = 0.5


class Track:
    def __init__(self, birth: Birth, cell_m: float) -> None:
        self.train: int | None = None
        """Its number, once it is known to be a train."""
        self.whole = False
        """Its tail has been seen to follow its head, so its length is known."""
        self.standing = False
        self.lengths_m: deque[float] = deque(maxlen=600)
        """Each measured distance between its edges."""
        self.sizes: deque[tuple[float, float]] = deque(maxlen=16)
        """The length and level of what was heard behind its head."""
        self.spread_m = 0.0
        self._finest_m = max(2.0, 0.25 * cell_m)
        self._sums = np.zeros((2, 5))
        self.first_s, extent = birth.sightings[0]
        self.from_m = extent.front(birth.direction).at_m
        self.restart(birth)

    def restart(self, birth: Birth) -> None:
        """Follow these sightings. A length that was measured is kept."""
        self.direction, self.standing = birth.direction, False
        self.time_s, first = birth.sightings[0]
        length_m = self.motion.value(LENGTH) if self.whole else first.length_m
        self.motion: Motion = Motion(self.along(first.front(self.direction)), birth.speed_mps, 30, 30)
        self.motion.set(LENGTH, length_m, 5)
        self.level_db = first.level_db
        self.scatter_m = 2 * self._finest_m
        self.head_s = self.tail_s = self.heard_s = self.time_s
        """When each end, and either, was last sighted."""
        self.missed_s = 0.0
        """For how long since then an end should have been heard."""
        self._backs: deque[tuple[float, float, float]] = deque(maxlen=40)
        for time_s, extent in birth.sightings:
            self.advance(time_s)
            self.sight(extent.front(self.direction), None)
            self.measure(extent)

    def along(self, edge: Edge) -> float:
        return self.direction * edge.at_m

    @property
    def span_m(self) -> tuple[float, float]:
        """The chainages of its ends, lower first."""
        return (self.tail_m, self.head_m) if self.direction > 0 else (-self.head_m, -self.tail_m)

    @property
    def mean_speed_mps(self) -> float:
        """The slope of parallel lines through all sightings of the head and of the tail."""
        count, time, place, square, product = self._sums[self._sums[:, 0] > 0].T
        return float(np.sum(product - time * place / count) / np.sum(square - time**2 / count))

    def advance(self, time_s: float) -> None:
        step_s, self.time_s = time_s - self.time_s, time_s
        if not self.standing:
            self.motion.predict(step_s)
        self._read()

    def gate_m(self, end: Doubles) -> float:
        return min(150.0, 12 + 2.5 * math.hypot(self.motion.sigma(end), self.scatter_m))

    def sight(self, head: Edge | None, tail: Edge | None) -> None:
        """Take in the edges of this window: at least one."""
        for index, (end, edge) in enumerate(((HEAD, head), (TAIL, tail))):
            if edge is None:
                continue
            error_m, sigma_m = self.along(edge) - self.motion.value(end), self.motion.sigma(end)
            surprise = max(1.0, abs(error_m) / (2.5 * math.hypot(sigma_m, self.scatter_m)))
            self.motion.update(end, self.along(edge), _CORRELATED * self.scatter_m * surprise)
            if sigma_m < 2 * self.scatter_m:
                square = min(error_m, 3 * self.scatter_m, key=abs) ** 2 / (1 + (sigma_m / self.scatter_m) ** 2 / 2)
                self.scatter_m = min(12.0, max(self._finest_m, math.sqrt(0.95 * self.scatter_m**2 + 0.05 * square)))
            self.level_db += 0.2 * (edge.level_db - self.level_db)
            self.spread_m += max(0.02, 1 / (1 + self._sums[:, 0].sum())) * (edge.spread_m - self.spread_m)
            time_s = self.time_s - self.first_s
            self._sums[index] += (1, time_s, edge.at_m, time_s**2, time_s * edge.at_m)
        if head and tail:
            self.lengths_m.append(self.along(head) - self.along(tail))
        self.head_s = self.time_s if head else self.head_s
        self.tail_s = self.time_s if tail else self.tail_s
        self.heard_s, self.missed_s = self.time_s, 0.0
        self._read()
        self.heard_at_m, self.heard_mps, self.heard_mps2 = self.head_m, self.speed_mps, self.motion.value(ACCELERATION)

    def measure(self, extent: Extent) -> None:
        """Learn the length from the extent that ends at its head.

        A train that comes out of deaf fibre, or was there when the noise was learnt, has a false tail that stays
        behind. So a back edge counts only once it has moved as the head has.
        """
        back = extent.front(-self.direction)
        self.sizes.append((extent.length_m, extent.level_db))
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

    def shorten(self, length_m: float) -> None:
        self.lengths_m.clear()
        self.motion.set(LENGTH, length_m, 2 * self.scatter_m)
        self._read()

    def usual_length_m(self) -> float:
        return median(self.lengths_m) if len(self.lengths_m) > 4 else self.head_m - self.tail_m

    def usual_level_db(self) -> float:
        return median(level_db for _, level_db in self.sizes)

    def brake(self) -> None:
        """It has faded out as it slowed: carry its braking through to a stand."""
        if self.speed_mps > 0.3:
            self.motion.set(SPEED, self.speed_mps, self.motion.sigma(SPEED))
            self.motion.set(ACCELERATION, min(self.heard_mps2, -_GENTLEST_STOP_MPS2), 0.1)
            self.motion.update(ACCELERATION, min(self.heard_mps2, -_GENTLEST_STOP_MPS2), 0.01)
        else:
            self.stand(self.head_m)

    def stand(self, head_m: float) -> None:
        self.standing = True
        self.motion.set(HEAD, head_m, min(30.0, self.motion.sigma(HEAD)))
        self.motion.set(SPEED, 0, 0.5)
        self.motion.set(ACCELERATION, 0, 0.5)
        self._read()

    def _read(self) -> None:
        self.head_m, self.tail_m, self.speed_mps = (self.motion.value(what) for what in (HEAD, TAIL, SPEED))
