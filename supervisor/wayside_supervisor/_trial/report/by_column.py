"""Passages and losses by the value of each joined column."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wayside_supervisor._trial.joins import Joined, Joins, Rows, Times, cell_of
from wayside_supervisor._trial.totals import Scope

_MOST_NAMES, _BANDS = 12, 6
_Counts = dict[Any, list[int]]
"""Passages and losses, by value."""


def by_column(joins: Joins, scope: Scope) -> list[dict[str, Any]]:
    tables = joins.tables()
    if not tables:
        return []
    db, span = joins.db, [scope.since_ms, scope.until_ms]
    # One text for each circuit is read many times faster than a row for each passage.
    starts = "SELECT circuit, group_concat(start_ms) FROM passages INDEXED BY"
    sql = f"{starts} passages_of_note WHERE worth > 0 AND lost AND start_ms >= ? AND start_ms < ? GROUP BY circuit"
    losses: dict[int, str] = dict(map(tuple, db.rows(sql, span)))
    tallies = [_Tally(table, Rows(db, table, span[0] / 1000, span[1] / 1000)) for table in tables]
    totals = np.zeros(2, int)
    for circuit in scope.circuits:
        sql = f"{starts} passages_of_circuit WHERE circuit = ? AND start_ms >= ? AND start_ms < ? AND train"
        both = _times(db.rows(sql, [circuit.id, *span])[0][1]), _times(losses.get(circuit.id))
        totals += [len(one) for one in both]
        for tally in tallies:
            for side, starts_s in enumerate(both):
                for cells, index in tally.rows.match(circuit, starts_s):
                    tally.add(cells, side, np.bincount(index[index >= 0], minlength=len(cells)))
    return [column for tally in tallies for column in tally.columns(totals.tolist())]


def _times(text: str | None) -> Times:
    return np.fromstring(text or "", np.int64, sep=",") / 1000


class _Tally:
    """Counts go to a table's rows first, and from those to the values of its columns."""

    def __init__(self, table: Joined, rows: Rows) -> None:
        self.table, self.rows = table, rows
        self._pending: dict[int, tuple[list[dict[str, Any]], Any]] = {}
        self._counts: dict[str, _Counts] = {name: {} for name in table.columns}

    def add(self, cells: list[dict[str, Any]], side: int, counts: Any) -> None:
        if id(cells) not in self._pending and sum(len(one) for one, _ in self._pending.values()) > 100_000:
            self._settle()
        self._pending.setdefault(id(cells), (cells, np.zeros((len(cells), 2), int)))[1][:, side] += counts

    def columns(self, totals: list[int]) -> Iterator[dict[str, Any]]:
        self._settle()
        for name, counts in self._counts.items():
            groups = _bands(counts) if self.table.columns[name] == "number" else _names(counts)
            left = [total - sum(one[side] for one in counts.values()) for side, total in enumerate(totals)]
            groups += [("no value", left)] if left[0] else []
            rows = [{"value": value, "passages": passages, "losses": lost} for value, (passages, lost) in groups]
            yield {"column": f"{self.table.name}.{name}", "groups": rows}

    def _settle(self) -> None:
        for cells, counts in self._pending.values():
            for at in np.flatnonzero(counts.any(axis=1)).tolist():
                passages, lost = counts[at].tolist()
                for name in cells[at].keys() & self._counts.keys():
                    own = self._counts[name].setdefault(cell_of(self.table, cells[at], name), [0, 0])
                    own[0] += passages
                    own[1] += lost
        self._pending.clear()


def _sum(counts: list[list[int]]) -> list[int]:
    return [sum(one[side] for one in counts) for side in (0, 1)]


def _names(counts: _Counts) -> list[tuple[str, list[int]]]:
    """Those with the most losses, and the rest together."""
    ranked = sorted(counts.items(), key=lambda item: (-item[1][1], -item[1][0], item[0]))
    rest = [own for _, own in ranked[_MOST_NAMES:]]
    return [*ranked[:_MOST_NAMES], *([(f"{len(rest)} others", _sum(rest))] if rest else [])]


def _bands(counts: _Counts) -> list[tuple[str, list[int]]]:
    """Each value, if there are few. Otherwise ranges with about as many passages each."""
    values = sorted(counts)
    bands: list[list[float]] = []
    left, size = sum(counts[value][0] for value in values), 0
    for value in values:
        if not bands or len(values) <= _BANDS or size * (_BANDS - len(bands) + 1) >= left:
            bands.append([])
            left, size = left - size, 0
        bands[-1].append(value)
        size += counts[value][0]
    return [
        (f"{band[0]:g}" + (f" to {band[-1]:g}" if len(band) > 1 else ""), _sum([counts[value] for value in band]))
        for band in bands
    ]
