"""The passages' rows, and their totals by day and week, which change in the same transaction.

Totals whose `days` is negative are those of the whole fleet.
"""

import sqlite3
from collections.abc import Callable, Mapping
from typing import Any

import orjson

from wayside import InputError
from wayside_supervisor._trial.assembly import HEAD_S, Passage, touches
from wayside_supervisor._trial.circuits import Circuit
from wayside_supervisor._trial.pattern import DISPUTED, Pattern
from wayside_supervisor._trial.schema import HOURS
from wayside_supervisor.storage.db import Database

HOUR_MS, DAY_MS = 3_600_000, 86_400_000
MONDAY_MS = -3 * DAY_MS
"""Weeks start on Monday, in UTC."""
_COLUMNS = (
    *("circuit", "start_ms", "duration_s", "max_mv", "lost_s", "speed_kmh", "length_m", "pattern", "verdict"),
    *("train", "lost", "worth", "detail", "point_ms"),
)
_COUNTED = "days, start_ms, circuit, pattern, verdict, train, lost, n, lost_s, measured, sum_mv"
_COUNT = f"""
INSERT INTO passage_counts ({_COUNTED}, {{hour}}) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?8)
ON CONFLICT DO UPDATE SET n = n + ?8, lost_s = lost_s + ?9, measured = measured + ?10, sum_mv = sum_mv + ?11,
{{hour}} = {{hour}} + ?8
"""


class NoSuchPassageError(InputError):
    def __init__(self, id: int) -> None:
        super().__init__(f"there is no passage {id}")


def period_of(time_ms: int, days: int) -> int:
    """The start of the day or the week."""
    return time_ms - (time_ms - MONDAY_MS) % (days * DAY_MS)


