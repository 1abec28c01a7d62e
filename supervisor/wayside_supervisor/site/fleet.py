"""The boxes: what each last said of itself, and whether that is still to be believed."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import orjson
from pydantic import BaseModel

from wayside.protocol import topics, wire
from wayside_supervisor.messaging.link import Link
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import SECOND_NS
from wayside_supervisor.threads import guarded

STALE_AFTER_INTERVALS = 2.5
CONFLICT_SHOWN_NS = 3600 * SECOND_NS
_BOOTS_KEPT = 8

_SCHEMA = """
CREATE TABLE boxes (
    name TEXT PRIMARY KEY, status TEXT, last_seen_ns INTEGER, boots TEXT NOT NULL, conflict_ns INTEGER,
    revoked INTEGER NOT NULL
)
"""
_RETIRED = "CREATE TABLE retired_boxes (name TEXT PRIMARY KEY)"

State = Literal["online", "stale", "offline"]


class Box(BaseModel):
    name: str
    state: State
    """Stale when its Status is overdue, or it has sent none; offline when it said so, or the broker did for it."""
    last_seen_ns: int | None
    status: wire.Status | None
    revoked: bool
    conflict: bool
    """Two running agents used this name within the last hour, as when a card has been cloned."""
    counts: dict[str, int]
    causes: dict[str, str]
    retired: bool = False
    """It is revoked, and no longer listed."""
    differences: list[str] = []
    """Releases that it keeps since a restore, and that this supervisor does not have for it."""


@dataclass(slots=True)
class _Known:
    status: wire.Status | None = None
    last_seen_ns: int | None = None
    boots: list[str] = field(default_factory=list)
    conflict_ns: int | None = None
    revoked: bool = False


class Fleet:
    def __init__(self, db: Database, link: Link, tally: Tally, now_ns: Callable[[], int]) -> None:
        self._db, self._link, self._tally, self._now_ns = db, link, tally, now_ns
        self._lock = threading.Lock()
        self.differences: dict[str, list[str]] = {}
        self._unsaved: set[str] = set()
        self._on_status: list[Callable[[str, wire.Status], object]] = []
        self._on_revocation: list[Callable[[], object]] = []
        db.migrate("fleet", [_SCHEMA, _RETIRED])
        self._retired = frozenset(row[0] for row in db.rows("SELECT name FROM retired_boxes"))
        self._known = {
            name: _Known(status and wire.Status.model_validate_json(status), seen, orjson.loads(boots), at, bool(out))
            for name, status, seen, boots, at, out in db.rows("SELECT * FROM boxes")
        }
        link.is_revoked = self.is_revoked
        link.on(topics.STATUS, lambda box, payload: self.hear(box, wire.decode(wire.Status, payload)))

    def boxes(self) -> list[Box]:
        return [self._describe(name) for name in sorted({*self._known, *self._tally.boxes()} - self._retired)]

    def get(self, name: str) -> Box | None:
        return self._describe(name) if name in self._known or self._tally.counts(name) else None

    def on_status(self, callback: Callable[[str, wire.Status], object]) -> None:
        self._on_status.append(callback)

    def on_revocation(self, callback: Callable[[], object]) -> None:
        self._on_revocation.append(callback)

    def is_revoked(self, name: str) -> bool:
        return name in self._known and self._known[name].revoked

    def revoked(self) -> list[str]:
        with self._lock:
            return [name for name, known in self._known.items() if known.revoked]

    def revoke(self, name: str) -> None:
        """Ignore the box from now on, even on a connection that is open."""
        self._set_revoked(name, True)

    def retire(self, name: str) -> None:
        """Revoke the box, and list it no more."""
        self._set_revoked(name, True, retired=True)

    def retired(self) -> list[str]:
        return sorted(self._retired)

    def reinstate(self, name: str) -> None:
        self._set_revoked(name, False)

    def hear(self, name: str, status: wire.Status) -> None:
        with self._lock:
            known = self._known.setdefault(name, _Known())
            superseded = status.boot in known.boots[:-1]
            if superseded and not status.online:
                # The broker noticed only now that the connection from before a restart is dead.
                return
            if superseded:
                known.conflict_ns = self._now_ns()
            known.boots = [*(boot for boot in known.boots if boot != status.boot), status.boot][-_BOOTS_KEPT:]
            if status.online or known.status is None:
                known.status, known.last_seen_ns = status, self._now_ns()
            else:
                # A last will is written before the box has anything to say: keep what it said since.
                said = status.model_dump(include=status.model_fields_set - {"sources", "criteria"})
                known.status = known.status.model_copy(update=said)
            self._unsaved.add(name)
        if superseded:
            self._tally.complain(name, "conflicts", "two running agents use this name; give one a name of its own")
        if status.online:
            self._link.acknowledge(name, echo_ns=status.sent_ns)
        for callback in self._on_status:
            guarded(callback, name, status)

    def save(self) -> None:
        """Statuses are saved together, now and then: boxes repeat them to a supervisor that has restarted."""
        if not self._unsaved:
            return
        with self._db.transaction():
            with self._lock:
                names, self._unsaved = self._unsaved, set()
            for name in names:
                known = self._known[name]
                status = known.status and known.status.model_dump_json(exclude_defaults=True)
                boots = orjson.dumps(known.boots).decode()
                row = [name, status, known.last_seen_ns, boots, known.conflict_ns, known.revoked]
                self._db.execute("REPLACE INTO boxes VALUES (?, ?, ?, ?, ?, ?)", row)

    def _set_revoked(self, name: str, revoked: bool, retired: bool = False) -> None:
        with self._db.transaction():
            if retired:
                self._db.execute("REPLACE INTO retired_boxes VALUES (?)", [name])
                self._retired |= {name}
            elif not revoked:
                self._db.execute("DELETE FROM retired_boxes WHERE name = ?", [name])
                self._retired -= {name}
            with self._lock:
                self._known.setdefault(name, _Known()).revoked = revoked
                self._unsaved.add(name)
            self.save()
        for callback in self._on_revocation:
            guarded(callback)

    def _describe(self, name: str) -> Box:
        known = self._known.get(name) or _Known()
        return Box(
            name=name,
            state=self._state(known),
            last_seen_ns=known.last_seen_ns,
            status=known.status,
            revoked=known.revoked,
            retired=name in self._retired,
            conflict=known.conflict_ns is not None and self._now_ns() - known.conflict_ns < CONFLICT_SHOWN_NS,
            counts=self._tally.counts(name),
            causes=self._tally.causes(name),
            differences=self.differences.get(name, []),
        )

    def _state(self, known: _Known) -> State:
        if known.revoked or (known.status and not known.status.online):
            return "offline"
        if known.status is None or known.last_seen_ns is None:
            return "stale"
        silent_s = (self._now_ns() - known.last_seen_ns) / SECOND_NS
        return "stale" if silent_s > STALE_AFTER_INTERVALS * known.status.interval_s else "online"
