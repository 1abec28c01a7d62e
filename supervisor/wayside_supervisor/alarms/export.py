"""Copies each change of an alarm to the series store, as the measurement `alarm`, for Grafana.

A point has `alarm_id`, `change`, `state`, `priority` (1 to 4), `active`, `condition`, `title`, `place` and `by`.
"""

import logging
import sqlite3

import wayside
from wayside_supervisor.alarms.store import AlarmStore
from wayside_supervisor.series import Store, StoreUnavailableError
from wayside_supervisor.storage.records import SeriesKey, Table

log = logging.getLogger(__name__)

_CURSOR = "series"
_CHANGES = """
SELECT c.*, a.box, a.channel, a.condition, a.title, a.place FROM alarm_changes c JOIN alarms a ON a.id = c.alarm
WHERE c.id > ? AND c.change NOT IN ('comment', 'notified', 'not_notified') ORDER BY c.id LIMIT 1000
"""


def export_changes(store: AlarmStore, series: Store) -> None:
    """What cannot be written now is written by a later call."""
    while rows := store.db.rows(_CHANGES, [store.cursor(_CURSOR)]):
        try:
            refusals = series.write([_table(row) for row in rows], events=True)
        except StoreUnavailableError as error:
            log.debug("changes of alarms must wait: %s", error)
            return
        for refusal in refusals:
            log.warning("the series store refused a change of an alarm: %s", refusal.cause)
        store.move_cursor(_CURSOR, rows[-1]["id"])


def _table(row: sqlite3.Row) -> Table:
    key = SeriesKey(
        row["box"] or "supervisor", "alarm", "supervisor", wayside.__version__, "alarms", row["channel"], False
    )
    # Changes at one instant would overwrite each other, so the nanoseconds within the millisecond count them.
    time_ns = round(row["time_s"] * 1000) * 1_000_000 + row["id"] % 1_000_000
    fields = {name: row[name] for name in ("change", "state", "condition", "title", "place")}
    fields |= {"alarm_id": float(row["alarm"]), "priority": float(row["priority"]), "active": bool(row["active"])}
    return Table(key, "synced", [time_ns], {name: [value] for name, value in {**fields, "by": row["who"]}.items()})
