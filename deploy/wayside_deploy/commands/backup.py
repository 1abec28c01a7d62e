"""Save the supervisor's state and captures in one file."""

from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.cli import new_app

app = new_app()


@app.command()
def backup(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The supervisor's TOML file.")],
    out: Annotated[Path, typer.Option(metavar="FILE.tar", help="A new file.")],
) -> None:
    """Save the supervisor's databases, authority, releases and captures. It can go on running. InfluxDB is left out."""
    from wayside_deploy.cloud.backup import back_up
    from wayside_deploy.files import explained
    from wayside_supervisor.config import load

    if out.exists() or not out.parent.is_dir():
        raise InputError(f"--out {out}: name a new file, in a folder that exists")
    with explained():
        manifest = back_up(load(config).state_dir, out)
    print(f"{out}: {len(manifest.sha256)} files, {out.stat().st_size / 1e6:.1f} MB. It holds secrets: keep it private.")
