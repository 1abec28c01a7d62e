"""Following sightings from look to look: the hold time, what each object is, and when it has gone.

- `train`: It came in at an end and grew to 1 m or more. Below about 50 km/h its first record may be `unclassified`.
- `person`, `vehicle`: It has moved. A `person` cuts at most four axial beams.
- `fixed`: It has not moved for `still_s`.
- `unclassified`: None of those yet.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from itertools import count
from typing import Any

import numpy as np

from wayside_criteria.barrier.beams import View
from wayside_criteria.barrier.location import Region, Sighting
from wayside_criteria.barrier.settings import BarrierSettings, Zone
from wayside_criteria.barrier.thresholds import Mask

_TRAIN_M = 1.0
_PERSON_M = 0.75
_RESEND_S = 0.5
_ROLLING_S = 1.0

_CAUSES = {
    "unclassified": ("Something cuts the barrier's beams.", "Look at the track in the region given."),
    "fixed": ("An object lies still in the barrier.", "Have the track inspected in the region given."),
    "person": ("Something the size of a person is moving in the barrier.", "Look for a trespasser or an animal."),
    "vehicle": ("Something wider than a person is moving in the barrier.", "Look for a road vehicle or a group."),
    "train": ("A train has come in at one end of the barrier.", "Nothing, if a train is due."),
}


@dataclass
class _Track:
    sighting: Sighting
    first: Sighting
    since_s: float
    seen_s: float
    rest: Mask
    """The beams that it cut when it last moved."""
    moved_s: float
    lost_s: float | None = None
    """The first of the looks that have not seen it."""
    moved: bool = False
    came_in: bool = False
    doubted: bool = False
    reshaped: bool = False
    """Whether it has cut or freed a beam since it was last reported."""
    id: str | None = None
    """Given when the hold time is over."""
    told: tuple[str, Region, float] | None = None


class Obstacles:
    def __init__(self, settings: BarrierSettings, release_s: float) -> None:
        """An object has gone once its beams have been lit for `release_s`."""
        self._settings = settings
        self._release_s = release_s
        self._zones = settings.site_zones()
        self._tracks: list[_Track] = []
        self.due_s = np.inf
        """When the hold time of the next new object is over."""

    @property
    def unsettled(self) -> bool:
        """Whether an object is coming, going, or may just have moved."""
        return any(not track.id or track.lost_s is not None or track.doubted for track in self._tracks)

    @property
    def active(self) -> bool:
        return any(track.id for track in self._tracks)

    def update(
        self, sightings: list[Sighting], view: View, time_s: float, onset_s: Callable[[Mask], float]
    ) -> Iterator[dict[str, Any]]:
        """The fields of each `obstacle` record. `onset_s` tells when some beams went dark."""
        unclaimed = list(sightings)
        # Where a train runs over a fallen object, the sighting is the train's, and the object is left as it was.
        for track in sorted(self._tracks, key=lambda track: -track.sighting.length_m):
            near = [one for one in sightings if one.region.shared_m(track.sighting.region) > self._settings.pitch_m]
            free = [one for one in near if one in unclaimed]
            if free:
                unclaimed.remove(best := max(free, key=lambda one: one.region.shared_m(track.sighting.region)))
                self._follow(track, best, view, time_s)
            if free or (track.id and (near or self._hidden(track, view))):
                if not near:
                    # Time out of sight is no evidence that it lies still.
                    track.moved_s += time_s - track.seen_s
                track.seen_s, track.lost_s = time_s, None
            elif track.lost_s is None:
                track.lost_s = time_s
        self._tracks += [_Track(one, one, onset_s(one.cut), time_s, one.cut, time_s) for one in unclaimed]

        for track in list(self._tracks):
            if track.lost_s is not None and time_s - track.lost_s > (self._release_s if track.id else 0):
                self._tracks.remove(track)
                if track.told:
                    yield self._fields(track, False)
            elif track.seen_s == time_s and time_s >= track.since_s + self._settings.hold_s:
                track.id = track.id or next(str(n) for n in count(1) if all(t.id != str(n) for t in self._tracks))
                if self._is_news(track, time_s):
                    track.told = (self._class_of(track, time_s), track.sighting.region, time_s)
                    track.reshaped = False
                    yield self._fields(track, True)
        dues = [track.since_s + self._settings.hold_s for track in self._tracks if not track.id]
        self.due_s = min((due_s for due_s in dues if due_s > time_s), default=np.inf)

    def save(self) -> list[dict[str, Any]]:
        return [
            {"id": track.id, "object": track.told[0], "cut": track.rest.tolist(), "region": asdict(track.told[1])}
            for track in self._tracks
            if track.told
        ]

    def recall(self, saved: list[dict[str, Any]], time_s: float) -> None:
        """Alarms that were open before a restart stay open until their beams are seen to be lit."""
        for one in saved:
            sighting = Sighting(Region(**one["region"]), np.array(one["cut"], dtype=bool), 0.0, 0)
            told = (one["object"], sighting.region, time_s)
            moved_s = time_s - self._settings.still_s * (one["object"] == "fixed")
            since_s = time_s - self._settings.hold_s
            self._tracks.append(
                _Track(sighting, sighting, since_s, time_s, sighting.cut, moved_s, id=one["id"], told=told)
            )

    def _hidden(self, track: _Track, view: View) -> bool:
        """Whether it may still be there: its stretch is partly blind, and its beams have not all been seen lit."""
        region, cut = track.sighting.region, track.sighting.cut
        along_m = np.flatnonzero(view.blind) * self._settings.pitch_m
        if not ((region.along_min_m < along_m) & (along_m < region.along_max_m)).any():
            return False
        return bool((cut & ~view.lit).any())

    def _follow(self, track: _Track, sighting: Sighting, view: View, time_s: float) -> None:
        gained, lost = (sighting.cut & ~track.rest).any(), (track.rest & view.lit & ~view.dim).any()
        grew = sighting.length_m >= max(_TRAIN_M, track.first.length_m + 2 * self._settings.pitch_m)
        track.came_in |= bool(track.first.open_ends) and grew
        # Noise can flip a beam for one look, and an object that only grows has not moved.
        if (gained and lost and track.doubted) or (track.came_in and (gained or lost)):
            track.rest, track.moved_s, track.moved = sighting.cut, time_s, True
        track.doubted = bool(gained and lost)
        before = track.sighting.cut
        track.reshaped |= bool((sighting.cut & ~before).any() or (before & view.lit & ~view.dim).any())
        track.sighting = sighting

    def _class_of(self, track: _Track, time_s: float) -> str:
        rolling = track.sighting.length_m >= _TRAIN_M and time_s - track.moved_s < _ROLLING_S
        train = track.came_in and (track.sighting.open_ends or rolling)
        # A long train cuts every beam, and nothing changes until its tail comes.
        if time_s - track.moved_s >= self._settings.still_s and not (train and track.sighting.open_ends == 2):
            return "fixed"
        if train:
            return "train"
        if track.moved and not track.came_in:
            return "person" if track.sighting.length_m <= _PERSON_M else "vehicle"
        return "unclassified"

    def _is_news(self, track: _Track, time_s: float) -> bool:
        if track.told is None:
            return True
        kind, region, told_s = track.told
        if self._class_of(track, time_s) != kind:
            return True
        if not track.reshaped:
            # Its region may have widened, as the beams beside it dimmed, but the object is where it was.
            return False
        now = track.sighting.region
        if self._is_vital(now) and not self._is_vital(region):
            return True
        left = now != region and track.moved_s > told_s
        return (left or not region.holds(now)) and time_s - told_s >= _RESEND_S

    def _zones_of(self, region: Region) -> list[Zone]:
        return [zone for zone in self._zones if zone.from_m < region.across_max_m and zone.to_m > region.across_min_m]

    def _is_vital(self, region: Region) -> bool:
        return any(zone.vital for zone in self._zones_of(region))

    def _fields(self, track: _Track, active: bool) -> dict[str, Any]:
        assert track.told is not None
        kind, region, _ = track.told
        cause, check = _CAUSES[kind]
        return {
            "active": active,
            "id": track.id,
            "object": kind,
            **asdict(region),
            "zones": [zone.name for zone in self._zones_of(region)],
            "vital": self._is_vital(region),
            "beams": int(track.sighting.cut.sum()),
            **_cut_beams(track.sighting.cut),
            "beyond_end": bool(track.sighting.open_ends),
            "duration_s": round((track.seen_s if track.lost_s is None else track.lost_s) - track.since_s, 3),
            "cause": cause,
            "check": check,
        }


def _cut_beams(cut: Mask) -> dict[str, Any]:
    """A digit for each receiver from `cut_from` on: the sum of 1, 2 and 4 for its lower, axial and upper beam."""
    digits = "".join(map(str, (np.array([1, 2, 4]) @ cut).tolist()))
    return {"cut_from": len(digits) - len(digits.lstrip("0")), "cut": digits.strip("0")}
