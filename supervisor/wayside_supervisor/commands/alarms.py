"""List and answer alarms, and plan maintenance windows."""

from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wayside.cli import new_app
from wayside.errors import InputError
from wayside.output.terminal import Format, FormatOption, Printer, print_table
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption

app = new_app()


class View(StrEnum):
    open = "open"
    shelved = "shelved"
    held = "held"
    all = "all"


class Scope(StrEnum):
    box = "box"
    line = "line"
    sensor = "sensor"


Id = Annotated[int, typer.Argument(metavar="ID", min=1, help="The alarm's number.")]
Note = Annotated[str, typer.Option(help="Goes into the alarm's history.")]
Reason = Annotated[str, typer.Option(help="Why. It goes into the history and the audit log.")]
Hours = Annotated[float, typer.Option(help="For how long.")]
Supervisor = Annotated[
    str | None, typer.Option("--supervisor", metavar="URL", help="The supervisor, if not given before the command.")
]


@app.callback(invoke_without_command=True)
def alarms(
    context: typer.Context,
    view: Annotated[View, typer.Option(help="held: by a flood or maintenance. all: closed ones too.")] = View.open,
    box: Annotated[str | None, typer.Option(help="Only this box's.")] = None,
    priority: Annotated[str | None, typer.Option(help="critical, high, medium or low.")] = None,
    search: Annotated[str | None, typer.Option(help="Only those with all of these words.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many to list. CSV has all.")] = 100,
    format: FormatOption = Format.table,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """With no command, list alarms, the most urgent first."""
    context.obj = supervisor
    if context.invoked_subcommand:
        return
    client = Client(supervisor)
    wanted = {"view": view.value, "box": box, "priority": priority, "search": search}
    wanted = {name: value for name, value in wanted.items() if value is not None}
    if format is Format.csv:
        typer.echo(client.request("GET", "/api/alarms.csv", params=wanted).content, nl=False)
        return
    found = client.get("/api/alarms", limit=limit, **wanted)
    if format is Format.jsonl:
        Printer(format, []).print((alarm, []) for alarm in found)
        return
    rows = [[each["id"], each["priority"], _state(each), _time(each["latest_s"]), _headline(each)] for each in found]
    print_table(["ID", "PRIORITY", "STATE", "SINCE", "ALARM"], rows, "No alarms.")
    if len(found) == limit:
        typer.echo(f"These are the first {limit}. Raise --limit, or use --format csv for all.", err=True)


@app.command()
def show(
    context: typer.Context,
    id: Id,
    supervisor: Supervisor = None,
    limit: Annotated[int, typer.Option(min=1, help="How much evidence and history to list, newest first.")] = 200,
) -> None:
    """An alarm with its evidence and its history."""
    alarm = _client(context, supervisor).get(f"/api/alarms/{id}", limit=limit)
    lines = [f"{alarm['priority'].upper()}: {_headline(alarm)} ({_state(alarm)})", alarm["advice"], alarm["check"]]
    typer.echo("\n".join(map(printable, filter(None, lines))) + "\n")
    rows = [
        [_time(each["start_s"]), _time(each["end_s"]), each["witness"], each["standing"], each["text"]]
        for each in alarm["evidence"]
    ]
    print_table(["FROM", "UNTIL", "WITNESS", "STANDING", "EVIDENCE"], rows)
    typer.echo()
    rows = [[_time(each["time_s"]), each["change"], each["who"], each["note"]] for each in alarm["history"]]
    print_table(["TIME", "CHANGE", "BY", "NOTE"], rows)
    for part in ("evidence", "history"):
        if (total := alarm.get(f"{part}_count", 0)) > len(alarm[part]):
            typer.echo(f"The {part} has {total} entries, and these are the newest {limit}. Raise --limit.", err=True)


@app.command()
def acknowledge(context: typer.Context, id: Id, note: Note = "", supervisor: Supervisor = None) -> None:
    """Say that an alarm has been seen."""
    _act(_client(context, supervisor), id, "acknowledge", note=note)


@app.command()
def reset(context: typer.Context, id: Id, note: Note = "", supervisor: Supervisor = None) -> None:
    """Close a latched alarm, once its cause has been dealt with."""
    _act(_client(context, supervisor), id, "reset", note=note)


@app.command()
def shelve(context: typer.Context, id: Id, reason: Reason, hours: Hours, supervisor: Supervisor = None) -> None:
    """Take an alarm off the list for a time."""
    _act(_client(context, supervisor), id, "shelve", reason=reason, hours=_finite(hours))


@app.command()
def unshelve(context: typer.Context, id: Id, supervisor: Supervisor = None) -> None:
    """Put a shelved alarm back on the list."""
    _act(_client(context, supervisor), id, "unshelve")


@app.command()
def comment(context: typer.Context, id: Id, note: str, supervisor: Supervisor = None) -> None:
    """Add a note to an alarm's history."""
    _act(_client(context, supervisor), id, "comment", note=note)


@app.command()
def dismiss(context: typer.Context, id: Id, reason: Reason, supervisor: Supervisor = None) -> None:
    """Close an alarm whose end will never be reported. For admins."""
    _act(_client(context, supervisor), id, "dismiss", reason=reason)


@app.command()
def windows(context: typer.Context, supervisor: Supervisor = None) -> None:
    """List maintenance windows."""
    _print_windows(_client(context, supervisor).get("/api/maintenance"))


@app.command()
def plan_window(
    context: typer.Context,
    scope: Scope,
    name: str,
    reason: Reason,
    hours: Hours,
    start: Annotated[str | None, typer.Option(help="An ISO time; UTC, unless it names a zone. Else now.")] = None,
    supervisor: Supervisor = None,
) -> None:
    """Plan a maintenance window for a box, a line or a sensor."""
    try:
        moment = datetime.fromisoformat(start) if start else None
    except ValueError:
        raise InputError(f"--start {start!r} is not an ISO time, such as 2027-03-01T22:00+01:00") from None
    start_s = moment and moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    plan = {"scope": scope.value, "name": name, "reason": reason, "hours": _finite(hours), "start_s": start_s}
    _print_windows([_client(context, supervisor).post("/api/maintenance", plan)])


@app.command()
def end_window(context: typer.Context, window: int, supervisor: Supervisor = None) -> None:
    """End or cancel a maintenance window."""
    _print_windows([_client(context, supervisor).delete(f"/api/maintenance/{window}")])


@app.command()
def check_layout(file: Path) -> None:
    """Check a site's layout, and print it as it is understood."""
    from wayside_supervisor.site.layout import read_layout

    rows = [
        [
            line.name,
            each.family,
            each.name,
            f"{each.from_m:.10g}",
            f"{each.to_m:.10g}",
            each.box,
            getattr(each, "channel", ""),
        ]
        for line in read_layout(file).line
        for each in line.sensors
    ]
    print_table(["LINE", "FAMILY", "NAME", "FROM_M", "TO_M", "BOX", "CHANNEL"], rows, "The layout has no line.")


def _client(context: typer.Context, supervisor: str | None) -> Client:
    return Client(supervisor or context.obj)


def _act(client: Client, id: int, action: str, **body: object) -> None:
    alarm = client.post(f"/api/alarms/{id}/{action}", body)
    typer.echo(printable(f"{id}: {_headline(alarm)}: {_state(alarm)}"))


def _finite(hours: float) -> float:
    if not 0 < hours < float("inf"):
        raise InputError(f"--hours must be a number above 0, not {hours:g}")
    return hours


def _headline(alarm: dict[str, Any]) -> str:
    return f"{alarm['title']} at {alarm['place']}" + (
        f", {alarm['occurrences']} times" if alarm["occurrences"] > 1 else ""
    )


def _state(alarm: dict[str, Any]) -> str:
    unseen = alarm["state"] in ("returned", "latched") and not alarm["acknowledged"]
    return str(alarm["state"]) + (", unacknowledged" if unseen else "")


def _time(time_s: float | None) -> str:
    return "" if time_s is None else f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _print_windows(found: list[dict[str, Any]]) -> None:
    rows = [
        [each["id"], f"{each['scope']} {each['name']}", *_window_times(each), each["who"], each["reason"], _fate(each)]
        for each in found
    ]
    print_table(["WINDOW", "ON", "FROM", "UNTIL", "BY", "REASON", "ENDED"], rows, "No maintenance is planned.")


def _window_times(window: dict[str, Any]) -> list[str]:
    prefix = "planned_" if window.get("cancelled") else ""
    return [_time(window[prefix + name]) for name in ("start_s", "end_s")]


def _fate(window: dict[str, Any]) -> str:
    by = f" by {window['ended_by']}" if window.get("ended_by") else ""
    return f"cancelled{by}" if window.get("cancelled") else by and f"early{by}"
