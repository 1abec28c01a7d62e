"""Give this box its own certificate, from a one-time token."""

import getpass
import sys
from typing import Annotated

import typer

from wayside.cli import new_app
from wayside_deploy.box.places import CONFIG, RESTART, ConfigOption

app = new_app()


@app.command()
def enrol(
    supervisor: Annotated[str, typer.Option(metavar="URL", help="As 'wayside identity token' printed it.")],
    config: ConfigOption = CONFIG,
    proxy: Annotated[
        str | None, typer.Option(metavar="URL", help="An HTTP proxy to go through, now and from now on.")
    ] = None,
) -> None:
    """Make a key, have it certified, and set the box's name and broker in its config.

    The token is asked for, or read from standard input: on a command line, every user of the box could see it.
    """
    from wayside.protocol import identity, identity_client
    from wayside_agent.config import load_config
    from wayside_deploy.box import enrolment
    from wayside_deploy.files import explained

    url, before = identity_client.check_url(supervisor), load_config(config)
    text = getpass.getpass("Token: ") if sys.stdin.isatty() else sys.stdin.buffer.read(4096).decode("ascii", "ignore")
    with explained():
        certificate = enrolment.enrol(config, url, identity.Token.parse(text.replace("\0", "")), proxy)
    name = identity.name_of(certificate)
    print(f"Enrolled as {name}, until {certificate.not_valid_after_utc:%Y-%m-%d}. The certificate renews itself.")
    if before.broker.cert_file and before.box != name:
        print(f"This box was {before.box}. Records that it has not yet delivered will be stored as {name}'s.")
    print(f"Next: {RESTART}")
