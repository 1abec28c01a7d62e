"""Copies the timelines to InfluxDB, as the measurement `wayside-state`, for Grafana.

Grafana draws each point's state until the next point. So there is a point at each change, and one every five minutes,
which any range can find. The last point always lies ahead and says `unknown`: a timeline ends in that by itself if the
supervisor stops. A point cannot be taken back, only written again, so the times at which silences began are kept.
"""

import logging
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise

from wayside_supervisor._states.hearing import Hearing, live_boot
from wayside_supervisor._states.timeline import UNKNOWN, Series, Stretch, Timelines
from wayside_supervisor.core import Supervisor
from wayside_supervisor.series import StoreUnavailableError
from wayside_supervisor.storage.records import DAY_NS, SECOND_NS

log = logging.getLogger(__name__)

MEASUREMENT = "wayside-state"
"""No kind can have this name."""
STEP_NS = 300 * SECOND_NS

_LOOK_BACK_NS = 31 * DAY_NS
_BOX_BACK_NS = 3 * 3600 * SECOND_NS
"""A box that changes its mind about being heard can do so for 2.5 of the longest interval."""
_EVENTS_A_PASS = 20_000
_WORK_S = 0.4
_SCHEMA = """
CREATE TABLE state_backlog (box TEXT NOT NULL, from_ns INTEGER NOT NULL, to_ns INTEGER NOT NULL);
CREATE INDEX state_backlog_in_order ON state_backlog (to_ns);
CREATE TABLE state_edges (box TEXT, time_ns INTEGER, PRIMARY KEY (box, time_ns)) WITHOUT ROWID;
CREATE TABLE state_cursor (event INTEGER NOT NULL, step_ns INTEGER NOT NULL);
INSERT INTO state_cursor SELECT coalesce(max(id), 0), coalesce(min(received_ns), 9e18) FROM events;
"""


