"""Join train identities, weather or a slow sensor to the passages, by time and place."""

from pathlib import Path
from typing import Annotated, Any

import typer

from wayside.cli import new_app
from wayside.errors import InputError
from wayside.output.terminal import print_table, utc
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption, segment
from wayside_supervisor.commands._where import Circuits, Line

app = new_app(__doc__)

Name = Annotated[str, typer.Argument(help="One word, such as weather. Its columns are then called weather.COLUMN.")]
Within = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="How far a row's time may be from a passage's start.")
]


@app.command()
def table(
    name: Name,
    file: Annotated[Path, typer.Argument(help="CSV with a time, and perhaps an end and a circuit, box or line.")],
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="EXPECTED=ACTUAL", help="The table's own name for one of those."),
    ] = None,
    within: Within = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Import a table. Importing another under the same name adds its rows."""
    try:
        data = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    given = {"column": columns or [], "file": file.name} | ({} if within is None else {"within_s": within})
    _show([Client(supervisor).post(f"/api/joins/{segment(name)}", content=data, params=given)])


@app.command()
def sensor(
    name: Name,
    record: Annotated[str, typer.Argument(metavar="KIND.FIELD", help="Such as rail.temperature_c.")],
    box: Annotated[str, typer.Option(metavar="NAME", help="The box that reads the sensor.")],
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="If several of its sources send that kind.")
    ] = None,
    channel: Annotated[int | None, typer.Option(min=0, help="If several channels do.")] = None,
    circuits: Circuits = None,
    line: Line = None,
    within: Within = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Join a sensor's readings, past and future."""
    kind, _, field = record.partition(".")
    if not field:
        raise InputError(f"{record!r} is not of the form KIND.FIELD")
    body = {"box": box, "kind": kind, "field": field, "source": source, "channel": channel, "circuits": circuits or []}
    given = {} if within is None else {"within_s": within}
    _show([Client(supervisor).post(f"/api/joins/{segment(name)}/sensor", body | {"line": line}, params=given)])


@app.command("list")
def list_joins(supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Show what is joined."""
    _show(Client(supervisor).get("/api/joins"))


@app.command()
def remove(name: Name, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Forget a table or a sensor. The passages stay."""
    Client(supervisor).delete(f"/api/joins/{segment(name)}")


def _show(tables: list[dict[str, Any]]) -> None:
    rows = [
        (
            one["name"],
            one["rows"],
            *(utc(one[end] and round(one[end] * 1e9)) for end in ("from_s", "to_s")),
            f"{one['within_s']:g}",
            ", ".join(one["columns"]),
        )
        for one in tables
    ]
    print_table(("name", "rows", "from", "to", "within_s", "columns"), rows, "Nothing is joined.")
