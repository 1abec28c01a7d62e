"""The stored captures: their files, which never change, and their index and labels in the database."""

import hashlib
import logging
import shutil
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from wayside import InputError, WaysideError
from wayside.captures.file import Capture
from wayside.captures.header import MAX_LABELS, SUFFIX, Header, Label
from wayside.captures.labels import relay_labels
from wayside.output.durable import sync_folder
from wayside_supervisor.captures.settings import CaptureSettings
from wayside_supervisor.storage.db import Database

log = logging.getLogger(__name__)

MAX_VALUES = 2**30
"""Samples times channels in one capture, which bounds the work of reading it."""
_LABEL_FIELDS = tuple(Label.model_fields)
_MIGRATIONS = [
    """
    CREATE TABLE captures (
        id TEXT PRIMARY KEY, box TEXT NOT NULL, source TEXT NOT NULL, signal TEXT, trigger TEXT NOT NULL,
        reason TEXT NOT NULL, trigger_s REAL, start_ms REAL, duration_s REAL NOT NULL, rate_hz REAL NOT NULL,
        channels INTEGER NOT NULL, bytes INTEGER NOT NULL, clock TEXT NOT NULL, received_ms REAL NOT NULL,
        upload_sha256 TEXT
    );
    CREATE INDEX captures_by_box ON captures (box, start_ms);
    CREATE INDEX captures_by_upload ON captures (upload_sha256);
    CREATE TABLE capture_labels (
        id INTEGER PRIMARY KEY AUTOINCREMENT, capture TEXT NOT NULL REFERENCES captures ON DELETE CASCADE,
        name TEXT NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL, channel INTEGER,
        automatic INTEGER NOT NULL, "by" TEXT NOT NULL, note TEXT NOT NULL
    );
    CREATE INDEX capture_labels_by_capture ON capture_labels (capture)
    """
]


class NoRoomError(WaysideError):
    """The store cannot take a capture at present."""


class StoredLabel(Label):
    id: int


class Entry(BaseModel):
    id: str
    box: str
    source: str
    signal: str | None
    trigger: str
    reason: str
    trigger_s: float | None
    start_ms: float | None
    duration_s: float
    rate_hz: float
    channels: int
    bytes: int
    clock: str
    received_ms: float
    labels: list[StoredLabel]


