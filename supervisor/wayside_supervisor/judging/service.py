"""The loop that takes events to alarms. Its place in the events is stored with what it made of them."""

import logging
import threading
import time
from collections.abc import Callable

from wayside_supervisor.alarms.annunciator import Annunciator
from wayside_supervisor.alarms.reports import Reports
from wayside_supervisor.alarms.silence import Silence
from wayside_supervisor.combining.feed import Feed
from wayside_supervisor.judging._own_obstacles import LineEvents
from wayside_supervisor.series import Store
from wayside_supervisor.site.fleet import Fleet
from wayside_supervisor.site.layout import Layout
from wayside_supervisor.storage.events import Event, Events

log = logging.getLogger(__name__)

EVENTS_A_PASS = 1000
FLEET_EVERY_S = 3.0
LONGEST_BACKLOG_S = 5.0

_CURSOR = "events"


class AlarmService:
    def __init__(self, annunciator: Annunciator, events: Events, series: Store, fleet: Fleet, layout: Layout) -> None:
        self.annunciator = annunciator
        self._store, self._events, self._series, self._fleet = annunciator.store, events, series, fleet
        self._pass = threading.RLock()
        self.lock = threading.Lock()
        """Held while the feed's histories change."""
        self._silence = Silence(annunciator)
        self._fleet_checked_s = 0.0
        self._must_load = False
        self.passed_s = annunciator.now_s()
        """When it was last up to date."""
        self.finished_at = time.monotonic()
        """When a pass last succeeded, on a clock that cannot be set."""
        self._adopt(layout)

    def run_once(self) -> bool:
        """One pass. True if more events are waiting."""
        with self._pass:
            return self._run_once()

    def _adopt(self, layout: Layout) -> None:
        """Judge by this layout from now on, starting from the stores as after a restart."""
        with self._pass:
            with self.lock:
                self.layout, self._must_load = layout, True
                self._line_events = LineEvents(self._events, self._fleet, layout)
                self.feed = Feed(self.annunciator, self._line_events, self._series, layout)
                self._reports = Reports(self.annunciator, self._events, self._fleet, layout)
                self._expected = {sensor.box for line in layout.line for sensor in line.sensors}
            self._load()
            self._must_load = False

    def _run_once(self) -> bool:
        # After a failed pass, memory may hold what the database has rolled back.
        if self._must_load:
            self._load()
        self._must_load = True
        with self.lock, self._store.db.transaction():
            self.feed.take_answers()
            events = self._events.after(self._store.cursor(_CURSOR), EVENTS_A_PASS)
            for event in events:
                self._take(event)
            if events:
                self._store.move_cursor(_CURSOR, events[-1].id)
        behind = len(events) == EVENTS_A_PASS
        # Half of a backlog can look like a fault that the other half explains.
        if not behind or self.annunciator.now_s() - self.passed_s > LONGEST_BACKLOG_S:
            self._check_fleet()
            self.feed.review()
            self.passed_s = self.annunciator.now_s()
        with self._store.db.transaction():
            self.annunciator.tick()
        self._must_load, self.finished_at = False, time.monotonic()
        return behind

    def _load(self) -> None:
        with self.lock, self._store.db.transaction():
            taken = self._events.after(self._store.cursor(_CURSOR) - 1, 1)
            self.feed.load(taken[0] if taken else None)

    def _take(self, event: Event) -> None:
        takers: list[Callable[[Event], None]] = [self.feed.take, self._reports.take]
        if event.kind == "obstacle" and not self._line_events.is_of_a_barrier(event):
            takers = [self._reports.take]
        elif event.kind == "obstacle" and event.fields.get("active"):
            # Its end still goes to both, in case its start came before the box had said what its source is.
            takers = [self.feed.take]
        for take in takers:
            try:
                take(event)
            except (ArithmeticError, LookupError, TypeError, ValueError):
                log.exception("event %d from %s cannot be judged, and is passed over", event.id, event.box)

    def _check_fleet(self) -> None:
        now_s = self.annunciator.now_s()
        if abs(now_s - self._fleet_checked_s) >= FLEET_EVERY_S:
            self._fleet_checked_s = now_s
            boxes = self._fleet.boxes()
            with self.lock, self._store.db.transaction():
                self.feed.forget(frozenset(box.name for box in boxes if box.state != "online"))
                self._silence.check(boxes, self._expected)
