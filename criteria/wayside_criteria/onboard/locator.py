"""Feeding the matcher from whichever sensors a stream has."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from wayside import Block, InputError, Stream
from wayside.track_map import MapSetting, Network, Start
from wayside_criteria.onboard.gyro_input import GyroInput, Outage, Stuck
from wayside_criteria.onboard.handover import Handover, Place
from wayside_criteria.onboard.history import Floats
from wayside_criteria.onboard.matcher import Matcher
from wayside_criteria.onboard.switch_reader import SwitchReader, SwitchSettings
from wayside_criteria.onboard.switch_tables import Reading

_STEP_S = 0.2
_HEADING_EVERY_M = 4.0
_READING_DELAY_M = 15.0
_SETTING_BACK_M = 1.0
"""Less than this against the direction of travel is the odometer's noise."""
_UNSEEN_ACCELERATION = 0.1
_SCALE_ERRORS = {"eddy": 0.003, "single_sensor": 0.02, "wheel": 0.01}


class LocatorSettings(SwitchSettings):
    map: MapSetting | None = None
    """A Wayside map, a GeoJSON or OpenStreetMap file, or `sample`."""
    start: Start | None = None
    """Where the vehicle starts. Without it, the eddy-current sensors find the place from the switches that follow."""
    map_error_m: float = Field(1.0, gt=0, le=20)
    """The standard error of a switch's place along the track in the map."""
    use: Literal["all", "eddy_current", "gyro"] = "all"
    """Which of the stream's sensors to use."""
    gyro_channel: int | None = Field(None, ge=2)
    """An analogue gyro on the converter's last channel, which must be DC-coupled."""
    gyro_dps_per_v: float = 40.0
    """That gyro's scale. Negative if it reads a left turn as less."""
    gyro_zero_v: float = 0.0
    """About what that gyro gives at rest."""
    noise_dps_rthz: float = Field(0.04, gt=0)
    """The gyro's noise density in °/s/√Hz."""
    bogie_m: float = Field(10.0, ge=0.5, le=30)
    """The distance between the bogies of the body that carries the gyro."""


