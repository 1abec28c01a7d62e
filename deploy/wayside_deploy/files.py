"""Writing the files of an installation: from templates, or by changing a few keys of a user's TOML."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

import tomlkit

from wayside import InputError
from wayside.output.durable import write_durably
from wayside.settings import read_text, read_toml


def render(template: str, **values: object) -> str:
    """The template with each `{{name}}` filled in. `{{hardening}}` stands for the lines that all units share."""
    text = (resources.files("wayside_deploy") / "templates" / template).read_text()
    if "{{hardening}}" in text:
        values["hardening"] = render("hardening.conf").strip()
    return re.sub(r"\{\{(\w+)\}\}", lambda match: str(values[match[1]]), text)


def plain_path(path: Path) -> Path:
    """An absolute path that reads the same in a unit, a shell script, YAML and Mosquitto's config."""
    path = Path(os.path.normpath(path.absolute()))
    if not re.fullmatch(r"[A-Za-z0-9/._+-]+", str(path)):
        raise InputError(f"{path}: choose a path of only letters, digits and / . _ + -, as it goes into config files")
    return path


def put(path: Path, content: str | bytes, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_durably(path, content.encode() if isinstance(content, str) else content, mode)


def give_to(owner: os.stat_result, *paths: Path) -> None:
    """What root makes for a service must belong to that service. Anyone else owns what they make."""
    if os.geteuid() == 0:
        for path in paths:
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


@contextmanager
def editing(path: Path) -> Iterator[tomlkit.TOMLDocument]:
    """Change a TOML file, keeping its comments, its owner and its mode."""
    read_toml(path)
    path = path.resolve()
    document, before = tomlkit.parse(read_text(path)), path.stat()
    yield document
    write_durably(path, tomlkit.dumps(document).encode(), stat.S_IMODE(before.st_mode))
    give_to(before, path)


@contextmanager
def explained() -> Iterator[None]:
    """Turn the system's refusals into messages."""
    try:
        yield
    except OSError as error:
        hint = " Run this with sudo." if isinstance(error, PermissionError) else ""
        where = error.filename2 or error.filename
        raise InputError(f"{f'{where}: ' if where else ''}{error.strerror or error}.{hint}") from None
