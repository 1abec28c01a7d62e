"""`third-harmonic`: criterion C1 of Lorang et al., reconstructed from their description."""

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

_MEMORY_TICKS = 300 * TICKS_PER_S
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
        sigmas: float = Field(4.0, gt=0)
        """The threshold, in standard deviations of the reference."""

    def on_start(self, stream: Stream) -> None:
        self.front_end = FrontEnd(self.settings, stream, harmonic=True)
        self._watches = [_PowerWatch(channel, self.results, self.settings) for channel in range(stream.channels)]
        self.followers = self._watches

    def follow(self, ticks: Ticks) -> None:
        powers = np.square(ticks.level_mv(ticks.band + len(self.front_end.carriers_hz)), dtype=float)
        table = np.array([ticks.level_mv(ticks.band), ticks.bands_hz[ticks.band], ticks.faults, powers]).T.tolist()
        for watch, rows in zip(self._watches, table, strict=True):
            watch.follow(ticks, rows)


class _PowerWatch(HarmonicWatch):
    settings: ThirdHarmonic.Settings

    def __init__(self, channel: int, results: list[Result], settings: ThirdHarmonic.Settings) -> None:
        super().__init__(channel, results, settings)
        self._length = round(settings.window_s * TICKS_PER_S)
        self._window: deque[float] = deque(maxlen=self._length)
        # Longer than the window, so that neither a click nor the tail of a train that has left can raise it.
        self._alarm = Alarm(self._length + 5, TICKS_PER_S)
        self._mean = self._variance = self._level_mv = 0.0
        self._count = 0

    def follow(self, ticks: Ticks, rows: list[list[float]]) -> None:
        for tick, (level_mv, carrier_hz, fault, power) in enumerate(rows, ticks.first):
            sample = ticks.last_sample(tick)
            if not self.admits(tick, sample, level_mv, carrier_hz, fault, power):
                self._window.clear()
                self._alarm.interrupt()
                continue
            self._window.append(power)
            if len(self._window) == self._length:
                self._judge(tick, sample, level_mv, power)

    def _judge(self, tick: int, sample: int, level_mv: float, power: float) -> None:
        # The emitter's own harmonic is in the reference, and grows with the level as the ballast dries.
        expected = self._mean * (level_mv / self._level_mv) ** 2 if level_mv > self._level_mv else self._mean
        value = sum(self._window) / self._length - expected
        threshold = max(
            self.settings.sigmas * math.sqrt(self._variance / self._length),
            _LEAST_SPREAD * expected + (LEAST_HARMONIC * self._level_mv) ** 2,
        )
        if self._alarm.changes(value > threshold and self.clear) or not self.watching:
            self.decide(sample, self._alarm.active, level_mv)
        if tick % TICKS_PER_S == TICKS_PER_S - 1:
            self.report("harmonic", sample, value=rounded(value), threshold=rounded(threshold))
        if not self.given and value < threshold and not self.active and self.follow_clear_level(level_mv, 1):
            self._count += self._count < _MEMORY_TICKS
            excess = min(power - self._mean, 3 * threshold)
            self._mean += excess / self._count
            self._variance += (excess * excess - self._variance) / self._count
            self._level_mv += (level_mv - self._level_mv) / self._count

    def adopt(self, measures: list[Any], level_mv: float) -> bool:
        """Ticks are independent, so their variance over the window's length is that of P. Clicks are left out."""
        if len(measures) < 5:
            return False
        powers = np.array(measures)
        centre = np.median(powers)
        powers = powers[powers <= centre + 10 * np.median(np.abs(powers - centre))]
        self._mean, self._variance, self._count = float(powers.mean()), float(powers.var(ddof=1)), len(powers)
        self._level_mv = level_mv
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
