"""Keeps each line's history fed from the stores, and its alarms in line with it.

The last minutes are held in memory. Word of an earlier time has that time loaded again from the events table and
judged by the same rules, so data counts however late it comes.

Circuit and fibre records are left out if their box's clock is unset, or more than 30 s ahead.
"""

import logging
import math
from collections import deque

from wayside_supervisor.alarms.annunciator import Annunciator
from wayside_supervisor.alarms.reconcile import reconcile
from wayside_supervisor.alarms.timing import time_of
from wayside_supervisor.combining.history import LineHistory
from wayside_supervisor.combining.recall import heard_until_s, recall
from wayside_supervisor.combining.rules import findings
from wayside_supervisor.combining.watch import BUSY_S, Watch
from wayside_supervisor.series import Store, StoreUnavailableError
from wayside_supervisor.site.layout import Barrier, Layout, Line, Sensor
from wayside_supervisor.storage.events import Event, Events

log = logging.getLogger(__name__)

LIVE_S = 600.0
"""How far back a line is judged from memory. It is also the length of each piece of the past that is judged again."""
CONTEXT_S = 300.0
"""How much more is held on either side, so that whole passages are seen."""
LONGEST_SILENCE_S = 31 * 86400.0
"""When a sensor speaks again, this much of its silence is judged again."""
ASK_EVERY_S = 2.0
PIECES_A_PASS = 4

_SCHEMA = "CREATE TABLE combining_backlog (line TEXT NOT NULL, piece INTEGER NOT NULL, PRIMARY KEY (line, piece))"


