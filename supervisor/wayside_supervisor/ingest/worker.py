"""An ingest-only process: it takes a share of the routine records, and can be killed at any time."""

import time
from collections.abc import Callable
from typing import Self

from wayside.errors import InputError
from wayside.protocol import topics, wire
from wayside_supervisor.config import Config
from wayside_supervisor.ingest.census import Census
from wayside_supervisor.ingest.delivery import Delivery
from wayside_supervisor.ingest.field_types import Known, conforms
from wayside_supervisor.ingest.intake import Intake
from wayside_supervisor.ingest.main import LINGER_S, RECORDS_PER_WRITE
from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.ingest.sharing import Counts, Rules, topic
from wayside_supervisor.messaging.link import Link
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.series.influx import InfluxStore
from wayside_supervisor.threads import Threads


class Worker:
    """Until it has heard the rules it knows no field, and so refers everything to the main process."""

    def __init__(self, config: Config, now_ns: Callable[[], int] = time.time_ns) -> None:
        if config.share_group is None or config.influx is None:
            raise InputError("ingest_only needs share_group and [influx]")
        self._group, self._now_ns = config.share_group, now_ns
        self._revoked: set[str] = set()
        self._field_types: Known = {}
        self._on_trial: Known = {}
        self._threads, self._tally = Threads(), Tally()
        self._store = InfluxStore(config.influx, config.retention, now_ns, owner=False)
        self._intake = Intake(config.limits.queue_mb, config.limits.records_per_s, self._tally, now_ns)
        self._census = Census(config.limits.series_per_box)
        self.link = Link(config, self._tally, self._threads, now_ns)
        self.link.is_revoked = lambda box: box in self._revoked
        self.link.listen(topic(self._group, "rules"), self._learn_rules)
        self.link.route(topics.SERIES, self._intake.inbox, share_group=self._group)
        self._delivery = Delivery(self._store, self.link, self._tally, self._threads, self._refer)
        for _ in range(self._store.writers):
            self._threads.every(0, self._store_series)
        self._threads.every(2, self._report)

    def __enter__(self) -> Self:
        self._delivery.probe()
        self._threads.start()
        self.link.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.stop()
        self._report()
        self.link.stop()
        self._store.close()

    def _store_series(self) -> None:
        plain = []
        for parcel in self._intake.gather(RECORDS_PER_WRITE, LINGER_S):
            if parcel.letter.box in self._revoked:
                continue
            self._census.screen(parcel, self._now_ns())
            if parcel.fault or parcel.refusals or not conforms(parcel.tables, self._field_types, self._on_trial):
                self._refer(parcel)
            else:
                plain.append(parcel)
        self._delivery.deliver(plain)

    def _refer(self, parcel: Parcel) -> bool:
        self._tally.count(parcel.letter.box, "referred")
        self.link.publish(topic(self._group, f"referred/{parcel.letter.box}"), parcel.letter.payload)
        return False

    def _learn_rules(self, _address: str, payload: bytes) -> None:
        rules = wire.decode(Rules, payload)
        self._revoked, self._field_types, self._on_trial = set(rules.revoked), rules.field_types, rules.on_trial

    def _report(self) -> None:
        while self.link.connected and (counts := self._tally.drain(boxes=2000)):
            self.link.publish(topic(self._group, "counts"), wire.encode(Counts(boxes=counts)))
            if len(counts) < 2000:
                return
