"""Sound that stays in one place, with no traffic to explain it: an impact, or sustained activity."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.cells import Cells
from wayside_criteria.das.clutter import Clutter
from wayside_criteria.das.extents import Extent
from wayside_criteria.das.spectra import Mask
from wayside_criteria.das.track import Track

_FAINTEST_DB = 4.0
_WIDEST_M = 250.0
_NEIGHBOURS_M = 80.0
_TRAFFIC_S = 4.0
_IMPACT_S, _AFTER_IMPACT_S, _IMPACT_SHOWN_S = 5.0, 2.5, 10.0
_PAUSE_S, _OVER_S = 6.0, 15.0
_LONGEST_ACTIVITY_S = 1800.0
"""After this, the sound is left to become part of the noise."""


@dataclass(eq=False)
class Spot:
    loudest: Extent
    first_s: float
    last_s: float
    rattle_db: float
    """What traffic usually adds at this place, from before the sound began."""
    onset_db: float = 0.0
    """Its level within a second of its start."""
    loud_s: float = 0.0
    alone: bool = True
    """No other sound was beside it. Something that moves leaves a row of spots."""
    alarm: str | None = None
    judged: bool = False


class Disturbances:
    def __init__(
        self, cells: Cells, clutter: Clutter, step_s: float, activity_s: float, tuning: Tuning = DEFAULTS
    ) -> None:
        self._clutter, self._tuning = clutter, tuning
        self._cells, self._step_s, self._activity_s = cells, step_s, activity_s
        self._spots: list[Spot] = []
        self._traffic_s = np.full(len(cells.at_m), -np.inf)

    def spans_m(self) -> list[tuple[float, float]]:
        return [
            (spot.loudest.low.at_m, spot.loudest.high.at_m)
            for spot in self._spots
            if spot.alarm == "activity" and spot.last_s - spot.first_s < _LONGEST_ACTIVITY_S
        ]

    def interrupt(self, time_s: float) -> None:
        """Time was lost: what was building up is void, and what was open has not been heard to end."""
        self._spots = [spot for spot in self._spots if spot.alarm]
        for spot in self._spots:
            spot.last_s = time_s

    def step(
        self, time_s: float, extents: list[Extent], tracks: list[Track], blind: Mask
    ) -> Iterator[tuple[str, Spot, bool]]:
        """The kind, spot and new state of each alarm that changes."""
        for track in tracks:
            if not track.standing or time_s - track.heard_s < 10:
                margin_m = 100 if track.train else 40
                self._traffic_s[self._cells.between(track.span_m[0] - margin_m, track.span_m[1] + margin_m)] = time_s
        standing = [track.span_m for track in tracks if track.standing]
        traffic = [extent for extent in extents if self._is_traffic(time_s, extent)]
        fresh = [spot for extent in extents if extent not in traffic and (spot := self._hear(time_s, extent))]
        for extent in traffic if self._spots else ():  # It spoils the spots beside it.
            self._hear(time_s, extent)
        for spot in fresh if len(fresh) > 3 else ():
            spot.alone = False
        for spot in list(self._spots):
            place = self._cells.between(spot.loudest.low.at_m, spot.loudest.high.at_m)
            passed = self._is_traffic(time_s, spot.loudest)
            if spot.alarm == "activity" and (passed or blind[place].all()):
                spot.last_s = time_s
            elif passed and not spot.alarm:
                self._spots.remove(spot)
                continue
            idling = any(low_m - 30 < spot.loudest.middle_m < high_m + 30 for low_m, high_m in standing)
            yield from self._judge(spot, time_s, idling)

    def _is_traffic(self, time_s: float, extent: Extent) -> bool:
        passed_s = self._traffic_s[self._cells.between(extent.low.at_m, extent.high.at_m)].tolist()
        return bool(time_s - max(passed_s, default=-np.inf) < _TRAFFIC_S)

    def _hear(self, time_s: float, extent: Extent) -> Spot | None:
        """Add the extent to its spot. Gives the spot if it is new."""
        if extent.level_db < _FAINTEST_DB:
            return None
        near = [
            spot
            for spot in self._spots
            if extent.low.at_m - _NEIGHBOURS_M < spot.loudest.middle_m < extent.high.at_m + _NEIGHBOURS_M
        ]
        within_m = max(15.0, self._cells.width_m, min(0.3 * extent.length_m, 30.0))
        own = next((spot for spot in near if abs(spot.loudest.middle_m - extent.middle_m) <= within_m), None)
        spot = own or Spot(extent, time_s, time_s, self._clutter.rattle_db(extent.middle_m))
        level_db = extent.level_db - 2 * (self._clutter.around_db(extent.middle_m) + spot.rattle_db)
        for other in near:
            if other is not spot and time_s - other.last_s <= _AFTER_IMPACT_S:
                spot.alone = other.alone = False
        if time_s - spot.first_s < 1:
            spot.onset_db = max(spot.onset_db, level_db)
            spot.loudest = max(spot.loudest, extent, key=lambda one: one.level_db)
        spot.loud_s += self._step_s * (level_db >= self._tuning.activity_db)
        spot.last_s = time_s
        if own:
            return None
        self._spots.append(spot)
        return spot

    def _judge(self, spot: Spot, time_s: float, idling: bool) -> Iterator[tuple[str, Spot, bool]]:
        lasted_s, quiet_s = spot.last_s - spot.first_s, time_s - spot.last_s
        narrow = spot.loudest.length_m <= _WIDEST_M
        if spot.alarm == "impact" and time_s - spot.first_s > _IMPACT_SHOWN_S + _AFTER_IMPACT_S:
            spot.alarm = None
            yield "impact", spot, False
        elif spot.alarm == "activity" and quiet_s > _OVER_S:
            spot.alarm = None
            yield "activity", spot, False
        if spot.alarm:
            return
        if quiet_s > _PAUSE_S:
            self._spots.remove(spot)
        elif narrow and lasted_s >= self._activity_s and spot.loud_s >= 0.2 * lasted_s and not idling:
            spot.alarm = "activity"
            yield "activity", spot, True
        elif quiet_s >= _AFTER_IMPACT_S and not spot.judged:
            spot.judged = True
            if narrow and spot.alone and lasted_s <= _IMPACT_S and spot.onset_db >= self._tuning.impact_db:
                spot.alarm = "impact"
                yield "impact", spot, True
