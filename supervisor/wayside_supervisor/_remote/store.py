"""Orders and their outcomes in the supervisor's database, and the wheels beside it."""

import hashlib
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from wayside import InputError
from wayside.output.durable import write_durably
from wayside.protocol._remote import Order, open_order
from wayside.protocol.desired import PART_BYTES
from wayside_supervisor.storage.db import Database

Stage = Literal["canary", "fleet"]
OrderState = Literal["live", "halted", "cancelled"]

_SCHEMA = """
CREATE TABLE orders (
    id TEXT PRIMARY KEY, signed BLOB NOT NULL, boxes TEXT NOT NULL, stage TEXT, state TEXT NOT NULL,
    cause TEXT NOT NULL, sent_by TEXT NOT NULL, sent_ns INTEGER NOT NULL
);
CREATE TABLE order_outcomes (
    id TEXT, box TEXT, state TEXT NOT NULL, cause TEXT NOT NULL, time_ns INTEGER NOT NULL, PRIMARY KEY (id, box)
);
CREATE TABLE box_reports (box TEXT PRIMARY KEY, asked INTEGER NOT NULL, report TEXT, received_ns INTEGER);
"""
_UNCLAIMED_WHEEL_S = 86400
"""A wheel is uploaded before its order, so it may wait this long for one."""


@dataclass
class Outcome:
    state: str
    cause: str
    time_ns: int

    @property
    def is_final(self) -> bool:
        return self.state in ("done", "refused", "reverted", "replaced")


@dataclass
class Sent:
    id: str
    signed: bytes
    boxes: set[str]
    stage: Stage | None
    state: OrderState
    cause: str
    sent_by: str
    sent_ns: int
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    signer: str = field(init=False)
    order: Order = field(init=False)

    def __post_init__(self) -> None:
        self.signer, self.order = open_order(self.signed, None)

    def is_open_for(self, box: str) -> bool:
        return box in self.boxes and not (box in self.outcomes and self.outcomes[box].is_final)


class OrderStore:
    def __init__(self, db: Database) -> None:
        self._db = db
        db.migrate("remote", [_SCHEMA])

    def load(self) -> dict[str, Sent]:
        orders = {
            row["id"]: Sent(**{**row, "boxes": set(row["boxes"].split())})
            for row in self._db.rows("SELECT * FROM orders ORDER BY sent_ns")
        }
        for name, box, *outcome in self._db.rows("SELECT * FROM order_outcomes"):
            orders[name].outcomes[box] = Outcome(*outcome)
        return orders

    def save(self, sent: Sent) -> None:
        row = [sent.id, sent.signed, " ".join(sorted(sent.boxes)), sent.stage, sent.state, sent.cause]
        self._db.execute("REPLACE INTO orders VALUES (?, ?, ?, ?, ?, ?, ?, ?)", [*row, sent.sent_by, sent.sent_ns])

    def save_outcome(self, sent: Sent, box: str, outcome: Outcome) -> None:
        row = [sent.id, box, outcome.state, outcome.cause, outcome.time_ns]
        self._db.execute("REPLACE INTO order_outcomes VALUES (?, ?, ?, ?, ?)", row)
        sent.outcomes[box] = outcome


class Wheels:
    """Each file is named by its SHA-256, which the caller has checked to be one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def has(self, sha256: str) -> bool:
        return (self._folder / sha256).is_file()

    def add(self, sha256: str, data: bytes) -> None:
        if hashlib.sha256(data).hexdigest() != sha256:
            raise InputError("the wheel does not match its SHA-256. Send it again.")
        self._folder.mkdir(exist_ok=True)
        write_durably(self._folder / sha256, data)

    def part(self, sha256: str, offset: int) -> bytes:
        try:
            with (self._folder / sha256).open("rb") as file:
                file.seek(offset)
                return file.read(PART_BYTES)
        except OSError:
            return b""

    def keep_only(self, wanted: Collection[str]) -> None:
        for path in self._folder.glob("*"):
            if path.name not in wanted and time.time() - path.stat().st_mtime > _UNCLAIMED_WHEEL_S:
                path.unlink()
