"""Series in InfluxDB: every record in one database, and the long history in another.

To leave shadows out, write `shadow != 'true'`, which works on every version. `shadow = ''` works on 1.x and 2 only,
because on 3 a record in service has `shadow="false"`. A field that is itself named `source`, `clock` or `shadow` is
stored as `source.value` and so on. Records of one series at one instant are stored a nanosecond apart.

The supervisor makes both databases. It changes the retention of one that someone else made only if the key is in the
config.
"""

import logging
import re
from collections.abc import Callable, Sequence
from typing import Any

from wayside.result import NAME_PATTERN
from wayside_supervisor.config import Influx, Retention
from wayside_supervisor.series import history
from wayside_supervisor.series.influx_api import InfluxApi, RefusedError, quoted
from wayside_supervisor.series.influx_writer import InfluxWriter
from wayside_supervisor.series.lines import TAGS, field_name
from wayside_supervisor.storage.records import Record, Refusal, Selection, Table

log = logging.getLogger(__name__)

HISTORY_SUFFIX = "_history"
_LINES_PER_WRITE = 5000
_FURTHEST_NS = 2**63 - 3


class InfluxStore:
    def __init__(self, settings: Influx, retention: Retention, now_ns: Callable[[], int], owner: bool = True) -> None:
        """Only the `owner` sets the retention: processes whose configs differ must not fight over it."""
        self.writers = settings.writers
        self._retention, self._now_ns, self._owner = retention, now_ns, owner
        self._api = InfluxApi(settings)
        self._raw = InfluxWriter(self._api, settings.database, now_ns)
        self._kept = InfluxWriter(self._api, settings.database + HISTORY_SUFFIX, now_ns)
        self._history = history.History(self._api, self._raw, self._kept, now_ns)

    def prepare(self) -> None:
        if not self._owner:
            self._api.query(self._raw.database, "SHOW MEASUREMENTS LIMIT 1")
            self._raw.kept_s = self._retention.raw_days * 86400
            return
        retention, given = self._retention, self._retention.model_fields_set
        self._raw.kept_s = self._api.create(self._raw.database, retention.raw_days, 1, "raw_days" in given)
        self._kept.kept_s = self._api.create(self._kept.database, retention.history_days, 28, "history_days" in given)

    def write(self, tables: Sequence[Table], events: bool = False) -> list[Refusal]:
        if not events:
            marks = history.marks(tables, self._now_ns(), self._raw.oldest_ns())
            self._history.note(marks)
            return self._raw.write(tables, marks)
        refusals = self._raw.write(tables)
        self._kept.write(tables)
        return refusals

    def query(self, selection: Selection) -> list[Record]:
        if not re.fullmatch(NAME_PATTERN, selection.kind or ""):
            return []
        terms = [_term(name, value) for name, value in selection.matches().items() if name != "kind"]
        first_ns = -_FURTHEST_NS if selection.since_ns is None else selection.since_ns
        last_ns = _FURTHEST_NS if selection.until_ns is None else selection.until_ns - 1
        span = [min(max(time_ns, -_FURTHEST_NS), _FURTHEST_NS) for time_ns in (first_ns, last_ns)]
        found: list[dict[str, Any]] = []

        def text(when: str) -> str:
            where, limit = " AND ".join([*terms, when]), selection.limit - len(found)
            return f'SELECT * FROM "{selection.kind}" WHERE {where} ORDER BY time DESC LIMIT {limit:d}'

        for piece in self._api.in_pieces(self._raw.database, text, span[0], span[1]):
            found += piece
            if len(found) >= selection.limit:
                break
        return [_record(selection.kind or "", row) for row in reversed(found)]

    def write_lines(self, lines: Sequence[str]) -> None:
        """Points of the supervisor's own, in line protocol. They are not summarised."""
        for first in range(0, len(lines), _LINES_PER_WRITE):
            try:
                self._api.write(self._raw.database, "\n".join(lines[first : first + _LINES_PER_WRITE]).encode())
            except RefusedError as error:
                log.warning("InfluxDB refused some states: %s", error)

    def kinds(self, box: str) -> list[str]:
        found = self._api.query(self._raw.database, f'SHOW TAG VALUES WITH KEY = "box" WHERE box = {quoted(box)}')
        names = (series["name"] for series in found if series.get("values"))
        return sorted(name for name in names if re.fullmatch(NAME_PATTERN, name))

    def maintain(self) -> None:
        self._history.catch_up()

    def summarise_at_once(self) -> None:
        self._history.catch_up(at_once=True)

    def close(self) -> None:
        self._api.close()


def _term(name: str, value: str | int) -> str:
    """A record in service has no `shadow` tag, or on InfluxDB 3 has `false`."""
    if name == "shadow":
        return f"\"shadow\" {'=' if value else '!='} 'true'"
    return f'"{name}" = {quoted(str(value))}'


def _record(kind: str, row: dict[str, Any]) -> Record:
    time_ns = row.pop("time")
    tags = {name: row.pop(name, None) or "" for name in TAGS}
    fields = {field_name(key): value for key, value in row.items() if value is not None}
    tags |= {"channel": int(tags["channel"]) if tags["channel"] else None, "shadow": tags["shadow"] == "true"}
    return Record.model_validate({"kind": kind, "time_ns": time_ns, "fields": fields, **tags})
