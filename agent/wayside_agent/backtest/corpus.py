"""The labelled captures that a back-test or a search runs over."""

import logging
from collections.abc import Iterable
from pathlib import Path

from wayside import InputError
from wayside.capture import SUFFIX
from wayside.capture_file import Capture
from wayside.settings import nearest

log = logging.getLogger(__name__)


def open_corpus(paths: Iterable[Path], signals: Iterable[str] = (), automatic: bool = True) -> list[Capture]:
    """The captures in these files and folders that have labels, and one of these kinds of signal if any is given."""
    captures = [Capture(path) for path in _files(paths)]
    wanted = tuple(signals)
    suitable = [capture for capture in captures if not wanted or capture.stream.signal in (None, *wanted)]
    if not suitable:
        raise InputError(f"none of the {len(captures)} captures holds a {wanted[0]} signal")
    for capture in suitable:
        capture.header.labels = [label for label in capture.header.labels if automatic or not label.automatic]
    labelled = [capture for capture in suitable if capture.header.labels]
    if not labelled:
        raise InputError(f"none of the {len(suitable)} captures has a label. Add some with: wayside capture label")
    for count, why in ((len(captures) - len(suitable), "another signal"), (len(suitable) - len(labelled), "no label")):
        if count:
            log.warning("left out %d of %d captures, with %s", count, len(captures), why)
    return labelled


def label_names(captures: Iterable[Capture]) -> set[str]:
    return {label.name for capture in captures for label in capture.header.labels}


def require_labels(captures: Iterable[Capture], *names: str) -> None:
    known = label_names(captures)
    for name in names:
        if name not in known:
            raise InputError(f"no capture has the label {name!r}. {nearest(name, known)}")
    if len(set(names)) < len(names):
        raise InputError(f"the label {names[0]!r} cannot be told apart from itself")


def _files(paths: Iterable[Path]) -> list[Path]:
    files: dict[Path, Path] = {}
    for path in paths:
        found = [path]
        if path.is_dir():
            # Names that start with a dot are the resource forks that macOS leaves on other file systems.
            found = sorted(f for f in path.rglob("*") if f.suffix.lower() == SUFFIX and not f.name.startswith("."))
        if not found:
            raise InputError(f"{path}: there is no {SUFFIX} file in this folder")
        files.update({file.resolve(): file for file in found})
    return list(files.values())
