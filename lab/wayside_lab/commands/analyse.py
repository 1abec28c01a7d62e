"""Run a criterion on recordings."""

import logging
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from wayside import InputError
from wayside.cli import new_app
from wayside.settings import parse_assignments, validate
from wayside_agent.loading import load_criterion
from wayside_drivers.files.recording import Recording
from wayside_lab._analysis import Analysis, expected_signal
from wayside_lab.commands import _recordings as flags
from wayside_lab.printing import Csv, JsonLines, Report, Summary

app = new_app()
log = logging.getLogger(__name__)


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"


_REPORTS: dict[Format, type[Report]] = {Format.table: Summary, Format.jsonl: JsonLines, Format.csv: Csv}


@app.command()
def analyse(
    paths: flags.Paths,
    criterion: Annotated[str, typer.Option(metavar="NAME_OR_PATH", help="A built-in name, a .py file or a folder.")],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting: JSON or a bare word.")
    ] = None,
    format: Annotated[Format, typer.Option(help="How to print the results.")] = Format.table,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Also draw the run.")] = None,
    full_scale: flags.FullScale = None,
    rate: flags.Rate = None,
    spacing: flags.Spacing = None,
    relay: flags.Relay = None,
    column: flags.Column = None,
    block_size: Annotated[int | None, typer.Option(metavar="SAMPLES", min=1, help="[default: one second]")] = None,
    channel: flags.Channel = None,
    timezone: flags.Timezone = None,
    start: flags.Start = None,
) -> None:
    """Run a criterion on recordings, as a box would run it live."""
    logging.basicConfig(format="wayside: %(message)s", level=logging.WARNING)
    criterion_class = load_criterion(criterion)
    values = parse_assignments(settings or [])
    if plot is not None and not plot.parent.is_dir():
        raise InputError(f"--plot {plot}: there is no folder {plot.parent}")
    described = flags.described(full_scale, rate, spacing, relay, channel, timezone, start)
    described |= {"paths": paths, "columns": flags.column_names(column), "signal": expected_signal(criterion_class)}
    recording = Recording(validate(Recording.Settings, described, "the command line"))
    stream = recording.open()
    validate(
        criterion_class.Settings, {**recording.origin.settings_for(criterion_class), **values}, criterion_class.name
    )
    try:
        analysis = Analysis(criterion_class, values, recording, stream)
        _run(analysis, block_size, recording.length, _REPORTS[format](analysis.engine.criterion), plot)
    except InputError as error:
        if any(str(path) in str(error) for path in (*paths, plot) if path):
            raise
        raise InputError(f"{paths[0]}: {error}") from None


def _run(analysis: Analysis, size: int | None, length: int, report: Report, plot_path: Path | None) -> None:
    plot, engine = None, analysis.engine
    if plot_path is not None:
        from wayside_lab.plots.plot import plot_for

        plot = plot_for(engine.criterion)
    hidden = not sys.stderr.isatty() or (sys.stdout.isatty() and isinstance(report, JsonLines))
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, disable=hidden) as progress:
        task = progress.add_task(engine.name, total=length)
        for item, results in analysis.steps(size):
            for result in results:
                report.add(result)
            if item is None:
                break
            if plot:
                plot.see(item, results)
            progress.update(task, completed=item.first_sample)
    report.close(length / engine.stream.rate_hz)
    if plot and plot_path:
        plot.end(results)
        plot.save(plot_path)
