"""`third-harmonic`: criterion C1 of Lorang et al., reconstructed from their description.

The power P in the harmonic's band is compared with its reference on clear track: P − mean > 4σ. An alarm needs a
clear receiver, and P over the threshold for half a second more than the window.
"""

import math
from collections import deque
from typing import Any

import numpy as np
from pydantic import Field

from wayside import Result, Stream
from wayside_criteria.track_circuit.alarm import Alarm
from wayside_criteria.track_circuit.circuits import CircuitCriterion, rounded
from wayside_criteria.track_circuit.front_end import TICKS_PER_S, FrontEnd, Ticks
from wayside_criteria.track_circuit.harmonic_watch import LEAST_HARMONIC, HarmonicSettings, HarmonicWatch
from wayside_criteria.track_circuit.settings import Positive

_MEMORY_S = 300
_LEAST_SPREAD = 0.02
"""Of the reference's mean: what a noiseless input would otherwise lack."""


class ThirdHarmonic(CircuitCriterion):
    """P - mean(Pref) > 4 σ(Pref), where P is the power within 80 Hz of three times the carrier, in mV²."""

    name = "third-harmonic"
    version = "1.0.0"
    series = ("harmonic",)

    class Settings(HarmonicSettings):
        window_s: float = Field(0.5, ge=0.1, le=10)
        """The power is averaged over this time. An alarm needs it over the threshold for half a second more."""
        sigmas: Positive = 4.0
        """The threshold, in standard deviations of the reference."""

    def on_start(self, stream: Stream) -> None:
        self.front_end = FrontEnd(self.settings, stream, harmonic=True)
        self._watches = [
            _PowerWatch(channel, self.results, settings)
            for channel, settings in enumerate(self.settings.for_channels(stream.channels))
        ]
        self.followers = self._watches

    def follow(self, ticks: Ticks) -> None:
        powers = np.square(ticks.level_mv(ticks.band + len(self.front_end.carriers_hz)), dtype=float)
        table = np.array([ticks.level_mv(ticks.band), ticks.bands_hz[ticks.band], ticks.faults, powers])
        for watch, columns in zip(self._watches, table.transpose(2, 0, 1).tolist(), strict=True):
            watch.follow(ticks, *columns)


class _PowerWatch(HarmonicWatch):
    settings: ThirdHarmonic.Settings

    def __init__(self, channel: int, results: list[Result], settings: ThirdHarmonic.Settings) -> None:
        super().__init__(channel, results, settings)
        self._length = round(settings.window_s * TICKS_PER_S)
        self._window: deque[float] = deque(maxlen=self._length)
        # Longer than the window, so that neither a click nor the tail of a train that has left can raise it.
        self._alarm = Alarm(self._length + 5, TICKS_PER_S)
        self._mean = self._variance = self._level_mv = self._threshold = 0.0
        self._count = 0

    def follow(
        self, ticks: Ticks, levels_mv: list[float], carriers_hz: list[float], faults: list[float], powers: list[float]
    ) -> None:
        window, length, alarm = self._window, self._length, self._alarm
        routine = self.is_routine(levels_mv, carriers_hz, faults)
        for row, power in enumerate(powers):
            tick, level_mv = ticks.first + row, levels_mv[row]
            if not (
                routine or self.admits(tick, ticks.last_sample(tick), level_mv, carriers_hz[row], faults[row], power)
            ):
                window.clear()
                alarm.interrupt()
                continue
            window.append(power)
            if len(window) < length:
                continue
            # The emitter's own harmonic is in the reference, and grows with the level as the ballast dries.
            gain = level_mv / self._level_mv
            value = sum(window) / length - (self._mean * gain * gain if gain > 1 else self._mean)
            lost = value > self._threshold and self.clear
            if ((lost or alarm.busy) and alarm.changes(lost)) or not self.watching:
                self.decide(ticks.last_sample(tick), alarm.active, level_mv)
            if tick % TICKS_PER_S == TICKS_PER_S - 1:
                self.report("harmonic", ticks.last_sample(tick), value=rounded(value), threshold=self._threshold)
                if not (self.given or self.active or value > self._threshold):
                    self._learn(level_mv)
                    routine = routine and (row == len(powers) - 1 or self.is_routine(levels_mv, carriers_hz, faults))

    def _learn(self, level_mv: float) -> None:
        """Blend this window into the reference, if the track is clear."""
        if not self.follow_clear_level(level_mv, TICKS_PER_S):
            return
        self._count = min(self._count + self._length, _MEMORY_S * self._length)
        share = self._length / self._count
        excess = [power - self._mean for power in self._window]
        self._mean += share * sum(excess) / self._length
        self._variance += share * (math.hypot(*excess) ** 2 / self._length - self._variance)
        self._level_mv += share * (level_mv - self._level_mv)
        self._set_threshold()

    def _set_threshold(self) -> None:
        least = _LEAST_SPREAD * self._mean + (LEAST_HARMONIC * self._level_mv) ** 2
        self._threshold = rounded(max(least, self.settings.sigmas * math.sqrt(self._variance / self._length)))

    def adopt(self, measures: list[Any], level_mv: float) -> bool:
        """Ticks are independent, so their variance over the window's length is that of P. Clicks are left out."""
        if len(measures) < 5:
            return False
        powers = np.array(measures)
        centre = np.median(powers)
        powers = powers[powers <= centre + 10 * np.median(np.abs(powers - centre))]
        self._mean, self._variance, self._count = float(powers.mean()), float(powers.var(ddof=1)), len(powers)
        self._level_mv = level_mv
        self._set_threshold()
        return True

    def lose(self, sample: int, cause: str) -> None:
        super().lose(sample, cause)
        self._window.clear()
        self._alarm.interrupt()

    def save(self) -> Any:
        return super().save() | {"reference": [self._mean, self._variance, self._level_mv, self._count]}

    def load(self, state: Any) -> None:
        super().load(state)
        self._mean, self._variance, self._level_mv, self._count = state["reference"]
        self._set_threshold()
