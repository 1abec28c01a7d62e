"""Turn a recording into a capture, with labels from a table."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.captures.header import SUFFIX
from wayside.cli import new_app
from wayside.family import check_signal, signals
from wayside_lab.commands import _recordings as flags

app = new_app()


@app.command()
def pack(
    paths: flags.Paths,
    out: Annotated[Path, typer.Option(metavar="FILE.capture")],
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Columns: name, start_s, end_s, [channel], [note].")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="EXPECTED=ACTUAL", help="That table's own name for a column.")
    ] = None,
    signal: Annotated[str | None, typer.Option(help=f"{', '.join(signals())}, or a name of your own.")] = None,
    start: flags.Start = None,
    full_scale: flags.FullScale = None,
    rate: flags.Rate = None,
    spacing: flags.Spacing = None,
    relay: flags.Relay = None,
    channel: flags.Channel = None,
    timezone: flags.Timezone = None,
) -> None:
    """Pack anything that analyse reads. With no --labels it keeps a capture's own, or takes the relay's."""
    from wayside_lab import _packing

    logging.basicConfig(format="wayside: %(message)s", level=logging.WARNING)
    if out.suffix != SUFFIX:
        raise InputError(f"--out {out}: the name must end in {SUFFIX}")
    if signal is not None:
        check_signal(signal)
    described = {"paths": paths, **flags.described(full_scale, rate, spacing, relay, channel, timezone, start)}
    duration_s, count = _packing.pack(described, out, labels, signal, flags.column_names(column))
    print(f"{out}: {duration_s:.1f} s, {count} labels")
