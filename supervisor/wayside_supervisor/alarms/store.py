"""The tables of alarms, their evidence and their history."""

import math
import sqlite3
from dataclasses import asdict, dataclass
from typing import Any

import orjson

from wayside.errors import InputError
from wayside_supervisor.alarms.finding import Finding, Place
from wayside_supervisor.alarms.life_cycle import Life
from wayside_supervisor.storage.db import Database

_SCHEMA = """
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY AUTOINCREMENT, tag TEXT NOT NULL, condition TEXT NOT NULL, title TEXT NOT NULL,
    text TEXT NOT NULL, place TEXT NOT NULL, family TEXT NOT NULL, box TEXT NOT NULL, source TEXT NOT NULL,
    channel INTEGER, line TEXT NOT NULL, chainage_m REAL, first_s REAL NOT NULL, latest_s REAL NOT NULL,
    arrival_s REAL, witnesses TEXT NOT NULL, counted_s REAL, told INTEGER NOT NULL, life TEXT NOT NULL,
    view TEXT NOT NULL, priority INTEGER NOT NULL, acknowledged INTEGER NOT NULL, due_s REAL, changed_s REAL NOT NULL
);
CREATE INDEX alarms_by_tag ON alarms (tag, id);
CREATE INDEX alarms_by_urgency ON alarms (view, priority, acknowledged, latest_s DESC);
CREATE INDEX alarms_by_time ON alarms (latest_s);
CREATE INDEX alarms_of_box ON alarms (box, latest_s);
CREATE INDEX alarms_listed ON alarms (line, priority) WHERE view = 'open';
CREATE INDEX alarms_listed_of_box ON alarms (box, priority) WHERE view = 'open';
CREATE INDEX alarms_due ON alarms (due_s) WHERE due_s IS NOT NULL;
CREATE INDEX alarms_counted ON alarms (counted_s);
CREATE TABLE alarm_evidence (
    id INTEGER PRIMARY KEY, alarm INTEGER NOT NULL REFERENCES alarms ON DELETE CASCADE, tag TEXT NOT NULL,
    scope TEXT NOT NULL, condition TEXT NOT NULL, place TEXT NOT NULL, witness TEXT NOT NULL, key TEXT NOT NULL,
    start_s REAL NOT NULL, end_s REAL NOT NULL, text TEXT NOT NULL, priority INTEGER NOT NULL, fields TEXT NOT NULL,
    standing TEXT NOT NULL DEFAULT 'valid'
);
CREATE INDEX evidence_of_alarm ON alarm_evidence (alarm, standing, priority, start_s);
CREATE INDEX evidence_of_scope ON alarm_evidence (scope, end_s);
CREATE INDEX evidence_of_tag ON alarm_evidence (tag, end_s);
CREATE TABLE alarm_changes (
    id INTEGER PRIMARY KEY AUTOINCREMENT, alarm INTEGER NOT NULL REFERENCES alarms ON DELETE CASCADE,
    time_s REAL NOT NULL, change TEXT NOT NULL, state TEXT NOT NULL, priority INTEGER NOT NULL,
    active INTEGER NOT NULL, who TEXT NOT NULL, note TEXT NOT NULL
);
CREATE INDEX changes_of_alarm ON alarm_changes (alarm);
CREATE TABLE alarm_cursors (name TEXT PRIMARY KEY, position INTEGER NOT NULL);
"""
_SEARCHED = "{0}.title || ' ' || {0}.place || ' ' || {0}.box || ' ' || {0}.line || ' ' || {0}.text"
_WORDS = f"""
CREATE TABLE alarm_words (id INTEGER PRIMARY KEY REFERENCES alarms ON DELETE CASCADE, words TEXT NOT NULL);
INSERT INTO alarm_words SELECT id, {_SEARCHED.format("alarms")} FROM alarms;
CREATE TRIGGER words_of_new_alarm AFTER INSERT ON alarms
BEGIN REPLACE INTO alarm_words VALUES (new.id, {_SEARCHED.format("new")}); END;
CREATE TRIGGER words_of_changed_alarm AFTER UPDATE ON alarms WHEN {_SEARCHED.format("new")} != {_SEARCHED.format("old")}
BEGIN REPLACE INTO alarm_words VALUES (new.id, {_SEARCHED.format("new")}); END;
"""
"""A search reads this narrow table, which is several times as fast as joining the words of every alarm."""
_SIGNAL = """
ALTER TABLE alarms ADD COLUMN signal TEXT NOT NULL DEFAULT '';
UPDATE alarms SET signal = CASE family WHEN 'circuit' THEN 'track_circuit' WHEN 'fibre' THEN 'das' ELSE family END;
"""

_VIEW_OF_STATE = {"closed": "closed", "shelved": "shelved", "suppressed": "held", "out_of_service": "held"}


class NoSuchAlarmError(InputError):
    def __init__(self, id: int) -> None:
        super().__init__(f"there is no alarm {id}")


