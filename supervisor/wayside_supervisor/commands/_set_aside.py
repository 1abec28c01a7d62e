"""List, replay or discard the records that could not be stored."""

from typing import Annotated

import typer

from wayside.cli import new_app
from wayside.errors import WaysideError
from wayside.output.terminal import Format, FormatOption, Printer, utc
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption

app = new_app(__doc__)

_Box = Annotated[str | None, typer.Option("--box", metavar="BOX", help="Only this box's.")]
_Criterion = Annotated[str | None, typer.Option("--criterion", metavar="NAME", help="Only this criterion's.")]
_SHOWN = ("box", "criterion", "kind", "records", "cause")


@app.command("list")
def list_entries(
    box: _Box = None,
    criterion: _Criterion = None,
    format: FormatOption = Format.table,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """List them with their causes, newest first."""
    entries = Client(supervisor).get("/api/set-aside", box=box, criterion=criterion, limit=100_000)
    Printer(format, ("id", "received", *_SHOWN)).print(
        (entry, [entry["id"], utc(entry["received_ns"]), *(entry[name] for name in _SHOWN)]) for entry in entries
    )


@app.command()
def replay(box: _Box = None, criterion: _Criterion = None, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Offer them to the stores again, after their cause has been mended."""
    outcome = Client(supervisor).post("/api/set-aside/replay", {"box": box, "criterion": criterion})
    print(f"Entries now stored: {outcome['replayed']}.")
    if outcome["left"]:
        raise WaysideError(printable(f"entries still refused: {outcome['left']}. {'; '.join(outcome['causes'])}"))


@app.command()
def discard(
    ids: Annotated[list[int], typer.Argument(metavar="ID...")], supervisor: SupervisorOption = DEFAULT_URL
) -> None:
    """Delete entries for good."""
    client = Client(supervisor)
    for id in ids:
        client.delete(f"/api/set-aside/{id}")
