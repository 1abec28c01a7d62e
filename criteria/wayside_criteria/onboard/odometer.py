"""Speed and distance from eddy-current sensors: which correlator to believe, step by step."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from wayside import Block, InputError, Stream
from wayside.settings import Strict
from wayside_criteria.onboard import open_loop
from wayside_criteria.onboard.closed_loop import Match, match
from wayside_criteria.onboard.history import History
from wayside_criteria.onboard.open_loop import Lock
from wayside_criteria.onboard.speed_filter import SpeedFilter

Mode = Literal["open_loop", "closed_loop", "single_sensor", "coasting", "creeping", "standstill", "unknown"]

_STEP_S = 0.2
_LEAST_RATE_HZ = 200
_COAST_S = 2.0
_COAST_M = 15.0
"""It coasts for that time or this distance, whichever is longer, while the sensors still see something."""
_WARM_UP_S = 2.3
_STOPPING_MPS = 4.0
"""Silence at a higher speed is a failure, not a stop."""
_FASTEST_MPS = 140.0
_QUIET = 0.25
"""A signal under this share of its usual level is none."""
_SPACING_MEMORY_M = 60.0
_CLAMP_ERROR_M = 0.03
_PROVEN_STEPS = 25


class OdometerSettings(Strict):
    sensor_gap_m: float = Field(0.208, ge=0.05, le=3)
    """From the front sensor (channel 0) to the rear one (channel 1). Speed and distance are in proportion to it."""
    clamp_spacing_m: float = Field(0.6, ge=0.3, le=1.2)
    """The distance between rail clamps, until it has been learnt."""
    hum_hz: float = Field(50.0, ge=0, le=1000)
    """The traction supply's frequency, which is kept out of the speed. 0 for none."""


class Stretch(NamedTuple):
    """A piece of the way with a steady acceleration, in the history's time. It is final."""

    from_s: float
    to_s: float
    from_mps: float
    to_mps: float
    direction: int

    @property
    def length_m(self) -> float:
        return (self.to_s - self.from_s) * (self.from_mps + self.to_mps) / 2


def _single_window_m(speed_mps: float) -> float:
    return min(max(2.5, 3 * speed_mps), 12 + _STEP_S * speed_mps)


