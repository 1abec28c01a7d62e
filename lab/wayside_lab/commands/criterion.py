"""Start a new criterion, check one, or list those built in."""

import inspect
import json
import logging
import textwrap
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wayside import Block, Criterion, InputError, WaysideError
from wayside.cli import new_app
from wayside.family import signals
from wayside.output.text import printable
from wayside.settings import nearest, parse_assignments, validate

if TYPE_CHECKING:
    from wayside_lab.contract import Subject

app = new_app("Start a new criterion, check one, or list those built in.")

_MOST_VALUES_TO_CHECK = 2**23


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="Such as low-level.")],
    signal: Annotated[str, typer.Option(help=f"{', '.join(signals())}, or a name of your own.")] = "track_circuit",
    out: Annotated[Path | None, typer.Option(metavar="FOLDER", help="[default: NAME]")] = None,
    built_in: Annotated[
        str | None, typer.Option("--from", metavar="BUILT_IN", help="Copy this criterion, for its own signal.")
    ] = None,
) -> None:
    """Write a working criterion and its test, to change into your own."""
    from wayside_lab.scaffold.copying import copy_built_in
    from wayside_lab.scaffold.writing import scaffold

    folder = out or Path(name)
    if built_in is None:
        scaffold(folder, name, signal)
    else:
        copy_built_in(folder, name, built_in)
    print(f"Wrote criterion.py and its test in {folder}. Next: wayside criterion check {folder}")


@app.command()
def check(
    criterion: Annotated[str, typer.Argument(metavar="NAME_OR_PATH")],
    settings: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting.")] = None,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check on the start of this, not on the simulated example.")
    ] = None,
    only: Annotated[list[str] | None, typer.Option(metavar="CHECK", help="Run only this check.")] = None,
) -> None:
    """Run the contract suite. Exits 1 if a check fails."""
    from wayside_agent.loading import load_criterion
    from wayside_lab.contract import CHECKS, Subject

    for name in only or ():
        if name not in CHECKS:
            raise InputError(f"there is no check {name!r}. {nearest(name, CHECKS)}")
    loaded, values = load_criterion(criterion), parse_assignments(settings or [])
    subject = _on_recording(loaded, values, recording) if recording else Subject.on_example(loaded, values)
    subject.engine()
    logging.disable(logging.WARNING)  # Each of the many runs would repeat its warnings.
    failed = []
    for name in only or CHECKS:
        try:
            CHECKS[name](subject)
            print(f"ok    {name:<14}{_first_line(CHECKS[name])}", flush=True)
        except WaysideError as error:
            failed.append(name)
            print(f"FAIL  {name:<14}{printable(str(error))}", flush=True)
    if failed:
        raise WaysideError(f"{loaded.name} fails {len(failed)} of {len(only or CHECKS)} checks: {', '.join(failed)}")


@app.command("list")
def list_criteria(
    criteria: Annotated[list[str] | None, typer.Argument(metavar="[NAME_OR_PATH]...", help="[default: all]")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with each one's settings as a schema.")] = False,
) -> None:
    """Show criteria with their settings and defaults."""
    from wayside_agent.loading import load_criterion
    from wayside_criteria.registry import BUILT_IN

    loaded = [load_criterion(name) for name in criteria or BUILT_IN]
    if as_json:
        about = [
            {
                "name": one.name,
                "version": one.version,
                "signal": one.signal,
                "settings": one.Settings.model_json_schema(),
            }
            for one in loaded
        ]
        print(json.dumps(about, indent=2))
        return
    for one in loaded:
        print(f"{one.name} {one.version} ({one.signal})\n{_wrapped(_first_line(one), 2)}")
        for name, field in one.Settings.model_fields.items():
            default = json.dumps(field.get_default(call_default_factory=True), default=_as_json, ensure_ascii=False)
            print(_wrapped(f"{name} (required)" if field.is_required() else f"{name} = {default}", 4))
            if field.description:
                print(_wrapped(field.description, 8))
        print()


def _on_recording(criterion: type[Criterion], values: dict[str, Any], path: Path) -> "Subject":
    from wayside.windows import join_blocks
    from wayside_drivers.files.recording import Recording
    from wayside_lab.contract import Subject

    recording = Recording(validate(Recording.Settings, {"paths": [path]}, path))
    stream = recording.open()
    most = max(1, _MOST_VALUES_TO_CHECK // stream.channels)
    unbroken = takewhile(
        lambda item: isinstance(item, Block) and item.first_sample < most, recording.blocks(most // 8 + 1)
    )
    blocks = [item for item in unbroken if isinstance(item, Block)]
    if sum(map(len, blocks)) < 64:
        raise InputError(f"{path}: it starts with too few unbroken samples to check on")
    settings = {**recording.origin.settings_for(criterion), **values}
    return Subject(criterion, settings, stream, replace(join_blocks(blocks), first_sample=0))


def _first_line(documented: object) -> str:
    return " ".join(inspect.cleandoc(documented.__doc__ or "").partition("\n\n")[0].split())


def _wrapped(text: str, indent: int) -> str:
    return textwrap.fill(
        printable(" ".join(text.split())), 110, initial_indent=" " * indent, subsequent_indent=" " * indent
    )


def _as_json(value: Any) -> Any:
    return value.model_dump(mode="json") if hasattr(value, "model_dump") else str(value)
