"""Where things are on a box."""

from pathlib import Path
from typing import Annotated

import typer

USER = "wayside"
SOFTWARE = Path("/opt/wayside")
CONFIG = Path("/etc/wayside/box.toml")
STATE = Path("/var/lib/wayside")
RESTART = "sudo systemctl restart wayside"

ConfigOption = Annotated[Path, typer.Option("--config", metavar="FILE", help="The box's TOML file.")]
