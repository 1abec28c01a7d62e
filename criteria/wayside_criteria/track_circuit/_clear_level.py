"""A circuit's own clear level, with the noise and drift that it has, and the level's last half minute."""

from collections import deque
from math import inf
from statistics import median
from typing import Annotated

import numpy as np
from pydantic import Field

from wayside_criteria.track_circuit.front_end import TICKS_PER_S, Ticks
from wayside_criteria.track_circuit.settings import EACH, Positive, ReceiverSettings

STEADY_S = 10
"""A level that has followed a straight line for this long is the track's own."""

_KEPT_TICKS = 40 * TICKS_PER_S
_STRAIGHT, _STEEPEST_A_S = 0.003, 0.015
"""Shares of the level: how far a steady one may leave its line, and how fast that line may run."""
_LONG_AGO_S = 3600
_APPROACHES_KEPT, _LEAST_APPROACH = 12, 0.005
_SIGMAS_TO_RISE = 6
_FALLEN = 0.98
_LIFT_S, _NO_APPROACH = 25, 0.004
_INTERFERENCE = 0.03
_SAME = 0.008
_RISE, _RISE_TICKS = 1.1, 5
_LEAST_NOISE, _LEAST_DRIFT_A_S = 1.5e-4, 4e-4
_BEAT = 0.03
"""A line in the band beats with the keying, and moves the level by this share of the ripple that it makes."""


class CourseSettings(ReceiverSettings):
    low_share: Annotated[float, Field(gt=0.3, le=0.95), EACH] = 0.9
    """The level is low under this share of the circuit's own clear level."""
    joint_m: Annotated[float, Field(ge=5, le=100), EACH] = 29.0
    """The length of an electrical joint. It tells how fast a clean train can move the level."""
    hardest_braking_mps2: Positive = 2.0
    """No train on this line brakes harder."""
    turns: Annotated[int, Field(ge=2), EACH] = 3
    """A low level that turns this often, up or down, fluctuates. A train that reverses in a joint turns it once."""
    deepest_step: Annotated[float, Field(ge=0, le=1), EACH] = 0.45
    """The greatest share of the clear level that a fault takes at once. A still level under that is a lost train's."""
    fastest_rain_per_minute: Positive = 0.25
    """The greatest share of the clear level that the weather takes in a minute."""


