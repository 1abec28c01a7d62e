"""Bring back the supervisor's state and captures from a backup."""

from pathlib import Path
from typing import Annotated

import typer

from wayside.cli import new_app

app = new_app()


@app.command()
def restore(
    backup: Annotated[Path, typer.Argument(metavar="FILE.tar", help="As 'wayside backup' wrote it, or compressed.")],
    config: Annotated[Path, typer.Option(metavar="FILE", help="The supervisor's TOML file.")],
    replace: Annotated[bool, typer.Option("--replace", help="Move the present state aside, if there is any.")] = False,
) -> None:
    """Check a backup, and make it the state of a supervisor that is stopped."""
    from wayside_deploy.cloud import backup as backups
    from wayside_deploy.files import explained
    from wayside_supervisor.config import load

    state_dir = load(config).state_dir
    with explained():
        manifest, aside = backups.restore(backup, state_dir, replace)
    print(f"{state_dir} now holds the {len(manifest.sha256)} files of {manifest.made:%Y-%m-%d %H:%M} UTC.")
    if aside:
        print(f"What it held is in {aside}.")
    print("Boxes keep any later releases until you decide: 'wayside boxes' shows which differ.")
    print("Boxes, users and tokens that were revoked since then must be revoked again.")
