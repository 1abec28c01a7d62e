"""`coherent-harmonic`: the third harmonic, recognised by its phase lock to the carrier.

It fits the harmonic's band to a template with three times the carrier's measured phase, five times a second. So it
needs no knowledge of the keying, and follows phase jumps.

- The emitter's own harmonic is locked too. Its ratio to the carrier is learnt on clear track and subtracted.
- Traction lines are narrow and arcs are brief, so the frequencies and moments that they fill count for less.
- The threshold is an F-test against the noise of the same window, set by `false_alarms_per_day`. That rate is for
  Gaussian noise. A margin is added for what is not known of the emitter's share.
- With the receiver clear, a harmonic raises the alarm at once if the level has been steady and under 70% of the clear
  level for 0.5 s. Otherwise it must be seen for 0.5 s more than the window, at once or in bursts.
- The alarm outlasts the harmonic by `hold_s`, or by up to 30 s while the level stays low.

A harmonic that lasts ten minutes at the full clear level is taken for a changed emitter.
"""

import math
from collections import deque
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from wayside import Result, Stream
from wayside_criteria.track_circuit.circuits import CircuitCriterion, rounded
from wayside_criteria.track_circuit.front_end import FRAMES_PER_TICK, TICKS_PER_S, FrontEnd, Ticks
from wayside_criteria.track_circuit.harmonic_watch import LEAST_HARMONIC, NEAR_CLEAR, HarmonicSettings, HarmonicWatch
from wayside_criteria.track_circuit.phase_lock import PhaseLock, template
from wayside_criteria.track_circuit.settings import EACH

STEP_TICKS = 2
_STEPS_PER_DAY = 86400 * TICKS_PER_S / STEP_TICKS
_LEARNING_RATE = STEP_TICKS / (30 * TICKS_PER_S)
_STEADY_TICKS = 5
_LONGEST_BRIDGE_TICKS = 30 * TICKS_PER_S
_NEW_EMITTER_TICKS = 600 * TICKS_PER_S


class CoherentHarmonic(CircuitCriterion):
    """The harmonic's correlation with three times the carrier's phase, less the emitter's own share, in mV."""

    name = "coherent-harmonic"
    version = "1.0.0"
    series = ("harmonic",)

    class Settings(HarmonicSettings):
        window_s: float = Field(1.0, ge=0.5, le=2.5)
        """The length of the correlation."""
        false_alarms_per_day: Annotated[float, Field(gt=0, le=_STEPS_PER_DAY / 10), EACH] = 0.01
        """How often noise alone may pass the threshold, on one circuit."""
        hold_s: Annotated[float, Field(ge=0, le=600), EACH] = 2.0
        """An alarm outlasts the harmonic by this time, or by up to 30 s while the level stays low."""

        @model_validator(mode="after")
        def _reference_fills_a_window(self) -> Self:
            if self.reference_s is not None and self.reference_s < self.window_s:
                raise ValueError("reference_s must not be shorter than window_s")
            return self

    def on_start(self, stream: Stream) -> None:
        self.front_end = FrontEnd(self.settings, stream, harmonic=True, thorough=True)
        length = round(self.settings.window_s * TICKS_PER_S)
        self._lock = PhaseLock(stream.rate_hz, length * FRAMES_PER_TICK)
        self._window = np.zeros((2, stream.channels, length * FRAMES_PER_TICK), np.complex64)
        self._watches = [
            _LockWatch(
                channel, self.results, own, length, self._lock.threshold(own.false_alarms_per_day / _STEPS_PER_DAY)
            )
            for channel, own in enumerate(self.settings.for_channels(stream.channels))
        ]
        self.followers = self._watches

    def follow(self, ticks: Ticks) -> None:
        harmonics = ticks.baseband(ticks.band + len(self.front_end.carriers_hz))
        shapes = template(ticks.baseband(ticks.band))
        table = np.stack([ticks.level_mv(ticks.band), ticks.bands_hz[ticks.band], ticks.faults], axis=2).tolist()
        for row, tick in enumerate(range(ticks.first, ticks.first + len(table))):
            self._window[..., :-FRAMES_PER_TICK] = self._window[..., FRAMES_PER_TICK:]
            self._window[..., -FRAMES_PER_TICK:] = harmonics[row], shapes[row]
            fits = self._fits() if tick % STEP_TICKS == STEP_TICKS - 1 else [None] * len(self._watches)
            sample = ticks.last_sample(tick)
            for watch, (level_mv, carrier_hz, fault), fit in zip(self._watches, table[row], fits, strict=True):
                watch.step(tick, sample, level_mv, carrier_hz, fault, fit)

    def _fits(self) -> list["_Fit"]:
        harmonic, shape = self._window
        distortion = np.array([watch.distortion for watch in self._watches], np.complex64)
        ratio, variance = self._lock.fit(harmonic, shape, distortion)
        level_mv = np.sqrt(np.vecdot(shape, shape).real / shape.shape[1])
        return list(map(_Fit, ratio.tolist(), variance.tolist(), level_mv.tolist()))


class _Fit(NamedTuple):
    ratio: complex
    """Of the harmonic to the carrier, over the window."""
    variance: float
    level_mv: float


