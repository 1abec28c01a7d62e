"""Noticing that a canary raises far more alarms than the criterion usually does.

A canary's alarms in its last hour are compared with the usual rate: the highest of the same boxes in the day before,
the other boxes now, and the policy's floor. With n = `alarm_ratio` × the usual count, it is halted above n + 4√n + 5.
"""

import json
import math
from dataclasses import dataclass

from wayside_supervisor.rollouts.policy import RolloutPolicy
from wayside_supervisor.rollouts.store import Push
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.records import DAY_NS, SECOND_NS

_HOUR_NS = 3600 * SECOND_NS
_SIGMAS, _SLACK = 4, 5

_COUNT = """
SELECT total(json_extract(fields, '$.active') IS 1), count(*), min(time_ns) FROM events INDEXED BY events_of_box
WHERE box IN (SELECT value FROM json_each(?)) AND time_ns >= ? AND time_ns < ? AND criterion = ? AND NOT shadow
AND version = coalesce(?, version)
"""


@dataclass(frozen=True)
class _Counts:
    alarms: float
    events: float
    box_hours: float


class CanaryWatch:
    """The usual rate is the highest of three: the same boxes in the day before, the other boxes now, and the policy's
    floor. So a storm that raises alarms everywhere does not halt a sound release."""

    def __init__(self, db: Database, policy: RolloutPolicy) -> None:
        self._db, self._policy = db, policy

    def excess(self, push: Push, canaries: list[str], others: list[str], now_ns: int) -> str | None:
        """Why the canary should be halted, judged on its last hour."""
        since_ns = max(push.pushed_ns, now_ns - _HOUR_NS)
        seen = self._count(push, canaries, since_ns, now_ns, push.version)
        floors = {"alarms": self._policy.usual_alarms_per_hour, "events": self._policy.usual_events_per_hour}
        if not any(self._is_jump(getattr(seen, what), floor, seen) for what, floor in floors.items()):
            return None
        references = [
            self._count(push, canaries, push.pushed_ns - DAY_NS, push.pushed_ns, from_first=True),
            self._count(push, others, since_ns, now_ns),
        ]
        for what, floor in floors.items():
            usual = max([floor, *(getattr(one, what) / one.box_hours for one in references if one.box_hours)])
            if self._is_jump(count := getattr(seen, what), usual, seen):
                return (
                    f"a jump in alarm rate: {count:.0f} {what} in {(now_ns - since_ns) / SECOND_NS:.0f} s, "
                    f"where {usual:.1f} an hour is usual for one box"
                )
        return None

    def _is_jump(self, count: float, usual_per_hour: float, seen: _Counts) -> bool:
        allowed = self._policy.alarm_ratio * usual_per_hour * seen.box_hours
        return count > allowed + _SIGMAS * math.sqrt(allowed) + _SLACK

    def _count(
        self,
        push: Push,
        boxes: list[str],
        since_ns: int,
        until_ns: int,
        version: str | None = None,
        from_first: bool = False,
    ) -> _Counts:
        # A box's clock may run a little ahead, and a flood must not hide there.
        ahead_ns = _HOUR_NS if version else 0
        row = self._db.rows(_COUNT, [json.dumps(boxes), since_ns, until_ns + ahead_ns, push.name, version])[0]
        alarms, events, first_ns = row
        span_ns = max(until_ns - (first_ns or since_ns), 60 * SECOND_NS) if from_first else until_ns - since_ns
        return _Counts(alarms, events, len(boxes) * max(span_ns, 0) / _HOUR_NS)