class ClearLevel:
    def __init__(self, settings: CourseSettings, channel: int) -> None:
        self.settings, self._channel = settings, channel
        self.fallen_mv = inf
        """Under this, the level has left the clear level."""
        self.level_mv = self.low_mv = self.latest_mv = 0.0
        """The clear level, or 0 until one has been seen; what counts as low; and the latest tick's level."""
        self.was_shunted = False
        """Whether the receiver has dropped since the level was last clear."""
        self._levels_mv: list[float] = []
        self._ripples_mv: list[float] = []
        self._seconds_mv: list[float] = []
        self._steady: tuple[list[float], list[float]] | None = None
        self._noises_mv: dict[int, float] = {}
        self._slope_mv = self._ripple_mv = self._usual_ripple_mv = 0.0
        self._age_s = 0
        self._is_undisturbed = self._awaits_steady = False
        self._lately_mv: deque[float] = deque(maxlen=_LIFT_S)
        self.lift = 0.0
        """The greatest quick rise since the last train, as a share. One that stands at the joint has made its rise."""

    @property
    def scale_mv(self) -> float:
        """The clear level, or a usual one while none has been seen."""
        return self.level_mv or 4 * self.settings.pick_up_mv

    def add(self, ticks: Ticks, tick: int, level_mv: float) -> None:
        """To save time, the ripple of a clear track is measured only once a second."""
        if level_mv < self.fallen_mv or tick % TICKS_PER_S == TICKS_PER_S - 1 or not self._ripple_mv:
            self._ripple_mv = ticks.ripples_mv[self._channel][tick - ticks.first]
        self._levels_mv.append(level_mv)
        self._ripples_mv.append(self._ripple_mv)
        self.latest_mv = level_mv

    def learn(self, on_the_second: bool, is_clear: bool) -> None:
        """After `add`. It may be left out for a tick that is not on the second, and is clear and not low.

        `is_clear` says that the receiver reads clear, and nothing shows a train.
        """
        if is_clear and not self.level_mv:
            self.set(self.latest_mv)
        if not on_the_second:
            return
        self._age_s += 1
        levels_mv, seconds_mv = self._levels_mv, self._seconds_mv
        if len(levels_mv) > 2 * _KEPT_TICKS:
            del levels_mv[:-_KEPT_TICKS], self._ripples_mv[:-_KEPT_TICKS]
        if not is_clear or len(levels_mv) < TICKS_PER_S:
            seconds_mv.clear()
            self._awaits_steady = True
            return
        second_mv = sorted(levels_mv[-TICKS_PER_S:])
        seconds_mv.append(sum(second_mv[2:-2]) / (TICKS_PER_S - 4))
        del seconds_mv[:-STEADY_S]
        self._lately_mv.append(seconds_mv[-1])
        self.lift = max(self.lift, 1 - min(self._lately_mv) / seconds_mv[-1])
        if second_mv[-_RISE_TICKS] > _RISE * self.level_mv:
            self.set(second_mv[-_RISE_TICKS])  # A train only lowers the level.
            self._is_undisturbed = False
        elif len(seconds_mv) == STEADY_S:
            self._take_if_steady()

    def set(self, level_mv: float) -> None:
        self.level_mv, self.low_mv, self._age_s = level_mv, self.settings.low_share * level_mv, 0
        self.fallen_mv = _FALLEN * level_mv or inf

    def resume(self, level_mv: float) -> None:
        """Take up the level from before a restart. Any weather may have come since."""
        self.set(level_mv)
        self._age_s = _LONG_AGO_S

    def interrupt(self) -> None:
        """Some ticks are missing. The clear level still holds."""
        self._levels_mv, self._ripples_mv, self._seconds_mv = [], [], []
        self._is_undisturbed = False

    def approach(self) -> float | None:
        """The greatest rise since the level was last steady, as a share of it, with the weather taken out.

        None unless the track was then empty, as far as the level shows, and has read clear since.
        """
        ticks = (self._age_s + STEADY_S) * TICKS_PER_S
        if not self._is_undisturbed or ticks > min(len(self._levels_mv), _KEPT_TICKS):
            return None
        levels_mv = np.array(self._levels_mv[-ticks:]) - self._slope_mv / TICKS_PER_S * np.arange(ticks)
        least_mv = np.minimum.accumulate(np.convolve(levels_mv, np.full(6, 1 / 6), "valid"))
        return float(np.max((levels_mv[5:] + levels_mv[4:-1]) / 2 - least_mv)) / self.level_mv

    def ago_mv(self, ticks: int) -> float:
        return self._levels_mv[max(-1 - ticks, -len(self._levels_mv))]

    def ticks_since(self, under_mv: float) -> int:
        """How long ago the level was last under this."""
        return next((ago for ago, mv in enumerate(reversed(self._levels_mv[-_KEPT_TICKS:])) if mv < under_mv), 0)

    def before_mv(self, ago: int, ticks: int) -> list[float]:
        """Up to so many levels, of which the last is `ago` ticks old."""
        return self._levels_mv[-ago - ticks : -ago or None]

    def changes_mv(self, ticks: int, count: int) -> list[float]:
        """The latest changes from one mean of so many ticks to the next, the oldest first."""
        levels_mv = self._levels_mv[-ticks * (count + 1) :]
        levels_mv[:0] = levels_mv[:1] * (ticks * (count + 1) - len(levels_mv))
        sums_mv = [sum(levels_mv[start : start + ticks]) for start in range(0, len(levels_mv), ticks)]
        return [(sums_mv[n + 1] - sums_mv[n]) / ticks for n in range(count)]

    def is_interfered_with(self) -> bool:
        """Whether strong traction lines are beside the carrier. They move its phase, and so fake a lock to it."""
        return median(self._ripples_mv[-TICKS_PER_S:]) > _INTERFERENCE * self.latest_mv

    def usual_noise_mv(self, ticks: int) -> float:
        if ticks not in self._noises_mv:
            self._noises_mv[ticks] = self._measure_noise_mv(ticks)
        return self._noises_mv[ticks]

    def noise_mv(self, ticks: int, spans: int) -> float:
        """The standard deviation of such a change: as on clear track, or more if the last spans had more ripple."""
        usual_mv = self.usual_noise_mv(ticks)
        ripple_mv = max(self._ripples_mv[-ticks * spans :])
        louder = max(1.0, ripple_mv / (1.25 * self._usual_ripple_mv))
        # The level is an RMS, so it holds the interference's power too.
        added_mv = _BEAT * ripple_mv + 0.2 * ripple_mv**2 / max(self.latest_mv, ripple_mv, 1e-9)
        return max(usual_mv * louder, added_mv, _LEAST_NOISE * self.latest_mv)

    def drift_mv(self) -> float:
        """How far the weather may be moving the level in a second."""
        share = 2 * abs(self._slope_mv) / self.scale_mv + _LEAST_DRIFT_A_S
        if self.may_be_weather():
            share = max(
                share, self.settings.fastest_rain_per_minute / 60 * min(2, self.scale_mv / (self.latest_mv or 1))
            )
        return share * self.latest_mv

    def may_be_weather(self) -> bool:
        """Whether the clear level was seen so long ago that it may now be where the level is."""
        rate_mv = max(self.settings.fastest_rain_per_minute / 60 * self.level_mv, -1.5 * self._slope_mv)
        return self.level_mv - self.latest_mv < rate_mv * self._age_s

    def _take_if_steady(self) -> None:
        seconds_mv, half = self._seconds_mv, STEADY_S // 2
        slope_mv, middle_mv = (sum(seconds_mv[half:]) - sum(seconds_mv[:half])) / half**2, sum(seconds_mv) / STEADY_S
        off_mv = max([abs(mv - middle_mv - slope_mv * (n - half + 0.5)) for n, mv in enumerate(seconds_mv)])
        ripple_mv = min(self._ripples_mv[-3:])
        limit_mv = _STRAIGHT * middle_mv + 0.1 * ripple_mv + ripple_mv**2 / middle_mv
        if off_mv < limit_mv and abs(slope_mv) < _STEEPEST_A_S * self.level_mv:
            # A level that has changed from one steady value to another may be that of a train standing in a joint.
            if self._age_s > 1 or self._steady is None:
                least_mv, most_mv = sorted((self.level_mv, self.level_mv + slope_mv * self._age_s))
                self._is_undisturbed = (1 - _SAME) * least_mv < seconds_mv[-1] < (1 + _SAME) * most_mv
            if self._awaits_steady:
                self._lately_mv.clear()
                self._awaits_steady, self.lift = False, 0.0
            self.set(seconds_mv[-1])
            self._slope_mv, self.was_shunted = slope_mv, False
            self._steady = self._levels_mv[-STEADY_S * TICKS_PER_S :], self._ripples_mv[-STEADY_S * TICKS_PER_S :]
            self._noises_mv.clear()

    def _measure_noise_mv(self, ticks: int) -> float:
        """From the last steady stretch. Before there is one, from the ticks so far that were near the clear level."""
        levels_mv, ripples_mv = map(np.array, self._steady or (self._levels_mv, self._ripples_mv))
        self._usual_ripple_mv = max(float(np.median(ripples_mv)), 1e-9)
        if self._steady is None:
            levels_mv = levels_mv[levels_mv > self.low_mv]
        ticks = min(ticks, len(levels_mv) // 10)
        if not ticks:
            return 0.5 * self._usual_ripple_mv
        means_mv = np.convolve(levels_mv, np.full(ticks, 1 / ticks), "valid")
        changes_mv = means_mv[ticks:] - means_mv[:-ticks]
        return float(np.quantile(np.abs(changes_mv - np.median(changes_mv)), 0.68))


class Approaches:
    """How far the level rose before each of the last trains that dropped the receiver.

    An axle beside the neighbour's tuning unit sharpens the joint's resonance, by 0.7 to 4% in the circuit model.
    """

    def __init__(self) -> None:
        self.rises: deque[float] = deque(maxlen=_APPROACHES_KEPT)

    def learn(self, clear: ClearLevel) -> None:
        if (rise := clear.approach()) is not None:
            self.rises.append(
                round(rise, 4) if rise * clear.level_mv > _SIGMAS_TO_RISE * clear.usual_noise_mv(2) else 0.0
            )

    def is_missing(self, clear: ClearLevel) -> bool:
        """Whether this circuit's trains make a rise well above its noise, and the present one has made none."""
        if len(self.rises) < 2 or (rise := clear.approach()) is None:
            return False
        # A fast train crosses the peak within a tick, so the greater rises are the true ones.
        usual = sorted(self.rises)[2 * len(self.rises) // 3]
        return usual > _LEAST_APPROACH and max(rise, clear.lift) < min(usual / 2, _NO_APPROACH)
