"""Add and remove users, and give them passwords and tokens."""

import getpass
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated, Literal

import typer

from wayside.cli import new_app
from wayside.errors import InputError
from wayside.output.terminal import Format, FormatOption, Printer
from wayside.protocol.client import DEFAULT_URL, Client, SupervisorOption, segment

app = new_app(__doc__)

Name = Annotated[str, typer.Argument(metavar="NAME")]
RoleName = Literal["viewer", "operator", "admin"]


@app.command("list")
def list_users(format: FormatOption = Format.table, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """List the users."""
    Printer(format, ("user", "role", "password", "tokens")).print(
        (user, [user["name"], user["role"], "set" if user["has_password"] else "none", user["tokens"]])
        for user in Client(supervisor).get("/api/users")
    )


@app.command()
def add(
    name: Name,
    role: Annotated[RoleName, typer.Option(help="A viewer reads, an operator acts, an admin also manages.")] = "viewer",
    password: Annotated[bool, typer.Option("--password", help="Ask for one, or read it from standard input.")] = False,
    supervisor: SupervisorOption = DEFAULT_URL,
) -> None:
    """Add a user. Without --password, print a token for them."""
    client = Client(supervisor)
    client.post("/api/users", {"name": name, "role": role, "password": _ask_password() if password else None})
    print(f"Added {name} as {role}.", file=sys.stderr)
    if not password:
        token(name, supervisor)


@app.command()
def remove(name: Name, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Remove a user, with their tokens and sessions."""
    Client(supervisor).delete(_path(name))


@app.command("role")
def set_role(name: Name, role: RoleName, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Change a user's role."""
    Client(supervisor).post(f"{_path(name)}/role", {"role": role})


@app.command("password")
def set_password(name: Name, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Set a password: ask for it, or read it from standard input."""
    Client(supervisor).post(f"{_path(name)}/password", {"password": _ask_password()})


@app.command()
def token(name: Name, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Print a new token. It cannot be shown again."""
    print(Client(supervisor).post(f"{_path(name)}/tokens")["token"])


@app.command()
def revoke(name: Name, supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """End all of a user's tokens and sessions."""
    Client(supervisor).delete(f"{_path(name)}/tokens")


@app.command()
def link(supervisor: SupervisorOption = DEFAULT_URL) -> None:
    """Print a link that logs a browser in as you, once, within an hour."""
    print(Client(supervisor).post("/api/login-link")["url"])


@app.command()
def recover(
    name: Name, file: Annotated[Path, typer.Option("--config", metavar="FILE", help="The supervisor's TOML file.")]
) -> None:
    """Print a new token without having one. This works on the supervisor's machine only."""
    import time

    from wayside_supervisor.accounts.audit import Audit
    from wayside_supervisor.accounts.users import Users
    from wayside_supervisor.config import load
    from wayside_supervisor.core import DATABASE_FILE
    from wayside_supervisor.storage.db import Database

    path = load(file).state_dir / DATABASE_FILE
    if not path.is_file():
        raise InputError(f"{path} does not exist: start the supervisor once first")
    with closing(Database(path)) as db:
        print(Users(db, time.time_ns).new_token(name))
        Audit(db, time.time_ns).record("(on the server)", "make token", name)


def _path(name: str) -> str:
    if not name or "/" in name:
        raise InputError(f"there is no user {name!r}")
    return f"/api/users/{segment(name)}"


def _ask_password() -> str:
    """Never an argument, which other users of the machine could read."""
    if not sys.stdin.isatty():
        try:
            return sys.stdin.buffer.readline().decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise InputError("the password on standard input is not UTF-8") from None
    password = getpass.getpass("Password: ")
    if password != getpass.getpass("Again: "):
        raise InputError("the two passwords differ")
    return password
