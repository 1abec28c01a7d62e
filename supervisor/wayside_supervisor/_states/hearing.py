"""When each run of each box is known to have been alive: by the times of its records, however late those came.

Time is `unknown` if it lies in a gap of the sensor, or in more than 2.5 status intervals (at least 30 s) with no
record. A box vouches for the present while its last status is at most 1.25 intervals and 5 s old.
"""

import threading
from collections.abc import Callable, Iterable
from typing import cast

from wayside.protocol import wire
from wayside_supervisor.combining.spans import union
from wayside_supervisor.ingest.parcel import Parcel
from wayside_supervisor.site.fleet import STALE_AFTER_INTERVALS, Box, Fleet
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import SECOND_NS, timelines

Span = tuple[int, int]

_USUAL_INTERVAL_S = 60.0
_LEAST_SILENCE_S = 30.0
_PUNCTUAL_INTERVALS, _TRANSIT_S = 1.25, 5.0
"""A status that is later than this no longer speaks for the present, though the box is not yet called stale."""
_HOLDS_NS = SECOND_NS
"""A box's last word is believed for this long, so that it has a length."""

_SCHEMA = """
CREATE TABLE heard (box TEXT NOT NULL, boot TEXT NOT NULL, first_ns INTEGER NOT NULL, last_ns INTEGER NOT NULL);
CREATE INDEX heard_of_box ON heard (box, last_ns);
INSERT INTO heard SELECT box, boot, min(time_ns), max(time_ns) FROM events
WHERE clock != 'unset' AND time_ns < received_ns + 30e9 GROUP BY box, boot;
UPDATE heard SET last_ns = max(last_ns, coalesce(
    (SELECT last_seen_ns FROM boxes WHERE name = box AND json_extract(status, '$.boot') = boot), 0));
"""


def live_boot(box: Box | None, now_ns: int) -> str | None:
    """The run of the agent whose last word on each state still holds now, if there is one."""
    if not (box and box.state == "online" and box.status and box.last_seen_ns):
        return None
    due_s = _PUNCTUAL_INTERVALS * box.status.interval_s + _TRANSIT_S
    return box.status.boot if now_ns - box.last_seen_ns <= due_s * SECOND_NS else None


class Hearing:
    def __init__(self, db: Database, fleet: Fleet, now_ns: Callable[[], int]) -> None:
        self._db, self._fleet, self._now_ns = db, fleet, now_ns
        self._lock = threading.Lock()
        self._unsaved: dict[str, dict[str, list[Span]]] = {}
        self._intervals_s = {box.name: box.status.interval_s for box in fleet.boxes() if box.status}
        db.migrate("hearing", [_SCHEMA])
        fleet.on_status(self._on_status)

    def hear(self, parcels: Iterable[Parcel]) -> None:
        now_ns = self._now_ns()
        for parcel in parcels:
            silence_ns = self._silence_ns(parcel.letter.box)
            spans: list[Span] = []
            for times_ns in timelines(table for table in parcel.tables if table.clock != "unset"):
                whole = min(times_ns), max(times_ns)
                spans += [whole] if whole[1] - whole[0] <= silence_ns else zip(times_ns, times_ns, strict=True)
            spans = [(first, min(last, now_ns + silence_ns)) for first, last in spans if first <= now_ns + silence_ns]
            self._note(parcel.letter.box, parcel.boot, spans)

    def spans(self, name: str, from_ns: int, to_ns: int) -> dict[str, list[Span]]:
        """By boot. A box that is reporting now is heard for as long as is asked."""
        silence_ns = self._silence_ns(name)
        with self._lock:
            found = {boot: list(spans) for boot, spans in self._unsaved.get(name, {}).items()}
        sql = "SELECT boot, first_ns, last_ns FROM heard WHERE box = ? AND last_ns >= ? AND first_ns <= ?"
        for boot, first_ns, last_ns in self._db.rows(sql, [name, from_ns - silence_ns, to_ns + silence_ns]):
            found.setdefault(boot, []).append((first_ns, last_ns))
        box = self._fleet.get(name)
        if box and box.last_seen_ns and (boot := live_boot(box, self._now_ns())):
            found.setdefault(boot, []).append((box.last_seen_ns, max(box.last_seen_ns, to_ns)))
        return {
            boot: [(first, last + _HOLDS_NS) for first, last in joined(spans, silence_ns)]
            for boot, spans in found.items()
        }

    def save(self, on_news: Callable[[str, int, int], object]) -> None:
        """`on_news(box, from_ns, to_ns)` is told, in the same transaction, of time that had been taken for silence."""
        with self._lock:
            taken = {box: dict(boots) for box, boots in self._unsaved.items()}
        if not taken:
            return
        with self._db.transaction():
            for box, boots in taken.items():
                for boot, spans in boots.items():
                    for span in spans:
                        if news := self._store(box, boot, span):
                            on_news(box, *news)
        with self._lock:
            for box, boots in taken.items():
                if self._unsaved[box] == boots:
                    del self._unsaved[box]

    def _store(self, box: str, boot: str, span: Span) -> Span | None:
        silence_ns = self._silence_ns(box)
        near = "heard WHERE box = ? AND boot = ? AND last_ns >= ? AND first_ns <= ?"
        values = [box, boot, span[0] - silence_ns, span[1] + silence_ns]
        old = [(row[0], row[1]) for row in self._db.rows(f"SELECT first_ns, last_ns FROM {near}", values)]
        [whole] = joined([*old, span], 2**63)
        if old == [whole]:
            return None
        self._db.execute(f"DELETE FROM {near}", values)
        self._db.execute("INSERT INTO heard VALUES (?, ?, ?, ?)", [box, boot, *whole])
        goes_on = len(old) == 1 and old[0][0] == whole[0] and live_boot(self._fleet.get(box), self._now_ns()) == boot
        if goes_on and self._now_ns() - old[0][1] <= silence_ns:
            return None
        return span[0] - silence_ns, span[1] + silence_ns

    def _on_status(self, box: str, status: wire.Status) -> None:
        if status.online:
            self._intervals_s[box] = status.interval_s
            self._note(box, status.boot, [(self._now_ns(), self._now_ns())])

    def _note(self, box: str, boot: str, spans: list[Span]) -> None:
        with self._lock:
            boots = self._unsaved.setdefault(box, {})
            boots[boot] = joined([*boots.get(boot, ()), *spans], self._silence_ns(box))

    def _silence_ns(self, box: str) -> int:
        """A box makes a record of its health at each interval, so a longer time with no record is not vouched for."""
        silence_s = STALE_AFTER_INTERVALS * self._intervals_s.get(box, _USUAL_INTERVAL_S)
        return round(max(silence_s, _LEAST_SILENCE_S) * SECOND_NS)


def joined(spans: Iterable[Span], bridge_ns: int = 0) -> list[Span]:
    return cast("list[Span]", union(spans, bridge_ns))
