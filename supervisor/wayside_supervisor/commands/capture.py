"""List, fetch, import, request and label captures of raw samples."""

import json
import sys
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from wayside import InputError, WaysideError
from wayside.captures.header import SUFFIX, Label
from wayside.cli import new_app
from wayside.output.terminal import print_table
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption, segment
from wayside.settings import parse_assignments, validate

app = new_app("Captures of raw samples, on the supervisor. Its token goes in WAYSIDE_TOKEN.")

Id = Annotated[str, typer.Argument(metavar="ID")]
BoxFilter = Annotated[str | None, typer.Option(help="Only this box's.")]
SignalFilter = Annotated[str | None, typer.Option(help="Only those of this kind of signal.")]
LabelFilter = Annotated[str | None, typer.Option(help="Only those with this label.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Wait = Annotated[float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for the outcome.")]
_PAGE = 500


@app.command("list")
def list_captures(
    supervisor: SupervisorOption = DEFAULT_URL,
    box: BoxFilter = None,
    signal: SignalFilter = None,
    label: LabelFilter = None,
    limit: Annotated[int, typer.Option(min=1, max=1000)] = 50,
    as_json: AsJson = False,
) -> None:
    """List captures, newest first."""
    entries = Client(supervisor).get("/api/captures", box=box, signal=signal, label=label, limit=limit)
    if as_json:
        print(json.dumps(entries, indent=2))
    else:
        print_table(("id", "start (UTC)", "box", "source", "seconds", "MB", "trigger", "labels"), map(_row, entries))


@app.command()
def show(capture: Id, supervisor: SupervisorOption = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Show a capture's gaps and labels."""
    entry = Client(supervisor).get(_path(capture))
    if as_json:
        print(json.dumps(entry, indent=2))
        return
    print(printable(f"{entry['id']}: {entry['box']} {entry['source']}, {entry['trigger']} {entry['reason']}"))
    print(f"{_start(entry)} UTC, {entry['duration_s']:.1f} s, {entry['channels']} channels at {entry['rate_hz']:g} Hz")
    for gap in entry["gaps"]:
        print(printable(f"gap from {gap['start_s']:.2f} to {gap['end_s']:.2f} s: {gap['cause']}"))
    _print_labels(entry["labels"])


@app.command()
def download(
    captures: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="If none, all that match.")] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER")] = Path(),
    supervisor: SupervisorOption = DEFAULT_URL,
    box: BoxFilter = None,
    signal: SignalFilter = None,
    label: LabelFilter = None,
) -> None:
    """Fetch captures with their labels, for analyse, backtest and propose."""
    client, ids = Client(supervisor), list(captures or [])
    while not captures and (
        page := client.get("/api/captures", box=box, signal=signal, label=label, limit=_PAGE, offset=len(ids))
    ):
        ids += [entry["id"] for entry in page]
    if not ids:
        raise InputError("no capture matches")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {out}: {error.strerror}") from None
    for capture in dict.fromkeys(ids):
        file = out / f"{segment(capture)}{SUFFIX}"
        client.download(f"{_path(capture)}/file", file)
        print(file)


