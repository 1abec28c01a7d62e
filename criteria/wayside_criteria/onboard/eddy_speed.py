"""Speed and distance without a wheel (Geistler, 2002)."""

from collections.abc import Iterator
from typing import Any

from wayside import Block, Criterion, Gap, Result, Stream
from wayside.windows import Windows
from wayside_criteria.onboard.changes import Changes
from wayside_criteria.onboard.odometer import Odometer, OdometerSettings


class EddySpeed(Criterion):
    """Speed, direction and distance from two eddy-current sensors over one rail, or from the one that still works."""

    name = "eddy-speed"
    version = "1.0.0"
    signal = "eddy_current"
    series = ("speed",)
    Settings = OdometerSettings
    settings: OdometerSettings

    def on_start(self, stream: Stream) -> None:
        self.odometer = Odometer(self.settings, stream, min(stream.channels, 2))
        self._windows = Windows(self.odometer.step_samples)
        self._sensors = Changes("odometer")

    def process(self, block: Block) -> Iterator[Result]:
        odometer = self.odometer
        for window in self._windows.of(block):
            odometer.step(window)
            sample = window.end_sample - 1
            if odometer.mode == "unknown":
                yield from self._sensors.report(sample, "unknown", cause="no usable signal")
                continue
            if odometer.only_channel is None:
                yield from self._sensors.report(sample, "two_sensors")
            else:
                yield from self._sensors.report(sample, "one_sensor", working_channel=odometer.only_channel)
            fields = {
                "speed_kmh": round(3.6 * odometer.speed_mps, 4),
                "distance_m": round(odometer.distance_m, 4),
                "mode": odometer.mode,
                "clamp_spacing_m": round(odometer.spacing_m, 5),
            }
            yield Result("speed", sample, fields=fields)

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        self.odometer.restart()
        return self._sensors.report(gap.first_sample, "unknown", cause=gap.cause)

    def save_state(self) -> Any:
        return self.odometer.save_state()

    def load_state(self, state: Any) -> None:
        self.odometer.load_state(state)
