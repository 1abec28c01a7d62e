"""The settings that a run shows, as lines of TOML."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wayside import Block, Gap, InputError, Stream
from wayside.settings import validate
from wayside.tables import Number, read_table
from wayside.track_map import TrackMap
from wayside_agent.engine import Engine
from wayside_criteria.onboard.eddy_speed import EddySpeed
from wayside_criteria.onboard.gyro_calibration import KnownCurve
from wayside_criteria.onboard.gyro_turnout import GyroTurnout
from wayside_criteria.onboard.train_location import TrainLocation

Items = Iterable[Block | Gap]
_LEAST_RECORDS = 3
_NO_SWITCHES = {
    "map": {"geographic": False, "tracks": [{"id": "line", "points": [(0, 0), (1, 0)]}]},
    "start": "line",
}


def of_gyro(stream: Stream, items: Items, settings: Mapping[str, Any], curves: Path | None) -> list[str]:
    known = {"known_curves": _read_curves(curves)} if curves else {}
    engine = Engine(GyroTurnout, {**_NO_SWITCHES, **settings, **known}, stream)
    for item in items:
        engine.feed(item)
    assert isinstance(engine.criterion, GyroTurnout)
    found = engine.criterion.calibration_fields()
    if found["bias_error_dps"] > 0.2:
        raise InputError("the run has no stop and no known straight, so it does not show the bias. Give --curves.")
    scale = f"scale = {found['scale']:.4f}  # ± {found['scale_error']:.4f}"
    return [
        f"bias_dps = {found['bias_dps']:.4f}  # ± {found['bias_error_dps']:.4f}",
        scale if found["scale_error"] < 0.03 else "# The scale needs a known curve: give --curves.",
        f"noise_dps_rthz = {found['noise_dps_rthz']:.4f}",
    ]


def of_odometer(stream: Stream, items: Items, settings: Mapping[str, Any], true_m: float | None) -> list[str]:
    engine = Engine(EddySpeed, settings, stream)
    speeds = [result.fields for result in engine.run(items) if result.kind == "speed"]
    spacings_m = [fields["clamp_spacing_m"] for fields in speeds if fields["mode"] == "closed_loop"]
    if len(spacings_m) < _LEAST_RECORDS:
        raise InputError("the two sensors never agreed on a speed. Record a run on open track with both working.")
    measured_m = abs(speeds[-1]["distance_m"])
    if true_m is not None and not 0.5 * measured_m < true_m < 2 * measured_m:
        raise InputError(f"--distance is {true_m:g} m, but the sensors measured {measured_m:.1f} m. Set sensor_gap_m.")
    ratio = 1.0 if true_m is None else true_m / measured_m
    return [
        f"sensor_gap_m = {ratio * engine.criterion.settings.sensor_gap_m:.5f}  # measured {measured_m:.2f} m before",
        f"clamp_spacing_m = {ratio * statistics.median(spacings_m):.4f}",
    ]


def of_map(stream: Stream, items: Items, settings: Mapping[str, Any]) -> tuple[TrackMap, list[str]]:
    """The map, with the clamp spacing of each track on which the vehicle surely ran with both sensors."""
    engine, seen = Engine(TrainLocation, settings, stream), defaultdict[str, list[float]](list)
    for result in engine.run(items):
        if result.fields.get("confidence", 0) > 0.95 and "clamp_spacing_m" in result.fields:
            seen[result.fields["track"]].append(result.fields["clamp_spacing_m"])
    track_map: TrackMap = engine.criterion.settings.map
    lines = []
    for track in track_map.tracks:
        if len(seen[track.id]) >= _LEAST_RECORDS:
            track.clamp_spacing_m = round(statistics.median(seen[track.id]), 4)
            lines.append(f"# {track.id}: clamps {track.clamp_spacing_m} m apart")
    if not lines:
        raise InputError("the vehicle was never surely on a track with both sensors working. Check the setting start.")
    return track_map, lines


def _read_curves(path: Path) -> list[KnownCurve]:
    table = read_table(path, [Number("from_m"), Number("to_m"), Number("radius_m", blanks=True)])
    rows = [{name: float(values[row]) for name, values in table.numbers.items()} for row in range(len(table))]
    return [
        validate(KnownCurve, {name: value for name, value in row.items() if value == value}, f"{path}: line {line}")
        for line, row in zip(table.lines, rows, strict=True)
    ]
