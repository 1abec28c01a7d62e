"""The states that a criterion has reported, so that a change of worker neither repeats nor loses one."""

from collections.abc import Iterator
from typing import Any

from wayside_agent.workers.protocol import Row

_MOST_STATES = 10_000

StateKey = tuple[str, int | None, Any]


def state_of(row: Row) -> tuple[StateKey, Any] | None:
    """What a row is the state of, and that state. None if it is not a state."""
    kind, _, channel, fields = row
    value = fields.get("active", fields.get("state"))
    return None if value is None else ((kind, channel, fields.get("id")), value)


class States:
    def __init__(self) -> None:
        self.latest: dict[StateKey, tuple[Any, Row]] = {}

    def note(self, rows: list[Row]) -> None:
        for row in rows:
            if state := state_of(row):
                self.latest.pop(state[0], None)
                self.latest[state[0]] = (state[1], row)
        while len(self.latest) > _MOST_STATES:
            del self.latest[next(iter(self.latest))]

    def changes_to(self, successor: "States", sample: int) -> list[Row]:
        """The rows that bring these states into line with a successor's, at the sample where it takes over."""
        changed = [
            (row[0], sample, row[2], row[3])
            for key, (value, row) in successor.latest.items()
            if key not in self.latest or self.latest[key][0] != value
        ]
        return [*changed, *self.withdrawals(sample, "its criterion was replaced", keep=successor, alarms=True)]

    def withdrawals(self, sample: int, cause: str, alarms: bool, keep: "States | None" = None) -> Iterator[Row]:
        """Rows that make states unknown and, if `alarms`, end the alarms that nothing else would ever end."""
        for key, (value, (kind, _, channel, fields)) in self.latest.items():
            if keep and key in keep.latest:
                continue
            identity = {"id": fields["id"]} if "id" in fields else {}
            if isinstance(value, str) and value != "unknown":
                yield kind, sample, channel, {**identity, "state": "unknown", "cause": cause}
            elif value is True and alarms:
                yield kind, sample, channel, {**identity, "active": False, "cause": cause}
