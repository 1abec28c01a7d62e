"""Maintenance windows: times in which new alarms from a box, a line or a sensor are recorded, but not announced.

An alarm that comes off the shelf during a window waits until the window ends.
"""

from typing import Literal

from pydantic import BaseModel, computed_field

from wayside.errors import InputError
from wayside_supervisor.alarms.finding import Place
from wayside_supervisor.storage.db import Database

_SCHEMA = """
CREATE TABLE maintenance (
    id INTEGER PRIMARY KEY AUTOINCREMENT, scope TEXT NOT NULL, name TEXT NOT NULL, start_s REAL NOT NULL,
    end_s REAL NOT NULL, reason TEXT NOT NULL, who TEXT NOT NULL
);
CREATE INDEX maintenance_by_end ON maintenance (end_s);
"""
_ENDED = """
ALTER TABLE maintenance ADD COLUMN planned_start_s REAL;
ALTER TABLE maintenance ADD COLUMN planned_end_s REAL;
ALTER TABLE maintenance ADD COLUMN ended_by TEXT NOT NULL DEFAULT '';
"""

Scope = Literal["box", "line", "sensor"]


class Window(BaseModel):
    id: int
    scope: Scope
    name: str
    start_s: float
    end_s: float
    reason: str
    who: str
    planned_start_s: float | None = None
    planned_end_s: float | None = None
    """The plan, of one that was cancelled or cut short. `start_s` and `end_s` are always the time that it covers."""
    ended_by: str = ""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def cancelled(self) -> bool:
        """Before it began. Both its times are then those of the cancelling."""
        return self.start_s == self.end_s

    def covers(self, place: Place) -> bool:
        return self.name == {"box": place.box, "line": place.line, "sensor": place.name}[self.scope]


class Windows:
    def __init__(self, db: Database) -> None:
        self._db = db
        db.migrate("maintenance", [_SCHEMA, _ENDED])

    def add(self, scope: Scope, name: str, start_s: float, end_s: float, reason: str, who: str) -> Window:
        row = [scope, name, start_s, end_s, reason, who]
        sql = "INSERT INTO maintenance (scope, name, start_s, end_s, reason, who) VALUES (?, ?, ?, ?, ?, ?)"
        return self.get(self._db.execute(sql, row).lastrowid or 0)

    def get(self, id: int) -> Window:
        row = self._db.one("SELECT * FROM maintenance WHERE id = ?", [id])
        if row is None:
            raise InputError(f"there is no maintenance window {id}")
        return Window(**row)

    def end(self, id: int, now_s: float, who: str = "") -> Window:
        """Cut it short. One that has not begun is left with no length."""
        self._db.execute(
            "UPDATE maintenance SET planned_start_s = start_s, planned_end_s = end_s, ended_by = ?3, end_s = ?1, "
            "start_s = min(start_s, ?1) WHERE id = ?2 AND end_s > ?1",
            [now_s, id, who],
        )
        return self.get(id)

    def ending_after(self, time_s: float) -> list[Window]:
        return [
            Window(**row)
            for row in self._db.rows("SELECT * FROM maintenance WHERE end_s > ? ORDER BY start_s", [time_s])
        ]

    def covering(self, place: Place, time_s: float) -> Window | None:
        """Of several, the one that lasts longest."""
        windows = (each for each in self.ending_after(time_s) if each.start_s <= time_s and each.covers(place))
        return max(windows, key=lambda window: window.end_s, default=None)
