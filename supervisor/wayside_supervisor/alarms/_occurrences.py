"""An alarm's occurrences, worked out from the times of its evidence and never from the order in which that came.

Witnesses whose times come within 5 s tell of one occurrence. A late witness to an occurrence that is over asks for
nothing, unless it has still not reported an end 30 s later.
"""

import math
import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass, field

from wayside_supervisor.alarms.store import Alarm, AlarmStore

SAME_INCIDENT_S = 5.0
"""Two witnesses tell of one incident if their times come this close."""


@dataclass
class Occurrence:
    start_s: float
    end_s: float
    """Infinite while it lasts."""
    evidence_ids: list[int] = field(default_factory=list)

    @property
    def id(self) -> int:
        """That of its first evidence to arrive. If late data joins two occurrences, both ids are in `evidence_ids`."""
        return min(self.evidence_ids)


def occurrences_of(store: AlarmStore, alarm_id: int) -> list[Occurrence]:
    """Oldest first."""
    return _grouped(store.db.rows("SELECT * FROM alarm_evidence WHERE alarm = ? AND standing = 'valid'", [alarm_id]))


def occurrences_between(store: AlarmStore, alarm: Alarm, from_s: float, to_s: float = math.inf) -> list[Occurrence]:
    """Those that the evidence for that time shows. Dismissed evidence has no end, and is left out."""
    sql = (
        "SELECT id, start_s, end_s, witness, condition, key FROM alarm_evidence INDEXED BY evidence_of_tag "
        "WHERE tag = ? AND end_s >= ? AND start_s <= ? AND alarm = ? AND standing = 'valid'"
    )
    return _grouped(store.db.rows(sql, [alarm.tag, from_s, to_s, alarm.id]))


def _grouped(evidence: Iterable[sqlite3.Row]) -> list[Occurrence]:
    """What one witness reports twice is two occurrences, unless another's account joins them."""
    done: list[Occurrence] = []
    growing: list[tuple[Occurrence, dict[tuple[str, str, str], float]]] = []
    for row in sorted(evidence, key=lambda row: row["start_s"]):
        voice, near_s = (row["witness"], row["condition"], row["key"]), row["start_s"] - SAME_INCIDENT_S
        whole, ends_s = Occurrence(row["start_s"], row["end_s"], [row["id"]]), {voice: row["end_s"]}
        others, growing = growing, []
        for other, its_ends_s in others:
            if other.end_s < near_s:
                done.append(other)
            elif any(each != voice and end_s >= near_s for each, end_s in its_ends_s.items()):
                span = min(whole.start_s, other.start_s), max(whole.end_s, other.end_s)
                whole = Occurrence(*span, other.evidence_ids + whole.evidence_ids)
                ends_s |= {each: max(end_s, ends_s.get(each, end_s)) for each, end_s in its_ends_s.items()}
            else:
                growing.append((other, its_ends_s))
        growing.append((whole, ends_s))
    return sorted([*done, *(each for each, _ in growing)], key=lambda each: each.start_s)
