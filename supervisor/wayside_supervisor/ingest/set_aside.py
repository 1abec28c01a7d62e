"""What can never be stored as records, kept with its cause so that the box need not send it again."""

import base64
import json
import zlib
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import Table

BYTES_PER_BOX = 16 << 20
"""Past this, a box's oldest entries go."""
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


class SetAside:
    def __init__(self, db: Database, tally: Tally, now_ns: Callable[[], int]) -> None:
        self._db, self._tally, self._now_ns = db, tally, now_ns
        db.migrate("set_aside", [_SCHEMA])

    def keep(self, parcel: Parcel) -> None:
        box = parcel.letter.box
        batch = [box, parcel.boot, parcel.sequence]
        entries = _entries(parcel)
        with self._db.transaction():
            if self._db.one("SELECT 1 FROM set_aside WHERE box = ? AND boot = ? AND sequence = ?", batch):
                return
            for about, records, content in entries:
                row = [*batch, *about, records, self._now_ns(), len(content) + _ENTRY_BYTES, content]
                self._db.execute(f"INSERT INTO set_aside VALUES (NULL{', ?' * 11})", row)
            dropped = self._db.execute(
                "DELETE FROM set_aside WHERE id IN (SELECT id FROM "
                "(SELECT id, sum(size) OVER (ORDER BY id DESC) AS total FROM set_aside WHERE box = ?) WHERE total > ?)",
                [box, BYTES_PER_BOX],
            ).rowcount
        for (criterion, version, kind, cause), records, _ in entries:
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

    def content(self, id: int) -> bytes | None:
        """JSON: the entry's `series`, or the whole message as `message_base64`."""
        row = self._db.one("SELECT content FROM set_aside WHERE id = ?", [id])
        return zlib.decompress(row[0]) if row else None


def _entries(parcel: Parcel) -> list[tuple[tuple[str, str, str, str], int, bytes]]:
    groups: defaultdict[tuple[str, str, str, str], list[Table]] = defaultdict(list)
    for refusal in parcel.refusals:
        key = refusal.table.key
        groups[key.criterion, key.version, key.kind, refusal.cause].append(refusal.table)
    listed, unlisted = list(groups.items())[:_ENTRIES_PER_BATCH], list(groups.items())[_ENTRIES_PER_BATCH:]
    entries = [(about, sum(map(len, tables)), _packed(series=list(map(_plain, tables)))) for about, tables in listed]
    if parcel.unread or unlisted:
        cause = parcel.fault if parcel.unread else f"{len(unlisted)} more causes, such as: {unlisted[0][0][3]}"
        records = sum(len(table) for _, tables in unlisted for table in tables) or 1
        message = base64.b64encode(parcel.letter.payload).decode()
        entries.append((("", "", "", cause), records, _packed(message_base64=message)))
    return entries


def _plain(table: Table) -> dict[str, Any]:
    fields = {name: list(column) for name, column in table.fields.items()}
    return {**table.key._asdict(), "clock": table.clock, "times_ns": table.times_ns, "fields": fields}


def _packed(**content: object) -> bytes:
    # A refused time may not fit in 64 bits, which orjson needs.
    return zlib.compress(json.dumps(content).encode())
