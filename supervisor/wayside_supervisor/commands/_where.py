"""The options by which the trial's commands choose circuits and a period."""

from typing import Annotated, Any

import typer

from wayside.output.terminal import parse_time_ns

Circuits = Annotated[list[str] | None, typer.Option("--circuit", metavar="NAME", help="Only this circuit; repeat it.")]
Box = Annotated[str | None, typer.Option(metavar="NAME", help="Only this box's circuits.")]
Line = Annotated[str | None, typer.Option(metavar="NAME", help="Only this line's circuits.")]
Since = Annotated[
    str | None,
    typer.Option("--since", "--from", metavar="TIME", help="An age (90m, 2h, 7d) or an ISO time, UTC by default."),
]
Until = Annotated[str | None, typer.Option("--until", "--to", metavar="TIME", help="Likewise. It is not included.")]
Incumbent = Annotated[str | None, typer.Option(metavar="NAME[@VERSION]", help="[default: what is in service]")]
_FARTHEST_MS = 9e12


def where(
    circuits: list[str] | None, box: str | None, line: str | None, since: str | None, until: str | None
) -> dict[str, Any]:
    """As the API's parameters."""
    times_ns = {"since_ms": parse_time_ns("--since", since), "until_ms": parse_time_ns("--until", until)}
    times = {
        name: max(-_FARTHEST_MS, min(ns // 10**6, _FARTHEST_MS)) for name, ns in times_ns.items() if ns is not None
    }
    return {name: value for name, value in {"circuit": circuits, "box": box, "line": line}.items() if value} | times