class Locator:
    def __init__(self, settings: LocatorSettings, stream: Stream) -> None:
        self._settings, self._input = settings, GyroInput(stream)
        if settings.gyro_channel not in (None, stream.channels - 1):
            raise InputError(f"gyro_channel must be the last channel, which is {stream.channels - 1}")
        has_eddy = not self._input.is_gyro and settings.use != "gyro"
        self._has_gyro = (self._input.has_yaw or settings.gyro_channel is not None) and settings.use != "eddy_current"
        if not has_eddy and not (self._has_gyro and self._input.has_speed and self._input.has_yaw):
            raise InputError("this needs eddy-current sensors, or a yaw rate with a speed")
        if not has_eddy and settings.start is None:
            raise InputError("a gyro alone cannot find where it starts: give the setting start")
        channels = settings.gyro_channel or stream.channels
        self.reader = SwitchReader(settings, stream, channels) if has_eddy else None
        self.step_samples = (
            self.reader.odometer.step_samples if self.reader else max(1, round(_STEP_S * stream.rate_hz))
        )
        self.matcher = None
        if settings.map is not None:
            self.matcher = Matcher(Network(settings.map), settings.start, settings.map_error_m, settings.bogie_m)
            if has_eddy:
                self.matcher.expect_readings(settings.longest_lead_m + _READING_DELAY_M)
        self._outage, self._stuck = Outage(stream.rate_hz), Stuck()
        self.fault: str | None = None
        """Why the last window could not be used."""
        self.distance_m = self._matched_m = 0.0
        self._gyro_deg = self._turning_s = self._turning_m = 0.0
        self._track: str | None = None
        self._handover = Handover(settings.start)
        self.earlier_m = 0.0
        """What earlier versions had counted when `distance_m` was 0."""

    def save_state(self) -> Any:
        return self._handover.save(self._place) or None

    def load_state(self, state: Any) -> None:
        self._handover.load(state)

    def gap(self, sample: int) -> None:
        self._outage.begin(sample // self.step_samples * self.step_samples)
        if self.reader:
            self.reader.restart()

    def step(self, window: Block) -> list[tuple[Reading, str | None]]:
        """The switches that were read, each with its name in the map if that is known."""
        read = self._step(window)
        if (place := self._handover.due(window)) is not None:
            self.earlier_m = place.get("distance_m", self.distance_m) - self.distance_m
            if self.matcher:
                self.matcher.resume(place)
                self._matched_m = self.distance_m - place.get("unmatched_m", 0.0)
        return read

    def finish(self) -> list[tuple[Reading, str | None]]:
        """As `step`, at the end of the input."""
        return self._named(self.reader.finish()) if self.reader else []

    def follow_spacing(self, track: str, spacing_m: float | None) -> None:
        """Give the odometer the map's clamp spacing when the vehicle comes onto a track."""
        if self.reader and spacing_m and track != self._track:
            self.reader.odometer.adopt_spacing(spacing_m)
        self._track = track

    def _place(self) -> Place:
        distances = {"distance_m": self.earlier_m + self.distance_m, "unmatched_m": self.distance_m - self._matched_m}
        return distances | (self.matcher.place() if self.matcher else {})

    def _step(self, window: Block) -> list[tuple[Reading, str | None]]:
        readings = self.reader.step(window) if self.reader else []
        speed_mps = self._speed_mps(window)
        if speed_mps is None:
            self._outage.begin(window.first_sample)
            return []
        step_s, skipped_m = len(window) / window.rate_hz, self._outage.end(window.first_sample, speed_mps)
        before_m = self.distance_m
        self.distance_m = (
            self.reader.odometer.distance_m if self.reader else before_m + float(speed_mps.mean()) * step_s
        )
        if self.matcher is None:
            return self._named(readings)
        if lost_s := self._outage.duration_s:
            # The odometer has itself made up for the time that it took to lock.
            counted_m = self.distance_m - before_m - float(speed_mps.mean()) * step_s
            self.matcher.skip(skipped_m - counted_m, 0.05 * abs(skipped_m) + _UNSEEN_ACCELERATION * lost_s**2)
        self._move(self.matcher, window, step_s)
        return self._named(readings)

    def _named(self, readings: list[Reading]) -> list[tuple[Reading, str | None]]:
        if self.matcher is None:
            return [(reading, None) for reading in readings]
        named = []
        for reading in readings:
            self.matcher.see_switch(reading, self.matcher.direction * (self._matched_m - reading.toe_m))
            named.append((reading, None if reading.error == "no_blade" else self.matcher.switch_read()))
        return named

    def _speed_mps(self, window: Block) -> Floats | None:
        if self.reader:
            self.fault = "no usable eddy-current signal" if self.reader.odometer.mode == "unknown" else None
            return None if self.fault else np.array([self.reader.odometer.speed_mps])
        read = self._input.read(window)
        self.fault = read if isinstance(read, str) else None
        return None if isinstance(read, str) else read[1]

    def _move(self, matcher: Matcher, window: Block, step_s: float) -> None:
        step_m = self.distance_m - self._matched_m
        mode = self.reader.odometer.mode if self.reader else "wheel" if step_m else "standstill"
        if step_m * matcher.direction > 0 or abs(step_m) > _SETTING_BACK_M:
            matcher.advance(step_m, _SCALE_ERRORS.get(mode, _SCALE_ERRORS["eddy"]))
            self._matched_m, self._turning_m = self.distance_m, self._turning_m + abs(step_m)
        if not self._has_gyro:
            return
        readings_dps, noise = self._yaw_dps(window), self._settings.noise_dps_rthz
        yaw_dps = float(readings_dps.mean())
        if self._stuck.see(readings_dps, step_s, step_m) or not np.isfinite(yaw_dps):
            matcher.skip(0.0, 0.0)
        elif mode == "standstill":
            matcher.see_bias(yaw_dps, noise**2 / 2 / step_s)
        else:
            self._gyro_deg, self._turning_s = (self._gyro_deg + yaw_dps * step_s) % 360, self._turning_s + step_s
            if self._turning_m >= _HEADING_EVERY_M:
                matcher.see_heading(self._gyro_deg, self._turning_s, self._turning_m, noise)
                self._turning_s = self._turning_m = 0.0

    def _yaw_dps(self, window: Block) -> Floats:
        settings = self._settings
        if settings.gyro_channel is None:
            return self._input.yaw_dps(window)
        volts = window.samples[:, settings.gyro_channel].astype(np.float64)
        return (volts - settings.gyro_zero_v) * settings.gyro_dps_per_v
