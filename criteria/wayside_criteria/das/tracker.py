"""Many tracks at once: which edge belongs to which, and when one begins, stands and ends."""

from dataclasses import dataclass
from statistics import median

from wayside_criteria.das.births import Birth, Nursery
from wayside_criteria.das.cells import Cells
from wayside_criteria.das.extents import Edge, Extent
from wayside_criteria.das.kalman import HEAD, SPEED, TAIL
from wayside_criteria.das.spectra import Mask
from wayside_criteria.das.track import Track

_MASKING_DB = 6.0
"""A track hides the edges of another unless it is this much quieter."""
_MASKING_M = 30.0
_PATIENCE_S = 2.5
_LONGEST_COAST_S = 120.0
_CRAWL_MPS = 7.0
_TRAM_M, _TRAM_DB = 20.0, 30.0
"""Something shorter than a train is a tram or a light engine if it is this long and this loud."""


@dataclass(frozen=True)
class Ending:
    track: Track
    how: str


class Tracker:
    def __init__(self, cells: Cells, shortest_m: float, hold_s: float) -> None:
        self.tracks: list[Track] = []
        self.next_train = 1
        self.fronts: dict[Track, Extent] = {}
        """For each track whose head was sighted in the last window with no other track near, the extent behind it."""
        self._cells, self._shortest_m, self._hold_s = cells, shortest_m, hold_s
        self._nurseries = {direction: Nursery(direction, cells.width_m) for direction in (1, -1)}

    def step(self, time_s: float, step_s: float, extents: list[Extent], blind: Mask) -> list[Ending]:
        for track in self.tracks:
            track.advance(time_s)
        self.tracks.sort(key=lambda track: (track.train is None, -track.level_db))
        taken: set[Edge] = set()
        self.fronts = {}
        for track in self.tracks:
            self._follow(track, step_s, extents, blind, taken)
        for direction, nursery in self._nurseries.items():
            free = [extent for extent in extents if self._is_free(extent.front(direction), taken)]
            for birth in nursery.births(time_s, free):
                self._admit(birth)
        endings = [Ending(track, how) for track in self.tracks if (how := self._fate(track))]
        self.tracks = [track for track in self.tracks if all(track is not ending.track for ending in endings)]
        for track in self.tracks:
            if track.train is None and self._is_train(track):
                track.train, self.next_train = self.next_train, self.next_train + 1
        return endings

    def interrupt(self) -> None:
        for nursery in self._nurseries.values():
            nursery.clear()

    def end(self, how: str, keep_standing: bool = False) -> list[Ending]:
        endings = [Ending(track, how) for track in self.tracks if not (keep_standing and track.standing)]
        self.tracks = [track for track in self.tracks if keep_standing and track.standing]
        return endings

    def _follow(self, track: Track, step_s: float, extents: list[Extent], blind: Mask, taken: set[Edge]) -> None:
        if track.standing:
            return
        low_m, high_m = track.span_m
        near = [one for one in extents if one.high.at_m > low_m - 150 and one.low.at_m < high_m + 150]
        rivals = [
            other.span_m
            for other in self.tracks
            if other is not track
            and other.missed_s < _PATIENCE_S
            and not other.standing
            and other.level_db > track.level_db - _MASKING_DB
            and (other.train or not track.train)
        ]
        head_clear = self._is_clear(track.direction * track.head_m, rivals, blind)
        tail_clear = track.whole and self._is_clear(track.direction * track.tail_m, rivals, blind)
        front = self._nearest(track, True, near, taken) if head_clear else None
        back = self._nearest(track, False, near, taken) if tail_clear else None
        head, tail = front and front.front(track.direction), back and back.front(-track.direction)
        if head and tail:
            head_error_m, tail_error_m = track.along(head) - track.head_m, track.along(tail) - track.tail_m
            # Ends that disagree cannot both be right: one has met deaf ground or another source.
            if abs(head_error_m - tail_error_m) > 6 + 3 * track.scatter_m:
                head, tail = (head, None) if abs(head_error_m) < abs(tail_error_m) else (None, tail)
        if head or tail:
            track.sight(head, tail)
            taken.update(edge for edge in (head, tail) if edge)
        elif head_clear or tail_clear or not track.train:
            track.missed_s += step_s
        if front and head:
            back_m = front.front(-track.direction).at_m
            from_m, to_m = sorted((back_m, head.at_m))
            if not any(low_m < to_m and high_m > from_m for low_m, high_m in rivals):
                track.measure(front)
                self.fronts[track] = front

    def _is_clear(self, at_m: float, rivals: list[tuple[float, float]], blind: Mask) -> bool:
        """Whether an end at this chainage could be heard."""
        cells = self._cells
        return (
            cells.from_m < at_m < cells.to_m
            and not blind[cells.between(at_m - cells.width_m, at_m + cells.width_m)].any()
            and not any(low_m - _MASKING_M < at_m < high_m + _MASKING_M for low_m, high_m in rivals)
        )

    def _nearest(self, track: Track, at_head: bool, extents: list[Extent], taken: set[Edge]) -> Extent | None:
        side, expected_m = (track.direction, track.head_m) if at_head else (-track.direction, track.tail_m)
        gate_m = track.gate_m(HEAD if at_head else TAIL)
        best, least = None, float("inf")
        for extent in extents:
            edge = extent.front(side)
            error_m, louder_db = abs(track.along(edge) - expected_m), edge.level_db - track.level_db
            if edge.open or edge in taken or error_m > gate_m or (louder_db > 12 and not track.train):
                continue
            if (cost := error_m / gate_m + abs(louder_db) / 15) < least:
                best, least = extent, cost
        return best

    def _is_free(self, edge: Edge, taken: set[Edge]) -> bool:
        return not (edge.open or edge in taken) and not any(
            track.span_m[0] - 10 < edge.at_m < track.span_m[1] + 10
            and track.level_db > edge.level_db - _MASKING_DB
            and track.time_s - track.head_s < 1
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
                error_m, fits = abs(start_m - leads_m), max(100.0, 0.5 * first.length_m)
            elif track.direction == birth.direction and track.head_s < first_s + 1:
                error_m = abs(track.direction * now_m - track.head_m)
                alike = abs(birth.speed_mps - track.speed_mps) < 4 + 0.3 * track.speed_mps + 3 * track.motion.sigma(
                    SPEED
                )
                fits = alike * (min(3 * track.motion.sigma(HEAD), 300) + (120 if track.train else 30))
                fits *= first.level_db > track.level_db - 15
            else:
                continue
            if error_m < min(fits, least_m):
                best, least_m = track, error_m
        if best:
            best.restart(birth)
        else:
            self.tracks.append(Track(birth, self._cells.width_m))

    def _fate(self, track: Track) -> str | None:
        """How it has ended, or None. A train that has gone silent is braked to a stand."""
        silent_s = track.time_s - track.heard_s
        end_m = max(track.direction * self._cells.from_m, track.direction * self._cells.to_m)
        if track.tail_m > end_m or (track.head_m > end_m and (track.missed_s > _PATIENCE_S or not track.whole)):
            return "left" if track.tail_m > end_m or track.missed_s > _PATIENCE_S else None
        if track.standing:
            return "lost" if silent_s > self._hold_s else None
        if not track.train:
            return "lost" if track.missed_s > _PATIENCE_S or track.speed_mps < 0.5 else None
        slowed = track.heard_mps + 4 * min(0.0, track.heard_mps2) < _CRAWL_MPS
        if track.speed_mps <= 0.3 or (slowed and track.missed_s >= 1):
            track.brake()
        elif track.missed_s > _PATIENCE_S and self._vanished_whole(track, end_m):
            track.stand(track.heard_at_m)
        return "lost" if silent_s > _LONGEST_COAST_S else None

    def _vanished_whole(self, track: Track, end_m: float) -> bool:
        """Deaf ground swallows a train from its head. One that falls silent all at once has stopped."""
        long = track.whole and track.head_m - track.tail_m >= self._shortest_m
        return long and abs(track.head_s - track.tail_s) <= 0.6 and end_m - track.heard_at_m > 200

    def _is_train(self, track: Track) -> bool:
        if len(track.sizes) < 8 or track.heard_s < track.time_s or track.motion.sigma(SPEED) > 1.5:
            return False
        length_m = median(length_m for length_m, _ in track.sizes) - 2 * track.spread_m
        level_db = median(level_db for _, level_db in track.sizes)
        shortest_m = max(self._shortest_m, 2.5 * self._cells.width_m)
        return length_m >= shortest_m or (length_m >= _TRAM_M and level_db >= _TRAM_DB)
