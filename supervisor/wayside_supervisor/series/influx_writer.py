"""Writing tables to one InfluxDB database, and finding the records that it refuses."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from wayside_supervisor.series.influx_api import InfluxApi, RefusedError, TooLargeError
from wayside_supervisor.series.lines import to_lines
from wayside_supervisor.storage.records import SECOND_NS, Refusal, Table, timelines

_VALUES_PER_BODY = 40_000
_SEARCH_WRITES = 64
"""What one table may cost in the search for its bad rows. Past that they are set aside with their neighbours."""


class InfluxWriter:
    def __init__(self, api: InfluxApi, database: str, now_ns: Callable[[], int]) -> None:
        self._api, self.database, self._now_ns = api, database, now_ns
        self.kept_s = 0.0

    def oldest_ns(self) -> int:
        return self._now_ns() - int(self.kept_s * SECOND_NS) if self.kept_s else -(2**63)

    def write(self, tables: Sequence[Table], extra: bytes = b"") -> list[Refusal]:
        """`extra` is lines that go along with the records."""
        oldest_ns, refusals = self.oldest_ns(), []
        if any(min(times_ns) < oldest_ns for times_ns in timelines(tables)):
            cause = f"older than the {self.kept_s / 86400:g} days that InfluxDB keeps"
            parts = [table.split(oldest_ns, 2**63) for table in tables]
            tables, refusals = [young for young, _ in parts if young], [Refusal(old, cause) for _, old in parts if old]
        for body in _bodies(tables):
            refusals += self._write(body, extra)
        return refusals

    def _write(self, tables: Sequence[Table], extra: bytes) -> list[Refusal]:
        try:
            self._api.write(self.database, to_lines(tables, extra, self._api.version == 3))
        except RefusedError:
            if len(tables) == 1:
                refusals = self._search(tables[0], iter(range(_SEARCH_WRITES)))
            else:
                half = len(tables) // 2
                refusals = self._write(tables[:half], b"") + self._write(tables[half:], b"")
            self._write_what_it_takes(extra)
            return refusals
        return []

    def _write_what_it_takes(self, lines: bytes) -> None:
        if lines:
            try:
                self._api.write(self.database, lines)
            except RefusedError:
                return

    def _search(self, table: Table, allowance: Iterator[int]) -> list[Refusal]:
        """Writing a line twice is harmless, so the table is written again in ever smaller parts."""
        try:
            self._api.write(self.database, to_lines([table], tag_all=self._api.version == 3))
        except RefusedError as error:
            parts = _parts(table, str(error))
            if not parts or (not isinstance(error, TooLargeError) and next(allowance, None) is None):
                return [Refusal(table, f"InfluxDB refused it: {error}")]
            return [refusal for part in parts for refusal in self._search(part, allowance)]
        return []


def _parts(table: Table, complaint: str) -> list[Table]:
    """Smaller tables of which some may be accepted. There are none when the complaint is about all of this one."""
    blamed = [
        name for name in table.fields if re.search(rf"""(field|column) \\?["']{re.escape(name)}\\?["']""", complaint)
    ]
    if blamed and len(table.fields) > 1:
        others = {name: column for name, column in table.fields.items() if name != blamed[0]}
        return [replace(table, fields=others), replace(table, fields={blamed[0]: table.fields[blamed[0]]})]
    if (
        len(table) == 1
        or "invalid column type" in complaint
        or "would exceed" in complaint
        or complaint.endswith(f"dropped={len(table)}")
    ):
        return []
    half = len(table) // 2
    return [table.take(range(half)), table.take(range(half, len(table)))]


def _bodies(tables: Sequence[Table]) -> Iterator[list[Table]]:
    """Groups that stay well under InfluxDB's limit of 25 MB a request."""
    body: list[Table] = []
    values = 0
    for table in tables:
        size = len(table.times_ns) * len(table.fields)
        if body and values + size > _VALUES_PER_BODY:
            yield body
            body, values = [], 0
        if size > _VALUES_PER_BODY:
            step, rows = _VALUES_PER_BODY // len(table.fields), range(len(table))
            yield from ([table.take(rows[first : first + step])] for first in rows[::step])
        else:
            body.append(table)
            values += size
    if body:
        yield body
