"""What silence means for a track: it has left, has stopped, or is lost."""

from dataclasses import dataclass
from statistics import median

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.cells import Cells, Profile
from wayside_criteria.das.track import Track

PATIENCE_S = DEFAULTS.patience_s
CRAWL_MPS = 7.0
_LONGEST_COAST_S = 120.0
_SILENT_DB = 10.0
_CAR_WINDOWS, _CAR_SHARE, _SHRUNK_SHARE = 30, 0.75, 0.65
"""For this long, a car sounds shorter than these shares of the shortest train and of the track's usual length."""
_PROVEN_M = 60.0
"""A train that was followed for less than this is not held when it goes silent."""


@dataclass(frozen=True)
class Ending:
    track: Track
    how: str


def worth_telling(endings: list[Ending]) -> list[Ending]:
    """A few edges can line up by chance."""
    return [one for one in endings if one.track.train or one.track.heard_s - one.track.first_s >= 6]


def end_m(track: Track, cells: Cells) -> float:
    """The end of the fibre that it runs towards, as `direction` × chainage."""
    return max(track.direction * cells.from_m, track.direction * cells.to_m)


class Fates:
    def __init__(self, cells: Cells, shortest_m: float, hold_s: float, tuning: Tuning = DEFAULTS) -> None:
        self._cells, self._shortest_m, self._hold_s, self._patience_s = cells, shortest_m, hold_s, tuning.patience_s

    def step(self, track: Track, profile: Profile) -> str | None:
        """How it has ended, or None. A train that has gone silent is braked to a stand."""
        silent_s, last_m = track.time_s - track.heard_s, end_m(track, self._cells)
        if track.tail_m > last_m or (track.head_m > last_m and track.missed_s > self._patience_s):
            return "left"
        if track.head_m > last_m and not track.whole:
            return None
        if track.standing:
            return "lost" if silent_s > self._hold_s else None
        if not track.train:
            return "lost" if track.missed_s > self._patience_s or track.speed_mps < 0.5 else None
        if track.ridge or track.heard_at_m - track.direction * track.from_m < _PROVEN_M:
            return "lost" if track.missed_s > 3 * self._patience_s or silent_s > _LONGEST_COAST_S else None
        if self._follows_a_car(track):
            return "lost"
        slowed = track.heard_mps + 4 * min(0.0, track.heard_mps2) < CRAWL_MPS
        slowed |= track.heard_mps2 < -0.2 and track.level_db < track.loudest_db - 10
        if track.speed_mps <= 0.3 or (slowed and track.missed_s >= 1):
            track.brake()
        elif track.missed_s > self._patience_s and self._vanished_whole(track, last_m, profile):
            track.stand(track.heard_at_m)
        return "lost" if silent_s > _LONGEST_COAST_S else None

    def _follows_a_car(self, track: Track) -> bool:
        """A loud road vehicle that overtakes can draw the track away, and must not carry a train's number on."""
        most_m = _CAR_SHARE * self._shortest_m + 2 * track.spread_m
        if len(track.sizes) < _CAR_WINDOWS or track.sizes[-1][0] > most_m or track.speed_mps < 2 * CRAWL_MPS:
            return False
        lately_m = median(length_m for length_m, _ in list(track.sizes)[-_CAR_WINDOWS:])
        return lately_m < min(most_m, _SHRUNK_SHARE * track.usual_length_m())

    def _vanished_whole(self, track: Track, last_m: float, profile: Profile) -> bool:
        """Deaf ground swallows a train from its head. One that falls silent all at once has stopped."""
        loudest_db = profile.level_db[self._cells.between(*track.span_m)].max(initial=0)
        if profile.blind.all() or loudest_db > track.level_db - _SILENT_DB:
            return False
        long = track.whole and track.head_m - track.tail_m >= self._shortest_m
        return long and abs(track.head_s - track.tail_s) <= 0.6 and last_m - track.heard_at_m > 200
