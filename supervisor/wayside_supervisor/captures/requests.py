"""Asking a box for a capture, until it answers."""

import secrets
from typing import Literal

from pydantic import BaseModel, Field

from wayside import InputError
from wayside.protocol import capture_wire, topics, wire
from wayside.protocol.capture_wire import LONGEST_REQUEST_S, Reply, Request
from wayside.settings import Strict, nearest
from wayside_supervisor.captures.library import Entry, Library
from wayside_supervisor.core import Supervisor
from wayside_supervisor.storage.records import DAY_NS, SECOND_NS

PATIENCE_NS = 600 * SECOND_NS
_KEPT_NS = 30 * DAY_NS
_MIGRATIONS = [
    """
    CREATE TABLE capture_requests (
        id TEXT PRIMARY KEY, box TEXT NOT NULL, source TEXT NOT NULL, asked_ns INTEGER NOT NULL,
        message BLOB NOT NULL, state TEXT NOT NULL, cause TEXT NOT NULL DEFAULT '', capture TEXT
    )
    """,
    "ALTER TABLE capture_requests ADD COLUMN at_ms REAL",
]


class Wish(Strict):
    box: str
    source: str | None = None
    """It can be left out if the box has only one."""
    at_ms: float | None = Field(None, ge=0, le=4e12)
    """The moment, which must still be in the box's ring or in a capture that it keeps. Now, if not given."""
    before_s: float | None = Field(None, ge=0, le=LONGEST_REQUEST_S)
    after_s: float | None = Field(None, ge=0, le=LONGEST_REQUEST_S)
    reason: str = Field("", max_length=400)


class RequestState(BaseModel):
    id: str
    box: str
    source: str
    state: Literal["waiting", "accepted", "done", "refused", "expired"]
    cause: str
    capture: str | None
    asked_ns: int = 0
    reason: str = ""
    sending: float | None = None
    """The share that has come of the capture that its box is sending. That may be an earlier one than this."""


class Requests:
    def __init__(self, supervisor: Supervisor, library: Library | None = None) -> None:
        self._supervisor, self._db = supervisor, supervisor.db
        self._db.migrate("capture_requests", _MIGRATIONS)
        supervisor.link.on(capture_wire.REPLY, self._on_reply)
        if library:
            library.on_added.append(self._fulfil_by_time)
        supervisor.every(3, self._send_again)

    def add(self, wish: Wish, who: str) -> RequestState:
        if wish.before_s == 0 and wish.after_s == 0:
            raise InputError("before_s and after_s cannot both be 0")
        now_ns = self._supervisor.now_ns()
        request = Request(
            id=secrets.token_hex(8),
            source=self._source_of(wish),
            at_ns=None if wish.at_ms is None else round(wish.at_ms * 1e6),
            before_s=wish.before_s,
            after_s=wish.after_s,
            expires_ns=now_ns + PATIENCE_NS,
            reason=wish.reason or f"asked for by {who}",
        )
        message, is_fetch = wire.encode(request), (wish.before_s, wish.after_s) == (None, None)
        with self._db.transaction():
            self._db.execute("DELETE FROM capture_requests WHERE asked_ns < ?", [now_ns - _KEPT_NS])
            self._db.execute(
                "INSERT INTO capture_requests VALUES (?, ?, ?, ?, ?, 'waiting', '', NULL, ?)",
                [request.id, wish.box, request.source, now_ns, message, wish.at_ms if is_fetch else None],
            )
        self._supervisor.link.publish(topics.down(wish.box, capture_wire.REQUEST), message)
        return self.search(request_id=request.id)[0]

    def search(self, box: str | None = None, request_id: str | None = None) -> list[RequestState]:
        rows = self._db.rows(
            "SELECT * FROM capture_requests WHERE coalesce(box = ?, 1) AND coalesce(id = ?, 1) "
            "ORDER BY asked_ns DESC LIMIT 200",
            [box, request_id],
        )
        return [RequestState(**row, reason=wire.decode(Request, row["message"]).reason) for row in rows]

    def fulfil(self, box: str, request_id: str, capture_id: str) -> None:
        self._db.execute(
            "UPDATE capture_requests SET state = 'done', cause = '', capture = ? WHERE id = ? AND box = ?",
            [capture_id, request_id, box],
        )

    def _fulfil_by_time(self, entry: Entry) -> None:
        """A capture that the box had kept was made before the request, and so does not name it."""
        if entry.start_ms is not None:
            self._db.execute(
                "UPDATE capture_requests SET state = 'done', cause = '', capture = ? WHERE box = ? AND source = ? "
                "AND state IN ('waiting', 'accepted') AND at_ms BETWEEN ? AND ?",
                [entry.id, entry.box, entry.source, entry.start_ms, entry.start_ms + 1000 * entry.duration_s],
            )

    def latest_for(self, box: str, source: str, at_ms: float) -> RequestState | None:
        """The last request for that very moment."""
        sql = "SELECT * FROM capture_requests WHERE box = ? AND ? IN ('', source) AND at_ms = ? ORDER BY asked_ns DESC"
        row = self._db.one(sql, [box, source, at_ms])
        return RequestState(**row) if row else None

    def _source_of(self, wish: Wish) -> str:
        fleet = self._supervisor.fleet
        box = fleet.get(wish.box)
        if box is None:
            raise InputError(f"there is no box {wish.box!r}. {nearest(wish.box, (one.name for one in fleet.boxes()))}")
        sources = [source.name for source in box.status.sources] if box.status else []
        if wish.source is None and len(sources) != 1:
            raise InputError(f"name one of the box's sources: {', '.join(sources) or 'it has reported none'}")
        if wish.source is not None and wish.source not in sources:
            raise InputError(f"{wish.box} has no source {wish.source!r}. {nearest(wish.source, sources)}")
        return wish.source or sources[0]

    def _on_reply(self, box: str, payload: bytes) -> None:
        reply = wire.decode(Reply, payload)
        self._db.execute(
            "UPDATE capture_requests SET state = ?, cause = ? "
            "WHERE id = ? AND box = ? AND state IN ('waiting', 'accepted')",
            ["refused" if reply.refusal else "accepted", reply.refusal, reply.id, box],
        )

    def _send_again(self) -> None:
        for row in self._db.rows("SELECT * FROM capture_requests WHERE state = 'waiting'"):
            if self._supervisor.now_ns() < row["asked_ns"] + PATIENCE_NS:
                self._supervisor.link.publish(topics.down(row["box"], capture_wire.REQUEST), row["message"])
            else:
                self._db.execute(
                    "UPDATE capture_requests SET state = 'expired', cause = 'the box did not answer' "
                    "WHERE id = ? AND state = 'waiting'",
                    [row["id"]],
                )
