"""Speed and distance without a wheel (Geistler, 2002).

`distance_m` leaves out what was run in a gap; `train-location` estimates it. At 5 km/h the clamps pass at about 2 Hz,
and the tests pass with a first-order high-pass at 5 Hz that is the same on all channels.
"""

from collections.abc import Iterator
from typing import Any

from wayside import Block, Criterion, Gap, Result, Stream
from wayside.windows import Windows
from wayside_criteria.onboard.changes import Changes
from wayside_criteria.onboard.handover import Handover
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
        self._handover, self._earlier_m = Handover(), 0.0

    def process(self, block: Block) -> Iterator[Result]:
        odometer = self.odometer
        for window in self._windows.of(block):
            odometer.step(window)
            if place := self._handover.due(window):
                self._earlier_m = place["distance_m"] - odometer.distance_m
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
                "distance_m": round(self._distance_m, 4),
                "mode": odometer.mode,
                "clamp_spacing_m": round(odometer.spacing_m, 5),
            }
            yield Result("speed", sample, fields=fields)

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        self.odometer.restart()
        return self._sensors.report(gap.first_sample, "unknown", cause=gap.cause)

    def save_state(self) -> Any:
        place = self._handover.save(lambda: {"distance_m": self._distance_m})
        return {**(self.odometer.save_state() or {}), **place} or None

    def load_state(self, state: Any) -> None:
        self.odometer.load_state(state)
        self._handover.load(state)

    @property
    def _distance_m(self) -> float:
        return self._earlier_m + self.odometer.distance_m
