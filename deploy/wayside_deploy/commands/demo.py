"""Run the whole system on this machine, on a simulated site or a recording."""

from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.cli import new_app
from wayside.settings import parse_assignments

app = new_app()


@app.command()
def demo(
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop sampling after this, and exit once all is stored.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep everything here. [default: a temporary folder]")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="Of the console and API. [default: 8470 if free]")
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="mqtt://HOST:PORT", help="In place of the embedded broker.")
    ] = None,
    influx: Annotated[str | None, typer.Option(metavar="URL", help="InfluxDB 1.x, in place of SQLite.")] = None,
    replay: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Play this recording at real time, then exit.")
    ] = None,
    criterion: Annotated[str | None, typer.Option(metavar="NAME", help="The criterion for --replay.")] = None,
    settings: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="As for analyse.")] = None,
    full_scale: Annotated[float | None, typer.Option(metavar="VOLTS", help="As for analyse.")] = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="As for analyse.")] = None,
    spacing: Annotated[float | None, typer.Option(metavar="METRES", help="As for analyse.")] = None,
) -> None:
    """Run a broker, a supervisor and real agents on loopback, and show what happens."""
    from wayside_deploy.demo.replay import BOX, replay_source
    from wayside_deploy.demo.run import Demo, Options

    if duration is not None and not 0 < duration < float("inf"):
        raise InputError("--duration must be a number of seconds above 0")
    if bool(replay) != bool(criterion):
        raise InputError("--replay and --criterion go together")
    if not replay and (settings or full_scale or rate or spacing):
        raise InputError("--set, --full-scale, --rate and --spacing describe the recording of --replay")
    sources = None
    if replay and criterion:
        described = {"full_scale_v": full_scale, "rate_hz": rate, "spacing_m": spacing}
        sources = {BOX: [replay_source(replay, criterion, parse_assignments(settings or []), described)]}
    Demo(Options(duration, state_dir, port, broker, influx, sources)).run()
