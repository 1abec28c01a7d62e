"""The loop that takes events to passages. It starts at the oldest stored event, so an upgrade brings the past in."""

import logging
import sqlite3
import threading
import time

from wayside_supervisor._trial import renames, schema, testimony
from wayside_supervisor._trial.assembly import LONGEST_BRIDGE_S, assemble
from wayside_supervisor._trial.circuits import Circuit, Circuits
from wayside_supervisor._trial.journal import CONTEXT_S, Journal
from wayside_supervisor._trial.store import PassageStore
from wayside_supervisor.site.layout import Layout
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.events import Events

log = logging.getLogger(__name__)

_EVENTS_A_PASS = 500
_LONGEST_LOCK_S = 0.05
"""Alarms wait for the same database, so a backlog is worked off in short transactions."""
_FAULTS = (ArithmeticError, LookupError, TypeError, ValueError)


class PassageService:
    def __init__(self, db: Database, events: Events, layout: Layout) -> None:
        self.db, self._events = db, events
        self._passing = threading.Lock()
        schema.migrate(db)
        self.circuits, self.store = Circuits(db), PassageStore(db)
        self.adopt(layout)

    def adopt(self, layout: Layout) -> None:
        """Follow a layout, at the start or when it has been read again."""
        with self.db.transaction():
            before, self.layout = self.circuits.by_id, layout
            self.circuits.adopt(layout)
            after = self.circuits.by_id
            renames.rename_alarms(self.db, layout)
            renames.rename_windows(self.db, {one.name: after[id].name for id, one in before.items() if id in after})
            if not before:
                schema.mark_all_evidence(self.db)

    def waiting(self) -> bool:
        """Whether the passages are behind the events."""
        return self._cursor() < self._events.last_id() or bool(self.db.one("SELECT 1 FROM passage_backlog LIMIT 1"))

    def is_far_behind(self) -> bool:
        """By more than the second or so that a live fleet always is, as after an upgrade."""
        pieces = self.db.rows("SELECT count(*) FROM (SELECT 1 FROM passage_backlog LIMIT 1000)")[0][0]
        return (
            pieces > 2 * len(self.circuits.by_id) or pieces == 1000 or self._cursor() + 10_000 < self._events.last_id()
        )

    def run_once(self) -> bool:
        """One pass. True if there is more to do."""
        try:
            with self._passing:
                return self._take_events() or self._work_off_backlog()
        except BaseException:
            self.circuits.reload()  # Memory may hold what the database has rolled back.
            raise

    def _cursor(self) -> int:
        return int(self.db.rows("SELECT event FROM trial_cursor")[0][0])

    def _take_events(self) -> bool:
        events = self._events.after(self._cursor(), _EVENTS_A_PASS)
        if not events:
            return False
        with self.db.transaction():
            journal = Journal(self.db, self._events, self.circuits)
            for event in events:
                try:
                    journal.take(event)
                except _FAULTS:
                    log.exception("event %d from %s cannot be read for passages", event.id, event.box)
            journal.finish()
            self.db.execute("UPDATE trial_cursor SET event = ?", [events[-1].id])
        return len(events) == _EVENTS_A_PASS

    def _work_off_backlog(self) -> bool:
        """The newest first, so that today's passages do not wait for last year's."""
        newest = "SELECT * FROM passage_backlog ORDER BY piece DESC LIMIT 1"
        if not self.db.one(newest):
            return False
        deadline = time.monotonic() + _LONGEST_LOCK_S
        with self.db.transaction():
            while row := self.db.one(newest):
                self._rebuild_safely(row)
                if time.monotonic() > deadline:
                    return True
        return False

    def _rebuild_safely(self, row: sqlite3.Row) -> None:
        self.db.execute("DELETE FROM passage_backlog WHERE piece = ? AND circuit = ?", [row["piece"], row["circuit"]])
        if circuit := self.circuits.by_id.get(row["circuit"]):
            try:
                self._rebuild(circuit, row["from_s"], row["to_s"])
            except _FAULTS:
                log.exception("the passages of %r from %.0f s cannot be made", circuit.name, row["from_s"])

    def _rebuild(self, circuit: Circuit, from_s: float, to_s: float) -> None:
        edges = [
            from_s,
            to_s,
            *(edge for row in self.store.around(circuit.id, from_s, to_s) for edge in self.store.head(row)),
        ]
        said = testimony.gather(self.db, self._events, circuit, min(edges) - CONTEXT_S, max(edges) + CONTEXT_S)
        if placed := self.circuits.placed(circuit):
            reach = min(edges) - 2 * LONGEST_BRIDGE_S, max(edges) + 2 * LONGEST_BRIDGE_S
            said.visits = testimony.visits(self._events, *placed, *reach)
        self.store.reconcile(circuit, assemble(said), min(edges), max(edges), said.pending_s)
