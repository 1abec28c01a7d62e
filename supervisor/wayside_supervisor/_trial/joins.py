"""Tables that are joined to the passages by time and place: train identities, weather, or a slow sensor's readings.

The join is made when passages are read, so a table may come before or after them.

- A row with `circuit`, `box` or `line` is joined to passages there. The most exact place wins, and a row with no
  place applies everywhere.
- A row with `end` is joined to passages that start between `time` and `end`.
- Any other row is joined to passages for which it is the nearest row, within `--within` seconds. The default is half
  the step of regular readings, or else 120 s.

A table may have 32 MB. Of a sensor, one reading a minute is copied, and joined within 30 minutes.
"""

import math
import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from wayside import InputError
from wayside.settings import nearest
from wayside_supervisor._trial.circuits import Circuit
from wayside_supervisor.storage.db import Database

Times = NDArray[np.float64]
Row = tuple[str, float, float | None, dict[str, Any]]
"""Its place, its time, its end if it has one, and its cells."""
EVERYWHERE = ""
_EARLY_S = 2.0


def places_of(circuit: Circuit) -> list[str]:
    """The most exact first."""
    return [f"circuit {circuit.id}", f"box {circuit.box}", f"line {circuit.line}", EVERYWHERE]


@dataclass(frozen=True)
class Joined:
    id: int
    name: str
    columns: dict[str, str]
    """For each, `number` or `text`."""
    within_s: float
    """A row with no end is joined to a passage that starts at most this far from it."""
    longest_s: float
    sensor: dict[str, Any] | None


class Rows:
    """One table's rows for some time. Those of a place are loaded when they are first needed."""

    def __init__(self, db: Database, table: Joined, from_s: float, to_s: float) -> None:
        self._db, self.table = db, table
        self._span = from_s - max(table.within_s, table.longest_s), to_s + max(table.within_s, _EARLY_S)
        self._places: dict[str, tuple[Times, Times, list[dict[str, Any]]]] = {}

    def match(self, circuit: Circuit, starts_s: Times) -> Iterable[tuple[list[dict[str, Any]], NDArray[np.intp]]]:
        """For each place: its rows' cells, and for each passage the index of its row there, or -1."""
        is_open = np.ones(len(starts_s), bool)
        for place in places_of(circuit):
            times_s, ends_s, cells = self._load(place)
            if not place.startswith("circuit "):
                self._places[place] = times_s, ends_s, cells
            if cells:
                index = np.where(is_open, _row_at(times_s, ends_s, starts_s, self.table.within_s), -1)
                is_open &= index < 0
                yield cells, index

    def _load(self, place: str) -> tuple[Times, Times, list[dict[str, Any]]]:
        if place in self._places:
            return self._places[place]
        sql = "SELECT time_s, end_s, cells FROM joined_rows WHERE joined = ? AND place = ? AND time_s BETWEEN ? AND ?"
        rows = self._db.rows(f"{sql} ORDER BY time_s", [self.table.id, place, *self._span])
        times_s, ends_s = (np.array([row[column] for row in rows], np.float64) for column in (0, 1))
        return times_s, ends_s, orjson.loads(f"[{','.join(row[2] for row in rows)}]")


def _row_at(times_s: Times, ends_s: Times, starts_s: Times, within_s: float) -> NDArray[np.intp]:
    """The last row to begin, if it has not ended; else the nearest row that has no end, if that is near enough."""
    last = np.searchsorted(times_s, starts_s + _EARLY_S, side="right") - 1
    covering = np.where((last >= 0) & (starts_s <= ends_s[last]), last, -1)
    moments = np.flatnonzero(np.isnan(ends_s))
    if not len(moments):
        return covering
    after = np.searchsorted(times_s[moments], starts_s)
    sides = moments[np.clip([after - 1, after], 0, len(moments) - 1)]
    distances_s = np.abs(times_s[sides] - starts_s)
    near = np.where(distances_s[0] <= distances_s[1], sides[0], sides[1])
    return np.where((covering < 0) & (distances_s.min(axis=0) <= within_s), near, covering)


