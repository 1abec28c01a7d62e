"""Counting passages. Whole weeks and days are read from their totals, and only the ragged ends row by row."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from wayside_supervisor._trial.circuits import Circuit
from wayside_supervisor._trial.schema import HOURS
from wayside_supervisor._trial.store import DAY_MS, HOUR_MS, MONDAY_MS, period_of
from wayside_supervisor.storage.db import Database

FOREVER_MS = 10**13
_OF_A_ROW = {
    "n": "1",
    "lost_s": "lost_s",
    "measured": "max_mv IS NOT NULL",
    "sum_mv": "max_mv",
    **{name: f"start_ms % {DAY_MS} / {HOUR_MS} = {hour}" for hour, name in enumerate(HOURS)},
}
_LONGEST_BY_DAY = 62


@dataclass(frozen=True)
class Scope:
    """Some circuits over some time. A passage belongs to the time in which it starts."""

    circuits: Sequence[Circuit]
    is_whole_fleet: bool = True
    since_ms: int = -FOREVER_MS
    until_ms: int = FOREVER_MS

    @property
    def among(self) -> str:
        """A condition that uses no index."""
        return "1" if self.is_whole_fleet else f"+circuit IN ({', '.join(str(one.id) for one in self.circuits)})"


def totals(
    db: Database, scope: Scope, by: Sequence[str], sums: Sequence[str] = ("n",), days: int = 7
) -> dict[tuple[Any, ...], list[float]]:
    """Sums by the given columns. `period` is the start of the week, or of the day if `days` is 1."""
    size = days * DAY_MS
    keys = [
        f"start_ms - ((start_ms - ({MONDAY_MS})) % {size} + {size}) % {size}" if one == "period" else one for one in by
    ]
    found: dict[tuple[Any, ...], list[float]] = {}
    sign = -1 if scope.is_whole_fleet and "circuit" not in by else 1
    for level, from_ms, to_ms in _cut(scope.since_ms, scope.until_ms, (7, 1) if days == 7 else (1,)):
        table = (
            f"passage_counts WHERE days = {sign * level} AND" if level else "passages INDEXED BY passages_by_time WHERE"
        )
        columns = [*keys, *(f"sum({one if level else _OF_A_ROW[one]})" for one in sums)]
        sql = f"SELECT {', '.join(columns)} FROM {table} start_ms >= ? AND start_ms < ? AND {scope.among} GROUP BY "
        for row in db.rows(sql + ", ".join(keys), [from_ms, to_ms]):
            key, values = tuple(row[: len(by)]), row[len(by) :]
            found[key] = [a + (b or 0) for a, b in zip(found.get(key) or [0] * len(sums), values, strict=True)]
    return found


def _cut(from_ms: int, to_ms: int, levels: tuple[int, ...]) -> Iterator[tuple[int, int, int]]:
    """Pieces of the time, each with the days of the totals that fill it, or 0."""
    if from_ms >= to_ms:
        return
    if not levels:
        yield 0, from_ms, to_ms
        return
    first_ms, last_ms = period_of(from_ms - 1, levels[0]) + levels[0] * DAY_MS, period_of(to_ms, levels[0])
    if first_ms >= last_ms:
        yield from _cut(from_ms, to_ms, levels[1:])
        return
    yield levels[0], first_ms, last_ms
    yield from _cut(from_ms, first_ms, levels[1:])
    yield from _cut(last_ms, to_ms, levels[1:])


def ranking(db: Database, scope: Scope) -> list[dict[str, Any]]:
    """The worst circuit first: by its losses, then by the time lost, then by its mean residual."""
    by_id, rows = {one.id: one for one in scope.circuits}, dict[str, dict[str, Any]]()
    for one in scope.circuits:
        counts = dict.fromkeys(("passages", "losses", "confirmed", "unreviewed", "lost_s", "measured", "sum_mv"), 0)
        rows[one.name] = {"circuit": one.name, "line": one.line, "box": one.box, "channel": one.channel, **counts}
    found = totals(db, scope, ("circuit", "train", "lost", "verdict"), ("n", "lost_s", "measured", "sum_mv"))
    for (id, train, lost, verdict), (count, lost_s, measured, sum_mv) in found.items():
        if train and id in by_id:
            row = rows[by_id[id].name]
            row["passages"] += count
            row["losses"] += lost * count
            row["confirmed"] += (verdict == "real") * count
            row["unreviewed"] += (lost and not verdict) * count
            row["lost_s"] += lost * lost_s
            row["measured"] += measured
            row["sum_mv"] += sum_mv
    for row in rows.values():
        measured, sum_mv = row.pop("measured"), row.pop("sum_mv")
        row |= {"mean_mv": round(sum_mv / measured, 1) if measured else None, "lost_s": round(row["lost_s"], 1)}
    return sorted(
        rows.values(), key=lambda row: (-row["losses"], -row["lost_s"], -(row["mean_mv"] or 0), row["circuit"])
    )


def trends(db: Database, scope: Scope) -> dict[str, list[dict[str, int]]]:
    """Passages and losses by the hour of the day and by week, in UTC. By day too, if they span a short time."""
    hours = [{"hour": hour, "passages": 0, "losses": 0} for hour in range(24)]
    by_week = totals(db, scope, ("period", "train", "lost"), HOURS)
    for (_, train, lost), counts in by_week.items():
        for row, count in zip(hours, counts, strict=True):
            row["passages"] += int(train * count)
            row["losses"] += int(lost * count)
    weeks = _periods(by_week, 7)
    is_short = len(weeks) * 7 <= _LONGEST_BY_DAY and _are_together(weeks)
    days = _periods(totals(db, scope, ("period", "train", "lost"), days=1), 1) if is_short else []
    return {"hours": hours, "weeks": weeks, "days": days}


def _are_together(weeks: list[dict[str, int]]) -> bool:
    return not weeks or weeks[-1]["start_ms"] - weeks[0]["start_ms"] <= _LONGEST_BY_DAY * DAY_MS


def _periods(found: dict[tuple[Any, ...], list[float]], days: int) -> list[dict[str, int]]:
    rows: dict[int, dict[str, int]] = defaultdict(lambda: {"passages": 0, "losses": 0})
    for (start_ms, train, lost), counts in found.items():
        if train:
            rows[start_ms]["passages"] += int(sum(counts))
            rows[start_ms]["losses"] += int(lost * sum(counts))
    return [{"start_ms": start_ms, "days": days, **row} for start_ms, row in sorted(rows.items())]