class Library:
    def __init__(self, db: Database, folder: Path, settings: CaptureSettings, now_ns: Callable[[], int]) -> None:
        self._db, self._folder, self.settings, self._now_ns = db, folder, settings, now_ns
        self._adding = threading.Lock()
        self.on_added: list[Callable[[Entry], None]] = []
        """Each is called for a new capture, in the transaction that adds it."""
        self.scratch = folder / "scratch"
        """For files on their way in or out. It is emptied at each start."""
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir(parents=True)
        db.migrate("captures", _MIGRATIONS)

    def add(self, file: Path, box: str | None = None, upload_sha256: str | None = None) -> tuple[Entry, Header]:
        """Check a synced file and move it in. `box` is who sent it; None for an import.

        The same samples are kept once: importing them again only adds the labels that are new.
        """
        capture = Capture(file)
        header, origin, size = capture.header, capture.header.origin, file.stat().st_size
        if not 0 < sum(rows for _, rows in header.chunks) * header.channels <= MAX_VALUES:
            raise InputError(f"a capture must hold from 1 to {MAX_VALUES} values")
        proposed = relay_labels(capture.blocks())  # This also reads, and so checks, every sample.
        # A box cannot speak for a person.
        labels = header.labels if box is None and header.labels else proposed
        owner = origin.box if box is None else box
        capture_id = hashlib.sha256(f"{owner}/{capture.fingerprint()}".encode()).hexdigest()[:16]
        row = {
            **origin.model_dump(include={"source", "reason", "trigger_s", "clock"}),
            **header.model_dump(include={"signal", "rate_hz", "channels"}),
            "id": capture_id,
            "box": owner,
            "trigger": "import" if box is None else origin.trigger.replace("import", ""),
            "start_ms": None if header.start_ns is None else header.start_ns / 1e6,
            "duration_s": header.duration_s,
            "bytes": size,
            "received_ms": self._now_ns() / 1e6,
            "upload_sha256": upload_sha256,
        }
        for label in labels:
            label.require_within(header.duration_s, header.channels)
        with self._adding:
            if not (known := self.get(capture_id)):
                self.make_room(size, on_disk=size)
            if not known or not self.path(capture_id).exists():
                file.replace(self.path(capture_id))
                sync_folder(self._folder)
            with self._db.transaction():
                if not known:
                    self._db.execute(f"INSERT INTO captures ({', '.join(row)}) VALUES (:{', :'.join(row)})", row)
                if not known or labels is not proposed:
                    self.add_labels(capture_id, labels)
                for listener in () if known else self.on_added:
                    listener(self._entries("WHERE id = ?", [capture_id])[0])
                return self._entries("WHERE id = ?", [capture_id])[0], header

    def make_room(self, size: int, on_disk: int = 0) -> None:
        """Delete old captures that nobody has worked on, until one of `size` bytes fits."""
        spare = self._db.rows(
            "SELECT id, bytes FROM captures WHERE trigger != 'import' AND NOT EXISTS "
            "(SELECT 1 FROM capture_labels WHERE capture = captures.id AND NOT automatic) "
            "ORDER BY received_ms LIMIT 1000"
        )
        stored = self._db.rows("SELECT total(bytes) FROM captures")[0][0]
        over = stored + size - self.settings.store_mb * 1e6
        if shutil.disk_usage(self._folder).free + max(over, 0) - size + on_disk < self.settings.keep_free_mb * 1e6:
            raise NoRoomError("the supervisor's disk is nearly full (captures.keep_free_mb)")
        if over > sum(row["bytes"] for row in spare):
            raise NoRoomError("the store is full of imported and labelled captures: raise captures.store_mb")
        # Nothing is deleted for the sake of a file that has only been announced.
        for row in spare if on_disk else ():
            if over > 0:
                log.info("deleting capture %s to stay within captures.store_mb", row["id"])
                self.delete(row["id"])
                over -= row["bytes"]

    def has_upload(self, box: str, sha256: str) -> bool:
        return bool(self._db.one("SELECT 1 FROM captures WHERE upload_sha256 = ? AND box = ?", [sha256, box]))

    def get(self, capture_id: str) -> Entry | None:
        return next(iter(self._entries("WHERE id = ?", [capture_id])), None)

    def search(
        self,
        box: str | None = None,
        source: str | None = None,
        signal: str | None = None,
        label: str | None = None,
        labelled: bool = False,
        from_ms: float | None = None,
        to_ms: float | None = None,
        limit: int = 100,
        offset: int = 0,
        reviewed: bool = False,
    ) -> list[Entry]:
        """The newest first. A capture matches a time if any of it lies there."""
        has_label = "EXISTS (SELECT 1 FROM capture_labels WHERE capture = captures.id AND {})"
        terms = {
            "box = ?": box,
            "source = ?": source,
            "coalesce(signal = ?, 1)": signal,
            has_label.format("name = ?"): label,
            has_label.format("?"): labelled or None,
            has_label.format("automatic != ?"): reviewed or None,
            "start_ms + 1000 * duration_s >= ?": from_ms,
            "start_ms <= ?": to_ms,
        }
        given = {term: value for term, value in terms.items() if value is not None}
        order = "ORDER BY coalesce(start_ms, received_ms) DESC, id LIMIT ? OFFSET ?"
        return self._entries(f"WHERE {' AND '.join(given) or 1} {order}", [*given.values(), limit, offset])

    def path(self, capture_id: str) -> Path:
        return self._folder / f"{capture_id}{SUFFIX}"

    def open(self, entry: Entry) -> Capture:
        """The capture, with its labels as they are now."""
        capture = Capture(self.path(entry.id))
        capture.header.labels = [_plain(label) for label in entry.labels]
        capture.header.origin.box = entry.box
        return capture

    def delete(self, capture_id: str) -> None:
        self._db.execute("DELETE FROM captures WHERE id = ?", [capture_id])
        self.path(capture_id).unlink(missing_ok=True)

    def add_labels(self, capture_id: str, labels: Iterable[Label]) -> list[StoredLabel]:
        """All or none. One that the capture already has is not added again."""
        with self._db.transaction():
            entry = self.get(capture_id)
            if entry is None:
                raise InputError(f"there is no capture {capture_id!r}")
            known = {_plain(label).model_dump_json(): label for label in entry.labels}
            stored = []
            for label in labels:
                label.require_within(entry.duration_s, entry.channels)
                if (key := label.model_dump_json()) not in known:
                    values = label.model_dump()
                    cursor = self._db.execute(
                        f"INSERT INTO capture_labels VALUES (NULL, :capture, :{', :'.join(_LABEL_FIELDS)})",
                        {**values, "capture": capture_id},
                    )
                    known[key] = StoredLabel(id=cursor.lastrowid or 0, **values)
                stored.append(known[key])
            if len(known) > MAX_LABELS:
                raise InputError(f"a capture can have at most {MAX_LABELS} labels")
            return stored

    def replace_label(self, entry: Entry, label_id: int, label: Label) -> StoredLabel:
        label.require_within(entry.duration_s, entry.channels)
        values, columns = label.model_dump(), ", ".join(f'"{name}" = :{name}' for name in _LABEL_FIELDS)
        sql = f"UPDATE capture_labels SET {columns} WHERE capture = :capture AND id = :id"
        self._db.execute(sql, {**values, "capture": entry.id, "id": label_id})
        return StoredLabel(id=label_id, **values)

    def delete_label(self, capture_id: str, label_id: int) -> bool:
        cursor = self._db.execute("DELETE FROM capture_labels WHERE capture = ? AND id = ?", [capture_id, label_id])
        return cursor.rowcount > 0

    def _entries(self, clause: str, parameters: list[Any]) -> list[Entry]:
        labels: dict[str, list[StoredLabel]] = defaultdict(list)
        for row in self._db.rows(
            f"SELECT * FROM capture_labels WHERE capture IN (SELECT id FROM captures {clause}) ORDER BY start_s, id",
            parameters,
        ):
            labels[row["capture"]].append(_label_of(row))
        rows = self._db.rows(f"SELECT * FROM captures {clause}", parameters)
        return [Entry(**row, labels=labels[row["id"]]) for row in rows]


def _label_of(row: sqlite3.Row) -> StoredLabel:
    return StoredLabel(**{name: row[name] for name in ("id", *_LABEL_FIELDS)})


def _plain(label: StoredLabel) -> Label:
    return Label(**label.model_dump(exclude={"id"}))
