"""Series in InfluxDB: every record in one database, and the long history in another."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from wayside.result import NAME_PATTERN
from wayside_supervisor.config import Influx, Retention
from wayside_supervisor.series import history
from wayside_supervisor.series.influx_api import InfluxApi, quoted, rows
from wayside_supervisor.series.influx_writer import InfluxWriter
from wayside_supervisor.series.lines import TAGS, field_name
from wayside_supervisor.storage.records import Record, Refusal, Selection, Table

HISTORY_SUFFIX = "_history"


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
            return self._raw.write(tables, history.marks(tables, self._now_ns(), self._raw.oldest_ns()))
        refusals = self._raw.write(tables)
        self._kept.write(tables)
        return refusals

    def query(self, selection: Selection) -> list[Record]:
        if not re.fullmatch(NAME_PATTERN, selection.kind or ""):
            return []
        terms = [f'"{name}" = {quoted(_tag(value))}' for name, value in selection.matches().items() if name != "kind"]
        for bound, time_ns in ((">=", selection.since_ns), ("<", selection.until_ns)):
            if time_ns is not None:
                terms.append(f"time {bound} {min(max(time_ns, 3 - 2**63), 2**63 - 3)}")
        where = f"WHERE {' AND '.join(terms)}" if terms else ""
        text = f'SELECT * FROM "{selection.kind}" {where} ORDER BY time DESC LIMIT {selection.limit:d}'
        found = rows(self._api.query(self._raw.database, text))
        return [_record(selection.kind or "", row) for row in reversed(found)]

    def kinds(self, box: str) -> list[str]:
        found = self._api.query(self._raw.database, f'SHOW TAG VALUES WITH KEY = "box" WHERE box = {quoted(box)}')
        return sorted(series["name"] for series in found if series.get("values"))

    def maintain(self) -> None:
        self._history.catch_up()

    def summarise_at_once(self) -> None:
        self._history.catch_up(at_once=True)

    def close(self) -> None:
        self._api.close()


def _tag(value: str | int) -> str:
    """An empty text matches the series that lack the tag."""
    return ("true" if value else "") if isinstance(value, bool) else str(value)


def _record(kind: str, row: dict[str, Any]) -> Record:
    time_ns = row.pop("time")
    tags = {name: row.pop(name, None) or "" for name in TAGS}
    fields = {field_name(key): value for key, value in row.items() if value is not None}
    tags |= {"channel": int(tags["channel"]) if tags["channel"] else None, "shadow": bool(tags["shadow"])}
    return Record.model_validate({"kind": kind, "time_ns": time_ns, "fields": fields, **tags})
