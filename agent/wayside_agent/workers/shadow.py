"""Comparing a version on trial with the active one.

They disagree when a state or an alarm differs for over 2 s, or when an event has no twin within 2 s. Agreement is the
share of the time with no such lasting difference; lone events are counted beside it.
"""

import heapq
import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from wayside_agent.workers.protocol import Row
from wayside_agent.workers.states import StateKey, state_of

TOLERANCE_S = 2.0
"""Two versions agree if they say the same thing within this time of each other."""
_MOST_PENDING = 10_000


@dataclass(frozen=True)
class Disagreement:
    sample: int
    kind: str
    channel: int | None
    active_says: str
    shadow_says: str


class Comparison:
    """States are compared over time, and other events by pairing them off. Both sides are judged in sample order."""

    def __init__(self, rate_hz: float, sample: int) -> None:
        self.compared = self.disagreeing = self.disagreements = 0
        """Samples, samples, and a count."""
        self._tolerance = round(TOLERANCE_S * rate_hz)
        self._sample = sample
        self._order = itertools.count()
        self._queue: list[tuple[int, int, bool, Row]] = []
        self._states: dict[StateKey, dict[bool, Any]] = defaultdict(dict)
        self._differs_since: dict[StateKey, int] = {}
        self._reported: set[StateKey] = set()
        self._unpaired: list[tuple[int, bool, str, int | None]] = []

    def add(self, rows: list[Row], from_shadow: bool) -> None:
        for row in rows:
            if len(self._queue) < _MOST_PENDING and (row[1] >= self._sample or state_of(row)):
                heapq.heappush(self._queue, (max(row[1], self._sample), next(self._order), from_shadow, row))

    def advance(self, sample: int) -> list[Disagreement]:
        """Compare up to a sample that both sides have judged."""
        found = []
        while self._queue and self._queue[0][0] < sample:
            at, _, from_shadow, row = heapq.heappop(self._queue)
            found += self._pass_time(at)
            self._take(at, from_shadow, row)
        found += self._pass_time(sample)
        self.disagreements += len(found)
        return found

    def _take(self, sample: int, from_shadow: bool, row: Row) -> None:
        state = state_of(row)
        if state is None:
            twin = next((one for one in self._unpaired if one[1:] == (not from_shadow, row[0], row[2])), None)
            if twin:
                self._unpaired.remove(twin)
            else:
                self._unpaired.append((sample, from_shadow, row[0], row[2]))
            return
        key, value = state
        sides = self._states[key]
        sides[from_shadow] = value
        # An alarm that one side never mentions is off. A state that only one side has cannot be compared.
        if sides.get(not from_shadow, False if isinstance(value, bool) else value) != value:
            self._differs_since.setdefault(key, sample)
        else:
            self._differs_since.pop(key, None)
            self._reported.discard(key)
            if value is False:
                del self._states[key]

    def _pass_time(self, sample: int) -> list[Disagreement]:
        if sample <= self._sample:
            return []
        found = []
        lasting = {key: since for key, since in self._differs_since.items() if sample - since > self._tolerance}
        for key in lasting.keys() - self._reported:
            active, shadow = (_words(self._states[key].get(side, False)) for side in (False, True))
            found.append(Disagreement(lasting[key], key[0], key[1], active, shadow))
        self._reported |= lasting.keys()
        if lasting:
            self.disagreeing += sample - max(self._sample, min(lasting.values()) + self._tolerance)
        while self._unpaired and sample - self._unpaired[0][0] > self._tolerance:
            at, from_shadow, kind, channel = self._unpaired.pop(0)
            says = ("nothing", kind) if from_shadow else (kind, "nothing")
            found.append(Disagreement(at, kind, channel, *says))
        self.compared += sample - self._sample
        self._sample = sample
        return found


def _words(value: Any) -> str:
    return ("active" if value else "not active") if isinstance(value, bool) else str(value)
