"""Batches on disk until the supervisor has stored them: one SQLite file, with one sync for each commit."""

import ctypes
import errno
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from wayside.errors import NewerFormatError
from wayside_agent.delivery.parcel import Parcel

FORMAT = 1
MARKS = {True: b"WAYSIDE:E", False: b"WAYSIDE:S"}
"""Each payload starts with one of these, so that it can be found in a file that SQLite cannot read."""
COLUMNS = "boot, sequence, is_event, records, payload, kernel_boot, offset_ns, row"

_PAGE_BYTES = 4096
_HEADROOM_PAGES, _LOG_PAGES = 128, 512
_KEEP_SIZE = 1
_libc = ctypes.CDLL(None, use_errno=True)
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE parcels (
        row INTEGER PRIMARY KEY, boot TEXT NOT NULL, sequence INTEGER NOT NULL, is_event INTEGER NOT NULL,
        records INTEGER NOT NULL, kernel_boot TEXT NOT NULL, offset_ns INTEGER NOT NULL, payload BLOB NOT NULL
    );
    CREATE INDEX lanes ON parcels (is_event, row);
    CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""


class DamagedParcelError(sqlite3.DatabaseError):
    """A row that SQLite reads without complaint, but that is not what was written."""


def parcel_from(row: tuple[str, int, int, int, bytes, str, int, int]) -> Parcel:
    boot, sequence, is_event, records, marked, *rest = row
    if not isinstance(marked, bytes) or not marked.startswith(MARKS[bool(is_event)]):
        raise DamagedParcelError("a batch is damaged")
    return Parcel(boot, sequence, bool(is_event), records, marked[len(MARKS[True]) :], *rest)  # type: ignore[arg-type]


def refuse_newer(path: Path) -> None:
    """Read the format from the file's header, without letting SQLite touch the file."""
    try:
        with path.open("rb") as file:
            header = file.read(64)
    except OSError:
        return
    found = int.from_bytes(header[60:64])
    if header.startswith(b"SQLite format 3\0") and FORMAT < found < 1000:
        raise NewerFormatError(path, found, FORMAT)


def _allocate(path: Path, first_page: int, end_page: int) -> bool:
    """Take the disk's blocks for these pages, leaving the file's length alone. False if there are not enough."""
    start = max(0, first_page) * _PAGE_BYTES
    span = (ctypes.c_int64(start), ctypes.c_int64(max(1, end_page * _PAGE_BYTES - start)))
    # Closing this drops SQLite's lock on the file. The agent's own lock on the folder keeps others out.
    with path.open("ab") as file:
        return _libc.fallocate64(file.fileno(), _KEEP_SIZE, *span) == 0 or ctypes.get_errno() != errno.ENOSPC


class Outbox:
    """Any method may raise sqlite3.Error, and then has changed nothing."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self._most_pages = max(8, most_bytes // _PAGE_BYTES)
        self._path = path
        self._has_log_room = self.is_disk_full = False
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(path)
            self._inode = path.stat().st_ino
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, path: Path) -> None:
        # An exclusive lock keeps the log's index in memory, where a full disk cannot fault it.
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        self._db.execute("PRAGMA journal_mode = WAL")
        for pragma in ("synchronous = FULL", "wal_autocheckpoint = 200", "secure_delete = OFF", "cache_size = -512"):
            self._db.execute(f"PRAGMA {pragma}")
        (found,) = self._db.execute("PRAGMA user_version").fetchone()
        if FORMAT < found < 1000:
            raise NewerFormatError(path, found, FORMAT)
        if found == 0:
            self._db.executescript(_SCHEMA)
            # Free pages from the start, so that even an empty outbox has room when the disk has none.
            spare_bytes = min(self._most_pages // 2, _LOG_PAGES // 2) * _PAGE_BYTES
            self._db.execute("INSERT INTO parcels VALUES (0, '', 0, -1, 0, '', 0, zeroblob(?))", [spare_bytes])
        self._db.execute("DELETE FROM parcels WHERE row = 0")
        if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise DamagedParcelError(verdict)
        self.records, last_row = self._db.execute("SELECT total(records), max(row) FROM parcels").fetchone()
        self.records = int(self.records)
        self._next_row: int = (last_row or 0) + 1
        self.counters: dict[str, int] = dict(self._db.execute("SELECT name, value FROM counters"))

    @property
    def is_deleted(self) -> bool:
        """It can still be read and written, but nothing of it would outlast this process."""
        try:
            return self._path.stat().st_ino != self._inode
        except FileNotFoundError:
            return True

    def _secure_room(self, new_bytes: int) -> None:
        """Let the file grow only into blocks that are already its own.

        A checkpoint then never needs the disk's free space, and with the log's blocks held too, old batches can be
        deleted to make way for new ones however full the disk is.
        """
        (pages,) = self._db.execute("PRAGMA page_count").fetchone()
        most = min(self._most_pages, pages + _HEADROOM_PAGES + 3 * new_bytes // _PAGE_BYTES)
        self._has_log_room = self._has_log_room or _allocate(
            self._path.with_name(f"{self._path.name}-wal"), 0, _LOG_PAGES
        )
        self.is_disk_full = not (self._has_log_room and _allocate(self._path, pages - _LOG_PAGES, most))
        self._db.execute(f"PRAGMA max_page_count = {pages if self.is_disk_full else most}")

    def commit(self, new: Iterable[Parcel], gone: Iterable[Parcel], counters: dict[str, int]) -> list[Parcel]:
        """Add and remove in one step. Gives the new parcels with their rows."""
        stored = [replace(parcel, row=self._next_row + index) for index, parcel in enumerate(new)]
        change = sum(parcel.records for parcel in stored)
        with self._transaction(stored):
            for parcel in gone:
                change -= parcel.records * self._db.execute("DELETE FROM parcels WHERE row = ?", [parcel.row]).rowcount
            self._write(stored)
            self._db.executemany("REPLACE INTO counters VALUES (?, ?)", counters.items())
        self._next_row += len(stored)
        self.records += change
        self.counters.update(counters)
        return stored

    def rewrite(self, parcels: list[Parcel]) -> None:
        with self._transaction(parcels):
            self._write(parcels)

    def after(self, is_event: bool, row: int, most: int) -> list[Parcel]:
        """The oldest of a lane after that row."""
        return self._select("is_event = ? AND row > ? ORDER BY row LIMIT ?", is_event, row, most)

    def newest(self, is_event: bool, most: int) -> list[Parcel]:
        return self._select("is_event = ? ORDER BY row DESC LIMIT ?", is_event, most)[::-1]

    def checkpoint(self) -> None:
        """Empty the log, so that the next commit reuses its space."""
        self._db.execute("PRAGMA wal_checkpoint(RESTART)")

    def close(self) -> None:
        self._db.close()

    def _select(self, where: str, *values: int) -> list[Parcel]:
        with closing(self._db.execute(f"SELECT {COLUMNS} FROM parcels WHERE {where}", values)) as rows:
            return [parcel_from(row) for row in rows]

    def _write(self, parcels: list[Parcel]) -> None:
        self._db.executemany(
            f"REPLACE INTO parcels ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            [
                (*p.key, p.is_event, p.records, MARKS[p.is_event] + p.payload, p.kernel_boot, p.offset_ns, p.row)
                for p in parcels
            ],
        )

    @contextmanager
    def _transaction(self, parcels: list[Parcel]) -> Iterator[None]:
        self._secure_room(sum(len(parcel.payload) for parcel in parcels))
        self._db.execute("BEGIN")
        try:
            yield
            self._db.execute("COMMIT")
        except BaseException:
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")
            raise