@app.command("import")
def import_captures(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Made by a box, or by 'wayside pack'.")],
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Add captures with their labels. One that is already there gains the labels that it lacks."""
    client = Client(supervisor)
    for path in files:
        try:
            with path.open("rb") as file:
                entry = client.post("/api/captures", content=file)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix('the upload: ')}") from None
        print(f"{entry['id']}  {printable(str(path))}")


@app.command()
def request(
    box: str,
    supervisor: SupervisorOption = DEFAULT_URL,
    source: Annotated[str | None, typer.Option(help="Needed if the box has several.")] = None,
    before: Annotated[float | None, typer.Option(metavar="SECONDS", min=0, help="[default: the box's]")] = None,
    after: Annotated[float | None, typer.Option(metavar="SECONDS", min=0, help="[default: the box's]")] = None,
    wait: Wait = 120,
) -> None:
    """Ask a box to capture the present moment, and print the capture's id when it has arrived."""
    client = Client(supervisor)
    state = client.post("/api/capture-requests", {"box": box, "source": source, "before_s": before, "after_s": after})
    deadline = time.monotonic() + wait
    while state["state"] in ("waiting", "accepted") and time.monotonic() < deadline:
        time.sleep(0.3)
        state = client.get("/api/capture-requests", id=state["id"])[0]
    if state["state"] in ("refused", "expired"):
        raise WaysideError(printable(f"{box} made no capture: {state['cause']}"))
    if state["capture"]:
        print(state["capture"])
    else:
        print(f"The request is {state['state']}. The capture will be listed when it has arrived.", file=sys.stderr)


@app.command()
def label(
    capture: Id,
    name: Annotated[str | None, typer.Argument(help="Such as occupied, clear or loss_of_shunt.")] = None,
    start: Annotated[float, typer.Option("--from", metavar="SECONDS", help="From the capture's start.")] = 0.0,
    end: Annotated[float | None, typer.Option("--to", metavar="SECONDS", help="[default: its end]")] = None,
    channel: Annotated[int | None, typer.Option(help="[default: every channel]")] = None,
    note: str = "",
    table: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Many labels: name, start_s, end_s, [channel], [note].")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="EXPECTED=ACTUAL", help="The table's own name for a column.")
    ] = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Say what was true over an interval."""
    from wayside.captures.table import read_labels

    if (name is None) == (table is None):
        raise InputError("give either a label's name or --table")
    client = Client(supervisor)
    entry = client.get(_path(capture))
    if table is not None:
        names = {key: str(value) for key, value in parse_assignments(column or []).items()}
        labels = read_labels(table, entry["start_ms"] and entry["start_ms"] / 1000, names)
    else:
        values = {"name": name, "start_s": start, "end_s": entry["duration_s"] if end is None else end}
        labels = [validate(Label, {**values, "channel": channel, "note": note}, "the label")]
    _print_labels(client.post(f"{_path(capture)}/labels", [one.model_dump() for one in labels]))


@app.command()
def unlabel(capture: Id, label_id: int, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Remove a label, by the number that 'show' gives it."""
    Client(supervisor).delete(f"{_path(capture)}/labels/{label_id}")


@app.command()
def delete(capture: Id, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Delete a capture and its labels for good."""
    Client(supervisor).delete(_path(capture))


@app.command()
def backtest(
    release: Annotated[str, typer.Argument(metavar="RELEASE_ID", help="As 'wayside release upload' prints it.")],
    supervisor: SupervisorOption = DEFAULT_URL,
    wait: Wait = 3600,
    as_json: AsJson = False,
) -> None:
    """Back-test an uploaded release on the stored captures, for the rollout policy. Exits 1 unless it passes."""
    client, path = Client(supervisor), f"/api/backtests/{segment(release)}"
    report, deadline = client.post(path), time.monotonic() + wait
    while report["state"] == "running" and time.monotonic() < deadline:
        time.sleep(0.3)
        report = client.get(path)
    if as_json:
        print(json.dumps(report, indent=2))
    elif report["candidate"]:
        print(
            printable(f"{report['state']}: {report['label']} by {report['detects']}, on {report['captures']} captures")
        )
        scores = {"release": report["candidate"], report["incumbent_name"]: report["incumbent"]}
        figures = ("hits", "misses", "false_alarms", "false_alarms_per_hour", "delay_s", "overrun_s")
        rows = [(who, *(_brief(score.get(name)) for name in figures)) for who, score in scores.items() if score]
        print_table(("", "hits", "misses", "false alarms", "an hour", "delay (s)", "overrun (s)"), rows)
        for remark in report.get("remarks", ()):
            print(printable(remark))
    if report["state"] != "passed":
        raise WaysideError(printable("; ".join(report["reasons"]) or "the back-test is still running"))


def _path(capture: str) -> str:
    if not capture:
        raise InputError("the capture's id is empty")
    return f"/api/captures/{segment(capture)}"


def _start(entry: dict[str, Any]) -> str:
    if entry["start_ms"] is None:
        return "unknown"
    return f"{datetime.fromtimestamp(entry['start_ms'] / 1000, UTC):%Y-%m-%d %H:%M:%S}"


def _row(entry: dict[str, Any]) -> tuple[object, ...]:
    labels = ", ".join(f"{count} {name}" for name, count in Counter(one["name"] for one in entry["labels"]).items())
    size = (f"{entry['duration_s']:.1f}", f"{entry['bytes'] / 1e6:.2f}")
    return entry["id"], _start(entry), entry["box"], entry["source"], *size, entry["trigger"], labels


def _brief(number: float | None) -> str:
    return "-" if number is None else f"{round(number, 2):g}"


def _print_labels(labels: list[dict[str, Any]]) -> None:
    rows = [
        (
            *(one["id"], one["name"], _brief(one["start_s"]), _brief(one["end_s"])),
            "all" if one["channel"] is None else one["channel"],
            one["by"] + " (automatic)" * one["automatic"],
            one["note"],
        )
        for one in labels
    ]
    print_table(("number", "label", "from (s)", "to (s)", "channel", "by", "note"), rows)
