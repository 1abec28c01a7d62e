"""Series in SQLite: for the demo and for a few boxes. It is a file of its own, so that events never wait for it."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import orjson

from wayside.errors import InputError, NewerFormatError
from wayside_supervisor.config import Retention
from wayside_supervisor.series.lines import field_name
from wayside_supervisor.series.store import StoreUnavailableError
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import DAY_NS, Record, Refusal, Selection, SeriesKey, Table

_SCHEMA = """
CREATE TABLE series (
    id INTEGER PRIMARY KEY, box TEXT NOT NULL, kind TEXT NOT NULL, criterion TEXT NOT NULL, version TEXT NOT NULL,
    source TEXT NOT NULL, channel INTEGER, shadow INTEGER NOT NULL
);
CREATE INDEX series_of_box ON series (box, kind);
CREATE TABLE points (
    series INTEGER NOT NULL, time_ns INTEGER NOT NULL, clock TEXT NOT NULL, fields TEXT NOT NULL,
    PRIMARY KEY (series, time_ns)
) WITHOUT ROWID;
"""
_FIND = "SELECT id FROM series WHERE " + " AND ".join(f"{name} IS ?" for name in SeriesKey._fields)
_WRITE = "INSERT INTO points VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET fields = json_patch(fields, excluded.fields)"
_SPAN = "series = ? AND time_ns >= ? AND time_ns < ?"
_FIRST_NS, _LAST_NS = -(2**63), 2**63 - 1


class SqliteStore:
    writers = 1

    def __init__(self, path: Path, retention: Retention, now_ns: Callable[[], int]) -> None:
        self._path, self._retention, self._now_ns = path, retention, now_ns
        self._opened: Database | None = None
        # Alarms do not need this file, so the supervisor starts without it.
        with suppress(StoreUnavailableError):
            self.prepare()

    @property
    def damage(self) -> str:
        return f"{self._path}: {self._opened.damage}" if self._opened and self._opened.damage else ""

    def prepare(self) -> None:
        if self._opened is None:
            with self._explained():
                db = Database(self._path)
                db.migrate("series", [_SCHEMA])
                self._opened = db

    def check(self) -> None:
        if self._opened:
            self._opened.check()

    def write(self, tables: Sequence[Table], events: bool = False) -> list[Refusal]:
        with self._explained(), self._db.transaction():
            for table in tables:
                series = self._identify(table.key)
                plain = replace(table, fields={field_name(name): column for name, column in table.fields.items()})
                rows = [
                    (series, time_ns, table.clock, orjson.dumps(plain.row(index)).decode())
                    for index, time_ns in enumerate(table.times_ns)
                ]
                self._db.execute_many(_WRITE, rows)
        return []

    def query(self, selection: Selection) -> list[Record]:
        condition, values = replace(selection, since_ns=None, until_ns=None).sql()
        since_ns = _FIRST_NS if selection.since_ns is None else selection.since_ns
        until_ns = _LAST_NS if selection.until_ns is None else selection.until_ns
        found: list[tuple[sqlite3.Row, sqlite3.Row]] = []
        for series in self._db.rows(f"SELECT * FROM series WHERE {condition}", values):
            sql = f"SELECT * FROM points WHERE {_SPAN} ORDER BY time_ns DESC LIMIT ?"
            points = self._db.rows(sql, [series["id"], since_ns, until_ns, selection.limit])
            found = sorted([*found, *((series, point) for point in points)], key=lambda pair: pair[1]["time_ns"])
            found = found[-selection.limit :]
            if found and len(found) == selection.limit:
                since_ns = found[0][1]["time_ns"]
        return [Record(**{**series, **point, "fields": orjson.loads(point["fields"])}) for series, point in found]

    def kinds(self, box: str) -> list[str]:
        return [row[0] for row in self._db.rows("SELECT DISTINCT kind FROM series WHERE box = ? ORDER BY 1", [box])]

    def maintain(self) -> None:
        if not self._retention.raw_days:
            return
        before_ns = self._now_ns() - self._retention.raw_days * DAY_NS
        oldest = f"SELECT time_ns FROM points WHERE {_SPAN} LIMIT 20000"
        for (series,) in self._db.rows("SELECT id FROM series"):
            span = [series, _FIRST_NS, before_ns]
            while self._db.one(f"SELECT 1 FROM points WHERE {_SPAN} LIMIT 1", span):
                self._db.execute(f"DELETE FROM points WHERE series = ? AND time_ns IN ({oldest})", [series, *span])
        self._db.execute("DELETE FROM series WHERE NOT EXISTS (SELECT 1 FROM points WHERE series = id)")

    def close(self) -> None:
        if self._opened:
            self._opened.close()

    @property
    def _db(self) -> Database:
        if self._opened is None:
            raise StoreUnavailableError(f"{self._path} could not be opened")
        return self._opened

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except NewerFormatError:
            raise
        except InputError as error:
            raise StoreUnavailableError(str(error).rstrip(".")) from None
        except sqlite3.DatabaseError as error:
            raise StoreUnavailableError(f"{self._path}: {error}") from None

    def _identify(self, key: SeriesKey) -> int | None:
        row = self._db.one(_FIND, key)
        return row[0] if row else self._db.execute(f"INSERT INTO series VALUES (NULL{', ?' * 7})", key).lastrowid
