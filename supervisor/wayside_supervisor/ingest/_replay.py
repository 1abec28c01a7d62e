"""Offering what was set aside to the stores again, once its cause has been mended."""

import base64
import json
import sqlite3
import threading
import zlib
from collections.abc import Callable
from typing import Any

import orjson
from pydantic import BaseModel

from wayside.protocol import topics
from wayside_supervisor.ingest.main import Ingest
from wayside_supervisor.ingest.parcel import NO_USABLE_VALUE, Parcel, refuse_impossible_times, unpack
from wayside_supervisor.messaging.inbox import Letter
from wayside_supervisor.series import StoreUnavailableError
from wayside_supervisor.series.lines import field_name
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.events import Events
from wayside_supervisor.storage.records import Refusal, SeriesKey, Table

_SAME_EVENT = " AND ".join(f"{name} IS ?" for name in (*SeriesKey._fields, "time_ns"))
_SCHEMA = """
CREATE TABLE set_aside_to_heal (id INTEGER PRIMARY KEY);
INSERT INTO set_aside_to_heal SELECT id FROM set_aside
WHERE is_event IS NULL AND (cause LIKE '%(limits.%' OR cause LIKE '% is of type %');
"""
"""What an earlier version refused because all criteria shared its types and quotas."""


class Outcome(BaseModel):
    replayed: int = 0
    """Entries that are now stored, and gone from the list."""
    left: int = 0
    causes: list[str] = []


class Replay:
    def __init__(self, db: Database, ingest: Ingest, events: Events, now_ns: Callable[[], int]) -> None:
        self._db, self._ingest, self._events, self._now_ns = db, ingest, events, now_ns
        self._lock = threading.Lock()
        db.migrate("set_aside_to_heal", [_SCHEMA])

    def replay(self, ids: list[int]) -> Outcome:
        outcome = Outcome()
        for id in sorted(ids):
            with self._lock:
                entry = self._db.one("SELECT * FROM set_aside WHERE id = ?", [id])
                cause = self._offer(entry, self._parcel_of(entry)) if entry else None
            outcome.replayed += cause == ""
            outcome.left += bool(cause)
            outcome.causes = list(dict.fromkeys(filter(None, [*outcome.causes, cause])))[:20]
        return outcome

    def heal(self) -> None:
        """Replay by itself what a criterion in service lost to another's quota or, if it was an event, type."""
        for (id,) in self._db.rows("SELECT id FROM set_aside_to_heal ORDER BY id LIMIT 500"):
            if self._ingest.delivery.trouble:
                return
            with self._lock:
                if entry := self._db.one("SELECT * FROM set_aside WHERE id = ?", [id]):
                    parcel = self._parcel_of(entry)
                    parcel.tables = [table for table in parcel.tables if not table.key.shadow]
                    if parcel.tables and (parcel.letter.leaf == topics.EVENTS or "(limits." in entry["cause"]):
                        self._offer(entry, parcel)
                self._db.execute("DELETE FROM set_aside_to_heal WHERE id = ?", [id])

    def _offer(self, entry: sqlite3.Row, parcel: Parcel) -> str:
        """Why it is still set aside, or nothing."""
        is_event = parcel.letter.leaf == topics.EVENTS
        if is_event and entry["is_event"] is None:
            with self._db.transaction():
                for table in parcel.tables:
                    self._restore_events(table, entry)
            self._events.announce()
        if parcel.tables and not self._ingest.store([parcel], is_event):
            raise StoreUnavailableError(f"nothing can be replayed now: {self._ingest.delivery.trouble}")
        cause = parcel.fault if parcel.unread else next((refusal.cause for refusal in parcel.refusals), "")
        if not cause:
            self._ingest.set_aside.discard(entry["id"])
        return cause

    def _parcel_of(self, entry: sqlite3.Row) -> Parcel:
        content = json.loads(zlib.decompress(entry["content"]))
        letter = Letter(entry["box"], topics.SERIES, base64.b64decode(content.get("message_base64", "")))
        if letter.payload:
            parcel = unpack(letter, self._now_ns())
        else:
            parcel = Parcel(letter, entry["boot"], entry["sequence"], list(map(_table, content["series"])))
            refuse_impossible_times(parcel, self._now_ns())
            if entry["cause"].endswith(NO_USABLE_VALUE):
                parcel.tables, parcel.refusals = [], [Refusal(table, entry["cause"]) for table in parcel.tables]
        if entry["is_event"] or (entry["is_event"] is None and self._were_events(parcel)):
            parcel.letter = letter._replace(leaf=topics.EVENTS)
        return parcel

    def _were_events(self, parcel: Parcel) -> bool:
        """An earlier version did not note which topic they came on."""
        batch = [parcel.letter.box, parcel.boot, parcel.sequence]
        return bool(self._db.one("SELECT 1 FROM events WHERE (box, boot, sequence) = (?, ?, ?)", batch)) or any(
            {"active", "state"} & set(table.fields)
            or self._events.query(kind=table.key.kind, criterion=table.key.criterion, limit=1)
            for table in parcel.tables
        )

    def _restore_events(self, table: Table, entry: sqlite3.Row) -> None:
        """An earlier version kept them from the events table too. Each goes to its end, whole, and so is judged."""
        batch = [entry["box"], entry["boot"], entry["sequence"]]
        for index, time_ns in enumerate(table.times_ns):
            old = self._db.one(
                f"SELECT * FROM events INDEXED BY events_of_box WHERE {_SAME_EVENT}", [*table.key, time_ns]
            )
            fields = orjson.loads(old["fields"]) if old else {}
            if table.fields.keys() <= fields.keys():
                continue
            last = "SELECT coalesce(max(place), -1) FROM events WHERE (box, boot, sequence) = (?, ?, ?)"
            place = old["place"] if old else self._db.rows(last, batch)[0][0] + 1
            self._db.execute("DELETE FROM events WHERE id IS ?", [old and old["id"]])
            content = [table.clock, time_ns, orjson.dumps(fields | table.row(index)).decode(), entry["received_ns"]]
            self._db.execute(f"INSERT INTO events VALUES (NULL{', ?' * 14})", [*table.key, *content, *batch[1:], place])


def _table(series: dict[str, Any]) -> Table:
    fields = {field_name(name): column for name, column in series["fields"].items()}
    return Table(SeriesKey(*(series[name] for name in SeriesKey._fields)), series["clock"], series["times_ns"], fields)
