"""Invite boxes, list their certificates, and revoke them."""

import shlex
import sys
from typing import Annotated

import typer

from wayside.cli import new_app
from wayside.output.text import printable
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption, segment

app = new_app(__doc__)

Box = Annotated[str, typer.Argument(metavar="BOX")]


@app.command()
def token(
    box: Box,
    hours: Annotated[float, typer.Option(min=0.01, max=2160, help="How long it can be used.")] = 72,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Print a token with which one box can enrol under this name, in place of any that has it now."""
    client = Client(supervisor)
    reply = client.post("/api/identity/tokens", {"box": box, "hours": hours})
    print(printable(reply["token"]))
    command = f"sudo wayside enrol --supervisor {shlex.quote(printable(reply['url'] or client.url))}"
    print(f"Within {hours:g} hours, give that token to this command on {box}:\n  {command}", file=sys.stderr)


@app.command("list")
def list_boxes(supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Show each box's certificate, or its unused token."""
    holders = Client(supervisor).get("/api/identity/boxes")
    rows = [("box", "state", "until"), *((each["box"], each["state"], each["until"][:10]) for each in holders)]
    width = max(len(row[0]) for row in rows)
    for box, state, until in rows:
        print(printable(f"{box:<{width}}  {state:<8}  {until}"))


@app.command()
def revoke(box: Box, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Ignore a box from now on, and have the broker refuse its certificate."""
    Client(supervisor).post(f"/api/identity/boxes/{segment(box)}/revoke")
    print(f"{box} is revoked. To use the name again, make a new token for it.")


@app.command()
def authority(supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Print the authority's certificate, for a browser or another client to trust."""
    from wayside.protocol import identity

    client = Client(supervisor)
    certificate = identity.parse_certificate(client.request("GET", identity.AUTHORITY_PATH).content, client.url)
    print(identity.certificate_pem(certificate).decode(), end="")
