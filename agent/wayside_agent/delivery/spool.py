"""Keeping batches safe whatever the disk does: it may be full, failing or corrupt."""

import contextlib
import itertools
import logging
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from wayside_agent.delivery import salvage
from wayside_agent.delivery.outbox import DamagedParcelError, Outbox, refuse_newer
from wayside_agent.delivery.parcel import Parcel

log = logging.getLogger(__name__)

FILE_NAME = "outbox.sqlite"
ACCOUNTED_UNTIL = "accounted_until_utc_ns"

_MOST_STRANDED_BYTES = 16 * 2**20
_RETRY_S = 1.0
_LAZY_REMOVALS = 64
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_T = TypeVar("_T")


class Listener(Protocol):
    """Called on the courier's thread."""

    def free_space(self) -> bool:
        """The disk is full: delete something less precious. False if there is nothing."""

    def on_dropped(self, is_event: bool, records: int, cause: str) -> None: ...

    def on_damaged(self, cause: str) -> None: ...


class Spool:
    """The outbox, and in memory whatever it cannot take at present. No method raises for the disk's sake."""

    def __init__(
        self, folder: Path, most_bytes: int, listener: Listener, open_outbox: Callable[[Path, int], Outbox] = Outbox
    ) -> None:
        self.stranded: list[Parcel] = []
        """Not yet on disk."""
        self.trouble = ""
        self.counters: Counter[str] = Counter()
        self.accounted_before_ns: int | None = None
        """Until when earlier runs accounted for every sample: 0 if there were none, None until the outbox opens."""
        self.generation = 0
        """Rises when the rows are numbered afresh."""
        self._path = folder / FILE_NAME
        self._most_bytes, self._listener, self._open_outbox = most_bytes, listener, open_outbox
        self._outbox: Outbox | None = None
        self._delivered: dict[int, Parcel] = {}
        self._retry_at = 0.0
        refuse_newer(self._path)
        self._guarded(lambda _: None)

    @property
    def records(self) -> int:
        """All that are not yet acknowledged."""
        on_disk = self._outbox.records - sum(p.records for p in list(self._delivered.values())) if self._outbox else 0
        return max(0, on_disk) + sum(parcel.records for parcel in self.stranded)

    def add(self, parcels: list[Parcel]) -> list[Parcel]:
        """Commit these and anything stranded. Gives those that reached the disk, with their rows."""
        self.stranded += parcels
        stored: list[Parcel] = []
        if self.stranded or self.trouble or len(self._delivered) >= _LAZY_REMOVALS:
            self._guarded(lambda outbox: self._commit(outbox, stored))
        while sum(len(parcel.payload) for parcel in self.stranded) > _MOST_STRANDED_BYTES:
            victim = min(self.stranded, key=lambda parcel: parcel.is_event)
            self.stranded.remove(victim)
            self._count_drop([victim], f"the outbox cannot be written: {self.trouble}")
        return stored

    def remove(self, parcel: Parcel) -> None:
        """It leaves the disk with the next commit, which saves a sync. A crash before then only causes a resend."""
        if parcel.row:
            self._delivered[parcel.row] = parcel
        else:
            self.stranded = [other for other in self.stranded if other.key != parcel.key]

    def discard(self, parcel: Parcel, cause: str) -> None:
        self.remove(parcel)
        self._count_drop([parcel], cause)

    def after(self, is_event: bool, row: int, most: int) -> list[Parcel]:
        return self._guarded(lambda outbox: outbox.after(is_event, row, most)) or []

    def newest(self, is_event: bool, most: int) -> list[Parcel]:
        return self._guarded(lambda outbox: outbox.newest(is_event, most)) or []

    def is_delivered(self, parcel: Parcel) -> bool:
        return parcel.row in self._delivered

    def rewrite(self, parcels: list[Parcel]) -> bool:
        def rewrite(outbox: Outbox) -> bool:
            while True:
                try:
                    _twice(partial(outbox.rewrite, parcels))
                except sqlite3.Error as error:
                    if not _is_full(error) or not self._make_room(outbox, for_event=True):
                        raise
                else:
                    return True

        return bool(self._guarded(rewrite))

    def close(self) -> None:
        self._retry_at = 0.0
        self._guarded(lambda outbox: self._commit(outbox, []))
        if self.stranded:
            log.error("%d records could not be saved: %s", sum(p.records for p in self.stranded), self.trouble)
        self._close_outbox()

    def _commit(self, outbox: Outbox, stored: list[Parcel]) -> None:
        if outbox.is_deleted:
            outbox = self._move_out_of(outbox)
        self.stranded.sort(key=lambda parcel: not parcel.is_event)
        most = 64
        while self.stranded or self._delivered or self._changed_counters(outbox):
            batch = self.stranded[:most]
            try:
                # The counters speak for every batch so far, so they go with the last.
                counters = self._changed_counters(outbox) if len(batch) == len(self.stranded) else {}
                stored += _twice(partial(outbox.commit, batch, self._delivered.values(), counters))
            except sqlite3.Error as error:
                if not _is_full(error):
                    raise
                if len(batch) > 1:
                    most = 1
                elif not self._make_room(outbox, for_event=not batch or batch[0].is_event):
                    if not batch or batch[0].is_event:
                        raise
                    self._count_drop([self.stranded.pop(0)], "the outbox is full of events")
            else:
                self.stranded, self._delivered = self.stranded[len(batch) :], {}
        self.trouble = ""

    def _changed_counters(self, outbox: Outbox) -> dict[str, int]:
        return {name: value for name, value in self.counters.items() if outbox.counters.get(name) != value}

    def _make_room(self, outbox: Outbox, for_event: bool) -> bool:
        """Free the least precious thing: captures, what is delivered, old measurements, old events for new."""
        if outbox.is_disk_full and self._listener.free_space():
            return True
        victims: list[Parcel] = []
        if not self._delivered:
            victims = outbox.after(False, 0, 4) or (outbox.after(True, 0, 16) if for_event else [])
            if not victims:
                return False
        cause = "the disk is full" if outbox.is_disk_full else "the outbox is at its limit"
        outbox.checkpoint()
        outbox.commit([], [*victims, *self._delivered.values()], {})
        self._delivered = {}
        self._count_drop(victims, cause)
        return True

    def _count_drop(self, victims: list[Parcel], cause: str) -> None:
        if victims:
            records = sum(victim.records for victim in victims)
            self.counters["dropped_events" if victims[0].is_event else "dropped_series"] += records
            self._listener.on_dropped(victims[0].is_event, records, cause)

    def _guarded(self, action: Callable[[Outbox], Any]) -> Any:
        """The action's result, or None if the disk failed it."""
        if time.monotonic() < self._retry_at:
            return None
        try:
            try:
                return action(self._opened())
            except sqlite3.Error as error:
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                if not isinstance(error, DamagedParcelError) and code not in _DAMAGE:
                    raise
                self._close_outbox()
                folder = salvage.set_aside(self._path)
                self._listener.on_damaged(f"the outbox was corrupt ({error}), and is set aside in {folder.name}")
                self._delivered, self.generation = {}, self.generation + 1
                self._opened()
                return None
        except (sqlite3.Error, OSError) as error:
            if not self.trouble:
                log.error("the outbox cannot be written, so results wait in memory: %s", error)
            self.trouble, self._retry_at = str(error), time.monotonic() + _RETRY_S
            if isinstance(error, sqlite3.Error) and _is_full(error):
                self._listener.free_space()
            return None

    def _move_out_of(self, deleted: Outbox) -> Outbox:
        """Copy its batches to a new file, while the open descriptor still reaches them."""
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        for file in self._path.parent.glob(f"{FILE_NAME}*"):
            file.unlink(missing_ok=True)
        with contextlib.ExitStack() as stack:
            new = stack.enter_context(contextlib.closing(self._open_outbox(self._path, self._most_bytes)))
            for is_event in (True, False):
                row = 0
                while some := deleted.after(is_event, row, 64):
                    new.commit([parcel for parcel in some if not self.is_delivered(parcel)], [], deleted.counters)
                    row = some[-1].row
            stack.pop_all()
        self._close_outbox()
        self._outbox, self._delivered, self.generation = new, {}, self.generation + 1
        self._listener.on_damaged(f"its file was deleted, and its {new.records} records are now in a new one")
        return new

    def _opened(self) -> Outbox:
        if self._outbox is None:
            self._outbox = outbox = self._open_outbox(self._path, self._most_bytes)
            if self.accounted_before_ns is None:
                counters = dict(outbox.counters)
                self.accounted_before_ns = counters.pop(ACCOUNTED_UNTIL, 0)
                self.counters.update(counters)
            for folder in salvage.unsalvaged(self._path):
                parcels, before = salvage.salvage(folder, FILE_NAME), outbox.records
                while some := list(itertools.islice(parcels, 256)):
                    outbox.commit(some, [], {})
                salvage.mark_salvaged(folder)
                self._listener.on_damaged(f"{outbox.records - before} records were salvaged from {folder.name}")
        return self._outbox

    def _close_outbox(self) -> None:
        if self._outbox:
            with contextlib.suppress(sqlite3.Error):
                self._outbox.close()
        self._outbox = None


def _is_full(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL


def _twice(write: Callable[[], _T]) -> _T:
    """A disk can be full for an instant, which is no reason to drop anything."""
    try:
        return write()
    except sqlite3.Error as error:
        if not _is_full(error):
            raise
    return write()
