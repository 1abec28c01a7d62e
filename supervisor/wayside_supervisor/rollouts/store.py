"""Releases, pushes and their outcomes in the supervisor's database."""

import hashlib
import sqlite3
from typing import Any, Literal

from pydantic import BaseModel

from wayside.protocol.release import Release
from wayside_supervisor.storage.db import Database

Stage = Literal["shadow", "canary", "fleet"]
PushState = Literal["live", "halted", "rolled_back", "superseded"]

_SCHEMA = """
CREATE TABLE releases (
    id TEXT PRIMARY KEY, name TEXT NOT NULL, version TEXT NOT NULL, signal TEXT NOT NULL, signer TEXT NOT NULL,
    content TEXT NOT NULL, has_code INTEGER NOT NULL, uploaded_by TEXT NOT NULL, uploaded_ns INTEGER NOT NULL,
    has_run INTEGER NOT NULL DEFAULT 0, compared_s REAL NOT NULL DEFAULT 0, disagreeing_s REAL NOT NULL DEFAULT 0,
    disagreements INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE release_files (id TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE pushes (
    id INTEGER PRIMARY KEY AUTOINCREMENT, release TEXT NOT NULL, stage TEXT NOT NULL, box_group TEXT, boxes TEXT,
    signed_order BLOB, state TEXT NOT NULL, cause TEXT NOT NULL, pushed_by TEXT NOT NULL, pushed_ns INTEGER NOT NULL
);
CREATE INDEX pushes_of_release ON pushes (release, id);
CREATE TABLE release_refusals (push INTEGER, box TEXT, cause TEXT NOT NULL, PRIMARY KEY (push, box));
CREATE TABLE key_orders (id INTEGER PRIMARY KEY, data BLOB NOT NULL UNIQUE);
CREATE TABLE rollout_cursor (event INTEGER NOT NULL);
INSERT INTO rollout_cursor VALUES (0);
"""
_PUSHES = "SELECT pushes.*, name, version, signal FROM pushes JOIN releases ON releases.id = release"


class StoredRelease(BaseModel):
    id: str
    name: str
    version: str
    signal: str
    signer: str
    content: str
    """A digest of what was signed, the same under any key."""
    has_code: bool
    uploaded_by: str
    uploaded_ns: int
    has_run: bool
    compared_s: float
    disagreeing_s: float
    disagreements: int

    @property
    def agreement(self) -> float | None:
        return 1 - self.disagreeing_s / self.compared_s if self.compared_s else None


class Push(BaseModel):
    """One release at one stage. Promoting a release makes a new push."""

    id: int
    release: str
    name: str
    version: str
    signal: str
    stage: Stage
    box_group: str | None
    boxes: frozenset[str] | None
    signed_order: bytes | None
    state: PushState
    cause: str
    pushed_by: str
    pushed_ns: int


class ReleaseStore:
    def __init__(self, db: Database) -> None:
        self._db = db
        db.migrate("rollouts", [_SCHEMA])

    def add(self, release: Release, data: bytes, who: str, now_ns: int) -> None:
        manifest = release.manifest
        content = hashlib.sha256(manifest.model_dump_json().encode()).hexdigest()
        row = [release.id, manifest.name, manifest.version, manifest.signal, release.signer, content]
        with self._db.transaction():
            self._db.execute(
                "INSERT INTO releases (id, name, version, signal, signer, content, has_code, uploaded_by, uploaded_ns) "
                "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                [*row, manifest.entry is not None, who, now_ns],
            )
            self._db.execute("INSERT INTO release_files VALUES (?, ?)", [release.id, data])

    def get(self, release: str) -> StoredRelease | None:
        row = self._db.one("SELECT * FROM releases WHERE id = ?", [release])
        return StoredRelease(**row) if row else None

    def newest(self, name: str | None, limit: int) -> list[StoredRelease]:
        sql = "SELECT * FROM releases WHERE name = coalesce(?, name) ORDER BY uploaded_ns DESC LIMIT ?"
        return [StoredRelease(**row) for row in self._db.rows(sql, [name, limit])]

    def file(self, release: str) -> bytes | None:
        row = self._db.one("SELECT data FROM release_files WHERE id = ?", [release])
        return bytes(row[0]) if row else None

    def note_has_run(self, release: str) -> None:
        self._db.execute("UPDATE releases SET has_run = 1 WHERE id = ?", [release])

    def add_push(self, **columns: Any) -> int:
        columns["boxes"] = None if columns["boxes"] is None else " ".join(sorted(columns["boxes"]))
        marks = ", ".join("?" * len(columns))
        sql = f"INSERT INTO pushes (state, cause, {', '.join(columns)}) VALUES ('live', '', {marks})"
        return self._db.execute(sql, list(columns.values())).lastrowid or 0

    def end_push(self, push: Push, state: PushState, cause: str) -> None:
        self._db.execute("UPDATE pushes SET state = ?, cause = ? WHERE id = ?", [state, cause, push.id])

    def live_pushes(self) -> list[Push]:
        """Newest first."""
        return [_push(row) for row in self._db.rows(f"{_PUSHES} WHERE state = 'live' ORDER BY pushes.id DESC")]

    def pushes_of(self, release: str) -> list[Push]:
        """Newest first."""
        return [_push(row) for row in self._db.rows(f"{_PUSHES} WHERE release = ? ORDER BY pushes.id DESC", [release])]

    def add_refusal(self, push: int, box: str, cause: str) -> None:
        self._db.execute("REPLACE INTO release_refusals VALUES (?, ?, ?)", [push, box, cause])

    def forget_refusal(self, push: int, box: str) -> None:
        self._db.execute("DELETE FROM release_refusals WHERE push = ? AND box = ?", [push, box])

    def refusals(self, push: int) -> dict[str, str]:
        return dict(map(tuple, self._db.rows("SELECT box, cause FROM release_refusals WHERE push = ?", [push])))

    def add_key_order(self, data: bytes) -> None:
        self._db.execute("INSERT OR IGNORE INTO key_orders (data) VALUES (?)", [data])

    def key_orders(self) -> list[bytes]:
        return [bytes(row[0]) for row in self._db.rows("SELECT data FROM key_orders ORDER BY id")]

    def add_up_shadows(self) -> None:
        """Add the boxes' new `shadow` reports to their releases' totals, each exactly once."""
        last = "SELECT coalesce(max(id), 0), (SELECT event FROM rollout_cursor) FROM events"
        newest, done = self._db.rows(last)[0]
        if newest == done:
            return
        totals = self._db.rows(
            "SELECT total(json_extract(fields, '$.compared_s')), total(json_extract(fields, '$.disagreeing_s')), "
            "CAST(total(json_extract(fields, '$.disagreements')) AS INTEGER), "
            "json_extract(fields, '$.release') FROM events NOT INDEXED "
            "WHERE id > ? AND id <= ? AND kind = 'shadow' AND criterion = 'agent' GROUP BY 4",
            [done, newest],
        )
        with self._db.transaction():
            self._db.execute_many(
                "UPDATE releases SET compared_s = compared_s + ?, disagreeing_s = disagreeing_s + ?, "
                "disagreements = disagreements + ? WHERE id = ?",
                [list(row) for row in totals],
            )
            self._db.execute("UPDATE rollout_cursor SET event = ?", [newest])


def _push(row: sqlite3.Row) -> Push:
    return Push(**{**row, "boxes": None if row["boxes"] is None else row["boxes"].split()})
