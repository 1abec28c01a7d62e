"""Who did what, and when."""

from collections.abc import Callable
from typing import Any

import orjson
from pydantic import BaseModel

from wayside_supervisor.storage.db import Database

_SCHEMA = """
CREATE TABLE audit (
    id INTEGER PRIMARY KEY, time_ns INTEGER NOT NULL, who TEXT NOT NULL, action TEXT NOT NULL, subject TEXT NOT NULL,
    details TEXT NOT NULL
)
"""


class Entry(BaseModel):
    id: int
    time_ns: int
    who: str
    action: str
    subject: str
    details: dict[str, Any]


class Audit:
    def __init__(self, db: Database, now_ns: Callable[[], int]) -> None:
        self._db, self._now_ns = db, now_ns
        db.migrate("audit", [_SCHEMA])

    def record(self, who: str, action: str, subject: str = "", /, **details: object) -> None:
        self._db.execute(
            "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?)",
            [self._now_ns(), who, action, subject, orjson.dumps(details, default=str).decode()],
        )

    def entries(self, limit: int = 100, before: int | None = None) -> list[Entry]:
        """Newest first."""
        rows = self._db.rows(
            "SELECT * FROM audit WHERE id < ? ORDER BY id DESC LIMIT ?",
            [2**63 - 1 if before is None else before, limit],
        )
        return [Entry(**{**row, "details": orjson.loads(row["details"])}) for row in rows]
