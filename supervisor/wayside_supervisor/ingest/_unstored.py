"""Batches of events that were acknowledged while the series store was down. The events table has their records."""

import orjson

from wayside.protocol import topics
from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.messaging.inbox import Letter
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import SeriesKey, Table

_SCHEMA = "CREATE TABLE unstored_events (box TEXT, boot TEXT, sequence INTEGER, UNIQUE (box, boot, sequence))"
_BATCH = "(box, boot, sequence) = (?, ?, ?)"


class Unstored:
    def __init__(self, db: Database) -> None:
        self._db = db
        db.migrate("unstored_events", [_SCHEMA])

    def add_if_known(self, parcel: Parcel) -> bool:
        """False if the events table does not have that batch yet."""
        batch = [parcel.letter.box, parcel.boot, parcel.sequence]
        if not self._db.one(f"SELECT 1 FROM events WHERE {_BATCH} LIMIT 1", batch):
            return False
        self._db.execute("INSERT OR IGNORE INTO unstored_events VALUES (?, ?, ?)", batch)
        return True

    def oldest(self, most: int) -> list[Parcel]:
        parcels = []
        for box, boot, sequence in self._db.rows("SELECT * FROM unstored_events ORDER BY rowid LIMIT ?", [most]):
            parcel = Parcel(Letter(box, topics.EVENTS, b""), boot, sequence)
            for row in self._db.rows(f"SELECT * FROM events WHERE {_BATCH} ORDER BY place", [box, boot, sequence]):
                key = SeriesKey(*(row[name] for name in SeriesKey._fields))._replace(shadow=bool(row["shadow"]))
                values = orjson.loads(row["fields"]).items()
                parcel.tables.append(Table(key, row["clock"], [row["time_ns"]], {name: [v] for name, v in values}))
            parcels.append(parcel)
        return parcels

    def remove(self, parcel: Parcel) -> None:
        self._db.execute(
            f"DELETE FROM unstored_events WHERE {_BATCH}", [parcel.letter.box, parcel.boot, parcel.sequence]
        )