class Export:
    def __init__(
        self, supervisor: Supervisor, hearing: Hearing, timelines: Timelines, write: Callable[[list[str]], None]
    ) -> None:
        self._supervisor, self._db, self._now_ns = supervisor, supervisor.db, supervisor.now_ns
        self._hearing, self._timelines, self._write = hearing, timelines, write
        days = supervisor.config.retention.raw_days
        self._back_ns = min(_LOOK_BACK_NS, days * DAY_NS - STEP_NS) if days else _LOOK_BACK_NS
        self._live: dict[str, str | None] = {}
        self._lock = threading.Lock()
        self._db.migrate("state_export", [_SCHEMA])

    def run(self) -> None:
        """What cannot be written now is written by a later call."""
        with self._lock:
            self._hearing.save(self._queue)
            if self._supervisor.ingest.delivery.trouble:
                return
            self._queue_what_time_has_changed()
            try:
                self._write_changes()
                self._write_backlog()
            except StoreUnavailableError as error:
                log.debug("states must wait: %s", error)

    def _queue(self, box: str, from_ns: int, to_ns: int) -> None:
        """In pieces of a day, so that the present never waits long for the past."""
        now_ns = self._now_ns()
        from_ns, to_ns = max(from_ns, now_ns - self._back_ns), min(to_ns, now_ns)
        rows = [(box, max(from_ns, end_ns - DAY_NS), end_ns) for end_ns in range(to_ns, from_ns - 1, -DAY_NS)]
        self._db.execute_many("INSERT INTO state_backlog VALUES (?, ?, ?)", rows)

    def _queue_what_time_has_changed(self) -> None:
        now_ns = self._now_ns()
        boxes = [box for box in self._supervisor.fleet.boxes() if not box.revoked or self._live.get(box.name)]
        live = {box.name: live_boot(box, now_ns) for box in boxes}
        turned = [name for name, boot in live.items() if self._live.get(name, "") != boot]
        done_ns, step_ns = self._db.rows("SELECT step_ns FROM state_cursor")[0][0], now_ns - now_ns % STEP_NS
        if turned or done_ns != step_ns:
            with self._db.transaction():
                for name in turned:
                    self._queue(name, now_ns - _BOX_BACK_NS, now_ns)
                for name in live if done_ns != step_ns else ():
                    self._queue(name, min(done_ns + STEP_NS, step_ns), now_ns)
                self._db.execute("UPDATE state_cursor SET step_ns = ?", [step_ns])
                if done_ns != step_ns:
                    self._db.execute("DELETE FROM state_edges WHERE time_ns < ?", [now_ns - _LOOK_BACK_NS])
        self._live = live

    def _write_changes(self) -> None:
        done = self._db.rows("SELECT event FROM state_cursor")[0][0]
        last, now_ns = min(self._supervisor.events.last_id(), done + _EVENTS_A_PASS), self._now_ns()
        if last <= done:
            return
        lines: list[str] = []
        old: dict[str, int] = {}
        for one, from_ns in self._timelines.changed(done, last):
            if from_ns < now_ns - _BOX_BACK_NS:
                old[one.box] = min(from_ns, old.get(one.box, from_ns))
            else:
                lines += self._lines(one.box, [one], min(from_ns, now_ns), now_ns)
        self._write(lines)
        with self._db.transaction():
            for box, from_ns in old.items():
                self._queue(box, from_ns, now_ns)
            self._db.execute("UPDATE state_cursor SET event = ?", [last])

    def _write_backlog(self) -> None:
        began_s, lines, done = time.thread_time(), [], []
        newest = "SELECT rowid, box, from_ns, to_ns FROM state_backlog ORDER BY to_ns DESC LIMIT 500"
        for id, box, from_ns, to_ns in self._db.rows(newest):
            lines += self._lines(box, [None, *self._timelines.series(box)], from_ns, to_ns)
            done.append([id])
            if time.thread_time() - began_s > _WORK_S:
                break
        if done:
            self._write(lines)
            self._db.execute_many("DELETE FROM state_backlog WHERE rowid = ?", done)

    def _lines(self, box: str, series: Sequence[Series | None], from_ns: int, to_ns: int) -> list[str]:
        """None stands for the link to the box."""
        now_ns = self._now_ns()
        last_ns = now_ns - now_ns % STEP_NS + STEP_NS
        reaches_now = to_ns > now_ns - 2 * STEP_NS
        to_ns = last_ns + 1 if reaches_now else to_ns + 1
        sql = "SELECT time_ns FROM state_edges WHERE box = ? AND time_ns >= ? AND time_ns < ?"
        kept = {row[0] for row in self._db.rows(sql, [box, from_ns, to_ns])}
        regular = range(from_ns + -from_ns % STEP_NS, to_ns, STEP_NS)
        lines: list[str] = []
        edges: set[int] = set()
        for one in series:
            # From just before, so that a stretch that is only cut by the range gives no point.
            span = from_ns - 1, to_ns
            stretches = self._timelines.states([one], *span) if one else self._timelines.link(box, *span)
            starts_ns = [stretch.from_ns for stretch in stretches]
            edges |= {b.from_ns for a, b in pairwise(stretches) if a.heard != b.heard}
            head = _head(box, one)
            for time_ns in sorted({*starts_ns[1:], *regular, *kept}):
                lines.append(f'{head}"{_text(stretches[bisect_right(starts_ns, time_ns) - 1])}" {time_ns}')
            if reaches_now:
                lines.append(f'{head}"{UNKNOWN}" {last_ns + STEP_NS}')
        if edges - kept:
            self._db.execute_many("INSERT OR IGNORE INTO state_edges VALUES (?, ?)", [(box, at) for at in edges - kept])
        return lines


def _head(box: str, one: Series | None) -> str:
    if one is None:
        return f"{MEASUREMENT},box={box},of=wayside-link state="
    channel = "" if one.channel is None else f",channel={one.channel}"
    return f"{MEASUREMENT},box={box}{channel},criterion={one.criterion},of={one.kind},source={one.source} state="


def _text(stretch: Stretch) -> str:
    return stretch.state[:200].replace("\\", "\\\\").replace('"', '\\"').replace("\n", " ")
