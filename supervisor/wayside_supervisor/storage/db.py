"""SQLite for many threads: one writer at a time, and readers that never wait for it."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from wayside.errors import InputError, NewerFormatError

FORMAT = 1
"""The file's `user_version`. Raise it when a release adds a feature or a migration, so that older ones refuse it."""

Parameters = Sequence[Any] | Mapping[str, Any]


class Database:
    """Every commit is synced to disk, because a box forgets what the supervisor says it has."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._owner: int | None = None
        self._readers: list[sqlite3.Connection] = []
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not path.exists():
                path.touch(mode=0o600)
            self._writer = self._connect()
            self._prepare()
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}. Check state_dir.") from None
        except sqlite3.Error as error:
            raise InputError(f"{path}: {error}. If the file is damaged, restore it from a backup.") from None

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
            self._writer.execute("BEGIN IMMEDIATE")
            self._owner = threading.get_ident()
            try:
                yield
                self._writer.commit()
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

    def _prepare(self) -> None:
        found = self._writer.execute("PRAGMA user_version").fetchone()[0]
        if found > FORMAT:
            self._writer.close()
            raise NewerFormatError(self.path, found, FORMAT)
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
            self._writer.execute(f"PRAGMA {pragma}").fetchall()
        if found < FORMAT:
            with self.transaction():
                self.execute("CREATE TABLE IF NOT EXISTS migrations (feature TEXT PRIMARY KEY, version INTEGER)")
                self.execute(f"PRAGMA user_version = {FORMAT}")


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
