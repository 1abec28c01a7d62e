"""The type that each kind's field is stored with, and how criteria that disagree on it are kept apart.

InfluxDB has one type for a field of a measurement. So one criterion holds the plain name, and a value of another type
from any other is stored as `name.type`, which the API reads back as `name`. A criterion of higher standing takes the
plain name over. Shards that have the old type will refuse it, so such a field is contested, and is written under both.

A shadow never gets the plain name for an unusual type, such as text in `level_mv` or a number in `active`, nor for a
field of its own in a built-in alarm. Its claims end with its trial.

A field that is taken over is written under both names, because InfluxDB refuses the new type until its next shard, a
day later. Your own queries for that day must name `"active.bool"`, for example.
"""

import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import cache

from pydantic import BaseModel

from wayside.family import families
from wayside_supervisor.ingest._owners import QUOTAS_IN_A_POOL, Owner, Standing
from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import Columns, Refusal, Table, type_of

TYPE_NAMES = {float: "number", bool: "bool", str: "text"}

Known = dict[str, dict[str, str]]
"""By kind and then by field, the name of a type."""

_SCHEMA = """
CREATE TABLE field_types (
    kind TEXT NOT NULL, field TEXT NOT NULL, type TEXT NOT NULL, box TEXT NOT NULL, PRIMARY KEY (kind, field)
);
CREATE INDEX field_types_of_box ON field_types (box);
"""
_OWNERS = """
ALTER TABLE field_types ADD COLUMN criterion TEXT NOT NULL DEFAULT '';
ALTER TABLE field_types ADD COLUMN version TEXT NOT NULL DEFAULT '';
ALTER TABLE field_types ADD COLUMN shadow INTEGER NOT NULL DEFAULT 0;
ALTER TABLE field_types ADD COLUMN contested INTEGER NOT NULL DEFAULT 0;
ALTER TABLE field_types ADD COLUMN retired INTEGER NOT NULL DEFAULT 0;
"""
"""Fields from before this have no criterion, so they count against no quota."""

_TYPE_OF_NAME = {"active": "bool", "state": "text", "cause": "text", "check": "text"}
_UNITS = ("_s", "_m", "_v", "_mv", "_hz", "_db", "_mb", "_kmh", "_mps", "_dps", "_percent")
_TRIAL_FIELDS_IN_A_KIND = 128
"""A table of InfluxDB 3 has at most 500 columns, and most must be left for the versions in service."""


class FieldType(BaseModel):
    kind: str
    field: str
    type: str
    box: str
    """The first to use it."""
    criterion: str = ""
    """The one that holds it. Empty for a field from before that was kept."""
    version: str = ""
    shadow: bool = False


@dataclass(frozen=True)
class _Claim:
    type: str
    box: str
    criterion: str
    version: str
    shadow: bool
    contested: bool = False
    retired: bool = False
    """Its trial is over. It is remembered only because the store may still have its type."""

    @property
    def owner(self) -> Owner:
        return Owner(self.criterion, self.version, bool(self.shadow))


class _RefusedError(Exception):
    def __init__(self, cause: str, over_quota: bool = False) -> None:
        self.cause, self.over_quota = cause, over_quota


def conforms(tables: list[Table], known: Known, on_trial: Known | None = None) -> bool:
    """Whether they can be stored as they are. Shadows may also use the fields that are `on_trial`."""
    used = {
        (table.key.kind, name, type_of(column), table.key.shadow)
        for table in tables
        for name, column in table.fields.items()
    }
    return all(
        known.get(kind, {}).get(name) == TYPE_NAMES[sent]
        or (shadow and (on_trial or {}).get(kind, {}).get(name) == TYPE_NAMES[sent])
        for kind, name, sent, shadow in used
    )


