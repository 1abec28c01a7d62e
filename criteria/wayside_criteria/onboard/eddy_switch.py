"""Which way did each switch lie? Read from its blades, crossing and guard rails (Geistler, 2002)."""

from collections.abc import Iterator
from typing import Any

from wayside import Block, Criterion, Gap, InputError, Result, Stream
from wayside.windows import Windows
from wayside_criteria.onboard.changes import Changes
from wayside_criteria.onboard.locator import Locator, LocatorSettings
from wayside_criteria.onboard.switch_tables import Reading


def switch_fields(reading: Reading, name: str | None, earlier_m: float = 0.0) -> dict[str, Any]:
    fields = {
        "approach": reading.approach or "unknown",
        "set_to": reading.set_to or "unknown",
        "error": reading.error,
        "distance_m": round(earlier_m + reading.toe_m, 2),
    }
    return fields if name is None else {**fields, "switch": name}


class EddySwitch(Criterion):
    """Reports each switch that eddy-current sensors pass: facing or trailing, and how it lies. A map names it."""

    name = "eddy-switch"
    version = "1.0.0"
    signal = "eddy_current"
    Settings = LocatorSettings
    settings: LocatorSettings

    def on_start(self, stream: Stream) -> None:
        if self.settings.use == "gyro":
            raise InputError(f"{self.name} cannot do without eddy currents. For a gyro alone there is gyro-turnout.")
        self.locator = Locator(self.settings, stream)
        self._windows = Windows(self.locator.step_samples)
        self._state = Changes("switch_reader")
        self._last_sample = 0

    def process(self, block: Block) -> Iterator[Result]:
        for window in self._windows.of(block):
            sample = self._last_sample = window.end_sample - 1
            for reading, name in self.locator.step(window):
                yield Result("switch", sample, fields=switch_fields(reading, name, self.locator.earlier_m))
            fault = self.locator.fault
            yield from self._state.report(sample, "unknown" if fault else "ready", cause=fault)

    def on_end(self) -> Iterator[Result]:
        for reading, name in self.locator.finish():
            yield Result("switch", self._last_sample, fields=switch_fields(reading, name, self.locator.earlier_m))

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        self.locator.gap(gap.first_sample)
        return self._state.report(gap.first_sample, "unknown", cause=gap.cause)

    def save_state(self) -> Any:
        return self.locator.save_state()

    def load_state(self, state: Any) -> None:
        self.locator.load_state(state)
