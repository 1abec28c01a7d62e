"""Run a criterion on recordings."""

import logging
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from wayside import Gap, InputError
from wayside.cli import new_app
from wayside.settings import parse_assignments, validate
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN
from wayside_drivers.files.recording import Recording
from wayside_lab.printing import Csv, JsonLines, Report, Summary

app = new_app()
log = logging.getLogger(__name__)

_MOST_VALUES_IN_A_BLOCK = 2**22


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"


_REPORTS: dict[Format, type[Report]] = {Format.table: Summary, Format.jsonl: JsonLines, Format.csv: Csv}


@app.command()
def analyse(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="One recording, in order.")],
    criterion: Annotated[str, typer.Option(metavar="NAME_OR_PATH", help="A built-in name, a .py file or a folder.")],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting: JSON or a bare word.")
    ] = None,
    format: Annotated[Format, typer.Option(help="How to print the results.")] = Format.table,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Also draw the run.")] = None,
    full_scale: Annotated[
        float | None, typer.Option(metavar="VOLTS", help="The voltage at a sound file's full scale. [default: 1.0]")
    ] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="For a file that does not state its rate.")] = None,
    spacing: Annotated[float | None, typer.Option(metavar="METRES", help="Between fibre channels.")] = None,
    relay: Annotated[
        list[str] | None,
        typer.Option(metavar="CIRCUIT=CHANNEL", help="The sound file's channel that carries a circuit's relay."),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="EXPECTED=ACTUAL", help="A table's own name for a column.")
    ] = None,
    block_size: Annotated[int | None, typer.Option(metavar="SAMPLES", min=1, help="[default: one second]")] = None,
) -> None:
    """Run a criterion on recordings, as a box would run it live."""
    logging.basicConfig(format="wayside: %(message)s", level=logging.WARNING)
    criterion_class = load_criterion(criterion)
    values = parse_assignments(settings or [])
    if plot is not None and not plot.parent.is_dir():
        raise InputError(f"--plot {plot}: there is no folder {plot.parent}")
    for flag, number in (("--full-scale", full_scale), ("--rate", rate), ("--spacing", spacing)):
        if number is not None and not 0 < number < float("inf"):
            raise InputError(f"{flag} must be a number above 0")
    described = {
        "paths": paths,
        "full_scale_v": full_scale,
        "rate_hz": rate,
        "spacing_m": spacing,
        "relay_channels": parse_assignments(relay or []),
        "columns": {key: str(name) for key, name in parse_assignments(column or []).items()},
    }
    recording = Recording(validate(Recording.Settings, described, "the command line"))
    stream = recording.open()
    values = {**recording.origin.settings_for(criterion_class), **values}
    validate(criterion_class.Settings, values, criterion_class.name)
    try:
        learnt = recording.origin.states.get(criterion) if criterion in BUILT_IN else None
        engine = Engine(criterion_class, values, stream, learnt)
        size = block_size or max(1, min(round(stream.rate_hz), _MOST_VALUES_IN_A_BLOCK // stream.channels))
        _run(recording, size, engine, _REPORTS[format](engine.criterion), plot)
    except InputError as error:
        if any(str(path) in str(error) for path in (*paths, plot) if path):
            raise
        raise InputError(f"{paths[0]}: {error}") from None


def _run(recording: Recording, size: int, engine: Engine, report: Report, plot_path: Path | None) -> None:
    plot = None
    if plot_path is not None:
        from wayside_lab.plots.plot import plot_for

        plot = plot_for(engine.criterion)
    rate_hz = engine.stream.rate_hz
    hidden = not sys.stderr.isatty() or (sys.stdout.isatty() and isinstance(report, JsonLines))
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, disable=hidden) as progress:
        task = progress.add_task(engine.name, total=recording.length)
        for item in recording.blocks(size):
            if isinstance(item, Gap):
                log.warning("gap at %.3f s: %s", item.first_sample / rate_hz, item.cause)
            results = engine.feed(item)
            for result in results:
                report.add(result)
            if plot:
                plot.see(item, results)
            progress.update(task, completed=item.first_sample)
    results = engine.end()
    for result in results:
        report.add(result)
    report.close(recording.length / rate_hz)
    if plot and plot_path:
        plot.end(results)
        plot.save(plot_path)