class PassageStore:
    def __init__(self, db: Database) -> None:
        self.db = db
        self.on_amended: Callable[[int], None] = lambda passage: None
        """Called when late data has changed a passage that has a verdict."""
        self._patterns: dict[str, Pattern] = {}

    def patterns(self) -> dict[int, Pattern]:
        return {id: self._parsed(content) for id, content in self.db.rows("SELECT * FROM passage_patterns")}

    def pattern(self, id: int) -> Pattern:
        return self._parsed(self.db.rows("SELECT content FROM passage_patterns WHERE id = ?", [id])[0][0])

    def pattern_id(self, pattern: Pattern) -> int:
        row = self.db.one("SELECT id FROM passage_patterns WHERE content = ?", [text := pattern.text()])
        return (
            row[0] if row else self.db.execute("INSERT INTO passage_patterns VALUES (NULL, ?)", [text]).lastrowid or 0
        )

    def get(self, id: int) -> sqlite3.Row:
        row = self.db.one("SELECT * FROM passages WHERE id = ?", [id])
        if row is None:
            raise NoSuchPassageError(id)
        return row

    def newest_disputed(self, since_ms: int) -> int | None:
        sql = f"SELECT id FROM passages WHERE worth > 0 AND worth = {DISPUTED} AND start_ms >= ? ORDER BY start_ms DESC"
        row = self.db.one(f"{sql} LIMIT 1", [since_ms])
        return row[0] if row else None

    def around(self, circuit: int, from_s: float, to_s: float) -> list[sqlite3.Row]:
        """Those that touch that time, oldest first."""
        of = "FROM passages INDEXED BY passages_of_circuit WHERE circuit = ?1"
        before = f"SELECT start_ms {of} AND start_ms < ?2 ORDER BY start_ms DESC LIMIT 4"
        sql = f"SELECT * {of} AND start_ms BETWEEN coalesce((SELECT min(start_ms) FROM ({before})), ?2) AND ?3"
        rows = self.db.rows(f"{sql} ORDER BY start_ms", [circuit, from_s * 1000, to_s * 1000])
        return [row for row in rows if self.head(row)[1] >= from_s]

    def head(self, row: sqlite3.Row) -> tuple[float, float]:
        start_s, is_long = row["start_ms"] / 1000, row["duration_s"] > HEAD_S
        return start_s, start_s + (
            HEAD_S if is_long and not self.pattern(row["pattern"]).dropped else row["duration_s"]
        )

    def reconcile(
        self, circuit: Circuit, passages: list[Passage], from_s: float, to_s: float, pending_s: float
    ) -> None:
        """Bring the rows of that time into line. A row keeps its id, and one with a verdict is never deleted alone."""
        edges = [from_s, to_s, *(edge for passage in passages for edge in passage.head)]
        stored = self.around(circuit.id, min(edges) - 1, max(edges) + 1)
        owned: dict[int, list[sqlite3.Row]] = {}
        for row in stored:
            head, dropped = self.head(row), self.pattern(row["pattern"]).dropped
            near = [index for index, one in enumerate(passages) if touches(one.head, head, 0.5)]
            if near:
                owned.setdefault(min(near, key=lambda index: abs(passages[index].start_s - head[0])), []).append(row)
            elif (
                not dropped and not row["verdict"] and touches(head, (from_s, to_s), 0) and head[0] < pending_s - HEAD_S
            ):
                self._delete(row)
        for index, passage in enumerate(passages):
            if touches(passage.head, (from_s, to_s)) or len(owned.get(index, ())) > 1:
                self._put(circuit, passage, owned.get(index, []))

    def set_verdict(self, id: int, verdict: str) -> None:
        old = self.get(id)
        self._write(old, {**old, "verdict": verdict})

    def recount(self) -> None:
        """Work all the totals out again from the rows."""
        hours = ", ".join(f"sum((start_ms % {DAY_MS} + {DAY_MS}) % {DAY_MS} / {HOUR_MS} = {n})" for n in range(24))
        sources = (
            (1, "passages", f"count(*), total(lost_s), count(max_mv), total(max_mv), {hours}"),
            (7, "passage_counts", ", ".join(f"sum({one})" for one in ("n", "lost_s", "measured", "sum_mv", *HOURS))),
        )
        with self.db.transaction():
            self.db.execute("DELETE FROM passage_counts")
            for days, table, sums in sources:
                size = days * DAY_MS
                period = f"start_ms - ((start_ms - ({MONDAY_MS})) % {size} + {size}) % {size}"
                self.db.execute(
                    f"INSERT INTO passage_counts SELECT {days}, {period}, circuit, pattern, verdict, train, lost, "
                    f"{sums} FROM {table} GROUP BY 2, 3, 4, 5"
                )
            fleet = f"SELECT -days, start_ms, 0, pattern, verdict, train, lost, {sources[1][2]} FROM passage_counts"
            self.db.execute(f"INSERT INTO passage_counts {fleet} GROUP BY 1, 2, 4, 5")

    def _parsed(self, content: str) -> Pattern:
        if content not in self._patterns:
            self._patterns[content] = Pattern.parse(content)
        return self._patterns[content]

    def _put(self, circuit: Circuit, passage: Passage, rows: list[sqlite3.Row]) -> None:
        if not passage.parts and any(self.pattern(row["pattern"]).dropped for row in rows):
            return  # The receiver's records have expired. The row knows more than what is left.
        old, *others = sorted(rows, key=lambda row: (not row["verdict"], row["id"])) if rows else (None,)
        for row in filter(None, others):
            # Its verdict stays in the audit log, and its labels on the captures.
            self.db.execute("UPDATE verdicts SET passage = NULL WHERE passage = ?", [row["id"]])
            self._delete(row)
        new = {
            "circuit": circuit.id,
            "start_ms": round(passage.start_s * 1000),
            "duration_s": round(passage.end_s - passage.start_s, 2),
            "lost_s": round(passage.lost_s, 2),
            **{name: getattr(passage, name) for name in ("max_mv", "speed_kmh", "length_m")},
            "pattern": self.pattern_id(passage.pattern),
            "verdict": old["verdict"] if old else "",
            "detail": orjson.dumps(passage.detail).decode() if passage.detail else None,
        }
        if self._write(old, new) and old and old["verdict"]:
            self.on_amended(old["id"])

    def _write(self, old: sqlite3.Row | None, new: dict[str, Any]) -> bool:
        pattern, verdict = self.pattern(new["pattern"]), new["verdict"]
        new |= {"train": pattern.is_train(verdict), "lost": pattern.is_lost(verdict), "worth": pattern.worth(verdict)}
        # A point in the series store can be replaced only at the time at which it was first written.
        point_ms = (old["point_ms"] or old["start_ms"]) if old else new["start_ms"]
        new |= {"point_ms": None if point_ms == new["start_ms"] else point_ms, "id": old["id"] if old else None}
        if old and all(old[name] == new[name] for name in _COLUMNS):
            return False
        sql = f"REPLACE INTO passages (id, {', '.join(_COLUMNS)}) VALUES (:id, :{', :'.join(_COLUMNS)})"
        new["id"] = self.db.execute(sql, new).lastrowid
        if old:
            self._count(dict(old), -1)
        self._count(new, 1)
        return True

    def _delete(self, row: sqlite3.Row) -> None:
        self.db.execute("DELETE FROM passages WHERE id = ?", [row["id"]])
        self._count(dict(row), -1)

    def _count(self, row: Mapping[str, Any], sign: int) -> None:
        start_ms, max_mv = row["start_ms"], row["max_mv"]
        sums = [sign, sign * row["lost_s"], sign * (max_mv is not None), sign * (max_mv or 0)]
        for days in (1, 7, -1, -7):
            key = [days, period_of(start_ms, abs(days)), row["circuit"] * (days > 0), row["pattern"], row["verdict"]]
            self.db.execute(
                _COUNT.format(hour=HOURS[start_ms % DAY_MS // HOUR_MS]), [*key, row["train"], row["lost"], *sums]
            )
            if sign < 0:
                where = "(days, start_ms, circuit, pattern, verdict) = (?, ?, ?, ?, ?)"
                self.db.execute(f"DELETE FROM passage_counts WHERE {where} AND n = 0", key)
        earlier = self.db.one("SELECT patterns FROM passages_unsent WHERE passage = ?", [row["id"]])
        patterns = orjson.dumps(sorted({row["pattern"], *(orjson.loads(earlier[0]) if earlier else ())})).decode()
        unsent = [row["id"], row["circuit"], row["point_ms"] or start_ms, patterns]
        self.db.execute("REPLACE INTO passages_unsent VALUES (NULL, ?, ?, ?, ?)", unsent)
