"""From recordings to captures: for `pack`, and for back-tests on files that are not captures yet."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wayside import Block, Gap, InputError, Stream
from wayside.captures.file import write_capture
from wayside.captures.header import SUFFIX, Label
from wayside.captures.labels import relay_labels
from wayside.captures.table import read_labels
from wayside.settings import validate
from wayside_drivers.files._dates import zone_named
from wayside_drivers.files._formats import files_in, reader_name
from wayside_drivers.files.capture import CaptureReader
from wayside_drivers.files.recording import Recording
from wayside_lab._analysis import Source

_VALUES_AT_ONCE = 2**19


def pack(
    options: Mapping[str, Any],
    out: Path,
    labels: Path | Sequence[Label] | None,
    signal: str | None = None,
    names: Mapping[str, str] | None = None,
) -> tuple[float, int]:
    """Gives the duration and the number of labels. With none, it keeps a capture's own, or takes the relay's."""
    recording = Recording(validate(Recording.Settings, {**options, "signal": signal}, "the recording"))
    stream = recording.open()
    first = recording.readers[0]
    own = first.capture.header.labels if isinstance(first, CaptureReader) and len(recording.readers) == 1 else []
    if labels is None and own:
        labels = _on_channels(own, recording.picked)
    stream = replace(stream, signal=signal or stream.signal)
    return pack_source(recording, stream, out, labels, names, options.get("timezone"))


def pack_source(
    source: Source,
    stream: Stream,
    out: Path,
    labels: Path | Sequence[Label] | None,
    names: Mapping[str, str] | None = None,
    timezone: str | None = None,
) -> tuple[float, int]:
    size, duration_s = max(1, _VALUES_AT_ONCE // stream.channels), source.length / stream.rate_hz
    if isinstance(labels, Path):
        labels = read_labels(labels, stream.start_ns and stream.start_ns / 1e9, names, zone_named(timezone))
    elif labels is None:
        labels = relay_labels(source.blocks(size)) if stream.sides else []
    for label in labels:
        label.require_within(duration_s, stream.channels)
    try:
        write_capture(out, stream, _from_zero(source, stream, size), labels, source.origin)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}") from None
    return duration_s, len(labels)


def _from_zero(source: Source, stream: Stream, size: int) -> Iterator[Block | Gap]:
    """A capture counts from its first block. If the recording begins with a gap, a blank sample keeps its clock."""
    for count, item in enumerate(source.blocks(size)):
        if count == 0 and isinstance(item, Gap):
            side = {one.name: np.full((1, one.columns), -1 if one.dtype == "int8" else np.nan) for one in stream.sides}
            yield Block(np.full((1, stream.channels), np.nan, np.float32), stream.rate_hz, 0, side)
        yield item


def _on_channels(labels: Sequence[Label], picked: Sequence[int] | None) -> list[Label]:
    if picked is None:
        return list(labels)
    return [
        label if label.channel is None else label.model_copy(update={"channel": picked.index(label.channel)})
        for label in labels
        if label.channel is None or label.channel in picked
    ]


@contextmanager
def as_captures(
    paths: Sequence[Path], options: Mapping[str, Any], labels: Path | Sequence[Label] | None, signal: str | None
) -> Iterator[list[Path]]:
    """Captures stay as they are, and other recordings are packed for the time being.

    With `labels` the paths are one recording. Otherwise each file is one, and has its labels in NAME.labels.csv.
    """
    with tempfile.TemporaryDirectory(prefix="wayside-") as scratch:
        if labels is not None:
            out = Path(scratch, f"{paths[0].resolve().name}{SUFFIX}")
            pack({**options, "paths": paths}, out, labels, signal)
            yield [out]
            return
        kept = [path for path in paths if _holds_captures(path)]
        files = [file for path in paths if path not in kept for file in (files_in(path) if path.is_dir() else [path])]
        for number, file in enumerate(files):
            try:
                reader_name(file)
            except InputError as error:
                raise InputError(f"{file}: not a capture, nor another recording.\n{error}") from None
            beside = (file.with_suffix(".labels.csv"), file.with_name(f"{file.name}.labels.csv"))
            table = next((one for one in beside if one.is_file()), None)
            out = Path(scratch, str(number), f"{file.name}{SUFFIX}")
            out.parent.mkdir()
            if not pack({**options, "paths": [file]}, out, table, signal)[1]:
                raise InputError(f"{file} has no labels. Put them in {beside[0].name}, or give --labels or --relay.")
            kept.append(out)
        yield kept


def _holds_captures(path: Path) -> bool:
    if path.is_dir():
        return any(file.suffix.lower() == SUFFIX for file in path.rglob("*")) or not any(path.iterdir())
    return path.suffix.lower() == SUFFIX
