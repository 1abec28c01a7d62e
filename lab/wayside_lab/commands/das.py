"""Place a fibre's channels along the track."""

import logging
import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.cli import new_app
from wayside.output.durable import write_durably
from wayside.settings import parse_assignments, validate

app = new_app(__doc__)


@app.command()
def check(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Tie points: channel and chainage.")],
    column: Annotated[
        list[str] | None, typer.Option(metavar="EXPECTED=ACTUAL", help="The table's own name for a column.")
    ] = None,
) -> None:
    """Print a table of tie points as it is understood, in the form that the geometry setting takes."""
    from wayside.families.das.geometry import TiePoints

    print(TiePoints.read(table, _names(column)).as_csv(), end="")


@app.command()
def calibrate(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="A recording with trains, in order.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="[default: standard output]")] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="For a file that does not state its rate.")] = None,
    spacing: Annotated[float | None, typer.Option(metavar="METRES", help="Between channels.")] = None,
    from_m: Annotated[float, typer.Option(metavar="METRES", help="The chainage of channel 0.")] = 0.0,
    reversed: Annotated[bool, typer.Option("--reversed", help="Chainage falls as the channels rise.")] = False,
    log: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="One train's time_s and chainage_m, to fit to.")
    ] = None,
    antenna_m: Annotated[float, typer.Option(metavar="METRES", help="From the head to the logged place.")] = 0.0,
    column: Annotated[
        list[str] | None, typer.Option(metavar="EXPECTED=ACTUAL", help="The log's own name for a column.")
    ] = None,
) -> None:
    """Write tie points: with the slack loops that passing trains show, or fitted to one train's position log."""
    from wayside_drivers.files.recording import Recording
    from wayside_lab.calibration.fibre import PositionLog, Survey

    logging.basicConfig(format="wayside: %(message)s", level=logging.WARNING)
    if not math.isfinite(from_m + antenna_m):
        raise InputError("--from-m and --antenna-m must be finite numbers")
    if log and (from_m or reversed):
        raise InputError("--from-m and --reversed have no use with --log, which gives both")
    if out and not out.parent.is_dir():
        raise InputError(f"--out {out}: there is no folder {out.parent}")
    position_log = PositionLog(log, _names(column)) if log else None
    described = {"paths": paths, "rate_hz": rate, "spacing_m": spacing}
    survey = Survey(Recording(validate(Recording.Settings, described, "the command line")))
    ties, summary = survey.fit(position_log, antenna_m) if position_log else survey.find_slack(from_m, reversed)
    print(summary, file=sys.stderr)
    if out is None:
        print(ties.as_csv(), end="")
        return
    try:
        write_durably(out, ties.as_csv().encode(), mode=0o644)
    except OSError as error:
        raise InputError(f"--out {out}: {error.strerror}") from None


def _names(columns: list[str] | None) -> dict[str, str]:
    return {key: str(name) for key, name in parse_assignments(columns or []).items()}
