"""Getting what can be had out of a damaged outbox."""

import contextlib
import mmap
import re
import shutil
import sqlite3
import time
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from wayside import InputError
from wayside.protocol import wire
from wayside.protocol.wire import Batch
from wayside_agent.delivery.outbox import COLUMNS, MARKS, parcel_from
from wayside_agent.delivery.parcel import Parcel

_KEPT_FOLDERS = 3
_MOST_FAILED_READS = 100_000
_DONE = "salvaged"


def set_aside(path: Path) -> Path:
    """Move the file and its log into a folder of their own, which is given back."""
    for old in sorted(path.parent.glob("damaged-outbox-*"))[: 1 - _KEPT_FOLDERS]:
        shutil.rmtree(old, ignore_errors=True)
    folder = path.parent / f"damaged-outbox-{time.time_ns()}"
    folder.mkdir()
    for file in path.parent.glob(f"{path.name}*"):
        file.rename(folder / file.name)
    return folder


def unsalvaged(path: Path) -> list[Path]:
    """Set-aside folders whose batches are not yet back in the outbox, as after a power cut during the salvage."""
    return [folder for folder in sorted(path.parent.glob("damaged-outbox-*")) if not (folder / _DONE).exists()]


def mark_salvaged(folder: Path) -> None:
    (folder / _DONE).touch()


def salvage(folder: Path, name: str) -> Iterator[Parcel]:
    """Every whole batch: first those that SQLite can still read, then any others that lie in the raw bytes.

    Those may include batches that were already delivered, and sending them again is harmless.
    """
    seen = set()
    for parcel in _by_row(folder / name):
        seen.add(parcel.key)
        yield parcel
    for file in sorted(folder.glob(f"{name}*")):
        for parcel in _by_mark(file):
            if parcel.key not in seen:
                seen.add(parcel.key)
                yield parcel


def _by_row(path: Path) -> Iterator[Parcel]:
    # Read-only, or closing it would fold the log into the file and delete it.
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db,
    ):
        db.execute("PRAGMA writable_schema = ON")  # tolerates a file that is shorter than its header says
        row = failures = 0
        while failures < _MOST_FAILED_READS:
            try:
                found = db.execute(
                    f"SELECT {COLUMNS} FROM parcels WHERE row > ? ORDER BY row LIMIT 1", [row]
                ).fetchone()
                if found is None:
                    return
                row = max(row + 1, found[-1])
                parcel = parcel_from(found)
                batch = wire.decode(Batch, parcel.payload)
                yield replace(parcel, boot=batch.boot, sequence=batch.sequence, records=batch.records)
            except InputError:
                continue
            except (sqlite3.Error, UnicodeDecodeError):
                row, failures = row + 1, failures + 1


def _by_mark(path: Path) -> Iterator[Parcel]:
    if not path.stat().st_size:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for start, mark in [(match.end(), match[0]) for match in re.finditer(b"|".join(MARKS.values()), data)]:
            candidate = data[start : start + wire.MAX_MESSAGE_BYTES]
            inflater = zlib.decompressobj()
            try:
                inflater.decompress(candidate[1:], wire.MAX_DECOMPRESSED_BYTES)
                batch = wire.decode(Batch, candidate[: len(candidate) - len(inflater.unused_data)])
            except (zlib.error, InputError):
                continue
            # Its times cannot be repaired any more, and a repaired copy of it may have been delivered.
            if batch.clock != "unset":
                yield Parcel.of(batch, mark == MARKS[True])
