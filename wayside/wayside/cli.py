"""The `wayside` command. Each sub-command is a Typer app, imported only when it is called."""

import ast
import importlib.util
import os
import sys
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

import typer

import wayside
from wayside.errors import InputError, MissingExtraError, WaysideError
from wayside.settings import nearest

_EXTRA_OF_MODULE = {
    "apprise": "supervisor",
    "asammdf": "instruments",
    "comtrade": "instruments",
    "dascore": "das",
    "dask": "cluster",
    "distributed": "cluster",
    "grafana_api": "supervisor",
    "grafana_foundation_sdk": "supervisor",
    "h5py": "das",
    "nptdms": "instruments",
    "osmium": "maps",
    "zmq": "das",
}


def new_app(help: str | None = None) -> typer.Typer:
    """A sub-command's app. Its help is plain text, and its tracebacks show no variables, which may hold secrets."""
    return typer.Typer(
        help=help,
        add_completion=False,
        no_args_is_help=help is not None,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def main() -> None:
    try:
        _dispatch(sys.argv[1:])
    except WaysideError as error:
        print(f"wayside: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(arguments: list[str]) -> None:
    commands = {entry.name: entry for entry in entry_points(group="wayside.commands")}
    if not arguments or arguments[0] in ("-h", "--help"):
        print("Usage: wayside COMMAND [ARGS]...\n\nRailway monitoring. A maintenance aid, never a safety system.\n")
        print("\n".join(f"  {name:<12}{_summary(commands[name])}" for name in sorted(commands)))
        return
    name, *rest = arguments
    if name == "--version":
        print(f"wayside {wayside.__version__}")
        return
    if name not in commands:
        raise InputError(f"there is no command {name!r}. {nearest(name, commands)}")
    try:
        commands[name].load()(args=rest, prog_name=f"wayside {name}")
    except ModuleNotFoundError as error:
        extra = _EXTRA_OF_MODULE.get((error.name or "").partition(".")[0])
        if extra is None and (Path(sys.prefix) / "complete").exists():
            raise InputError(
                f"this use of 'wayside {name}' needs {error.name}, which a box's software leaves out. "
                "Run it on your own computer, or install the box again with --library NAME."
            ) from None
        if extra is None:
            raise
        raise MissingExtraError(f"This use of 'wayside {name}'", extra) from None


def _summary(entry: EntryPoint) -> str:
    """The first line of the command's module, read without importing it."""
    spec = importlib.util.find_spec(entry.module)
    if spec is None or spec.origin is None:
        return ""
    return (ast.get_docstring(ast.parse(Path(spec.origin).read_bytes())) or "").partition("\n")[0]
