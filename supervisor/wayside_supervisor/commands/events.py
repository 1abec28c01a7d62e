"""Show the fleet's events, or follow them as they arrive."""

import sys
import time
from typing import Annotated, Any

import typer

from wayside.cli import new_app
from wayside.errors import InputError, WaysideError
from wayside.output.terminal import Format, FormatOption, Printer, parse_time_ns, utc
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption

app = new_app()

_COLUMNS = ("time", "box", "source", "channel", "criterion", "kind", "fields")
_POLL_S = 0.5


@app.command(help=__doc__)
def events(
    box: Annotated[str | None, typer.Option(help="Only this box's.")] = None,
    kind: Annotated[str | None, typer.Option(help="Only of this kind, such as loss_of_shunt.")] = None,
    criterion: Annotated[str | None, typer.Option(help="Only this criterion's.")] = None,
    channel: Annotated[int | None, typer.Option(min=0, help="Only this channel's.")] = None,
    since: Annotated[str | None, typer.Option(help="An age (90m, 2h, 7d) or an ISO time, UTC by default.")] = None,
    until: Annotated[str | None, typer.Option(help="Likewise.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=99_999, help="At most this many, the newest.")] = 50,
    shadow: Annotated[bool, typer.Option("--shadow", help="Those of versions on trial instead.")] = False,
    series: Annotated[bool, typer.Option("--series", help="Routine records too; needs --kind.")] = False,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until Ctrl-C.")] = False,
    format: FormatOption = Format.table,
    supervisor: SupervisorOption = DEFAULT_URL,
    wide: Annotated[bool, typer.Option("--wide", help="A column for each field.")] = False,
) -> None:
    if series and (follow or kind is None):
        raise InputError("--series needs --kind, and does not go with --follow")
    if wide and follow:
        raise InputError("--wide does not go with --follow: the header must name every field")
    filters: dict[str, Any] = {"box": box, "kind": kind, "criterion": criterion, "channel": channel, "shadow": shadow}
    filters |= {"since_ns": parse_time_ns("--since", since), "until_ns": parse_time_ns("--until", until)}
    client, printer = Client(supervisor), Printer(format, _COLUMNS)
    last_id = client.get("/api/ingest")["last_event_id"] if follow else None
    if series:
        found = client.get("/api/series", limit=limit + 1, **filters)
    else:
        found = client.get("/api/events", limit=limit + 1, **filters)[::-1]
    if len(found) > limit:
        print(f"These are the newest {limit}; --limit shows more.", file=sys.stderr)
    if not found and not follow and format is Format.table:
        print("Nothing matches. For routine records, such as level, add --series.", file=sys.stderr)
        return
    if wide:
        _print_wide(format, found[-limit:])
        return
    printer.print(_row(record) for record in found[-limit:] if last_id is None or record["id"] <= last_id)
    if last_id is not None:
        _follow(client, printer, last_id, filters)


def _print_wide(format: Format, records: list[dict[str, Any]]) -> None:
    """Numbers keep all their digits. A field with the name of one of the other columns becomes `field_NAME`."""
    own = (*_COLUMNS[:-1], "version", "clock")
    names = list(dict.fromkeys(name for record in records for name in record["fields"]))
    rows = []
    for record in records:
        values = [record["fields"].get(name) for name in names]
        cells = [str(value).lower() if isinstance(value, bool) else value for value in values]
        rows.append((_row(record)[0], [utc(record["time_ns"]), *(record[name] for name in own[1:]), *cells]))
    Printer(format, [*own, *(f"field_{name}" if name in own else name for name in names)]).print(rows)


def _follow(client: Client, printer: Printer, last_id: int, filters: dict[str, Any]) -> None:
    trouble = ""
    while True:
        try:
            found, trouble = client.get("/api/events", after=last_id, **filters), ""
        except InputError:
            raise
        except WaysideError as error:
            if not trouble:
                print(f"wayside: {error} Trying again.", file=sys.stderr)
            found, trouble = [], str(error)
        printer.print(map(_row, found))
        if found:
            last_id = found[-1]["id"]
        else:
            time.sleep(_POLL_S)


def _row(record: dict[str, Any]) -> tuple[dict[str, Any], list[object]]:
    """A `jsonl` line is flat, as that of `analyse` is. A field wins over a column of the same name."""
    fields, moment = record["fields"], utc(record["time_ns"])
    whole = {
        "time": moment,
        **{name: value for name, value in record.items() if name not in ("fields", "id")},
        **fields,
    }
    shown = [f"{name}={_brief(value)}" for name, value in fields.items()]
    if record["clock"] == "unset":
        shown.append("(the box did not know the date)")
    return whole, [moment, *(record[name] for name in _COLUMNS[1:-1]), " ".join(shown)]


def _brief(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e16 else f"{value:.6g}"
    return f'"{value}"' if " " in str(value) else str(value)
