"""Ten-minute summaries and a copy of the events, in a second database that keeps them for years.

A continuous query would miss a backlog that arrives late. So each write carries marks, in InfluxDB itself, that name
the kinds and hours that it touched; the main process summarises what is marked. A mark is pending while its `written`
differs from its `done`, so one that is written again during the summary stays pending, whatever the clocks say.
"""

import logging
import random
from collections.abc import Callable, Sequence
from typing import Any

from wayside_supervisor.series.influx_api import InfluxApi, RefusedError, quoted, rows
from wayside_supervisor.series.influx_writer import InfluxWriter
from wayside_supervisor.storage.records import DAY_NS, SECOND_NS, Columns, SeriesKey, Table

log = logging.getLogger(__name__)

WINDOW_NS = 600 * SECOND_NS
MARKS = "wayside-pending"
"""No kind can have this name."""

_LATE_SPAN_NS = 36 * WINDOW_NS
"""A late mark is for one box and covers six hours. Any other is for the whole fleet and covers one window."""
_SETTLE_NS = 30 * SECOND_NS
_SEARCH_EVERY_NS = 3600 * SECOND_NS
_FLEET = "*"
_BOXES_PER_QUERY = 100
_MARKS_PER_ROUND = 2000


def marks(tables: Sequence[Table], now_ns: int, oldest_ns: int) -> bytes:
    touched: set[tuple[str, str, int]] = set()
    late_ns = now_ns - WINDOW_NS
    last = None
    for table in tables:
        if last and table.times_ns is last.times_ns and table.key[:2] == last.key[:2]:
            continue
        last = table
        first_ns, last_ns = min(table.times_ns), max(table.times_ns)
        box, span_ns = (_FLEET, WINDOW_NS) if first_ns > late_ns else (table.key.box, _LATE_SPAN_NS)
        for time_ns in (first_ns, last_ns) if last_ns - first_ns < span_ns else table.times_ns:
            # A mark lies at the end of its span, so that it is never too old while a record in the span is not.
            touched.add((table.key.kind, box, time_ns - time_ns % span_ns + span_ns - 1))
    return "".join(
        f"{MARKS},of_box={box},of_kind={kind} done=0i,written={now_ns}i {end_ns}\n"
        for kind, box, end_ns in touched
        if end_ns > oldest_ns
    ).encode()


class History:
    def __init__(self, api: InfluxApi, raw: InfluxWriter, kept: InfluxWriter, now_ns: Callable[[], int]) -> None:
        self._api, self._raw, self._kept, self._now_ns = api, raw, kept, now_ns
        self._searched_ns = 0
        self._late_ns = 0

    def note(self, marks: bytes) -> None:
        """A backlog that this process writes need not wait for the next search of the past."""
        if marks.count(b"\n") > marks.count(b"of_box=*"):
            self._late_ns = self._now_ns()

    def catch_up(self, at_once: bool = False) -> None:
        """`at_once` takes windows that are still open too. Their next records mark them again."""
        settled_ns = self._now_ns() + (WINDOW_NS if at_once else -_SETTLE_NS)
        due = f"written != done AND written < {settled_ns}"
        pending = self._marks(due)
        pending = [mark for mark in pending if mark["of_box"] != _FLEET or mark["time"] < settled_ns]
        # In no fixed order, so that a mark whose query always fails cannot hold up the others for ever.
        for mark in random.sample(pending, min(len(pending), _MARKS_PER_ROUND)):
            box, kind, end_ns = mark["of_box"], mark["of_kind"], mark["time"]
            if box == _FLEET:
                boxes = self._boxes(kind, end_ns + 1 - WINDOW_NS)
                for first in range(0, len(boxes), _BOXES_PER_QUERY):
                    self._summarise(kind, boxes[first : first + _BOXES_PER_QUERY], end_ns + 1 - WINDOW_NS, end_ns)
            else:
                self._summarise(kind, [box], end_ns + 1 - _LATE_SPAN_NS, end_ns)
            done = f"{MARKS},of_box={box},of_kind={kind} done={mark['written']}i {end_ns}"
            try:
                self._api.write(self._raw.database, done.encode())
            except RefusedError as error:
                log.debug("a mark outlived its records: %s", error)

    def _marks(self, due: str) -> list[dict[str, Any]]:
        """On InfluxDB 3 the whole past takes many queries, so it is searched only now and then."""
        now_ns = self._now_ns()
        is_stale = self._searched_ns <= self._late_ns + _SETTLE_NS or abs(now_ns - self._searched_ns) > _SEARCH_EVERY_NS
        whole = self._api.version < 3 or is_stale
        first_ns = max(self._raw.oldest_ns(), 0) if whole else now_ns - DAY_NS
        pieces = self._api.in_pieces(
            self._raw.database, lambda when: f'SELECT * FROM "{MARKS}" WHERE {due} AND {when}', first_ns, 2**62
        )
        found = [mark for piece in pieces for mark in piece]
        if whole and len(found) <= _MARKS_PER_ROUND:
            self._searched_ns = now_ns
        return found

    def _boxes(self, kind: str, first_ns: int) -> list[str]:
        # InfluxDB 3 looks at the last 24 hours, unless it is told a time.
        when = f" WHERE time >= {first_ns} AND time < {first_ns + WINDOW_NS}" if self._api.version == 3 else ""
        found = self._api.query(self._raw.database, f'SHOW TAG VALUES FROM "{kind}" WITH KEY = "box"{when}')
        return [row["value"] for row in rows(found)]

    def _summarise(self, kind: str, boxes: list[str], first_ns: int, last_ns: int) -> None:
        among = " OR ".join(f"box = {quoted(box)}" for box in boxes)
        text = (
            f'SELECT mean(*), min(*), max(*), count(*) FROM "{kind}" WHERE ({among}) '
            f"AND time >= {max(first_ns, self._raw.oldest_ns() // WINDOW_NS * WINDOW_NS)} AND time <= {last_ns} "
            "GROUP BY time(10m), box, channel, criterion, shadow, source, version fill(none)"
        )
        tables = [_summary(kind, row) for row in rows(self._api.query(self._raw.database, text))]
        for refusal in self._kept.write([table for table in tables if table.fields]):
            log.warning("a summary of %s from %s is not kept: %s", kind, refusal.table.key.box, refusal.cause)


def _summary(kind: str, row: dict[str, Any]) -> Table:
    channel = int(row["channel"]) if row.get("channel") else None
    shadow = row.get("shadow") == "true"
    key = SeriesKey(row["box"], kind, row["criterion"], row["version"], row["source"], channel, shadow)
    fields: Columns = {
        name: [float(value)]
        for name, value in row.items()
        if name.startswith(("mean_", "min_", "max_", "count_")) and value is not None
    }
    return Table(key, "mixed", [row["time"]], fields)
