"""A train that parts: its front has become shorter, and the rest is falling behind or has gone silent.

A front part of under 50 m that runs faster than the train has done is taken for a road vehicle that overtakes.
"""

from dataclasses import dataclass
from statistics import median

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.extents import Extent
from wayside_criteria.das.track import Track

_KNOWN_LENGTHS = 8
_WITH_REAR, _WITHOUT_REAR = (5, 30.0), (16, 150.0)
"""For how many windows and metres it must hold, when the rear part is heard and when it is not."""
_CAR_M, _CAR_DB = 50.0, 5.0
"""What falls behind is a car if it is this short and this much quieter."""
_FASTER_MPS = 2.0
"""A front as short as a car, and this much faster than the train has been, is a road vehicle that has overtaken it."""


@dataclass(frozen=True)
class Parting:
    at_m: float
    gap_m: float | None


class PartingWatch:
    """Watches one train."""

    def __init__(self, tuning: Tuning = DEFAULTS) -> None:
        self._shorter_m = tuning.parted_m
        self._signs: list[tuple[float, float, bool]] = []

    def step(self, track: Track, front: Extent, extents: list[Extent], others: list[Track]) -> Parting | None:
        """`front` is the extent that ends at its head."""
        back = front.front(-track.direction)
        if len(track.lengths_m) < _KNOWN_LENGTHS or back.open:
            return None
        usual_m = track.usual_length_m()
        if usual_m < 60 or front.length_m > usual_m - self._shorter_m or self._crowded(track, usual_m, others):
            self._signs.clear()
            return None
        gap_m = self._gap_m(track, front, extents, usual_m)
        if gap_m is not None and front.length_m < _CAR_M and track.speed_mps > abs(track.mean_speed_mps) + _FASTER_MPS:
            track.fall_back(extents[extents.index(front) - track.direction])
            return None
        self._signs = [*self._signs[-80:], (track.along(back), front.length_m, gap_m is not None)]
        with_rear = [sign for sign in self._signs if sign[2]]
        much_shorter = len(track.lengths_m) >= 20 and usual_m >= 80 and front.length_m < usual_m - max(35, usual_m / 5)
        if (gap_m is not None and _holds(with_rear, *_WITH_REAR)) or (
            much_shorter and _holds(self._signs, *_WITHOUT_REAR)
        ):
            return Parting(back.at_m, gap_m)
        return None

    @staticmethod
    def _crowded(track: Track, usual_m: float, others: list[Track]) -> bool:
        """Whether a train that was tracked before this doubt arose is where the rear part would be."""
        low_m, high_m = sorted((track.direction * track.head_m, track.direction * (track.head_m - usual_m - 60)))
        return any(
            other.train and other.time_s - other.first_s > 15 and other.span_m[0] < high_m and other.span_m[1] > low_m
            for other in others
            if other is not track and not other.standing
        )

    @staticmethod
    def _gap_m(track: Track, front: Extent, extents: list[Extent], usual_m: float) -> float | None:
        """The distance to the next extent behind, if the two make up the train and now span more than it did."""
        index = extents.index(front) - track.direction
        if not 0 <= index < len(extents):
            return None
        rear = extents[index]
        if rear.length_m < _CAR_M and rear.level_db < front.level_db - _CAR_DB:
            return None
        gap_m = track.along(front.front(-track.direction)) - track.along(rear.front(track.direction))
        parts_m = front.length_m + rear.length_m
        adds_up = abs(parts_m - usual_m) < max(35.0, 0.2 * usual_m)
        return gap_m if adds_up and 20 < gap_m < 400 and parts_m + gap_m > usual_m + 25 else None


def _holds(signs: list[tuple[float, float, bool]], windows: int, travel_m: float) -> bool:
    """Whether the front's new tail has moved with it. The edge of deaf ground does not."""
    starts = [at for at, sign in enumerate(signs[: 1 - windows]) if signs[-1][0] - sign[0] >= travel_m]
    if not starts:
        return False
    lengths_m = [length_m for _, length_m, _ in signs[starts[-1] :]]
    middle_m = median(lengths_m)
    return sum(abs(length_m - middle_m) > 12 for length_m in lengths_m) <= len(lengths_m) // 5