class _LockWatch(HarmonicWatch):
    settings: CoherentHarmonic.Settings

    def __init__(
        self, channel: int, results: list[Result], settings: CoherentHarmonic.Settings, length: int, factor: float
    ) -> None:
        super().__init__(channel, results, settings)
        self._length, self._factor = length, factor
        if self.reference_ticks:
            # The first window ends a step late, because the filters have to fill.
            self.reference_ticks = max(self.reference_ticks, length + STEP_TICKS + 1)
        self.distortion = 0j
        """The emitter's own ratio, as the receiver sees it."""
        self._distortion_variance = self._distortion_level_mv = 0.0
        self._sound_ticks = 0
        self._clear_mv: deque[float] = deque(maxlen=_STEADY_TICKS)
        """The latest levels, since the receiver last picked up."""
        self._seen_ticks = self._unseen_ticks = self._high_ticks = self._full_level_ticks = 0

    def step(self, tick: int, sample: int, level_mv: float, carrier_hz: float, fault: float, fit: _Fit | None) -> None:
        self._sound_ticks = 0 if fault else self._sound_ticks + 1
        fit = fit if self._sound_ticks >= self._length else None
        if not self.admits(tick, sample, level_mv, carrier_hz, fault, fit):
            self._clear_mv.clear()
            self._seen_ticks = 0
            return
        if self.clear:
            self._clear_mv.append(level_mv)
        else:
            self._clear_mv.clear()
            self._seen_ticks = 0
        if fit:
            value, threshold = abs(fit.ratio - self.distortion) * fit.level_mv, self._threshold_mv(fit)
            self.decide(sample, self._train_is_lost(value > threshold, level_mv), level_mv)
            if tick % TICKS_PER_S == TICKS_PER_S - 1:
                self.report("harmonic", sample, value=rounded(value), threshold=rounded(threshold))
            self._learn(fit, value > threshold)

    def _threshold_mv(self, fit: _Fit) -> float:
        """What noise can do, with what is not known of the emitter's share. Ballast changes that with the level."""
        doubt = min(0.25, 0.05 + abs(1 - fit.level_mv / self._distortion_level_mv)) * abs(self.distortion)
        noise = self._factor * (fit.variance + self._distortion_variance)
        return math.sqrt(noise + doubt**2 + LEAST_HARMONIC**2) * fit.level_mv

    def _train_is_lost(self, harmonic: bool, level_mv: float) -> bool:
        seen = harmonic and self.clear
        hold_ticks = self.settings.hold_s * TICKS_PER_S
        self._unseen_ticks = 0 if seen else self._unseen_ticks + STEP_TICKS
        self._seen_ticks = self._seen_ticks + STEP_TICKS * seen if self._unseen_ticks <= hold_ticks else 0
        low = self.clear and level_mv < NEAR_CLEAR * self.clear_mv
        self._high_ticks = 0 if seen or low else self._high_ticks + STEP_TICKS
        if self.active:
            return self._high_ticks <= hold_ticks and self._unseen_ticks <= max(hold_ticks, _LONGEST_BRIDGE_TICKS)
        # A level that is low and steady bears the harmonic out. Without that, it must be seen for longer than the
        # window, at once or in bursts, or it could be the tail of a train that has left.
        recent = self._clear_mv
        borne_out = len(recent) == _STEADY_TICKS and max(recent) < min(1.25 * min(recent), 0.7 * self.clear_mv)
        return seen and (borne_out or self._seen_ticks > self._length + _STEADY_TICKS)

    def _learn(self, fit: _Fit, harmonic: bool) -> None:
        full_level = harmonic and fit.level_mv > 0.95 * self.clear_mv
        self._full_level_ticks = self._full_level_ticks + STEP_TICKS if full_level else 0
        if self._full_level_ticks > _NEW_EMITTER_TICKS:
            # No train stands for so long without lowering the level: the emitter or the line has changed.
            self.clear_mv, self._full_level_ticks = 0.0, 0
        elif not (harmonic or self.active) and self.follow_clear_level(fit.level_mv, STEP_TICKS):
            # A noisy window counts for less, as in a Kalman filter, where overlapping windows share their noise.
            variance = fit.variance * self._length / STEP_TICKS
            drift = (_LEARNING_RATE * max(abs(self.distortion), LEAST_HARMONIC)) ** 2 / 100
            prior = self._distortion_variance + drift
            gain = min(prior / (prior + variance), 10 * _LEARNING_RATE)
            self.distortion += gain * (fit.ratio - self.distortion)
            self._distortion_variance = (1 - gain) ** 2 * prior + gain**2 * variance
            self._distortion_level_mv += gain * (fit.level_mv - self._distortion_level_mv)

    def adopt(self, measures: list[Any], level_mv: float) -> bool:
        # The first windows of a reference that is learnt late still hold what came before it.
        fits: list[_Fit] = [fit for fit in measures if abs(fit.level_mv - level_mv) < 0.1 * level_mv]
        if not fits:
            return False
        ratios = np.array([fit.ratio for fit in fits])
        self.distortion = complex(np.median(ratios.real), np.median(ratios.imag))
        independent = 1 + (len(fits) - 1) * STEP_TICKS / self._length
        self._distortion_variance = 1.3 * float(np.median([fit.variance for fit in fits])) / independent
        self._distortion_level_mv = level_mv
        return True

    def lose(self, sample: int, cause: str) -> None:
        super().lose(sample, cause)
        self._sound_ticks = 0

    def save(self) -> Any:
        distortion = [self.distortion.real, self.distortion.imag, self._distortion_variance, self._distortion_level_mv]
        return super().save() | {"distortion": distortion}

    def load(self, state: Any) -> None:
        super().load(state)
        real, imaginary, self._distortion_variance, self._distortion_level_mv = state["distortion"]
        self.distortion = complex(real, imaginary)
