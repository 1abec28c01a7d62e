"""On a vehicle: learn switch templates, calibrate the sensors, simulate a run."""

import csv
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wayside import InputError
from wayside.cli import new_app
from wayside.output.text import printable, spreadsheet_cell
from wayside.settings import parse_assignments, validate
from wayside_lab.commands.map import write_json

if TYPE_CHECKING:
    from wayside_drivers.files.recording import Recording

app = new_app("On a vehicle: learn switch templates, calibrate the sensors, simulate a run.")

Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting: JSON or a word.")]
Columns = Annotated[list[str] | None, typer.Option(metavar="EXPECTED=ACTUAL", help="A table's own name for a column.")]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="For a file that does not state its rate.")]


@app.callback()
def _warnings_to_standard_error() -> None:
    logging.basicConfig(format="wayside: %(message)s", level=logging.WARNING)


@app.command()
def simulate(
    out: Annotated[Path, typer.Argument(metavar="FILE", help="A .wav for eddy currents, or a .csv for the gyro.")],
    settings: Settings = None,
) -> None:
    """Drive a vehicle over a map. Beside FILE go FILE.truth.csv and, for eddy currents, FILE.labels.csv.

    The settings are those of the driver vehicle-simulator.
    """
    import soundfile

    from wayside_drivers.onboard import truth
    from wayside_drivers.onboard.scenario import Scenario
    from wayside_drivers.onboard.simulator import record

    signal = {".wav": "eddy_current", ".csv": "gyro"}.get(out.suffix.lower())
    if signal is None:
        raise InputError(f"{out}: name a .wav file for eddy currents, or a .csv file for the gyro")
    scenario = validate(Scenario, {**parse_assignments(settings or []), "signal": signal}, "simulate")
    simulator, block = record(scenario)
    _write_csv(out.with_suffix(".truth.csv"), truth.positions(simulator.journey))
    if signal == "gyro":
        rows = enumerate(zip(block.samples[:, 0].tolist(), block.side["speed_mps"][:, 0].tolist(), strict=True))
        table = ((round(row / block.rate_hz, 6), round(yaw, 4), round(speed, 4)) for row, (yaw, speed) in rows)
        _write_csv(out, (dict(zip(("time_s", "yaw_rate_dps", "speed_mps"), row, strict=True)) for row in table))
    else:
        labels = truth.labels(simulator.journey, simulator.parts)
        rows_seen = (row for row in labels if float(row["channel"]) < block.channels)
        _write_csv(out.with_suffix(".labels.csv"), sorted(rows_seen, key=lambda row: row["from_s"]))
        try:
            soundfile.write(out, block.samples, round(block.rate_hz), subtype="FLOAT")
        except soundfile.LibsndfileError as error:
            raise InputError(f"{out}: cannot be written ({error.error_string})") from None
    print(f"{out}: {simulator.journey.duration_s:.0f} s, simulated")
    for toe_m, passage in simulator.journey.route.passages():
        print(f"{toe_m:9.1f} m  {printable(passage.switch)}: {passage.approach}, set {passage.set_to}")


@app.command()
def learn(
    paths: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="Eddy-current runs.")],
    out: Annotated[Path, typer.Option(metavar="FILE.json", help="For the setting `templates`.")],
    labels: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.csv", help="One for each run. [default: RECORDING.labels.csv]")
    ] = None,
    settings: Settings = None,
    rate: Rate = None,
    column: Columns = None,
) -> None:
    """Learn what blades, crossings and guard rails look like to your sensors.

    A label has from_s, to_s, component, approach and perhaps channel. The settings are those of eddy-speed.
    """
    from wayside.track_map.components import Component, Templates
    from wayside_criteria.onboard.history import Floats
    from wayside_criteria.onboard.odometer import OdometerSettings
    from wayside_criteria.onboard.template_learning import learn_templates
    from wayside_lab.calibration.switch_templates import cut_examples

    if labels and len(labels) != len(paths):
        raise InputError(f"there are {len(paths)} recordings but {len(labels)} --labels: give one for each")
    odometer = validate(OdometerSettings, parse_assignments(settings or []), "learn")
    examples: dict[Component, list[Floats]] = {}
    for path, table in zip(paths, labels or [path.with_suffix(".labels.csv") for path in paths], strict=True):
        recording = _recording([path], rate, None)
        stream = recording.open()
        for component, cuts in cut_examples(stream, recording.blocks(2**15), table, odometer, _names(column)).items():
            examples.setdefault(component, []).extend(cuts)
    templates = validate(Templates, {"shapes": learn_templates(examples)}, "the labels")
    write_json(out, templates)
    for component, shapes in templates.shapes.items():
        print(f"{component}: {len(examples[component])} examples, {len(shapes)} design{'s' * (len(shapes) > 1)}")


@app.command()
def calibrate(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="One recording, in order.")],
    curves: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Gyro: from_m, to_m and radius_m (empty for a straight).")
    ] = None,
    distance: Annotated[
        float | None, typer.Option(metavar="METRES", help="Eddy currents: the run's true length.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="MAP.json", help="Eddy currents: write the map with each track's spacing.")
    ] = None,
    settings: Settings = None,
    rate: Rate = None,
    column: Columns = None,
) -> None:
    """Print the settings that a run shows: a gyro's bias and scale, or the sensor gap and the clamp spacing.

    With --out, the settings are those of train-location.
    """
    from wayside_lab.calibration import onboard as calibration

    recording, values = _recording(paths, rate, column), parse_assignments(settings or [])
    stream = recording.open()
    if stream.signal == "gyro":
        lines = calibration.of_gyro(stream, recording.blocks(2**15), values, curves)
    elif out is None:
        lines = calibration.of_odometer(stream, recording.blocks(2**15), values, distance)
    else:
        track_map, lines = calibration.of_map(stream, recording.blocks(2**15), values)
        write_json(out, track_map)
    print("\n".join(map(printable, lines)))


def _names(column: list[str] | None) -> dict[str, str]:
    return {expected: str(actual) for expected, actual in parse_assignments(column or []).items()}


def _recording(paths: list[Path], rate: float | None, column: list[str] | None) -> "Recording":
    from wayside_drivers.files.recording import Recording

    described = {"paths": paths, "rate_hz": rate, "columns": _names(column)}
    return Recording(validate(Recording.Settings, described, "the command line"))


def _write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            for number, row in enumerate(rows):
                writer.writerows([row] * (number == 0))
                writer.writerow(map(spreadsheet_cell, row.values()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
