"""Compare criteria train by train: found by both, by the candidate only and by the incumbent only."""

import json
from typing import Annotated

import typer

from wayside.cli import new_app
from wayside.output.terminal import print_table
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption
from wayside_supervisor.commands._where import Box, Circuits, Incumbent, Line, Since, Until, where

app = new_app()

_COUNTS = ("both", "candidate_only", "incumbent_only", "neither")


@app.command(help=__doc__)
def compare(
    candidate: Annotated[str | None, typer.Argument(metavar="[NAME[@VERSION]]", help="[default: every shadow]")] = None,
    incumbent: Incumbent = None,
    circuits: Circuits = None,
    box: Box = None,
    line: Line = None,
    since: Since = None,
    until: Until = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    wanted = where(circuits, box, line, since, until)
    found = Client(supervisor).get("/api/trial/comparisons", candidate=candidate, incumbent=incumbent, **wanted)
    if as_json:
        return print(json.dumps(found, indent=2))
    for one in found:
        print(printable(f"{one['candidate']} beside {one['incumbent'] or 'what is in service'}"))
        rows = [[row.get("circuit", "all"), *(row[name] for name in _COUNTS)] for row in (*one["circuits"], one)]
        print_table(("circuit", *_COUNTS), rows)
        print()
    hint = "To see those passages: wayside passages --candidate NAME@VERSION --outcome incumbent_only"
    return print(hint if found else "No shadow has judged a passage there.")
