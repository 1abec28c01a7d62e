"""Whether a sound, or a newer track, can be a track that is already followed."""

from statistics import median

from wayside_criteria.das.births import Birth
from wayside_criteria.das.endings import CRAWL_MPS, PATIENCE_S
from wayside_criteria.das.extents import Edge, Extent
from wayside_criteria.das.kalman import SPEED
from wayside_criteria.das.track import Track

_FADED_DB = 12.0


def is_faded(edge: Edge, track: Track) -> bool:
    """A train that slows sinks into the noise unevenly, and its edges then say more about the ground than about it."""
    return edge.level_db < min(_FADED_DB, track.loudest_db - 15)


def is_small(extent: Extent, side: int, track: Track) -> bool:
    """Whether a sound with an edge on this side is too short to be that track."""
    return not extent.front(-side).open and extent.length_m < min(55.0, 0.6 * (track.head_m - track.tail_m))


def is_a_car_ahead(birth: Birth, track: Track, error_m: float) -> bool:
    """It is too small to be this train, or is quieter and is not where the train's tail puts the head."""
    if not (track.train and track.whole) or birth.speed_mps < CRAWL_MPS:
        return False
    lately = [extent for _, extent in birth.sightings[-3:]]
    quieter = median(extent.front(birth.direction).level_db for extent in lately) < track.level_db - 3
    misplaced = track.time_s - track.tail_s < 1 and error_m > 15
    return (quieter and misplaced) or all(is_small(extent, birth.direction, track) for extent in lately)


def could_run_at(track: Track, speed_mps: float) -> bool:
    """While its tail is in sight, an edge that is faster than the train has lately been is a car that overtakes it."""
    doubt_mps = 3 * track.motion.sigma(SPEED)
    if track.train and track.time_s - track.tail_s < 1:
        return 0.7 * track.speed_mps - 4 - doubt_mps < speed_mps < track.fastest_mps + 2.5 + doubt_mps
    return abs(speed_mps - track.speed_mps) < 4 + 0.3 * track.speed_mps + doubt_mps


def runs_with(train: Track, track: Track) -> bool:
    """A car that draws ahead of a train seems to have all of that train behind it."""
    return _overlap(train, track) > 0.5 and train.missed_s < 6 * PATIENCE_S


def is_found_again(train: Track, track: Track) -> bool:
    """Whether both ends of a train that is no longer heard have got a track of their own, as past unknown slack."""
    if train.time_s - train.heard_s < PATIENCE_S or not (train.whole and track.whole and track.heard_s == track.time_s):
        return False
    length_m = train.head_m - train.tail_m
    alike = abs(track.head_m - track.tail_m - length_m) < 0.2 * length_m and could_run_at(train, track.speed_mps)
    return alike and _overlap(train, track) > 0


def _overlap(train: Track, track: Track) -> float:
    """The share of the train that this track covers, if it runs the same way."""
    if train.direction != track.direction or track.ridge:
        return 0.0
    return (min(train.head_m, track.head_m) - max(train.tail_m, track.tail_m)) / max(1.0, train.head_m - train.tail_m)
