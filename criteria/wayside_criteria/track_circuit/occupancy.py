"""The receiver's reading of one circuit, set beside its relay and cut into passages."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from wayside import Result
from wayside.families.track_circuit.systems import POOR_SHUNT_MV
from wayside_criteria.track_circuit._clear_level import ClearLevel, CourseSettings
from wayside_criteria.track_circuit._course import Course
from wayside_criteria.track_circuit.circuits import Follower
from wayside_criteria.track_circuit.filter_bank import SPAN
from wayside_criteria.track_circuit.front_end import FRAMES_PER_TICK, TICKS_PER_S, Ticks
from wayside_criteria.track_circuit.input_faults import CAUSES, InputFault
from wayside_criteria.track_circuit.low_level import LowLevel
from wayside_criteria.track_circuit.passage import RELAY_WAIT_S, Passage
from wayside_criteria.track_circuit.settings import EACH, Positive

_CLIPPED, _STARTING = int(InputFault.CLIPPED), int(InputFault.STARTING)
_POOR_TICKS, _TURNED = 5, 0.8
_RIPPLE = 0.1
"""A residual with less ripple than this share of it holds no traction that matters."""
_CLEAR_LEVEL_RISE, _CLEAR_LEVEL_FALL = 0.2, 0.01
"""For each tick. The clear level falls slowly, so that the approach of a train does not set it."""


class OccupancySettings(CourseSettings):
    poor_shunt_mv: Positive = POOR_SHUNT_MV
    """A residual over this, under a train, is a poor shunt. The default is UM71's."""
    relay_delay_s: Positive = 2.0
    """The longest that the relay may take to follow the level."""
    relay_inverted: Annotated[bool, EACH] = False
    """The input is wired to a back contact, which is closed while the relay is down."""


def columns(ticks: Ticks) -> Iterator[tuple[list[float], list[int], list[int]]]:
    """For each channel: the level, input fault and relay at each tick, as plain numbers."""
    relays = np.full(ticks.faults.shape, -1) if ticks.relay is None else ticks.relay[:, -1]
    return zip(ticks.level_mv(ticks.band).T.tolist(), ticks.faults.T.tolist(), relays.T.tolist(), strict=True)


