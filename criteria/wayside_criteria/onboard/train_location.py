"""Which track is the vehicle on, and where on it?

With no `start`, the eddy-current sensors find the place from the switches alone.

`confidence` is the chance of this track among the routes, times the chance that the map fits at all. The second falls
when headings stray from the map's, when a switch is read that the map lacks, or when one is not read. It recovers as
the measurements fit again, and is never quite 1. A steady curve that the map lacks looks like a gyro's bias. So until
the vehicle has stood still once, a large bias holds `confidence` down to 0.97.
"""

from collections.abc import Iterator
from typing import Any

from wayside import Block, Criterion, Gap, Result, Stream
from wayside.track_map import MapSetting
from wayside.windows import Windows
from wayside_criteria.onboard.changes import Changes
from wayside_criteria.onboard.locator import Locator, LocatorSettings
from wayside_criteria.onboard.matcher import Fix

_REPORT_STEPS = 5
_SURE = 0.95
_DOUBT_M = 90.0
"""Every facing switch leaves the track open until it has been read. Doubt is a state only once it lasts this far."""


class TrainLocation(Criterion):
    """Places the vehicle on a track map, from eddy-current sensors, a gyro, or both."""

    name = "train-location"
    version = "1.0.0"
    signal = "eddy_current"
    other_signals = ("gyro",)
    series = ("location",)

    class Settings(LocatorSettings):
        map: MapSetting
        """A Wayside map, a GeoJSON or OpenStreetMap file, or `sample`."""

    settings: Settings

    def on_start(self, stream: Stream) -> None:
        self.locator = Locator(self.settings, stream)
        self._windows = Windows(self.locator.step_samples)
        self._state = Changes("fix")
        self._sure_m: float | None = None

    def process(self, block: Block) -> Iterator[Result]:
        locator = self.locator
        assert locator.matcher is not None
        for window in self._windows.of(block):
            sample, read = window.end_sample - 1, locator.step(window)
            if locator.fault:
                yield from self._state.report(sample, "unknown", cause=locator.fault)
            elif read or window.end_sample // len(window) % _REPORT_STEPS == 0:
                fix = locator.matcher.fix()
                yield from self._judge(sample, fix)
                yield Result("location", sample, fields=self._fields(fix) if fix else {"confidence": 0.0})

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        self.locator.gap(gap.first_sample)
        return self._state.report(gap.first_sample, "unknown", cause=gap.cause)

    def save_state(self) -> Any:
        return self.locator.save_state()

    def load_state(self, state: Any) -> None:
        self.locator.load_state(state)

    def _judge(self, sample: int, fix: Fix | None) -> Iterator[Result]:
        if fix is None:
            self._sure_m = None
            return self._state.report(sample, "unknown", cause="no place on the map fits what has been measured")
        if fix.confidence >= _SURE:
            self._sure_m = self.locator.distance_m
            self.locator.follow_spacing(fix.leg.line.track.id, fix.leg.line.track.clamp_spacing_m)
        lately_sure = self._sure_m is not None and abs(self.locator.distance_m - self._sure_m) < _DOUBT_M
        return self._state.report(sample, "known" if lately_sure else "ambiguous")

    def _fields(self, fix: Fix) -> dict[str, Any]:
        line = fix.leg.line
        fields = {
            "track": line.track.id,
            "offset_m": round(fix.offset_m, 2),
            "confidence": round(fix.confidence, 4),
            "error_m": round(fix.error_m, 2),
            "chainage_m": round(line.chainage_m(fix.offset_m), 2),
            "direction": "increasing" if fix.leg.forward else "decreasing",
        }
        if self.locator.reader and self.locator.reader.odometer.mode == "closed_loop":
            fields["clamp_spacing_m"] = round(self.locator.reader.odometer.spacing_m, 4)
        if self.settings.map.geographic:
            fields["longitude"], fields["latitude"] = (round(value, 7) for value in line.coordinates(fix.offset_m))
        return fields