class Joins:
    def __init__(self, db: Database) -> None:
        self.db = db

    def tables(self) -> list[Joined]:
        return [_joined(row) for row in self.db.rows("SELECT * FROM joined_tables ORDER BY name")]

    def columns(self) -> dict[str, str]:
        """The type of each joined column, by its name in a passage's row."""
        return {f"{table.name}.{name}": kind for table in self.tables() for name, kind in table.columns.items()}

    def named(self, name: str) -> Joined:
        tables = {table.name: table for table in self.tables()}
        if name not in tables:
            raise InputError(f"there is no joined table {name!r}. {nearest(name, tables)}")
        return tables[name]

    def add(
        self, name: str, columns: dict[str, str], rows: Sequence[Row], within_s: float | None, sensor: Any = None
    ) -> Joined:
        """More rows for a table, which is made if it is new. A row replaces one of the same place and time."""
        with self.db.transaction():
            old = next((table for table in self.tables() if table.name == name), None)
            if old and old.sensor != sensor:
                raise InputError(
                    f"{name!r} is in use for another {'sensor' if old.sensor else 'table'}. Remove it first."
                )
            known = old.columns if old else {}
            columns = known | {one: kind if known.get(one, kind) == kind else "text" for one, kind in columns.items()}
            longest_s = max([old.longest_s if old else 0, *(end_s - time_s for _, time_s, end_s, _ in rows if end_s)])
            if within_s is None:
                within_s = old.within_s if old else _usual_reach_s(rows)
            self.db.execute(
                "INSERT INTO joined_tables VALUES (NULL, ?1, ?2, ?3, ?4, ?5) "
                "ON CONFLICT (name) DO UPDATE SET columns = ?2, within_s = ?3, longest_s = ?4",
                [name, orjson.dumps(columns).decode(), within_s, longest_s, sensor and orjson.dumps(sensor).decode()],
            )
            table = self.named(name)
            self.db.execute_many(
                "REPLACE INTO joined_rows VALUES (?, ?, ?, ?, ?)",
                (
                    (table.id, place, time_s, end_s, orjson.dumps(cells).decode())
                    for place, time_s, end_s, cells in rows
                ),
            )
            return table

    def remove(self, name: str) -> None:
        self.db.execute("DELETE FROM joined_tables WHERE id = ?", [self.named(name).id])

    def describe(self, table: Joined) -> dict[str, Any]:
        sql = "SELECT count(*), min(time_s), max(time_s) FROM joined_rows WHERE joined = ?"
        rows, from_s, to_s = self.db.rows(sql, [table.id])[0]
        facts = {name: getattr(table, name) for name in ("name", "columns", "within_s", "sensor")}
        return {**facts, "rows": rows, "from_s": from_s, "to_s": to_s}

    def cells(self, passages: Sequence[tuple[Circuit, float]]) -> list[dict[str, Any]]:
        """The joined columns of passages that are given by circuit and start."""
        tables = self.tables()
        found: list[dict[str, Any]] = [dict.fromkeys(self.columns()) if tables else {}] * len(passages)
        if not tables or not passages:
            return found
        found, starts_s = [dict(one) for one in found], np.array([start_s for _, start_s in passages])
        positions: dict[Circuit, list[int]] = {}
        for position, (circuit, _) in enumerate(passages):
            positions.setdefault(circuit, []).append(position)
        for table in tables:
            # A page of rare passages may span months of the table, so each then loads only its own time.
            is_sparse = np.ptp(starts_s) > len(passages) * 3600
            whole = Rows(self.db, table, starts_s.min(), starts_s.max())
            for circuit, own in positions.items():
                for group in ([one] for one in own) if is_sparse else [own]:
                    rows = Rows(self.db, table, starts_s[group[0]], starts_s[group[0]]) if is_sparse else whole
                    for cells, index in rows.match(circuit, starts_s[group]):
                        for position, at in zip(group, index.tolist(), strict=True):
                            if at >= 0:
                                found[position] |= _named(table, cells[at])
        return found


def cell_of(table: Joined, cells: dict[str, Any], column: str) -> float | str | None:
    """A column that held numbers in one file and text in another is text."""
    value: float | str | None = cells.get(column)
    return f"{value:.15g}" if isinstance(value, float) and table.columns[column] == "text" else value


def _named(table: Joined, cells: dict[str, Any]) -> dict[str, Any]:
    return {f"{table.name}.{column}": cell_of(table, cells, column) for column in cells}


def _joined(row: sqlite3.Row) -> Joined:
    return Joined(**{**row, "columns": orjson.loads(row["columns"]), "sensor": orjson.loads(row["sensor"] or "null")})


_TRAIN_REACH_S = 120.0
"""A train describer's time is this close to a circuit's at the same place."""


def _usual_reach_s(rows: Sequence[Row]) -> float:
    """Half the step of readings that are taken at regular times. Anything else is taken for a list of trains."""
    ordered = sorted((place, time_s) for place, time_s, _, _ in rows)
    steps_s = np.array([b[1] - a[1] for a, b in pairwise(ordered) if a[0] == b[0]])
    usual_s = float(np.median(steps_s)) if len(steps_s) else math.nan
    is_regular = len(steps_s) > 1 and np.mean(np.abs(steps_s - usual_s) <= 0.1 * usual_s) >= 0.8
    return max(usual_s / 2, _TRAIN_REACH_S) if is_regular else _TRAIN_REACH_S
