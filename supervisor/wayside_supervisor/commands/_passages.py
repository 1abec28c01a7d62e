"""List the passages, one for each train on each circuit, or export them."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wayside.cli import new_app
from wayside.errors import InputError
from wayside.output.terminal import print_table
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption
from wayside_supervisor.commands._where import Box, Circuits, Incumbent, Line, Since, Until, where

app = new_app()

_IN_A_TABLE = 50


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"
    parquet = "parquet"


class Verdict(StrEnum):
    real = "real"
    false = "false"
    unsure = "unsure"
    none = "none"


class Outcome(StrEnum):
    both = "both"
    candidate_only = "candidate_only"
    incumbent_only = "incumbent_only"
    neither = "neither"


@app.command(help=__doc__)
def passages(
    circuits: Circuits = None,
    box: Box = None,
    line: Line = None,
    since: Since = None,
    until: Until = None,
    lost: Annotated[bool, typer.Option("--lost", help="Only those with a loss of shunt.")] = False,
    disputed: Annotated[bool, typer.Option("--disputed", help="Only those on which the witnesses disagree.")] = False,
    verdict: Annotated[Verdict | None, typer.Option(help="Only those with this verdict.")] = None,
    candidate: Annotated[str | None, typer.Option(metavar="NAME[@VERSION]", help="For --outcome.")] = None,
    incumbent: Incumbent = None,
    outcome: Annotated[Outcome | None, typer.Option(help="Only those where these of the two found a loss.")] = None,
    lone_alarms: Annotated[bool, typer.Option("--lone-alarms", help="Also alarms with no known train.")] = False,
    limit: Annotated[
        int | None, typer.Option(min=1, max=9999, help="Only the newest. [default: 50 in a table, else all]")
    ] = None,
    format: Annotated[Format | None, typer.Option(help="[default: by the ending of --out, or table]")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to this file.")] = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    format = format or _format_of(out)
    if out and format is Format.table:
        raise InputError("--out needs --format jsonl, csv or parquet")
    if format is Format.parquet and not out and sys.stdout.isatty():
        raise InputError("--format parquet needs --out FILE")
    wanted = where(circuits, box, line, since, until)
    given: dict[str, Any] = {
        "lost": lost,
        "disputed": disputed,
        "lone_alarms": lone_alarms,
        "verdict": verdict,
        "outcome": outcome,
    }
    given |= {"candidate": candidate, "incumbent": incumbent}
    wanted |= {name: str(value).lower() if value is True else str(value) for name, value in given.items() if value}
    client = Client(supervisor)
    if format is Format.table:
        return _table(client.get("/api/passages", limit=(limit or _IN_A_TABLE) + 1, **wanted), limit or _IN_A_TABLE)
    wanted |= {"limit": limit} if limit else {}
    if out:
        return client.download(f"/api/passages.{format}", out, **wanted)
    for index, piece in enumerate(client.stream(f"/api/passages.{format}", **wanted)):
        # The byte-order mark is for Excel, which opens files. It would trip a program that reads a pipe.
        sys.stdout.buffer.write(piece if index else piece.removeprefix("\ufeff".encode()))
    sys.stdout.buffer.flush()
    return None


def _format_of(out: Path | None) -> Format:
    ending = out.suffix.lower().removeprefix(".") if out else ""
    return Format(ending) if ending in tuple(Format) else Format.table


def _table(rows: list[dict[str, Any]], limit: int) -> None:
    if len(rows) > limit:
        print(f"These are the newest {limit}; --limit shows more, and --format csv all.", file=sys.stderr)
    joined = [name for name in (rows[0] if rows else ()) if "." in name]
    columns = ("id", "start", "circuit", "duration_s", "max_mv", "lost_s", "found_by", "in shadow", "verdict", *joined)
    lines = []
    for row in reversed(rows[:limit]):
        shadows = [
            f"{one['criterion']}@{one['version']}"
            for one in row["criteria"]
            if one["shadow"] and one["said"] == "found"
        ]
        shown = row | {"found_by": " ".join(row["found_by"]), "in shadow": " ".join(shadows)}
        lines.append([shown[name] for name in columns])
    print_table(columns, lines, "No passage matches.")
