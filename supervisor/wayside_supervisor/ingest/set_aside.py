"""What cannot be stored as records, kept with its cause so that the box need not send it again.

A box has 16 MB each for events and for routine records, and its shadows have the same; then the oldest goes, counted
as `set_aside_dropped`.
"""

import base64
import json
import zlib
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from wayside.protocol import topics
from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import Table

BYTES_PER_BOX = 16 << 20
"""Past this, a box's oldest entries go. Its events, its routine records and its shadows' each have as much."""
_ENTRY_BYTES = 2048
"""What an entry counts for besides its content, which bounds their number too."""
_ENTRIES_PER_BATCH = 50

_SCHEMA = """
CREATE TABLE set_aside (
    id INTEGER PRIMARY KEY AUTOINCREMENT, box TEXT NOT NULL, boot TEXT NOT NULL, sequence INTEGER NOT NULL,
    criterion TEXT NOT NULL, version TEXT NOT NULL, kind TEXT NOT NULL, cause TEXT NOT NULL, records INTEGER NOT NULL,
    received_ns INTEGER NOT NULL, size INTEGER NOT NULL, content BLOB NOT NULL
);
CREATE INDEX set_aside_of_batch ON set_aside (box, boot, sequence);
CREATE INDEX set_aside_of_box ON set_aside (box, id, size);
"""
_LANES = """
ALTER TABLE set_aside ADD COLUMN is_event INTEGER;
ALTER TABLE set_aside ADD COLUMN shadow INTEGER NOT NULL DEFAULT 0;
CREATE INDEX set_aside_events ON set_aside (box, criterion, id) WHERE is_event AND NOT shadow;
"""

_About = tuple[str, str, str, str, bool]
"""Criterion, version, kind, cause and shadow."""


class Entry(BaseModel):
    id: int
    box: str
    criterion: str
    """Empty, like `version` and `kind`, when the entry is a whole message."""
    version: str
    kind: str
    cause: str
    records: int
    received_ns: int
    is_event: bool | None = None
    """None for an entry from before that was kept."""
    shadow: bool = False


class SetAside:
    def __init__(self, db: Database, tally: Tally, now_ns: Callable[[], int]) -> None:
        self._db, self._tally, self._now_ns = db, tally, now_ns
        db.migrate("set_aside", [_SCHEMA, _LANES])

    def keep(self, parcel: Parcel) -> None:
        box = parcel.letter.box
        batch = [box, parcel.boot, parcel.sequence]
        is_event = parcel.letter.leaf == topics.EVENTS
        with self._db.transaction():
            sql = (
                "SELECT criterion, version, kind, cause, shadow FROM set_aside WHERE (box, boot, sequence) = (?, ?, ?)"
            )
            kept = set(map(tuple, self._db.rows(sql, batch)))
            entries = [entry for entry in _entries(parcel) if entry[0] not in kept]
            for (*about, shadow), records, content in entries:
                row = [*batch, *about, records, self._now_ns(), len(content) + _ENTRY_BYTES, content, is_event, shadow]
                self._db.execute(f"INSERT INTO set_aside VALUES (NULL{', ?' * 13})", row)
            dropped = self._db.execute(
                "DELETE FROM set_aside WHERE id IN (SELECT id FROM (SELECT id, sum(size) OVER "
                "(PARTITION BY is_event, shadow ORDER BY id DESC) AS total FROM set_aside WHERE box = ?) "
                "WHERE total > ?)",
                [box, BYTES_PER_BOX],
            ).rowcount
        for (criterion, version, kind, cause, _), records, _ in entries:
            whose = f"{criterion} {version}, {kind}: " if criterion else ""
            self._tally.complain(box, "set_aside", whose + cause, records)
        if dropped:
            self._tally.complain(box, "set_aside_dropped", f"over {BYTES_PER_BOX >> 20} MB is set aside", dropped)

    def entries(self, box: str | None = None, criterion: str | None = None, limit: int = 100) -> list[Entry]:
        """Newest first."""
        rows = self._db.rows(
            f"SELECT {', '.join(Entry.model_fields)} FROM set_aside WHERE (:box IS NULL OR box = :box) "
            "AND (:criterion IS NULL OR criterion = :criterion) ORDER BY id DESC LIMIT :limit",
            {"box": box, "criterion": criterion, "limit": limit},
        )
        return [Entry(**row) for row in rows]

    def events_waiting(self) -> list[Entry]:
        """For each box and criterion in service that has events set aside, its newest entry."""
        newest = "SELECT max(id) FROM set_aside WHERE is_event AND NOT shadow GROUP BY box, criterion"
        rows = self._db.rows(f"SELECT {', '.join(Entry.model_fields)} FROM set_aside WHERE id IN ({newest})")
        return [Entry(**row) for row in rows]

    def discard(self, id: int) -> bool:
        return bool(self._db.execute("DELETE FROM set_aside WHERE id = ?", [id]).rowcount)

    def content(self, id: int) -> bytes | None:
        """JSON: the entry's `series`, or the whole message as `message_base64`."""
        row = self._db.one("SELECT content FROM set_aside WHERE id = ?", [id])
        return zlib.decompress(row[0]) if row else None


def _entries(parcel: Parcel) -> list[tuple[_About, int, bytes]]:
    groups: defaultdict[_About, list[Table]] = defaultdict(list)
    for refusal in sorted(parcel.refusals, key=lambda refusal: refusal.table.key.shadow):
        key = refusal.table.key
        groups[key.criterion, key.version, key.kind, refusal.cause, key.shadow].append(refusal.table)
    listed, unlisted = list(groups.items())[:_ENTRIES_PER_BATCH], list(groups.items())[_ENTRIES_PER_BATCH:]
    entries = [(about, sum(map(len, tables)), _packed(series=list(map(_plain, tables)))) for about, tables in listed]
    if parcel.unread or unlisted:
        cause = parcel.fault if parcel.unread else f"{len(unlisted)} more causes, such as: {unlisted[0][0][3]}"
        records = sum(len(table) for _, tables in unlisted for table in tables) or 1
        message = base64.b64encode(parcel.letter.payload).decode()
        shadow = not parcel.unread and unlisted[0][0][4]
        entries.append((("", "", "", cause, shadow), records, _packed(message_base64=message)))
    return entries


def _plain(table: Table) -> dict[str, Any]:
    fields = {name: list(column) for name, column in table.fields.items()}
    return {**table.key._asdict(), "clock": table.clock, "times_ns": table.times_ns, "fields": fields}


def _packed(**content: object) -> bytes:
    # A refused time may not fit in 64 bits, which orjson needs.
    return zlib.compress(json.dumps(content).encode())
