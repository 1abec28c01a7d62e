"""Did the train take the siding? Decided by a cheap gyro and an odometer (Broquetas et al., 2012).

The gyro is summed over each 2 m, which makes a turnout look the same at any speed. A stop adds nothing, and track
that is run again replaces its old sums. The filter is armed `position_error_m` + `margin_m` either side of the toe.
`false_alarm_chance` is 1 − (1 − Pfa)^N over that window, with one independent decision in each 24 m.

For each `detector`, a diversion is:

- `ideal` (default): over half the expected peak, from a filter matched to the turnout.
- `sign`: the same, from taps of ±1.
- `threshold`: a yaw rate, low-passed at 0.4 Hz, over the noise's threshold and over half the expected rate.

With a list of turnouts, the filter is made blind to the bias, to a steady curve of the main line and to one
transition between curves, so a siding on a curve needs no map. With a map, the template is the difference between the
two branches, and the main line is the branch that best continues the line before it. The map's own error then counts
as noise (`map_beside_m`), which makes the S/N much lower than with a list.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from wayside import Block, Criterion, Gap, InputError, Result, Stream
from wayside.windows import Windows
from wayside_criteria.onboard.accumulator import NoiseDensity
from wayside_criteria.onboard.changes import Changes
from wayside_criteria.onboard.gyro_calibration import Calibration
from wayside_criteria.onboard.gyro_input import STUCK, GyroInput, Outage, Stuck
from wayside_criteria.onboard.handover import LOST, Handover, Place
from wayside_criteria.onboard.listed_turnouts import ListedTurnouts
from wayside_criteria.onboard.mapped_turnouts import MappedTurnouts
from wayside_criteria.onboard.matched_filter import Errors
from wayside_criteria.onboard.turnouts import Decision, TurnoutSettings

_STEP_S = 0.25
_REPORT_STEPS = 40


class GyroTurnout(Criterion):
    """Decides at each facing switch whether the vehicle was diverted, with a matched filter over distance."""

    name = "gyro-turnout"
    version = "1.0.0"
    signal = "gyro"
    other_signals = ("eddy_current",)
    series = ("gyro_calibration",)
    Settings = TurnoutSettings
    settings: TurnoutSettings

    def on_start(self, stream: Stream) -> None:
        settings, self._input = self.settings, GyroInput(stream)
        if not (self._input.has_yaw and self._input.has_speed):
            raise InputError(f"{self.name} needs a yaw rate and a speed: a table of time_s, yaw_rate_dps and speed_mps")
        self._windows = Windows(max(1, round(_STEP_S * stream.rate_hz)))
        self.calibration = Calibration(settings.bias_dps, settings.scale)
        self._noise, self._outage = NoiseDensity(settings.noise_dps_rthz), Outage(stream.rate_hz)
        self._watches: list[ListedTurnouts | MappedTurnouts] = [MappedTurnouts(settings)] if settings.map else []
        for direction in sorted({1 if turnout.at_m >= 0 else -1 for turnout in settings.turnouts}):
            self._watches.append(ListedTurnouts(settings, direction, stream.rate_hz))
        self._handover, self._lost = Handover(settings.start), False
        self._state, self._stuck = Changes("gyro"), Stuck()
        self._run_m, self._last_sample = 0.0, 0
        self.latest: list[Decision] = []
        """The decisions of the last call, with the filter's output behind each."""

    def process(self, block: Block) -> Iterator[Result]:
        self.latest, self._last_sample = [], block.end_sample - 1
        for window in self._windows.of(block):
            yield from self._step(window)
            if (place := self._handover.due(window)) is not None:
                self._resume(place)

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        self._outage.begin(gap.first_sample // self._windows.length * self._windows.length)
        return self._state.report(gap.first_sample, "unknown", cause=gap.cause)

    def on_end(self) -> Iterator[Result]:
        self.latest = []
        for watch in self._watches:
            while under_way := watch.under_way():
                yield from self._results(watch.decide(under_way, self._errors()), self._last_sample)

    def save_state(self) -> Any:
        known = self.calibration.scale_error < 0.02
        scale = {"stated_scale": self.settings.scale, "scale": self.calibration.scale} if known else {}
        return {**scale, **self._handover.save(self._place)} or None

    def load_state(self, state: Any) -> None:
        """The bias is not kept: it changes with every switching on."""
        self._handover.load(state)
        if isinstance(state, Mapping) and state.get("stated_scale") == self.settings.scale:
            scale = state.get("scale")
            if isinstance(scale, float) and 0.5 <= abs(scale) <= 2:
                self.calibration = Calibration(self.settings.bias_dps, scale)

    def calibration_fields(self) -> dict[str, float]:
        names = ("bias_dps", "bias_error_dps", "scale", "scale_error")
        values = {name: getattr(self.calibration, name) for name in names} | {"noise_dps_rthz": self._noise.value()}
        return {name: round(value, 5) for name, value in values.items()}

    def _step(self, window: Block) -> Iterator[Result]:
        sample, read = window.end_sample - 1, self._input.read(window)
        if isinstance(read, str):
            self._outage.begin(window.first_sample)
            yield from self._state.report(sample, "unknown", cause=read)
            return
        yaw_dps, speed_mps = read
        step_s, standing = 1 / window.rate_hz, not speed_mps.any()
        if skipped_m := self._outage.end(window.first_sample, speed_mps):
            self._run_m += skipped_m
            for watch in self._watches:
                watch.skip(skipped_m)
        self._calibrate(float(yaw_dps.mean()), float(speed_mps.mean()), len(window) * step_s, standing)
        turns_deg = yaw_dps * step_s
        stuck = self._stuck.see(yaw_dps, len(window) * step_s, float(speed_mps.sum()) * step_s)
        for watch in self._watches:
            watch.add(speed_mps * step_s, turns_deg, step_s)
            if due := watch.due(standing):
                yield from self._results(watch.decide(due, self._errors()), sample)
        if stuck:
            yield from self._state.report(sample, "unknown", cause=STUCK)
        elif self._lost or any(isinstance(watch, MappedTurnouts) and watch.lost for watch in self._watches):
            yield from self._state.report(sample, "unknown", cause="it has lost its place on the map")
        else:
            yield from self._state.report(sample, "ready")
        if window.end_sample // len(window) % _REPORT_STEPS == 0:
            yield Result("gyro_calibration", sample, fields=self.calibration_fields())

    def _place(self) -> Place:
        mapped = next((watch.place() for watch in self._watches if isinstance(watch, MappedTurnouts)), {})
        return LOST if self._lost else {"run_m": self._run_m, **mapped}

    def _resume(self, place: Place) -> None:
        """Where it does not know its place, it decides nothing."""
        self._lost = not (place and all(watch.resume(place) for watch in self._watches))
        if self._lost:
            self._watches = []
        self._run_m = place.get("run_m", self._run_m)

    def _calibrate(self, reading_dps: float, speed_mps: float, step_s: float, standing: bool) -> None:
        self._noise.add(reading_dps, step_s)
        self.calibration.age(step_s)
        from_m, self._run_m = self._run_m, self._run_m + speed_mps * step_s
        sigma_dps = self.settings.noise_dps_rthz / math.sqrt(2 * step_s)
        if standing:
            self.calibration.observe(reading_dps, 0.0, sigma_dps)
            return
        for curve in self.settings.known_curves:
            if curve.from_m <= min(from_m, self._run_m) and max(from_m, self._run_m) <= curve.to_m:
                self.calibration.observe(
                    reading_dps, curve.turn_deg(speed_mps), float(np.hypot(sigma_dps, 0.004 * speed_mps))
                )

    def _errors(self) -> Errors:
        known = self.calibration
        noise_dps_rthz = self._noise.value() / abs(known.scale)
        return Errors(noise_dps_rthz, known.bias_dps, known.bias_error_dps, known.scale, self._stuck.ago_m)

    def _results(self, decisions: Iterator[Decision], sample: int) -> Iterator[Result]:
        for decision in decisions:
            self.latest.append(decision)
            if decision.diverted is None:
                yield Result("turnout_missed", sample, fields={"id": decision.id, "cause": decision.cause})
            else:
                yield Result("turnout", sample, fields=decision.fields())