@dataclass
class Alarm:
    tag: str
    """The incident and the place. At most one alarm with a tag takes new occurrences."""
    place: Place
    life: Life
    first_s: float
    latest_s: float
    """When the condition first came and last came, by the sensor's clock."""
    id: int = 0
    condition: str = ""
    title: str = ""
    text: str = ""
    arrival_s: float | None = None
    """When a train reaches the obstacle."""
    witnesses: tuple[str, ...] = ()
    counted_s: float | None = None
    """When it was raised, if it counts towards a flood."""
    told: bool = False
    """Recipients know of it, and have not yet heard that it is over."""
    changed_s: float = 0.0

    @classmethod
    def from_row(cls, row: sqlite3.Row) -> "Alarm":
        place = Place(
            *(row[name] for name in ("place", "family", "box", "source", "channel", "line", "chainage_m", "signal"))
        )
        plain = (
            "tag",
            "first_s",
            "latest_s",
            "id",
            "condition",
            "title",
            "text",
            "arrival_s",
            "counted_s",
            "changed_s",
        )
        return cls(
            place=place,
            life=Life(**orjson.loads(row["life"])),
            witnesses=tuple(orjson.loads(row["witnesses"])),
            told=bool(row["told"]),
            **{name: row[name] for name in plain},
        )


class AlarmStore:
    def __init__(self, db: Database) -> None:
        self.db = db
        db.migrate("alarms", [_SCHEMA, _WORDS, _SIGNAL])

    def get(self, id: int) -> Alarm:
        row = self.db.one("SELECT * FROM alarms WHERE id = ?", [id])
        if row is None:
            raise NoSuchAlarmError(id)
        return Alarm.from_row(row)

    def select(self, condition: str, *values: object) -> list[Alarm]:
        return [Alarm.from_row(row) for row in self.db.rows(f"SELECT * FROM alarms WHERE {condition}", values)]

    def save(self, alarm: Alarm, due_s: float | None) -> None:
        life = alarm.life
        columns: dict[str, Any] = {
            **vars(alarm),
            **asdict(alarm.place),
            "place": alarm.place.name,
            "life": orjson.dumps(life).decode(),
            "witnesses": orjson.dumps(alarm.witnesses).decode(),
            "view": _VIEW_OF_STATE.get(life.state, "open"),
            "priority": int(life.priority),
            "acknowledged": life.acknowledged,
            "due_s": due_s,
        }
        names = [name for name in columns if name not in ("id", "name")]
        if alarm.id:
            self.db.execute(f"UPDATE alarms SET {', '.join(f'{n} = :{n}' for n in names)} WHERE id = :id", columns)
        else:
            sql = f"INSERT INTO alarms ({', '.join(names)}) VALUES ({', '.join(f':{name}' for name in names)})"
            alarm.id = self.db.execute(sql, columns).lastrowid or 0

    def add_evidence(self, alarm: Alarm, scope: str, finding: Finding, priority: int) -> None:
        identity = [alarm.id, alarm.tag, scope, finding.condition, finding.place.name, finding.witness, finding.key]
        content = [finding.start_s, finding.end_s, finding.text, int(priority), fields_text(finding)]
        self.db.execute(f"INSERT INTO alarm_evidence VALUES (NULL{', ?' * 12}, 'valid')", identity + content)

    def evidence(self, scope: str, start_s: float, end_s: float) -> list[sqlite3.Row]:
        """What a scope has reported for some part of that time, and has not withdrawn."""
        return self.db.rows(
            "SELECT * FROM alarm_evidence WHERE scope = ? AND end_s >= ? AND start_s <= ? AND standing != 'withdrawn' "
            "ORDER BY start_s",
            [scope, start_s, end_s],
        )

    def lasting_evidence(self, scope_prefix: str) -> list[sqlite3.Row]:
        sql = "SELECT * FROM alarm_evidence WHERE scope >= ? AND scope < ? AND end_s = ?"
        return self.db.rows(sql, [scope_prefix, scope_prefix + "\x7f", math.inf])

    def add_change(self, alarm: Alarm, time_s: float, change: str, who: str = "", note: str = "") -> None:
        life = alarm.life
        row = [alarm.id, time_s, change, life.state, int(life.priority), life.active, who, note]
        self.db.execute(f"INSERT INTO alarm_changes VALUES (NULL{', ?' * 8})", row)

    def cursor(self, name: str) -> int:
        row = self.db.one("SELECT position FROM alarm_cursors WHERE name = ?", [name])
        return int(row[0]) if row else 0

    def move_cursor(self, name: str, position: int) -> None:
        self.db.execute("REPLACE INTO alarm_cursors VALUES (?, ?)", [name, position])

    def expire(self, before_s: float) -> None:
        """In pieces, so that new events never wait long."""
        old = "SELECT id FROM alarms WHERE latest_s < ?1 AND changed_s < ?1 AND +view = 'closed' LIMIT 500"
        while self.db.execute(f"DELETE FROM alarms WHERE id IN ({old})", [before_s]).rowcount:
            pass


def fields_text(finding: Finding) -> str:
    return orjson.dumps(finding.fields).decode()
