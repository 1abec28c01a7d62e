"""The one type of each kind's field. InfluxDB only checks within a shard, and SQLite not at all."""

from collections.abc import Callable
from dataclasses import replace

from pydantic import BaseModel

from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import Refusal, Table, type_of

TYPE_NAMES = {float: "number", bool: "bool", str: "text"}

Known = dict[str, dict[str, str]]
"""By kind and then by field, the name of a type."""

_SCHEMA = """
CREATE TABLE field_types (
    kind TEXT NOT NULL, field TEXT NOT NULL, type TEXT NOT NULL, box TEXT NOT NULL, PRIMARY KEY (kind, field)
);
CREATE INDEX field_types_of_box ON field_types (box);
"""


class FieldType(BaseModel):
    kind: str
    field: str
    type: str
    box: str
    """The first to use it."""


def conforms(tables: list[Table], known: Known) -> bool:
    used = {(table.key.kind, name, type_of(column)) for table in tables for name, column in table.fields.items()}
    return all(known.get(kind, {}).get(name) == TYPE_NAMES[sent] for kind, name, sent in used)


class FieldTypes:
    """The first value that arrives settles a field's type."""

    def __init__(self, db: Database, per_box: int) -> None:
        self._db, self._per_box = db, per_box
        self.on_change: Callable[[], object] = lambda: None
        db.migrate("field_types", [_SCHEMA])
        self.known = self._load()

    def all(self) -> list[FieldType]:
        return [FieldType(**row) for row in self._db.rows("SELECT * FROM field_types ORDER BY kind, field")]

    def forget(self, kind: str, field: str) -> bool:
        with self._db.transaction():
            found = self._db.execute("DELETE FROM field_types WHERE kind = ? AND field = ?", [kind, field]).rowcount
            self.known = self._load()
        self.on_change()
        return bool(found)

    def screen(self, parcel: Parcel) -> None:
        """Refuse the columns that have another type. The rest of their records stays."""
        if conforms(parcel.tables, self.known):
            return
        self._learn(parcel.letter.box, parcel.tables)
        for table in parcel.tables:
            for name, column in list(table.fields.items()):
                sent, settled = TYPE_NAMES[type_of(column)], self.known.get(table.key.kind, {}).get(name)
                if sent == settled:
                    continue
                cause = f"field {name!r} of {table.key.kind!r} is of type {settled}, but {sent} was sent"
                if settled is None:
                    cause = f"the box has brought in {self._per_box} fields already (limits.fields_per_box)"
                parcel.refusals.append(Refusal(replace(table, fields={name: table.fields.pop(name)}), cause))
        parcel.tables = [table for table in parcel.tables if table.fields]

    def _learn(self, box: str, tables: list[Table]) -> None:
        new: dict[tuple[str, str], str] = {}
        for table in tables:
            for name, column in table.fields.items():
                if name not in self.known.get(table.key.kind, ()):
                    new.setdefault((table.key.kind, name), TYPE_NAMES[type_of(column)])
        if not new:
            return
        with self._db.transaction():
            room = self._per_box - self._db.rows("SELECT count(*) FROM field_types WHERE box = ?", [box])[0][0]
            if room <= 0:
                return
            rows = [(*key, type_name, box) for key, type_name in new.items()][:room]
            self._db.execute_many("INSERT OR IGNORE INTO field_types VALUES (?, ?, ?, ?)", rows)
            self.known = self._load()
        self.on_change()

    def _load(self) -> Known:
        known: Known = {}
        for kind, field, type_name in self._db.rows("SELECT kind, field, type FROM field_types"):
            known.setdefault(kind, {})[field] = type_name
        return known