class Feed:
    """`ask` may wait for InfluxDB, so it has a thread of its own. One other thread makes all other calls."""

    def __init__(self, annunciator: Annunciator, events: Events, series: Store, layout: Layout) -> None:
        self._annunciator, self._events, self._series, self._layout = annunciator, events, series, layout
        self._db = annunciator.store.db
        self._db.migrate("combining", [_SCHEMA])
        self._watches: dict[str, Watch] = {}
        self._on_box: dict[str, list[Watch]] = {}
        self._answers: deque[tuple[Watch, Sensor, float]] = deque()

    def load(self, last_taken: Event | None) -> None:
        """Start from the stores. What was taken just before a stop may not have been judged, so that is done again."""
        self._watches, self._on_box = {}, {}
        for line in self._layout.line:
            self._watch(line, surveyed=True)
        for history in self.histories:
            history.beside = [other for other in self.histories if _share_a_fibre(history.line, other.line)]
        if last_taken:
            stopped_s = last_taken.received_ns / 1e9
            for event in self._events.query(kind="obstacle", since_ns=round((stopped_s - LIVE_S) * 1e9), limit=10_000):
                self._watches_of(event)
            for watch in self._watches.values():
                self._reopen(watch.history, stopped_s, stopped_s)

    @property
    def histories(self) -> list[LineHistory]:
        return [watch.history for watch in self._watches.values()]

    def take(self, event: Event) -> None:
        time_s = time_of(event)
        for watch in self._watches_of(event):
            history = watch.history
            logs = [history.log_of(sensor) for sensor in history.sensors_of(event) if not isinstance(sensor, Barrier)]
            for each in (history, *history.beside):
                self._reopen(each, min([time_s, *(one.heard_s for one in logs if one.changes)]), time_s)
                self._watches[each.line.name].stir(self._annunciator.now_s())
            history.add(event)

    def ask(self) -> None:
        """Where a verdict waits for a sensor, see from its routine records how far it has been heard."""
        for watch in list(self._watches.values()):
            now_s = self._annunciator.now_s()
            if abs(now_s - watch.asked_s) < ASK_EVERY_S:
                continue
            watch.asked_s = now_s
            try:
                self._answers.extend(
                    [(watch, each, heard_until_s(self._series, each, now_s)) for each in watch.awaited()]
                )
            except StoreUnavailableError as error:
                log.debug("verdicts stay unknown: %s", error)
                return

    def take_answers(self) -> None:
        """Call this before taking events: a routine record vouches only for the events that were stored before it."""
        while self._answers:
            watch, sensor, heard_s = self._answers.popleft()
            sensor_log = watch.history.log_of(sensor)
            if sensor_log.changes and heard_s > sensor_log.heard_s:
                self._reopen(watch.history, sensor_log.heard_s, heard_s)
                sensor_log.hear(heard_s)
                watch.stir(self._annunciator.now_s())

    def forget(self, silent_boxes: frozenset[str]) -> None:
        before_s = self._annunciator.now_s() - LIVE_S - CONTEXT_S
        for history in self.histories:
            history.silent_boxes = silent_boxes
            if history.since_s < before_s - 60:
                history.forget(before_s)

    def review(self) -> None:
        """Judge the lines that need it, and a little of the past. Only a change takes the database's write lock."""
        for watch in self._watches.values():
            now_s = self._annunciator.now_s()
            if watch.is_due(now_s):
                found = findings(watch.history, now_s)
                if found != watch.findings:
                    with self._db.transaction():
                        reconcile(self._annunciator, _scope(watch), found, now_s - LIVE_S, math.inf)
                watch.judged(found, now_s)
        for line, piece in self._db.rows("SELECT * FROM combining_backlog ORDER BY piece LIMIT ?", [PIECES_A_PASS]):
            with self._db.transaction():
                self._db.execute("DELETE FROM combining_backlog WHERE line = ? AND piece = ?", [line, piece])
                if line in self._watches:
                    self._review_the_past(self._watches[line], piece * LIVE_S)

    def _review_the_past(self, watch: Watch, from_s: float) -> None:
        live, now_s = watch.history, self._annunciator.now_s()
        past, *past.beside = (
            recall(self._events, each.line, from_s - CONTEXT_S, from_s + LIVE_S + CONTEXT_S, each.surveyed)
            for each in (live, *live.beside)
        )
        for sensor in live.line.sensors:
            past.log_of(sensor).hear(live.log_of(sensor).heard_s)
        found = findings(past, now_s)
        reconcile(self._annunciator, _scope(watch), found, from_s, min(from_s + LIVE_S, now_s - LIVE_S + BUSY_S))
        watch.remember_doubts(found, now_s)

    def _reopen(self, history: LineHistory, from_s: float, to_s: float) -> None:
        """More is known of this time. Whatever of it is too old for memory is queued to be judged again."""
        to_s = min(to_s, self._annunciator.now_s() - LIVE_S) + BUSY_S
        from_s = max(from_s - CONTEXT_S / 2, to_s - LONGEST_SILENCE_S)
        if from_s <= to_s:
            pieces = range(math.floor(from_s / LIVE_S), math.floor(to_s / LIVE_S) + 1)
            rows = [(history.line.name, piece) for piece in pieces]
            self._db.execute_many("INSERT OR IGNORE INTO combining_backlog VALUES (?, ?)", rows)

    def _watches_of(self, event: Event) -> list[Watch]:
        """A barrier that the layout does not place gets a line to itself."""
        watches = [watch for watch in self._on_box.get(event.box, ()) if watch.history.sensors_of(event)]
        if not watches and event.kind == "obstacle" and not event.shadow:
            name = f"{event.box}/{event.source}"
            barrier = Barrier.model_construct(name=name, box=event.box, source=event.source, from_m=0.0, to_m=1.0)
            watches = [self._watch(Line.model_construct(name=f"/{name}", barrier=[barrier]), surveyed=False)]
        return watches

    def _watch(self, line: Line, surveyed: bool) -> Watch:
        now_s = self._annunciator.now_s()
        watch = self._watches[line.name] = Watch(recall(self._events, line, now_s - LIVE_S - CONTEXT_S, None, surveyed))
        watch.stir(now_s)
        for box in {sensor.box for sensor in line.sensors}:
            self._on_box.setdefault(box, []).append(watch)
        return watch


def _share_a_fibre(line: Line, other: Line) -> bool:
    return line is not other and any(fibre.is_same(theirs) for fibre in line.fibre for theirs in other.fibre)


def _scope(watch: Watch) -> str:
    return f"line {watch.history.line.name}"