class Odometer:
    def __init__(self, settings: OdometerSettings, stream: Stream, channels: int) -> None:
        """`channels` says how many of the stream's first channels are eddy-current sensors."""
        if stream.rate_hz < _LEAST_RATE_HZ:
            raise InputError(f"{stream.rate_hz:g} Hz is too slow for eddy-current sensors: give 200 Hz or more")
        self.gap_m, self.spacing_m = settings.sensor_gap_m, settings.clamp_spacing_m
        self._hum_hz = settings.hum_hz
        self.direction = 1
        self.settled_m = 0.0
        """The signed distance at the end of the last Stretch."""
        self.stretches: list[Stretch] = []
        """Those that the last step settled."""
        self._rate_hz, self._channels, self._pair = stream.rate_hz, channels, min(channels, 2)
        self._learnt_m = self._level = self._locked_m = 0.0
        self._motion: SpeedFilter | None = None
        self.restart()
        self.step_samples = self.history.stride * round(_STEP_S * self.history.rate_hz)

    def restart(self) -> None:
        """After a gap. What was run in it is not counted."""
        if self._motion is not None:
            self.settled_m = self.distance_m
        self.history = History(self._rate_hz, self._channels)
        self.mode: Mode = "unknown"
        self.only_channel: int | None = None
        self._motion = None
        self._settled_s = self._settled_mps = self._heard_s = self._correlation = 0.0
        self._steps = self._doubts = 0
        self._lost_at_speed, self._rest_rms = False, math.inf

    @property
    def speed_mps(self) -> float:
        return self.direction * self._motion.best_at(self.history.newest_s) if self._motion else 0.0

    @property
    def distance_m(self) -> float:
        since_m = self._motion.travel_m(self._settled_s, self.history.newest_s) if self._motion else 0.0
        return self.settled_m + self.direction * since_m

    def step(self, window: Block) -> None:
        """Take the next `step_samples`."""
        samples = window.samples[:, : self._channels]
        self.stretches = []
        if not np.isfinite(samples).all():
            samples = np.nan_to_num(samples, nan=0.0, posinf=0.0, neginf=0.0)
        if self.mode == "unknown" and not samples[:, :2].any():
            self.restart()
            return
        self.history.add(samples)
        self._steps += 1
        if not (self._follow_pair() or self._follow_one() or self._acquire()):
            self._do_without()

    def save_state(self) -> dict[str, float] | None:
        return {"sensor_gap_m": self.gap_m, "clamp_spacing_m": self.spacing_m} if self._learnt_m else None

    def load_state(self, state: Any) -> None:
        if isinstance(state, Mapping) and state.get("sensor_gap_m") == self.gap_m:
            spacing_m = state.get("clamp_spacing_m")
            if isinstance(spacing_m, float) and 0.3 <= spacing_m <= 1.2:
                # Known, but with no weight against the track that comes next.
                self.spacing_m, self._learnt_m = spacing_m, 1e-3

    def adopt_spacing(self, spacing_m: float) -> None:
        """The vehicle has come onto track whose spacing the map knows."""
        self.spacing_m, self._learnt_m = spacing_m, min(self._learnt_m, 20.0)

    def _follow_pair(self) -> bool:
        if self._motion is None or self._pair < 2:
            return False
        found = self._match_pair(self._motion, self.direction)
        if found is None or found.rms < 0.5 * _QUIET * self._level:
            return False
        self._take(found, "closed_loop", None)
        if self._steps < 10 or self._steps % 5 == 0 or self._doubts:
            self._learn_spacing(self._motion)
            self._check_clamp(self._motion)
        return True

    def _follow_one(self) -> bool:
        if self._motion is None:
            return False
        found = {channel: one for channel in range(self._pair) if (one := self._match_one(self._motion, channel))}
        found = {channel: one for channel, one in found.items() if one.rms > _QUIET * self._level}
        # Two sensors that each see clamps, but do not agree at the believed speed, need a new search.
        if not found or (len(found) == 2 and self._acquire(pair_only=True)):
            return bool(found)
        channel = max(found, key=lambda channel: found[channel].rms)
        self._take(found[channel], "single_sensor", channel)
        return True

    def _match_pair(self, motion: SpeedFilter, direction: int) -> Match | None:
        # A short window follows a change of speed sooner, and a long one is more exact.
        short = self._correlation > 0.93 and not motion.is_steady
        window_m = max(1.3 if short else 3.0, 0.3 * motion.at(self.history.newest_s))
        reach_m = min(0.4 * self.spacing_m, 0.7 * self.gap_m)
        channels = (0, 1) if direction > 0 else (1, 0)
        return match(self.history, motion, channels, self.gap_m, window_m, reach_m, self._hum_hz)

    def _match_one(self, motion: SpeedFilter, channel: int) -> Match | None:
        window_m = _single_window_m(motion.at(self.history.newest_s))
        return match(self.history, motion, (channel, channel), self.spacing_m, window_m, 0.3 * self.spacing_m)

    def _take(self, found: Match, mode: Mode, channel: int | None) -> None:
        assert self._motion is not None
        time_s = max(found.time_s, self._settled_s)
        measured = self._motion.at(time_s) * found.ratio
        # One sensor depends on clamps being evenly spaced, which they are only on average.
        floor = 5e-4 if channel is None else _CLAMP_ERROR_M / _single_window_m(measured)
        self._motion.update(time_s, measured, measured * math.hypot(found.sigma, floor))
        self._settle(time_s, self._motion.speed_mps)
        self._level += 0.05 * (min(found.rms, 1.5 * self._level) - self._level) if self._level else found.rms
        self.mode, self.only_channel, self._correlation = mode, channel, found.correlation
        self._heard_s, self._lost_at_speed = self.history.newest_s, False

    def _settle(self, time_s: float, speed_mps: float) -> None:
        if time_s > self._settled_s:
            self.stretches.append(Stretch(self._settled_s, time_s, self._settled_mps, speed_mps, self.direction))
            self.settled_m += self.direction * self.stretches[-1].length_m
        self._settled_s, self._settled_mps = max(time_s, self._settled_s), speed_mps

    def _learn_spacing(self, motion: SpeedFilter) -> None:
        found = self._match_one(motion, 0)
        if found and found.correlation > 0.6 and self._steps > 2 and 0.3 <= self.spacing_m / found.ratio <= 1.2:
            run_m = min(motion.speed_mps, 15.0)
            self._learnt_m = min(self._learnt_m + run_m, _SPACING_MEMORY_M)
            self.spacing_m += (self.spacing_m / found.ratio - self.spacing_m) * run_m / max(self._learnt_m, 1e-9)

    def _check_clamp(self, motion: SpeedFilter) -> None:
        """A closed loop would follow the wrong clamp for ever, so the open loop keeps watch."""
        now_s = self.history.newest_s
        seen = open_loop.check(self.history, Lock(motion, self.direction, None, 0.0), self.gap_m, self.spacing_m)
        agrees = (
            seen
            and seen.direction == self.direction
            and abs(seen.motion.at(now_s) - motion.at(now_s)) < (0.2 * motion.at(now_s))
        )
        self._doubts = 0 if agrees or (seen is None and motion.speed_mps < 1.5) else self._doubts + 1
        if self._doubts >= 3:
            self._doubts, wrong_mps, was_new = 0, self.speed_mps, self._steps < _PROVEN_STEPS
            if self._acquire(pair_only=True) and was_new and wrong_mps:
                # The first lock was wrong, and so was the distance counted since.
                self.settled_m += (self.settled_m - self._locked_m) * (self.speed_mps / wrong_mps - 1)
                self._locked_m = self.settled_m

    def _acquire(self, pair_only: bool = False) -> bool:
        if self.mode == "standstill" and (self._level or self._steps % 3) and not self._is_active():
            return False
        lock = open_loop.search(self.history, self._pair, self.gap_m, self.spacing_m)
        if lock is None or lock.motion.speed_mps > _FASTEST_MPS or (pair_only and lock.channel is not None):
            return False
        motion, found = lock.motion, None
        for _ in range(2):
            if lock.channel is None:
                found = self._match_pair(motion, lock.direction)
            else:
                found = self._match_one(motion, lock.channel)
            if found is None or (found.rms < _QUIET * self._level and not self._lost_at_speed):
                return False
            motion = SpeedFilter(found.time_s, motion.at(found.time_s) * found.ratio, motion.acceleration_mps2)
        assert found is not None
        if lock.channel is not None and self._skips_clamps(motion):
            return False
        if self._motion is None:
            self._locked_m = self.settled_m
            self._make_up_for_start(motion)
        if self._lost_at_speed:
            self._level = 0.0
        self._motion, self.direction, self._steps = motion, lock.direction or self.direction, 0
        self._take(found._replace(ratio=1.0), "open_loop" if lock.channel is None else "single_sensor", lock.channel)
        return True

    def _skips_clamps(self, motion: SpeedFilter) -> bool:
        """Beside a fishplate, one sensor can take every second or third clamp for the next. No train slows so."""
        if self._motion is None or self._steps < _PROVEN_STEPS:
            return False
        clamps = self._motion.at(motion.time_s) / max(motion.speed_mps, 1e-3)
        return clamps > 1.5 and abs(clamps / round(clamps) - 1) < 0.1

    def _make_up_for_start(self, motion: SpeedFilter) -> None:
        """Count what was run before the lock: since the first sample, or since the vehicle began to move."""
        if self.mode == "unknown":
            self._settled_s = max(self._settled_s, motion.time_s - _WARM_UP_S)
            self._settled_mps = motion.at(self._settled_s)
        else:
            self._settled_s, self._settled_mps = min(max(self._settled_s, motion.time_s - 6.0), motion.time_s), 0.0

    def _do_without(self) -> None:
        now_s, active = self.history.newest_s, self._is_active()
        if self._motion is not None:
            speed, silent_s = self._motion.at(now_s), now_s - self._heard_s
            patience_s = min(max(_COAST_S, _COAST_M / max(speed, 0.1)), 6.0) if active else _COAST_S / 2
            if speed > 0.1 and silent_s < patience_s:
                self.mode = "coasting"
                return
            stop_s = self._heard_s if speed > 0.1 else now_s
            if speed <= 0.1 and self._motion.acceleration_mps2 < 0:
                stop_s = min(now_s, self._motion.time_s - self._motion.speed_mps / self._motion.acceleration_mps2)
            self._settle(stop_s, self._motion.at(stop_s))
            self._motion, self._lost_at_speed = None, speed > _STOPPING_MPS
        if self._lost_at_speed or (self.mode == "unknown" and now_s < _WARM_UP_S) or self._is_dead():
            self.mode = "unknown"
        elif active:
            self.mode = "creeping"
        else:
            self.mode, self._settled_s = "standstill", max(self._settled_s, now_s - 0.5)
            self._rest_rms = min(self._rest_rms, self._recent_rms())

    def _recent_rms(self) -> float:
        edges_s = self.history.newest_s - np.arange(61) * 0.01
        return max(float(self.history.means(channel, edges_s).std()) for channel in range(self._pair))

    def _is_active(self) -> bool:
        return self._recent_rms() > (_QUIET * self._level or 5 * self._rest_rms)

    def _is_dead(self) -> bool:
        """A live input has some noise."""
        return self._recent_rms() < 1e-12
