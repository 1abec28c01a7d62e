"""Boxes that were told something of which this database knows nothing, as after a restore.

Each desired state has a generation, and the latest one sent to each box is stored before it is sent. A box that shows
a later one has had orders that the backup lacks. It is left alone until an operator decides.
"""

from collections.abc import Sequence

from wayside.protocol.desired import Desired
from wayside.protocol.wire import Status
from wayside_supervisor.rollouts.store import Push
from wayside_supervisor.storage.db import Database

_SCHEMA = """
CREATE TABLE told (box TEXT PRIMARY KEY, generation INTEGER NOT NULL);
INSERT INTO told SELECT name, max(
    coalesce(json_extract(status, '$.generation'), 0),
    1000000000 + coalesce(last_seen_ns, 0),
    1000000000 + (SELECT coalesce(max(time_ns), 0) FROM audit WHERE action LIKE 'release%')
) FROM boxes;
"""
"""A generation is the time at which it was sent, which was on a box's status or on a change of a release."""


class Holds:
    def __init__(self, db: Database) -> None:
        self._db = db
        db.migrate("told", [_SCHEMA])
        self._told: dict[str, int] = dict(map(tuple, db.rows("SELECT box, generation FROM told")))

    def note(self, box: str, generation: int) -> None:
        """This database stands behind what the box was told, up to that generation."""
        if generation > self._told.get(box, 0):
            self._db.execute("REPLACE INTO told VALUES (?, ?)", [box, generation])
            self._told[box] = generation

    def differences(self, box: str, status: Status, desired: Desired, live: Sequence[Push]) -> list[str]:
        """What sending `desired` would change on the box without anyone having asked for it."""
        if status.generation <= self._told.get(box, 0) or desired.digest == status.desired:
            return []
        pushes = {push.id: push for push in live}
        wanted: dict[tuple[str, bool], list[Push]] = {}
        for name, assignment in desired.criteria.items():
            wanted[name, False] = [pushes[each.push] for each in assignment.active[:1]]
            wanted[name, True] = [pushes[each.push] for each in assignment.shadows]
        running: dict[tuple[str, bool], dict[str, str]] = {}
        for each in status.criteria:
            if each.release:
                running.setdefault((each.name, each.shadow), {})[each.release] = each.version
        found = []
        for name, shadow in sorted({*wanted, *running}):
            ours, theirs = wanted.get((name, shadow), []), running.get((name, shadow), {})
            is_decided = any(push.pushed_ns > status.generation for push in ours)
            if {push.release for push in ours} != set(theirs) and not is_decided:
                runs, has = ", ".join(theirs.values()), ", ".join(push.version for push in ours)
                found.append(
                    f"{name}{' in shadow' * shadow}: the box keeps {runs or 'no release'}, but this supervisor has "
                    f"{has or 'none'} for it, as after a restore. Push what it should run, or make it converge."
                )
        return found
