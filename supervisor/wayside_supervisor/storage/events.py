"""Every record that a box sent as an event, numbered in the order of arrival."""

import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import orjson

from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import Record, Selection, Table
from wayside_supervisor.threads import guarded

_SCHEMA = """
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    box TEXT NOT NULL, kind TEXT NOT NULL, criterion TEXT NOT NULL, version TEXT NOT NULL, source TEXT NOT NULL,
    channel INTEGER, shadow INTEGER NOT NULL, clock TEXT NOT NULL, time_ns INTEGER NOT NULL, fields TEXT NOT NULL,
    received_ns INTEGER NOT NULL, boot TEXT NOT NULL, sequence INTEGER NOT NULL, place INTEGER NOT NULL,
    UNIQUE (box, boot, sequence, place)
);
CREATE INDEX events_of_box ON events (box, time_ns);
CREATE INDEX events_of_kind ON events (kind, time_ns);
CREATE INDEX events_by_time ON events (time_ns);
"""
_TAKEN = """
SELECT time_ns FROM events INDEXED BY events_of_box WHERE box = ? AND kind = ? AND criterion = ? AND version = ?
AND source = ? AND channel IS ? AND shadow = ? AND time_ns BETWEEN ? AND ?
"""
_CROWD_NS = 100_000
"""How far ahead to look for a free nanosecond."""


class Event(Record):
    id: int
    received_ns: int
    boot: str


class Events:
    def __init__(self, db: Database, now_ns: Callable[[], int]) -> None:
        self._db, self._now_ns = db, now_ns
        self._listeners: list[Callable[[], object]] = []
        db.migrate("events", [_SCHEMA])

    def add(self, box: str, boot: str, sequence: int, tables: Sequence[Table]) -> list[Table]:
        """Keep a batch's events, once however often it comes. Gives them back with the times that they were given.

        An event at the very instant of an earlier one of its series moves to the next free nanosecond, because a
        series store would keep only one of the two.
        """
        with self._db.transaction():
            known = self._db.rows(
                "SELECT time_ns FROM events WHERE box = ? AND boot = ? AND sequence = ? ORDER BY place",
                [box, boot, sequence],
            )
            placed, place = [], 0
            for table in tables:
                if known:
                    times_ns = [row[0] for row in known[place : place + len(table)]]
                    times_ns += table.times_ns[len(times_ns) :]
                else:
                    times_ns = self._insert(table, boot, sequence, place)
                placed.append(replace(table, times_ns=times_ns))
                place += len(table)
            return placed

    def on_new(self, listener: Callable[[], object]) -> None:
        """Call `listener` when `after` may have more. Ingest waits for it, so it should only wake a thread."""
        self._listeners.append(listener)

    def announce(self) -> None:
        for listener in self._listeners:
            guarded(listener)

    def last_id(self) -> int:
        return int(self._db.rows("SELECT coalesce(max(id), 0) FROM events")[0][0])

    def after(self, id: int, limit: int = 1000, shadow: bool | None = None, **filters: Any) -> list[Event]:
        """The events that arrived after that one, in that order. Shadow events are included unless filtered out."""
        condition, values = Selection(shadow=shadow, **filters).sql()
        sql = f"SELECT * FROM events NOT INDEXED WHERE id > ? AND {condition} ORDER BY id LIMIT ?"
        return [_event(row) for row in self._db.rows(sql, [id, *values, limit])]

    def query(self, oldest_first: bool = False, **filters: Any) -> list[Event]:
        """By time, newest first unless told otherwise. The filters are those of a Selection."""
        selection = Selection(**filters)
        condition, values = selection.sql()
        order = "ASC" if oldest_first else "DESC"
        sql = f"SELECT * FROM events WHERE {condition} ORDER BY time_ns {order}, id {order} LIMIT ?"
        return [_event(row) for row in self._db.rows(sql, [*values, selection.limit])]

    def expire(self, before_ns: int) -> None:
        """Delete what arrived before then, in pieces, so that new events never wait long."""
        oldest = "SELECT id FROM events ORDER BY id LIMIT 2000"
        while self._db.execute(f"DELETE FROM events WHERE id IN ({oldest}) AND received_ns < ?", [before_ns]).rowcount:
            pass

    def _insert(self, table: Table, boot: str, sequence: int, place: int) -> list[int]:
        span = [min(table.times_ns), max(table.times_ns) + _CROWD_NS]
        taken = {row[0] for row in self._db.rows(_TAKEN, [*table.key, *span])}
        received_ns, rows = self._now_ns(), []
        times_ns: list[int] = []
        for index, time_ns in enumerate(table.times_ns):
            if times_ns and table.times_ns[index - 1] < time_ns <= times_ns[-1]:
                time_ns = times_ns[-1] + 1
            while time_ns in taken:
                time_ns += 1
            taken.add(time_ns)
            times_ns.append(time_ns)
            fields = orjson.dumps(table.row(index)).decode()
            rows.append([*table.key, table.clock, time_ns, fields, received_ns, boot, sequence, place + index])
        self._db.execute_many(f"INSERT INTO events VALUES (NULL{', ?' * 14})", rows)
        return times_ns


def _event(row: sqlite3.Row) -> Event:
    return Event(**{**row, "fields": orjson.loads(row["fields"])})
