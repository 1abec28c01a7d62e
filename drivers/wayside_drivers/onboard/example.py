"""Short runs into the passing loop of the built-in line."""

from typing import Any

from wayside_drivers.example import Example
from wayside_drivers.onboard.scenario import Scenario
from wayside_drivers.onboard.simulator import record

_START = {"track": "west", "offset_m": 90.0}


def gyro_example() -> Example:
    turnout = {"id": "W1", "at_m": 60.0, "radius_m": 265.0, "arc_m": 30.0, "side": "left"}
    return _example("gyro", None, {"gyro-turnout": {"turnouts": [turnout]}})


def eddy_example() -> Example:
    return _example("eddy_current", 2000.0, {"eddy-speed": {"sensor_gap_m": 0.208}})


def _example(signal: str, rate_hz: float | None, settings: dict[str, Any]) -> Example:
    run = {"start": _START, "switches": {"W1": "left"}, "speeds": [(0, 72), (20, 72)], "length_m": 420}
    simulator, block = record(Scenario.model_validate({"signal": signal, "rate_hz": rate_hz, **run}))
    located = {"map": "sample", "start": _START}
    return Example(simulator.stream, block, {"eddy-switch": located, "train-location": located, **settings})
