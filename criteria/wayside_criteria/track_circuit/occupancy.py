"""The receiver's reading of one circuit, set beside its relay and cut into passages."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from wayside import Result
from wayside.families.track_circuit.systems import POOR_SHUNT_MV
from wayside_criteria.track_circuit.circuits import Follower
from wayside_criteria.track_circuit.filter_bank import SPAN
from wayside_criteria.track_circuit.front_end import FRAMES_PER_TICK, TICKS_PER_S, Ticks
from wayside_criteria.track_circuit.input_faults import CAUSES, InputFault
from wayside_criteria.track_circuit.low_level import LowLevel
from wayside_criteria.track_circuit.passage import RELAY_WAIT_S, Passage
from wayside_criteria.track_circuit.settings import ReceiverSettings

_CLIPPED, _STARTING = int(InputFault.CLIPPED), int(InputFault.STARTING)
_CLEAR_LEVEL_RISE, _CLEAR_LEVEL_FALL = 0.2, 0.01
"""For each tick. The clear level falls slowly, so that the approach of a train does not set it."""


class OccupancySettings(ReceiverSettings):
    poor_shunt_mv: float = Field(POOR_SHUNT_MV, gt=0)
    """A residual over this, under a train, is a poor shunt. The default is UM71's."""
    relay_delay_s: float = Field(2.0, gt=0)
    """The longest that the relay may take to follow the level."""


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
        self._low = LowLevel()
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
        for tick, level_mv in enumerate(levels_mv, ticks.first):
            if quiet and tick % TICKS_PER_S < TICKS_PER_S - 1 and level_mv >= low.threshold_mv:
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

    def end(self, sample: int) -> None:
        if self.passage:
            self.passage.complete &= bool(self.clear)
            self._close(sample, self.passage)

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
            passage.step(time_s, level_mv, clear)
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
