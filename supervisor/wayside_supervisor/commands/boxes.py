"""List the fleet, or show one box."""

import sys
from typing import Annotated, Any

import typer

from wayside.cli import new_app
from wayside.errors import InputError
from wayside.output.terminal import Format, FormatOption, Printer, utc
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption, segment

app = new_app()

_COLUMNS = ("box", "state", "last seen", "software", "criteria", "needs attention")
_TROUBLES = {
    "malformed": "malformed messages",
    "newer_format": "messages in a newer format",
    "set_aside": "records set aside",
}


@app.command(help=__doc__)
def boxes(
    name: Annotated[str | None, typer.Argument(metavar="[BOX]", help="Show this box in full.")] = None,
    format: FormatOption = Format.table,
    supervisor: SupervisorOption = DEFAULT_URL,
    converge: Annotated[
        bool, typer.Option("--converge", help="After a restore, make BOX give up the later releases that it kept.")
    ] = False,
) -> None:
    client = Client(supervisor)
    if converge:
        if name is None:
            raise InputError("--converge needs the name of a box")
        client.post(f"/api/boxes/{segment(name)}/converge")
    found = client.get("/api/boxes") if name is None else [client.get(f"/api/boxes/{segment(name or ' ')}")]
    if name is not None and format is Format.table:
        print("\n".join(map(printable, _in_full(found[0], client.get("/api/set-aside", box=name, limit=10)))))
    elif found or format is not Format.table:
        Printer(format, _COLUMNS).print((box, _cells(box)) for box in found)
    else:
        print("No box has reported yet.", file=sys.stderr)


def _cells(box: dict[str, Any]) -> list[str]:
    status = box["status"] or {}
    criteria = dict.fromkeys(map(_criterion, status.get("criteria", [])))
    seen = [box["name"], box["state"], utc(box["last_seen_ns"]), status.get("software", "")]
    return [*seen, ", ".join(criteria), "; ".join(_troubles(box))]


def _criterion(criterion: dict[str, Any]) -> str:
    return f"{criterion['name']} {criterion['version']}{' (shadow)' if criterion['shadow'] else ''}"


def _troubles(box: dict[str, Any]) -> list[str]:
    status = box["status"] or {}
    parts = [*status.get("sources", []), *status.get("criteria", [])]
    return [
        *(["revoked"] if box["revoked"] else []),
        *(["two boxes use this name"] if box["conflict"] else []),
        *(f"{part['name']} {part['state']}: {part['cause']}" for part in parts if part["state"] in ("gap", "failed")),
        *box.get("differences", []),
        *status.get("warnings", []),
        *(f"{box['counts'][what]} {words}" for what, words in _TROUBLES.items() if what in box["counts"]),
    ]


def _in_full(box: dict[str, Any], set_aside: list[dict[str, Any]]) -> list[str]:
    status = box["status"] or {}
    sections = {
        "Needs attention": _troubles(box),
        "Sources": [
            f"{one['name']}: {one['state']}, {one['signal']}, {one['channels']} channels at {one['rate_hz']:g} Hz"
            for one in status.get("sources", [])
        ],
        "Criteria": [
            f"{_criterion(one)} on {one['source']}: {one['state']}, {one['crashes']} crashes"
            for one in status.get("criteria", [])
        ],
        "Health": [f"{name}: {value}" for name, value in status.get("health", {}).items()],
        "Since the supervisor started": [
            f"{what.replace('_', ' ')}: {count}" + (f" ({box['causes'][what]})" if what in box["causes"] else "")
            for what, count in box["counts"].items()
        ],
        "Latest set aside": [
            f"#{one['id']} {utc(one['received_ns'])} {one['criterion'] or 'message'} ×{one['records']}: {one['cause']}"
            for one in set_aside
        ],
    }
    lines = [f"{box['name']}: {box['state']}, last seen {utc(box['last_seen_ns']) or 'never'}"]
    for title, items in sections.items():
        lines += ["", title, *(f"  {item}" for item in items)] if items else []
    return lines
