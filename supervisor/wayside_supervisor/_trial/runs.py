"""Which criteria ran on a source, and when each of their states held."""

import math
from dataclasses import dataclass, field
from typing import Any

import orjson

from wayside_supervisor.storage.db import Database

WHOLE_SOURCE = -1
"""The channel of a change that is not of one circuit."""
RECEIVER, DETECTOR = "receiver", "detector"
"""A criterion's roles: it reports passages, or it reports losses of shunt."""

_CHANGES = """
SELECT * FROM run_changes WHERE run = ?1 AND channel = ?2 AND what = ?3 AND time_ns <= ?5 AND time_ns >= coalesce(
    (SELECT max(time_ns) FROM run_changes WHERE run = ?1 AND channel = ?2 AND what = ?3 AND time_ns <= ?4), ?4
) ORDER BY time_ns
"""
_NEXT = "SELECT * FROM run_changes WHERE run = ? AND channel = ? AND what = ? AND time_ns > ? ORDER BY time_ns LIMIT 1"
_FARTHEST_S = 9e9


@dataclass(frozen=True)
class Stretch:
    start_s: float
    end_s: float
    """Infinite while it lasts."""
    holds: bool = True
    fields: dict[str, Any] = field(default_factory=dict)
    ending: dict[str, Any] = field(default_factory=dict)
    """The fields of the record that ended it."""


@dataclass
class Run:
    """One version of one criterion, on one source, from one start of the agent."""

    id: int
    box: str
    source: str
    boot: str
    criterion: str
    version: str
    shadow: bool
    first_s: float
    last_s: float
    """The times of its first and its newest event."""
    reported_s: float | None
    """When the box last said how it compared in shadow."""
    release: str
    settings: str | None
    """As JSON. None from a box that does not report its runs."""
    compare_with: str | None
    end_s: float = math.inf
    """It cannot have run after this."""


def runs_of(db: Database, box: str, source: str) -> list[Run]:
    """Oldest first. A box that does not report its runs has them worked out from the events that they sent."""
    sql = "SELECT * FROM runs WHERE box = ? AND source = ? ORDER BY first_s"
    runs = [Run(**{**row, "shadow": bool(row["shadow"])}) for row in db.rows(sql, [box, source])]
    boots: dict[str, list[Run]] = {}
    for run in runs:
        boots.setdefault(run.boot, []).append(run)
    next_boots_s = [*(own[0].first_s for own in list(boots.values())[1:]), math.inf]
    for own, next_boot_s in zip(boots.values(), next_boots_s, strict=False):
        for index, run in enumerate(own):
            ends_s = [next_boot_s]
            if run.settings is None and run.shadow:
                ends_s += [] if run.reported_s is None else [run.reported_s]
            elif run.settings is None:
                ends_s += (one.first_s for one in own[index + 1 :] if (one.criterion, one.shadow) == (run.criterion, 0))
            run.end_s = max(min(ends_s), run.last_s)
    return runs


def stretches(db: Database, run: Run, channel: int, what: str, from_s: float, to_s: float) -> list[Stretch]:
    """From each change to the next, for those that touch that time. None outlasts its run."""
    key = [run.id, channel, what]
    from_ns, to_ns = (round(min(max(time_s, -_FARTHEST_S), _FARTHEST_S) * 1e9) for time_s in (from_s, to_s))
    rows = db.rows(_CHANGES, [*key, from_ns, to_ns])
    following = [*rows[1:], db.one(_NEXT, [*key, to_ns]) if rows else None]
    return [
        Stretch(
            row["time_ns"] / 1e9,
            after["time_ns"] / 1e9 if after else max(run.end_s, row["time_ns"] / 1e9),
            bool(row["holds"]),
            orjson.loads(row["fields"]),
            orjson.loads(after["fields"]) if after else {},
        )
        for row, after in zip(rows, following, strict=False)
    ]


def running(db: Database, run: Run, from_s: float, to_s: float) -> list[tuple[float, float]]:
    if run.first_s > to_s or run.end_s < from_s:
        return []
    if run.settings is None:
        return [(run.first_s, run.end_s)]
    found = stretches(db, run, WHOLE_SOURCE, "run", from_s, to_s)
    return [(one.start_s, one.end_s) for one in found if one.holds and one.end_s >= from_s]


def roles_of(db: Database) -> dict[str, set[str]]:
    roles: dict[str, set[str]] = {RECEIVER: set(), DETECTOR: set()}
    for criterion, role in db.rows("SELECT * FROM criterion_roles"):
        roles[role].add(criterion)
    return roles


def role_of(run: Run, roles: dict[str, set[str]]) -> str | None:
    """A shadow that has never reported anything still counts, if what it is compared with does."""
    if run.criterion in roles[DETECTOR]:
        return DETECTOR
    if run.criterion in roles[RECEIVER]:
        return RECEIVER
    return DETECTOR if run.shadow and run.compare_with in roles[DETECTOR] | roles[RECEIVER] else None
