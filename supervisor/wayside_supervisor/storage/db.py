"""SQLite for many threads: one writer at a time, and readers that never wait for it."""

import os
import shutil
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from wayside.errors import InputError, NewerFormatError

FORMAT = 2
"""The file's `user_version`. Raise it when a release adds a feature or a migration, so that older ones refuse it."""

_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_DISK_FAULTS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
_PAGE_BYTES = 4096

Parameters = Sequence[Any] | Mapping[str, Any]


class Database:
    """Every commit is synced to disk, because a box forgets what the supervisor says it has."""

    def __init__(self, path: Path, check: bool = False) -> None:
        """With `check`, the whole file is read first, and is refused if any page of it is damaged."""
        self.path = path
        self.damage = ""
        """Set for good once SQLite has met a damaged page."""
        self._failure = ""
        self._has_reserve = False
        self._lock = threading.RLock()
        self._owner: int | None = None
        self._readers: list[sqlite3.Connection] = []
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not path.exists():
                path.touch(mode=0o600)
            for needed in (path.parent, path):
                if not os.access(needed, os.W_OK):
                    raise InputError(f"{needed} is read-only. Check state_dir, and who owns it.")
            self._writer = self._connect()
            self._prepare(check)
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}. Check state_dir.") from None
        except sqlite3.Error as error:
            cause = " ".join(str(error).split())
            raise InputError(f"{path}: {cause}. If the file is damaged, restore it from a backup.") from None

    @property
    def trouble(self) -> str:
        """Its damage, or why the disk failed the last write."""
        return self.damage or self._failure

    @property
    def spare_bytes(self) -> int:
        """The room inside the file, which needs nothing from the disk."""
        try:
            return _PAGE_BYTES * int(self.rows("PRAGMA freelist_count")[0][0])
        except sqlite3.Error:
            return 0

    def reserve(self, most_bytes: int) -> None:
        """Grow the file and its log by writing and deleting, and again when half of that room has been used.

        Both keep their length, so no other program can take that room when it fills the disk.
        """
        disk = shutil.disk_usage(self.path.parent)
        size = min(most_bytes, disk.total // 16)
        if self._failure:
            self.execute("REPLACE INTO migrations VALUES ('reserve', 0)")
        if not size or (self._has_reserve and self.spare_bytes >= size // 2) or disk.free < 3 * size:
            return
        with self._lock:
            self._writer.execute(f"PRAGMA wal_autocheckpoint = {min(1000, size // _PAGE_BYTES // 4 + 1)}").fetchall()
            self.execute("CREATE TABLE IF NOT EXISTS reserve (room BLOB)")
            self.execute("INSERT INTO reserve VALUES (zeroblob(?))", [size])
            self.execute("DELETE FROM reserve")
        self._has_reserve = True

    def check(self) -> None:
        """Read every page, and set `damage` if one is bad. Writers do not wait."""
        try:
            with closing(self._connect()) as reader:
                _check_pages(reader)
        except sqlite3.Error as error:
            self._note(error)

    def migrate(self, feature: str, scripts: Sequence[str]) -> None:
        """Run those of a feature's scripts that this file has not had. A released script never changes."""
        with self.transaction():
            row = self.one("SELECT version FROM migrations WHERE feature = ?", [feature])
            version = row["version"] if row else 0
            if version > len(scripts):
                raise NewerFormatError(f"{self.path} ({feature})", version, len(scripts))
            for number, script in enumerate(scripts[version:], version + 1):
                for statement in _statements(script):
                    self.execute(statement)
                self.execute("REPLACE INTO migrations VALUES (?, ?)", [feature, number])

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. An inner transaction, and every call that this thread makes meanwhile, is part of it."""
        with self._lock:
            if self._owner is not None:
                yield
                return
            changes = self._writer.total_changes
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                self._owner = threading.get_ident()
                yield
                self._writer.commit()
                if self._writer.total_changes > changes:
                    self._failure = ""
            except sqlite3.Error as error:
                self._note(error)
                raise
            finally:
                self._owner = None
                self._writer.rollback()

    def execute(self, sql: str, parameters: Parameters = ()) -> sqlite3.Cursor:
        with self.transaction():
            return self._writer.execute(sql, parameters)

    def execute_many(self, sql: str, rows: Iterable[Parameters]) -> None:
        with self.transaction():
            self._writer.executemany(sql, rows)

    def rows(self, sql: str, parameters: Parameters = ()) -> list[sqlite3.Row]:
        if self._owner == threading.get_ident():
            return self._writer.execute(sql, parameters).fetchall()
        try:
            reader = self._readers.pop()
        except IndexError:
            reader = self._connect()
        try:
            with closing(reader.execute(sql, parameters)) as cursor:
                return cursor.fetchall()
        except sqlite3.Error as error:
            self._note(error)
            raise
        finally:
            self._readers.append(reader)

    def one(self, sql: str, parameters: Parameters = ()) -> sqlite3.Row | None:
        return next(iter(self.rows(sql, parameters)), None)

    def close(self) -> None:
        with self._lock:
            while self._readers:
                self._readers.pop().close()
            self._writer.close()

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, timeout=30, isolation_level=None, check_same_thread=False)
        connection.row_factory = sqlite3.Row
        return connection

    def _note(self, error: sqlite3.Error) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in _DAMAGE:
            self.damage = f"the file is damaged ({error})"
        elif code in _DISK_FAULTS:
            self._failure = str(error)

    def _prepare(self, check: bool) -> None:
        found = self._writer.execute("PRAGMA user_version").fetchone()[0]
        if found > FORMAT:
            self._writer.close()
            raise NewerFormatError(self.path, found, FORMAT)
        if check:
            _check_pages(self._writer)
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
            self._writer.execute(f"PRAGMA {pragma}").fetchall()
        if found < FORMAT:
            with self.transaction():
                self.execute("CREATE TABLE IF NOT EXISTS migrations (feature TEXT PRIMARY KEY, version INTEGER)")
                self.execute(f"PRAGMA user_version = {FORMAT}")


def _check_pages(connection: sqlite3.Connection) -> None:
    verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    if verdict != "ok":
        error = sqlite3.DatabaseError(f"database disk image is malformed: {verdict.splitlines()[-1]}")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error


def _statements(script: str) -> Iterator[str]:
    """One statement at a time: `executescript` would commit the transaction that makes a migration atomic."""
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
    if statement:
        yield statement
