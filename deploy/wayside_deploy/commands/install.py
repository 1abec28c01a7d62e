"""Turn a board into a box, with or without a network."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from wayside import InputError
from wayside.cli import new_app
from wayside_deploy.box.places import CONFIG, SOFTWARE

app = new_app(__doc__)

Architecture = Annotated[str, typer.Option("--arch", metavar="aarch64|x86_64", help="The board's processor.")]
Debian = Annotated[int, typer.Option(metavar="12|13", help="The board's Debian or Raspberry Pi OS release.")]
Extras = Annotated[list[str] | None, typer.Option("--extra", metavar="NAME", help="Also an extra, such as das.")]
_Libraries = Annotated[
    list[str] | None,
    typer.Option("--library", metavar="NAME|FILE.whl", help="Also a library that a criterion needs, such as scipy."),
]


@app.command()
def box(
    name: Annotated[str | None, typer.Option("--box", metavar="NAME", help="[default: the host's name]")] = None,
    trust: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="An engineer's public key, whose releases may run.")
    ] = None,
    extras: Extras = None,
    root: Annotated[Path, typer.Option(metavar="DIR", help="Install under this folder, and start nothing.")] = Path(
        "/"
    ),
    environment: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help=f"Run from this virtual environment, instead of a new one in {SOFTWARE}."),
    ] = None,
    system_keys: Annotated[
        list[str] | None,
        typer.Option("--system-key", metavar="KEY", help="Another public key, which may change config and software."),
    ] = None,
    libraries: _Libraries = None,
) -> None:
    """Install the software, a user, a config and a unit on this system, and start the agent. Repeat it to upgrade."""
    from wayside_deploy.box.installation import Installation, check_choices
    from wayside_deploy.files import explained

    keys = check_choices(name, trust or [])
    system_keys = check_choices(name, system_keys or [], "--system-key")
    if set(keys) & set(system_keys):
        raise InputError("--system-key must differ from --trust: config and software need a key of their own")
    installation = Installation(root)
    installation.check_system()
    os.umask(0o022)
    with explained():
        if environment is None:
            options = [f"--trust={key}" for key in keys] + ([f"--box={name}"] if name else [])
            options += [f"--system-key={key}" for key in system_keys]
            raise typer.Exit(_install_through_bundle(installation.root, extras or [], libraries or [], options))
        if not (environment / "bin/wayside").is_file():
            raise InputError(f"--environment {environment}: it has no bin/wayside")
        lacking = installation.add_libraries()
        installation.set_up(environment.resolve(), name, keys, system_keys)
    print("The agent is running." if installation.start() else "Installed. The agent starts at the next boot.")
    if lacking:
        print(f"These Debian packages are missing, and could not be fetched: {' '.join(lacking)}", file=sys.stderr)
    print(f"Next: describe the sensors in {CONFIG}, then run 'wayside enrol', 'calibrate' and 'doctor' with sudo.")


@app.command()
def bundle(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")],
    architecture: Architecture = "aarch64",
    debian: Debian = 12,
    extras: Extras = None,
    debs: Annotated[
        list[Path] | None,
        typer.Option("--deb", metavar="FILE", exists=True, dir_okay=False, help="A Debian package to carry too."),
    ] = None,
    libraries: _Libraries = None,
) -> None:
    """Gather all that a board needs: for an install with no network, or for 'wayside remote upgrade'."""
    from wayside_deploy.box.bundle import Target, build
    from wayside_deploy.files import explained

    target = Target.debian(debian, architecture)
    with explained():
        wheels = build(out.absolute(), target, extras or [], debs or [], libraries or [])
    print(f"{out}: {_describe(wheels)} for {target}.\nCopy it to the board, and run: sudo sh {out.name}/install.sh")


@app.command()
def check(architecture: Architecture = "aarch64", debian: Debian = 12, extras: Extras = None) -> None:
    """Check that every library has a wheel for the board. It fetches them all, and keeps none."""
    from wayside_deploy.box.bundle import Target, build
    from wayside_deploy.files import explained

    target = Target.debian(debian, architecture)
    with explained(), tempfile.TemporaryDirectory() as scratch:
        print(f"Wayside resolves for {target}: {_describe(build(Path(scratch) / 'bundle', target, extras or []))}.")


def _install_through_bundle(root: Path, extras: list[str], libraries: list[str], options: list[str]) -> int:
    from wayside_deploy.box.bundle import Target, build

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "bundle"
        print("Fetching the libraries...", flush=True)
        build(folder, Target.this_machine(), extras, (), libraries)
        # The system's own Python comes first, because the agent cannot see one that lives in a home folder.
        path = os.pathsep.join(("/usr/bin", os.environ.get("PATH", os.defpath), f"{sys.base_prefix}/bin"))
        script = ["sh", str(folder / "install.sh"), f"--root={root}", *options]
        return subprocess.run(script, env={**os.environ, "PATH": path}).returncode


def _describe(wheels: list[Path]) -> str:
    return f"{len(wheels)} wheels, {sum(wheel.stat().st_size for wheel in wheels) / 1e6:.0f} MB"