class FieldTypes:
    def __init__(self, db: Database, per_box: int) -> None:
        """`per_box` is for each version of a criterion on it."""
        self._db, self._per_box = db, per_box
        self.on_change: Callable[[], object] = lambda: None
        self._lock = threading.Lock()
        self._unsaved: set[tuple[str, str]] = set()
        db.migrate("field_types", [_SCHEMA, _OWNERS])
        self._load()

    def all(self) -> list[FieldType]:
        rows = self._db.rows("SELECT * FROM field_types WHERE NOT retired ORDER BY kind, field")
        return [FieldType(**row) for row in rows]

    def forget(self, kind: str, field: str) -> bool:
        return self._change("DELETE FROM field_types WHERE kind = ? AND field = ?", kind, field)

    def retire(self, criterion: str, version: str) -> None:
        """That version's trial is over, so its fields bind nobody."""
        self._change(
            "UPDATE field_types SET retired = 1 WHERE shadow AND criterion = ? AND version = ?", criterion, version
        )

    def has_a_copy(self, refusal: Refusal) -> bool:
        """Whether the store refused only the plain name of fields that were also written with their type."""
        claims = [self._claims.get((refusal.table.key.kind, name)) for name in refusal.table.fields]
        return "type" in refusal.cause and "InfluxDB" in refusal.cause and all(c and c.contested for c in claims)

    def screen(self, parcel: Parcel) -> None:
        """Give each column the name that it is stored under, or refuse it. The rest of its records stays."""
        if conforms(parcel.tables, self.known, self.on_trial):
            return
        with self._lock:
            parcel.tables = [kept for table in parcel.tables if (kept := self._named(table, parcel)).fields]
            unsaved, self._unsaved = self._unsaved, set()
            if not unsaved:
                return
            try:
                rows = [(*key, *astuple(self._claims[key])) for key in unsaved]
                self._db.execute_many(f"REPLACE INTO field_types VALUES (?{', ?' * 8})", rows)
            finally:
                self._load()
        self.on_change()

    def _named(self, table: Table, parcel: Parcel) -> Table:
        fields: Columns = {}
        refused: dict[tuple[str, bool], Columns] = {}
        claims = {type: _Claim(name, table.key.box, *Owner.of(table.key)) for type, name in TYPE_NAMES.items()}
        for name, column in table.fields.items():
            try:
                fields |= dict.fromkeys(self._names(table.key.kind, name, claims[type_of(column)]), column)
            except _RefusedError as error:
                refused.setdefault((error.cause, error.over_quota), {})[name] = column
        parcel.refusals += [Refusal(replace(table, fields=columns), *why) for why, columns in refused.items()]
        return replace(table, fields=fields)

    def _names(self, kind: str, name: str, wanted: _Claim) -> list[str]:
        held, typed = self._claims.get((kind, name)), f"{name}.{wanted.type}"
        if held and held.type == wanted.type:
            self._share(kind, name, wanted)
        elif _may_hold(kind, name, wanted) and (held is None or _rank(name, wanted) > _rank(name, held)):
            self._claim(kind, name, replace(wanted, contested=True) if held else wanted)
        elif held and held.owner == wanted.owner and not held.retired:
            raise _RefusedError(f"field {name!r} of {kind!r} is of type {held.type}, but {wanted.type} was sent")
        else:
            self._share(kind, typed, wanted)
            return [typed]
        return [name, typed] if self._claims[kind, name].contested else [name]

    def _share(self, kind: str, name: str, wanted: _Claim) -> None:
        held = self._claims.get((kind, name))
        if held is None or (held.retired and held.owner != wanted.owner) or (held.shadow and not wanted.shadow):
            self._claim(kind, name, replace(wanted, contested=bool(held and held.contested)))

    def _claim(self, kind: str, name: str, claim: _Claim) -> None:
        own, pool, in_kind = _accounts(kind, claim)
        if self._used[own] >= self._per_box:
            raise _RefusedError(f"it has brought in {self._per_box} fields already (limits.fields_per_box)", True)
        if claim.shadow and self._used[in_kind] >= _TRIAL_FIELDS_IN_A_KIND:
            raise _RefusedError(f"on trial it may add at most {_TRIAL_FIELDS_IN_A_KIND} fields to one kind", True)
        if self._used[pool] >= QUOTAS_IN_A_POOL * self._per_box:
            raise _RefusedError(f"the box has used {QUOTAS_IN_A_POOL} quotas of fields (limits.fields_per_box)")
        self._claims[kind, name] = claim
        self._used.update([own, pool, in_kind])
        self._unsaved.add((kind, name))

    def _change(self, sql: str, *values: str) -> bool:
        with self._lock:
            found = self._db.execute(sql, values).rowcount
            self._load()
        self.on_change()
        return bool(found)

    def _load(self) -> None:
        claims = {(kind, name): _Claim(*rest) for kind, name, *rest in self._db.rows("SELECT * FROM field_types")}
        used: Counter[tuple[object, ...]] = Counter()
        plain: dict[bool, Known] = {False: {}, True: {}}
        for (kind, name), claim in claims.items():
            if claim.retired:
                # Its backlog may still be on the way, and must not find its quota unused.
                own, _, in_kind = _accounts(kind, claim)
                used.update([own, in_kind])
            else:
                used.update(_accounts(kind, claim) if claim.criterion else ())
                if not claim.contested and "." not in name:
                    plain[bool(claim.shadow)].setdefault(kind, {})[name] = claim.type
        self._claims, self._used, self.known, self.on_trial = claims, used, plain[False], plain[True]
        self.trials = {claim.owner[:2] for claim in claims.values() if claim.shadow and not claim.retired}
        """The criteria and versions that hold fields as shadows."""


def _accounts(kind: str, claim: _Claim) -> list[tuple[object, ...]]:
    return [(claim.box, claim.owner), (claim.box, claim.owner.standing), (claim.owner, kind)]


def _usual_type(name: str) -> str | None:
    return "number" if name.endswith(_UNITS) else _TYPE_OF_NAME.get(name)


def _may_hold(kind: str, name: str, claim: _Claim) -> bool:
    """A guess must not take a name that the built-in criteria, or anyone's alarms, may need later."""
    usual = _usual_type(name)
    if name == "active":
        return claim.type == usual
    if claim.owner.standing == Standing.BUILT_IN or claim.type == usual:
        return True
    if claim.shadow:
        return usual is None and kind not in _alarm_kinds()
    return usual is None or kind not in _alarm_kinds()


def _rank(name: str, claim: _Claim) -> int:
    if claim.shadow:
        return Standing.ON_TRIAL
    if name == "active":
        return max(Standing) + 1 if claim.type == "bool" else Standing.ON_TRIAL
    return claim.owner.standing


@cache
def _alarm_kinds() -> frozenset[str]:
    return frozenset(name.partition("/")[0] for family in families() for name in family.alarms)
