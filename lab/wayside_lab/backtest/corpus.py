"""The labelled captures that a back-test or a search runs over."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from wayside import InputError
from wayside.captures.file import Capture
from wayside.captures.header import SUFFIX
from wayside.captures.spans import Span, intersection, total_s, union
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
    distinct = without_repeats(labelled)
    for before, after, why in (
        (captures, suitable, "hold another signal"),
        (suitable, labelled, "have no label"),
        (labelled, distinct, "repeat the samples of another"),
    ):
        if len(after) < len(before):
            log.warning("left out %d of %d captures, which %s", len(before) - len(after), len(captures), why)
    return distinct


def without_repeats(captures: list[Capture]) -> list[Capture]:
    """Several triggers can save one passage, which must count once.

    A capture is left out if most of its time is in others of its source. Those that a person has labelled are
    preferred, then the longest.
    """

    def worth(capture: Capture) -> tuple[bool, float]:
        return any(not label.automatic for label in capture.header.labels), capture.header.duration_s

    covered: dict[tuple[str, str], list[Span]] = defaultdict(list)
    repeats = set()
    for capture in sorted(captures, key=worth, reverse=True):
        header, source = capture.header, (capture.header.origin.box, capture.header.origin.source)
        if header.origin.box and header.start_ns is not None:
            span = (header.start_ns / 1e9, header.start_ns / 1e9 + header.duration_s)
            if total_s(intersection([span], covered[source])) > header.duration_s / 2:
                repeats.add(capture)
            else:
                covered[source] = union([*covered[source], span])
    return [capture for capture in captures if capture not in repeats]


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
