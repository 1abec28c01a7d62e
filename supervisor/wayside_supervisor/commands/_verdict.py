"""Say whether a loss of shunt, or any other alarm, was real."""

from typing import Annotated

import typer

from wayside.cli import new_app
from wayside.errors import InputError
from wayside.output.terminal import utc
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption
from wayside_supervisor.commands._passages import Verdict

app = new_app()


@app.command(help=__doc__)
def verdict(
    id: Annotated[int, typer.Argument(min=1, help="A passage's id, as 'wayside passages' prints it.")],
    word: Annotated[Verdict, typer.Argument(metavar="real|false|unsure", help="'none' takes a verdict back.")],
    note: Annotated[str, typer.Option(metavar="TEXT", help="What you saw.")] = "",
    alarm: Annotated[
        bool, typer.Option("--alarm", help="ID is an alarm's, and the verdict is on its last occurrence.")
    ] = False,
    occurrence: Annotated[
        int | None, typer.Option(metavar="ID", min=1, help="Another one: the id of its evidence.")
    ] = None,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    if occurrence and not alarm:
        raise InputError("--occurrence needs --alarm")
    client, said = Client(supervisor), {"verdict": None if word is Verdict.none else str(word), "note": note}
    if alarm:
        one = client.post(f"/api/alarms/{id}/verdict", said | {"occurrence": occurrence})
        subject = f"Alarm {id}, occurrence {one['id']} at {utc(round(one['start_s'] * 1e9))}"
    else:
        one = client.post(f"/api/passages/{id}/verdict", said)
        subject = f"Passage {id} on {one['circuit']} at {one['start']}"
    print(printable(f"{subject}: {one['verdict'] or 'no verdict'}."))
