"""Many tracks at once: which edge belongs to which, and when a new one begins."""

from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.births import Birth, Nursery
from wayside_criteria.das.cells import Cells, Profile
from wayside_criteria.das.clutter import BUSY_DB, Clutter
from wayside_criteria.das.endings import CRAWL_MPS, PATIENCE_S, Ending, Fates, end_m, worth_telling
from wayside_criteria.das.extents import Edge, Extent
from wayside_criteria.das.kalman import HEAD, TAIL
from wayside_criteria.das.likeness import could_run_at, is_a_car_ahead, is_faded, is_found_again, is_small, runs_with
from wayside_criteria.das.recognition import Recognition
from wayside_criteria.das.ridges import Ridge, Ridges
from wayside_criteria.das.spectra import Mask
from wayside_criteria.das.track import Track

_MASKING_DB = 6.0
"""A track hides the edges of another unless it is this much quieter."""
_MASKING_M = 30.0
_NEAR_M = 150.0
"""The widest gate."""
_RIDE_S = 25.0


class Tracker:
    def __init__(
        self, cells: Cells, clutter: Clutter, step_s: float, shortest_m: float, hold_s: float, tuning: Tuning = DEFAULTS
    ) -> None:
        self.tracks: list[Track] = []
        self.next_train = 1
        self.fronts: dict[Track, Extent] = {}
        """For each track whose head was sighted in the last window with no other track near, the extent behind it."""
        self._cells, self._fates = cells, Fates(cells, shortest_m, hold_s, tuning)
        self._clutter, self._step_s, self._tuning = clutter, step_s, tuning
        self._ridges, self._in_a_street = Ridges(cells, step_s, tuning), cells.to_m - cells.from_m <= tuning.street_m
        self._recognition = Recognition(cells, clutter, step_s, shortest_m, tuning)
        self._ridden: dict[Track, Ridge] = {}
        self._nurseries = {direction: Nursery(direction, cells.width_m, tuning) for direction in (1, -1)}

    def step(self, time_s: float, extents: list[Extent], profile: Profile) -> list[Ending]:
        if self._in_a_street:
            self._ridges.add(time_s, profile, [track.span_m for track in self.tracks if self._is_proven(track)])
            self._ridden = {track: ridge for track, ridge in self._ridden.items() if time_s - ridge.time_s < _RIDE_S}
        for track in self.tracks:
            track.advance(time_s)
        self.tracks.sort(key=lambda track: (track.train is None, -track.level_db))
        taken: set[Edge] = set()
        self.fronts = {}
        for track in self.tracks:
            if track.ridge:
                self._ride(track, track.ridge)
            elif not track.standing:
                self._follow(track, extents, profile, taken)
        if self._in_a_street:
            self._find_ridges(extents)
        for direction, nursery in self._nurseries.items():
            free = [extent for extent in extents if self._is_free(extent.front(direction), taken)]
            for birth in nursery.births(time_s, free):
                self._admit(birth)
        endings = [Ending(track, how) for track in self.tracks if (how := self._fates.step(track, profile))]
        self.tracks = [track for track in self.tracks if all(track is not ending.track for ending in endings)]
        self._name_trains()
        return worth_telling(endings)

    def lone_trains(self) -> list[Track]:
        """Those that were heard in the last window with nothing else on or near them."""
        return [
            track
            for track in self.tracks
            if track.is_long
            and track.heard_s == track.time_s
            and not track.ridge
            and (track not in self.fronts or self.fronts[track].length_m > 0.7 * (track.head_m - track.tail_m))
            and not any(
                other.span_m[0] < track.span_m[1] + 50 and other.span_m[1] > track.span_m[0] - 50
                for other in self.tracks
                if other is not track and other.level_db > track.level_db - 10 and not other.standing
            )
        ]

    def interrupt(self) -> None:
        self._ridges.clear()
        for track in self.tracks:
            track.ridge = None
        for nursery in self._nurseries.values():
            nursery.clear()

    def end(self, how: str, keep_standing: bool = False) -> list[Ending]:
        endings = [Ending(track, how) for track in self.tracks if not (keep_standing and track.standing)]
        self.tracks = [track for track in self.tracks if keep_standing and track.standing]
        return worth_telling(endings)

    def _name_trains(self) -> None:
        trains = [track for track in self.tracks if track.train and not track.standing]
        for track in [track for track in self.tracks if not track.train]:
            if lost := next((train for train in trains if is_found_again(train, track)), None):
                lost.take_over(track)
                self.tracks.remove(track)
            elif any(runs_with(train, track) for train in trains):
                track.looks.clear()
            elif self._recognition.is_train(track):
                track.train, self.next_train = self.next_train, self.next_train + 1

    def _ride(self, track: Track, before: Ridge) -> None:
        ridge = self._ridges.refit(before)
        if ridge.fresh_db > ridge.level_db - 15 and ridge.middle_m < end_m(track, self._cells) + 10:
            track.ride(ridge)
            self._ridden[track] = ridge
        else:
            track.missed_s += self._step_s
        if track.time_s - track.first_s > _RIDE_S:
            track.ridge = None

    def _find_ridges(self, extents: list[Extent]) -> None:
        for extent in extents:
            if extent.level_db < self._tuning.tram_db - 7 or extent.length_m > 150:
                continue
            at_m = extent.middle_m
            busy = self._clutter.around_db(at_m) > BUSY_DB
            beside = [track for track in self.tracks if track.span_m[0] - 30 < at_m < track.span_m[1] + 30]
            if any(self._explains(track, busy) for track in beside):
                continue
            for direction in {1, -1} - {track.direction for track in beside if track.ridge}:
                ridge = self._ridges.find(direction, at_m, busy)
                if ridge and not any(ridge.meets(other) for other in self._ridden.values()):
                    self._admit_ridge(ridge, [track for track in beside if track.direction == direction])

    def _explains(self, track: Track, busy: bool) -> bool:
        """Whether its edges are followed well enough to leave no need for a ridge."""
        clean = self._recognition.is_clean(track) and track.missed_s < 1 and track.level_db > self._tuning.tram_db - 10
        return self._is_proven(track) or (clean and not busy and not track.ridge)

    def _is_proven(self, track: Track) -> bool:
        if not track.train or track.ridge or track.standing or track.level_db < self._tuning.tram_db - 5:
            return False
        return track.time_s - track.first_s > _RIDE_S or track.head_m - track.tail_m > 80

    def _admit_ridge(self, ridge: Ridge, doubtful: list[Track]) -> None:
        """The ridge takes the place of tracks that made a poor job of the same sound."""
        first_s = ridge.time_s - (ridge.middle_m - ridge.from_m) / ridge.speed_mps
        track = next((track for track in doubtful if track.train), None)
        self.tracks = [other for other in self.tracks if other.train or other not in doubtful]
        if track is None:
            track = Track(ridge.direction, first_s, ridge.direction * ridge.from_m, self._cells.width_m, self._step_s)
            self.tracks.append(track)
        track.ride(ridge)
        self._ridden[track] = ridge

    def _follow(self, track: Track, extents: list[Extent], profile: Profile, taken: set[Edge]) -> None:
        (low_m, high_m), blind = track.span_m, profile.blind
        near = [one for one in extents if one.high.at_m > low_m - _NEAR_M and one.low.at_m < high_m + _NEAR_M]
        reach_m = max([high_m - low_m, *(one.length_m for one in near)]) + high_m - low_m + _NEAR_M + _MASKING_M
        rivals = [
            other.span_m
            for other in self.tracks
            if other is not track
            and abs(other.direction * other.head_m - low_m) < reach_m + other.head_m - other.tail_m
            and other.missed_s < self._tuning.patience_s
            and not other.standing
            and other.level_db > track.level_db - _MASKING_DB
            and (other.train or not track.train)
        ]
        head_clear = self._is_clear(track.direction * track.head_m, rivals, blind)
        tail_clear = track.whole and self._is_clear(track.direction * track.tail_m, rivals, blind)
        front = self._nearest(track, True, near, taken) if head_clear else None
        back = self._nearest(track, False, near, taken) if tail_clear else None
        head = front.front(track.direction) if front else None
        tail = back.front(-track.direction) if back else None
        if head and tail:
            head_error_m, tail_error_m = track.along(head) - track.head_m, track.along(tail) - track.tail_m
            # Ends that disagree cannot both be right: one has met deaf ground or another source.
            if abs(head_error_m - tail_error_m) > 6 + 3 * track.scatter_m:
                head, tail = (head, None) if abs(head_error_m) < abs(tail_error_m) else (None, tail)
        if head or tail:
            track.sight(head, tail, profile)
            taken.update(edge for edge in (head, tail) if edge)
        elif head_clear or tail_clear or not track.train:
            track.missed_s += self._step_s
        if front and head:
            back_m = front.front(-track.direction).at_m
            from_m, to_m = sorted((back_m, head.at_m))
            if not any(low_m < to_m and high_m > from_m for low_m, high_m in rivals):
                track.measure(front, profile)
                self.fronts[track] = front

    def _is_clear(self, at_m: float, rivals: list[tuple[float, float]], blind: Mask) -> bool:
        """Whether an end at this chainage could be heard."""
        cells = self._cells
        masked = rivals and any(low_m - _MASKING_M < at_m < high_m + _MASKING_M for low_m, high_m in rivals)
        deaf = True in blind[cells.between(at_m - cells.width_m, at_m + cells.width_m)].tolist()
        return cells.from_m < at_m < cells.to_m and not (masked or deaf)

    def _nearest(self, track: Track, at_head: bool, extents: list[Extent], taken: set[Edge]) -> Extent | None:
        side, expected_m = (track.direction, track.head_m) if at_head else (-track.direction, track.tail_m)
        gate_m = track.gate_m(HEAD if at_head else TAIL)
        length_m = track.head_m - track.tail_m
        # A small sound may be the front of a train that parts, unless the train was out of sight, or is still whole.
        doubtful = track.train and (
            track.time_s - (track.head_s if at_head else track.tail_s) > 1.2
            or any(abs(extent.length_m - length_m) < 15 for extent in extents)
        )
        best, least = None, float("inf")
        for extent in extents:
            edge = extent.front(side)
            error_m, louder_db = abs(track.along(edge) - expected_m), edge.level_db - track.level_db
            if edge.open or edge in taken or error_m > gate_m or (louder_db > 12 and not track.train):
                continue
            if is_faded(edge, track):
                continue
            if is_small(extent, side, track) and (louder_db < -5 or doubtful):  # A car beside the train.
                continue
            if (cost := error_m / gate_m + abs(louder_db) / 15) < least:
                best, least = extent, cost
        return best

    def _is_free(self, edge: Edge, taken: set[Edge]) -> bool:
        return not (edge.open or edge in taken) and not any(
            track.span_m[0] - 2.5 * track.scatter_m < edge.at_m < track.span_m[1] + 2.5 * track.scatter_m
            and track.level_db > edge.level_db - _MASKING_DB
            and (track.time_s - track.head_s < 1 or is_faded(edge, track))
            for track in self.tracks
        )

    def _admit(self, birth: Birth) -> None:
        """A new line is a track that has lost its head, if one fits, and else a new track."""
        first_s, first = birth.sightings[0]
        start_m, now_m = (birth.sightings[at][1].front(birth.direction).at_m for at in (0, -1))
        best, least_m = None, float("inf")
        for track in self.tracks:
            low_m, high_m = track.span_m
            if track.standing:
                leads_m = high_m if birth.direction > 0 else low_m
                error_m, fits = (
                    abs(start_m - leads_m),
                    max(100.0, 0.5 * first.length_m) * (first.length_m > 0.4 * (high_m - low_m)),
                )
            elif track.direction == birth.direction and track.head_s < first_s + 1 and not track.ridge:
                error_m = abs(track.direction * now_m - track.head_m)
                alike = could_run_at(track, birth.speed_mps)
                fits = alike * (min(3 * track.motion.sigma(HEAD), 300) + (120 if track.train else 30))
                fits *= first.level_db > track.level_db - 15
                fits *= not is_a_car_ahead(birth, track, error_m)
                # It may have stopped unheard, anywhere on the way that it was thought to go.
                on_way = track.heard_at_m - 50 < track.direction * start_m < track.head_m
                if track.train and on_way and track.missed_s > 4 * PATIENCE_S and birth.speed_mps < 2 * CRAWL_MPS:
                    fits = float("inf")
            else:
                continue
            if error_m < min(fits, least_m):
                best, least_m = track, error_m
        if best is None:
            best = Track(birth.direction, first_s, start_m, self._cells.width_m, self._step_s)
            self.tracks.append(best)
        best.restart(birth)