class Occupancy(Follower):
    def __init__(self, channel: int, results: list[Result], settings: OccupancySettings, tick_s: float) -> None:
        super().__init__(channel, results)
        self.settings = settings
        self.tick_s = tick_s
        self.clear: bool | None = None
        self.relay = -1
        self.passage: Passage | None = None
        self.recent_mv: deque[float] = deque(maxlen=5)
        self.clear_mv = 0.0
        self.poor_shunt = False
        """Whether the residual is over the limit, and not because the train is in a joint."""
        self.residual_mv = 0.0
        """The level under a train, less the traction lines in the band."""
        self._low = LowLevel()
        self._clear_level = ClearLevel(settings, channel)
        self._course: Course | None = None
        self._course_is_clear = self._from_below = False
        self._peak_mv = 0.0
        self._narrow_gain = float(np.sinc(0.02 * settings.named_system.shift_hz)) if settings.named_system else 0.0
        self._before: tuple[Ticks, int] | None = None

    @abstractmethod
    def on_tick(self, ticks: Ticks, tick: int, level_mv: float, changed: bool) -> None:
        """After each tick that has a level."""

    @abstractmethod
    def on_passage(self, sample: int, passage: Passage) -> None: ...

    def is_idle(self) -> bool:
        """Whether, while the track stays clear and the relay up, `on_tick` is needed only on the second."""
        return False

    def follow(self, ticks: Ticks, levels_mv: list[float], faults: list[int], relays: list[int]) -> None:
        reads_clear = self.settings.reads_clear
        quiet = self.clear and not self.passage and 0 not in relays and not any(faults) and self.is_idle()
        quiet, low = quiet and reads_clear(min(levels_mv), True), self._low
        clear_level = self._clear_level
        for tick, level_mv in enumerate(levels_mv, ticks.first):
            if quiet and tick % TICKS_PER_S < TICKS_PER_S - 1 and level_mv >= low.threshold_mv:
                clear_level.add(ticks, tick, level_mv)
                self._follow_clear_level(level_mv)
                low.since_s = None
                low.learn(level_mv)
                self.recent_mv.append(level_mv)
                continue
            fault, relay = faults[tick - ticks.first], relays[tick - ticks.first]
            if fault > _CLIPPED:
                if fault != _STARTING:
                    self.lose(ticks.last_sample(tick), CAUSES[InputFault(fault)])
                continue
            clear = reads_clear(level_mv, self.clear)
            changed = clear is not self.clear
            clear_level.add(ticks, tick, level_mv)
            self._follow_course(ticks, tick, level_mv, clear)
            self._time_edges(ticks, tick, level_mv, clear)
            if changed or self.passage:
                self._follow_passage(ticks, tick, level_mv, clear, relay)
            elif clear:
                self._follow_clear_level(level_mv)
            self.clear, self.relay = clear, relay
            self.recent_mv.append(level_mv)
            self.on_tick(ticks, tick, level_mv, changed)
        if quiet:
            self.relay = relays[-1]
        self._before = ticks, len(levels_mv) - 1

    def lose(self, sample: int, cause: str) -> None:
        self.end(sample)
        self.clear, self.relay, self._low = None, -1, LowLevel()
        self.recent_mv.clear()
        self._clear_level.interrupt()
        self._course, self.poor_shunt = None, False

    def end(self, sample: int) -> None:
        if self.passage:
            self.passage.complete &= bool(self.clear)
            self._close(sample, self.passage)

    def _follow_course(self, ticks: Ticks, tick: int, level_mv: float, clear: bool) -> None:
        """Between a good shunt and the clear level, a train is either in a joint or on a poor contact."""
        clear_level, limit_mv = self._clear_level, self.settings.poor_shunt_mv
        before_mv, self.residual_mv = self.residual_mv, level_mv if clear else self._residual_mv(ticks, tick, level_mv)
        clear_level.was_shunted = not clear or self.passage is not None
        course, self.poor_shunt = self._course, False
        if not clear and course and not self._course_is_clear and self._from_below and not course.has_stood:
            # It has come up from a good shunt, and is going back down. One that stood has reversed.
            self._peak_mv = max(self._peak_mv, self.residual_mv)
            self.poor_shunt = course.ticks >= _POOR_TICKS and self.residual_mv < max(limit_mv, _TURNED * self._peak_mv)
        if (self.passage and level_mv < clear_level.low_mv) if clear else self.residual_mv > limit_mv:
            if course is None or clear != self._course_is_clear:
                course = self._course = Course(clear_level, shunted=not clear)
                self._course_is_clear, self._from_below, self._peak_mv = clear, 0 < before_mv <= limit_mv, 0.0
            course.step()
            # With no entry seen, a level that stays is given as it is.
            stays = self.passage is not None and not self.passage.complete and not course.came_quickly
            self.poor_shunt |= not clear and course.ticks >= _POOR_TICKS and (stays or bool(course.evidence))
        else:
            course = self._course = None
        clear_level.learn(tick % TICKS_PER_S == TICKS_PER_S - 1, clear and not (course and course.evidence))

    def _residual_mv(self, ticks: Ticks, tick: int, level_mv: float) -> float:
        if not self._narrow_gain or ticks.ripples_mv[self.channel][tick - ticks.first] < _RIPPLE * level_mv:
            return level_mv
        return min(level_mv, ticks.narrow_mv[self.channel][tick - ticks.first] / self._narrow_gain)

    def _follow_clear_level(self, level_mv: float) -> None:
        change_mv = level_mv - self.clear_mv
        self.clear_mv += change_mv * (_CLEAR_LEVEL_RISE if change_mv > 0 else _CLEAR_LEVEL_FALL)

    def _time_edges(self, ticks: Ticks, tick: int, level_mv: float, clear: bool) -> None:
        low = self._low
        if level_mv < low.threshold_mv:
            if low.since_s is None:
                low.since_s = self._crossing_s(ticks, tick, low.threshold_mv, rising=False)
        elif low.since_s is not None:
            low.since_s = None
            if self.passage and self.clear and self.passage.rise_s is None:
                back_s = self._crossing_s(ticks, tick, low.threshold_mv, rising=True)
                self.passage.rise_s = max(0.0, back_s - self.passage.picked_up_s)
        if clear:
            low.learn(level_mv)

    def _follow_passage(self, ticks: Ticks, tick: int, level_mv: float, clear: bool, relay: int) -> None:
        time_s = (tick + 1) * self.tick_s
        if self.passage and self.passage.is_over and not clear:
            self._close(ticks.last_sample(tick), self.passage)
        if self.passage is None:
            if clear:
                self.clear_mv = self.clear_mv or level_mv
                return
            self.passage = self._begin(ticks, tick)
        passage = self.passage
        if clear and not self.clear:
            passage.end_s = passage.picked_up_s = self._crossing_s(ticks, tick, self.settings.pick_up_mv, rising=True)
            passage.pick_up_delay_s = None
            passage.rise_s = 0.0 if self._low.since_s is None else None
        if not passage.is_over:
            course = self._course
            lost = clear and course is not None and bool(course.evidence)
            seen = {"poor_contact": lost or self.poor_shunt, "jumped": course is not None and course.jumped}
            passage.step(time_s, self.residual_mv, clear, low=level_mv < self._clear_level.low_mv, **seen)
        if relay + self.relay == 1 and ticks.relay is not None:
            frames = int(np.count_nonzero(ticks.relay[tick - ticks.first, :, self.channel] == relay))
            moved_s = time_s - frames * self.tick_s / FRAMES_PER_TICK
            if relay and clear:
                passage.pick_up_delay_s = max(0.0, moved_s - passage.picked_up_s)
            elif not relay and passage.drop_delay_s is None and passage.drops == 1 and passage.complete:
                passage.drop_delay_s = max(0.0, moved_s - passage.start_s)
        if passage.is_over and (relay != 0 or time_s - passage.picked_up_s > RELAY_WAIT_S):
            if level_mv < 0.8 * self.clear_mv:
                self.clear_mv = level_mv
            if self._course and self._course.evidence:
                self._clear_level.set(level_mv)
            self._close(ticks.last_sample(tick), passage)

    def _begin(self, ticks: Ticks, tick: int) -> Passage:
        seen, low_s = self.clear is not None, self._low.since_s
        start_s = self._crossing_s(ticks, tick, self.settings.drop_mv, rising=False) if seen else tick * self.tick_s
        return Passage(
            start_s=start_s,
            before_mv=self.clear_mv or None,
            sudden=seen and self.recent_mv[0] > 0.8 * self.clear_mv,
            poor_mv=self.settings.poor_shunt_mv,
            tick_s=self.tick_s,
            complete=seen,
            fall_s=None if low_s is None else max(0.0, start_s - low_s),
        )

    def _close(self, sample: int, passage: Passage) -> None:
        self.passage = None
        self.on_passage(sample, passage)

    def _crossing_s(self, ticks: Ticks, tick: int, threshold_mv: float, *, rising: bool) -> float:
        """When the level crossed the threshold, to a frame, from this tick and the one before."""
        here = ticks, tick - ticks.first
        before = (ticks, here[1] - 1) if here[1] else self._before or here
        band = ticks.band[here[1], self.channel]
        pairs = np.concatenate([source.frames[row, :, :, band, self.channel] for source, row in (before, here)])
        beyond = np.count_nonzero((np.hypot(*pairs.T) > threshold_mv) == rising)
        return float(tick + 1 - (beyond + SPAN / 2 - 0.5) / FRAMES_PER_TICK) * self.tick_s
