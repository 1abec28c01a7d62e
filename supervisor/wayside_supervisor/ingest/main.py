"""Ingest in the main process. Events have their own queue and threads, so that they never wait behind series."""

import queue
from collections.abc import Callable
from dataclasses import replace

from wayside.protocol import topics
from wayside_supervisor.config import Config
from wayside_supervisor.ingest._owners import Owner
from wayside_supervisor.ingest._unstored import Unstored
from wayside_supervisor.ingest.census import Census
from wayside_supervisor.ingest.delivery import Delivery
from wayside_supervisor.ingest.field_types import FieldTypes
from wayside_supervisor.ingest.intake import Intake
from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.ingest.set_aside import SetAside
from wayside_supervisor.messaging.link import Link
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.series import Store
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.events import Events
from wayside_supervisor.storage.records import Table, type_of
from wayside_supervisor.threads import Threads

RECORDS_PER_WRITE = 40_000
LINGER_S = 0.1
_EVENTS_PER_COMMIT = 500
_EVENT_BATCHES_PER_WRITE = 500


class Ingest:
    def __init__(
        self,
        config: Config,
        db: Database,
        link: Link,
        store: Store,
        events: Events,
        tally: Tally,
        threads: Threads,
        now_ns: Callable[[], int],
    ) -> None:
        limits = config.limits
        self._db, self._link, self._events, self._tally, self._now_ns = db, link, events, tally, now_ns
        self.on_arrival: Callable[[list[Parcel]], object] = lambda parcels: None
        self.field_types = FieldTypes(db, limits.fields_per_box)
        self.excesses: dict[Owner, tuple[int, str]] = {}
        """When each version last went over a quota of its own, and how."""
        self._unstored = Unstored(db)
        self.set_aside = SetAside(db, tally, now_ns)
        self.delivery = Delivery(store, link, tally, threads, self._settle)
        self.series_intake = Intake(limits.queue_mb, limits.records_per_s, tally, now_ns)
        self.event_intake = Intake(limits.queue_mb, limits.events_per_s, tally, now_ns)
        # Counted apart, so that a box with too many routine series can still raise an alarm.
        self._series_census, self._event_census = Census(limits.series_per_box), Census(limits.series_per_box)
        self._kept_events: queue.Queue[list[Parcel]] = queue.Queue(maxsize=256)
        link.route(topics.SERIES, self.series_intake.inbox, share_group=config.share_group)
        link.route(topics.EVENTS, self.event_intake.inbox)
        for _ in range(store.writers):
            threads.every(0, self._store_series)
        threads.every(0, self._keep_events)
        threads.every(0, self._store_events)
        threads.every(1, self._store_owed_events)

    def store(self, parcels: list[Parcel], events: bool) -> bool:
        """Screen and write parcels that have been acknowledged already. False if the store is down."""
        self._screen(parcels, events)
        if not self.delivery.write(parcels, events):
            return False
        for parcel in parcels:
            self._forget_harmless(parcel)
        return True

    def _store_series(self) -> None:
        parcels = self._gather(self.series_intake, RECORDS_PER_WRITE, LINGER_S)
        self.delivery.deliver(self._screen(parcels, events=False))

    def _keep_events(self) -> None:
        """The events table comes first, and takes all. So an alarm waits for no store, type or quota."""
        parcels = self._gather(self.event_intake, _EVENTS_PER_COMMIT, linger_s=0)
        if not parcels:
            return
        fresh: list[Parcel] = []
        owed: list[Parcel] = []
        with self._db.transaction():
            for parcel in parcels:
                # A box with too many batches unanswered sends no more, so one that has had to ask twice is let go.
                is_owed = bool(self.delivery.trouble) and self._unstored.add_if_known(parcel)
                (owed if is_owed else fresh).append(parcel)
                tables = [*parcel.tables, *_misdated_alarms(parcel, self._now_ns())]
                placed = self._events.add(parcel.letter.box, parcel.boot, parcel.sequence, tables)
                parcel.tables = placed[: len(parcel.tables)]
        self._events.announce()
        self.delivery.acknowledge(owed)
        try:
            self._kept_events.put_nowait(fresh)
        except queue.Full:
            for parcel in fresh:
                self._tally.complain(parcel.letter.box, "deferred", "the series store is behind with events")

    def _store_events(self) -> None:
        try:
            parcels = list(self._kept_events.get(timeout=0.2))
        except queue.Empty:
            return
        while not self._kept_events.empty() and len(parcels) < _EVENT_BATCHES_PER_WRITE:
            parcels += self._kept_events.get()
        # While a write is slow, boxes send again, and each copy would make the next write slower.
        parcels = list({(parcel.letter.box, parcel.boot, parcel.sequence): parcel for parcel in parcels}.values())
        self.delivery.deliver(self._screen(parcels, events=True), events=True)

    def _store_owed_events(self) -> None:
        while not self.delivery.trouble and (parcels := self._unstored.oldest(_EVENT_BATCHES_PER_WRITE)):
            if not self.store(parcels, events=True):
                return
            with self._db.transaction():
                for parcel in parcels:
                    self._settle(parcel)
                    self._unstored.remove(parcel)

    def _gather(self, intake: Intake, records: int, linger_s: float) -> list[Parcel]:
        parcels = [each for each in intake.gather(records, linger_s) if not self._link.is_revoked(each.letter.box)]
        self.on_arrival(parcels)
        return parcels

    def _screen(self, parcels: list[Parcel], events: bool) -> list[Parcel]:
        census = self._event_census if events else self._series_census
        for parcel in parcels:
            census.screen(parcel, self._now_ns())
            self.field_types.screen(parcel)
            for refusal in parcel.refusals:
                if refusal.over_quota:
                    self.excesses[Owner.of(refusal.table.key)] = self._now_ns(), f"{parcel.letter.box}: {refusal.cause}"
        return parcels

    def _forget_harmless(self, parcel: Parcel) -> None:
        parcel.refusals = [refusal for refusal in parcel.refusals if not self.field_types.has_a_copy(refusal)]

    def _settle(self, parcel: Parcel) -> bool:
        self._forget_harmless(parcel)
        if parcel.refusals or parcel.unread:
            self.set_aside.keep(parcel)
        return True


def _misdated_alarms(parcel: Parcel, now_ns: int) -> list[Table]:
    """An alarm whose date no store would take is raised all the same, at the time of its arrival."""
    tables = [refusal.table for refusal in parcel.refusals]
    alarms = [table for table in tables if "active" in table.fields and type_of(table.fields["active"]) is bool]
    order = {time_ns: place for place, time_ns in enumerate(sorted(t for table in alarms for t in table.times_ns))}
    return [replace(table, clock="unset", times_ns=[now_ns + order[t] for t in table.times_ns]) for table in alarms]
