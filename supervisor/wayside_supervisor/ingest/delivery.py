"""Writing parcels to the series store, and only then telling their boxes."""

import logging
import time
from collections.abc import Callable

from wayside.protocol.retry import Backoff
from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.messaging.link import Link
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.series import Store, StoreUnavailableError
from wayside_supervisor.storage.records import Refusal, Table
from wayside_supervisor.threads import Threads

log = logging.getLogger(__name__)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0


class Delivery:
    """While the store is down nothing is held here: boxes keep their records, and a HELLO calls them in again."""

    def __init__(
        self, store: Store, link: Link, tally: Tally, threads: Threads, settle: Callable[[Parcel], bool]
    ) -> None:
        """`settle` deals with a parcel of which something was refused, and says whether to acknowledge it."""
        self._store, self._link, self._tally, self._settle = store, link, tally, settle
        self.trouble = "the series store has not been tried yet"
        """It lasts until a write succeeds: a store on a full disk answers every other question."""
        self._is_paused = True
        self._failed: tuple[list[Table], bool] | None = None
        self._backoff, self._retry_at_s = Backoff(_FIRST_PAUSE_S, _LONGEST_PAUSE_S), 0.0
        threads.every(0.5, self.probe)

    def deliver(self, parcels: list[Parcel], events: bool = False) -> bool:
        """False if the store could not be written."""
        if not parcels:
            return True
        if not self.write(parcels, events):
            for parcel in parcels:
                self._tally.count(parcel.letter.box, "deferred")
            return False
        self.acknowledge(parcels)
        return True

    def acknowledge(self, parcels: list[Parcel]) -> None:
        stored: dict[str, dict[str, list[int]]] = {}
        for parcel in parcels:
            if (parcel.refusals or parcel.unread) and not self._settle(parcel):
                continue
            self._tally.count(parcel.letter.box, "batches")
            self._tally.count(parcel.letter.box, "records", parcel.records)
            stored.setdefault(parcel.letter.box, {}).setdefault(parcel.boot, []).append(parcel.sequence)
        for box, batches in stored.items():
            self._link.acknowledge(box, stored=batches)

    def probe(self) -> None:
        if not self.trouble or time.monotonic() < self._retry_at_s:
            return
        try:
            self._store.prepare()
            if self._is_paused:
                # Before the failed write is tried again, so that one batch cannot hold up all the others.
                self._is_paused = False
                self._link.greet()
            if failed := self._failed:
                self._retry_at_s = time.monotonic() + self._backoff.wait_s
                self._store.write(*failed)
        except StoreUnavailableError as error:
            self._complain(error)
            return
        self._recover()

    def write(self, parcels: list[Parcel], events: bool) -> bool:
        """What the store refuses for good is added to each parcel's refusals."""
        if self._is_paused:
            return False
        tables = [table for parcel in parcels for table in parcel.tables]
        try:
            refusals = self._store.write(tables, events)
        except StoreUnavailableError as error:
            if not self._is_paused:
                # A store that answers probes and fails writes must not set the whole fleet resending twice a second.
                self._retry_at_s = time.monotonic() + self._backoff.fail()
                self._is_paused, self._failed = True, (tables, events)
                self._complain(error)
            return False
        if tables:
            self._recover()
        _return_to_senders(refusals, parcels)
        return True

    def _recover(self) -> None:
        if self.trouble and not self._is_paused:
            log.info("the series store is ready")
            self.trouble, self._failed, self._retry_at_s = "", None, 0.0
            self._backoff.reset()

    def _complain(self, error: StoreUnavailableError) -> None:
        if str(error) != self.trouble:
            log.warning("%s. Boxes keep their records meanwhile.", error)
        self.trouble = str(error)


def _return_to_senders(refusals: list[Refusal], parcels: list[Parcel]) -> None:
    """A refused table is cut from one of the parcels' tables, and shares the very object that is its key."""
    if refusals:
        owners = {id(table.key): parcel for parcel in parcels for table in parcel.tables}
        for refusal in refusals:
            owners[id(refusal.table.key)].refusals.append(refusal)
