"""Write the report of a trial, as one HTML file that is fit to print."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from wayside.cli import new_app
from wayside.errors import InputError
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption
from wayside_supervisor.commands._where import Box, Circuits, Line, Since, Until, where

app = new_app()


@app.command(help=f"{__doc__} With no filter it covers the whole fleet and the last 30 days.")
def report(
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="A name that ends in .json gets the figures alone.")],
    circuits: Circuits = None,
    box: Box = None,
    line: Line = None,
    since: Since = None,
    until: Until = None,
    criteria: Annotated[
        list[str] | None, typer.Option("--criterion", metavar="NAME[@VERSION]", help="Compare only these; repeat it.")
    ] = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out}: {'this is a folder' if out.is_dir() else f'there is no folder {out.parent}'}")
    wanted = where(circuits, box, line, since, until) | {"format": "json" if out.suffix.lower() == ".json" else "html"}
    Client(supervisor, timeout_s=600).download("/api/report", out, criterion=criteria, **wanted)
    print(f"Wrote {out}.", file=sys.stderr)
