"""Ingest in the main process. Events have their own queue and threads, so that they never wait behind series."""

import queue
from collections.abc import Callable

from wayside.protocol import topics
from wayside_supervisor.config import Config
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

    def _store_series(self) -> None:
        self.delivery.deliver(self._screen(self.series_intake.gather(RECORDS_PER_WRITE, LINGER_S), self._series_census))

    def _keep_events(self) -> None:
        """The events table comes first and waits for nothing, so that alarms are raised while InfluxDB is down."""
        parcels = self._screen(self.event_intake.gather(_EVENTS_PER_COMMIT, linger_s=0), self._event_census)
        if not parcels:
            return
        with self._db.transaction():
            for parcel in parcels:
                parcel.tables = self._events.add(parcel.letter.box, parcel.boot, parcel.sequence, parcel.tables)
        try:
            self._kept_events.put_nowait(parcels)
        except queue.Full:
            for parcel in parcels:
                self._tally.complain(parcel.letter.box, "deferred", "the series store is behind with events")
        self._events.announce()

    def _store_events(self) -> None:
        try:
            parcels = list(self._kept_events.get(timeout=0.2))
        except queue.Empty:
            return
        while not self._kept_events.empty() and len(parcels) < _EVENT_BATCHES_PER_WRITE:
            parcels += self._kept_events.get()
        self.delivery.deliver(parcels, events=True)

    def _screen(self, parcels: list[Parcel], census: Census) -> list[Parcel]:
        parcels = [parcel for parcel in parcels if not self._link.is_revoked(parcel.letter.box)]
        self.on_arrival(parcels)
        for parcel in parcels:
            census.screen(parcel, self._now_ns())
            self.field_types.screen(parcel)
        return parcels

    def _settle(self, parcel: Parcel) -> bool:
        self.set_aside.keep(parcel)
        return True
