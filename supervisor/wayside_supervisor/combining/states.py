"""One sensor's state through time, from changes that may come late, twice or out of order."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from wayside_supervisor.combining.spans import Span, union


@dataclass(frozen=True, order=True)
class Change:
    time_s: float
    state: str = field(compare=False)
    boot: str = field(compare=False)
    fields: Mapping[str, Any] = field(compare=False, default_factory=dict)


class StateLog:
    """A state is known from its change to the next one of the same boot, and after the last only until `heard_s`.

    Silence is not a state: a box that says nothing may be cut off, and its last word may be out of date.
    """

    def __init__(self) -> None:
        self.changes: list[Change] = []
        self.heard_s = -math.inf

    def add(self, change: Change) -> None:
        index = bisect_left(self.changes, change)
        if index == len(self.changes) or self.changes[index] != change:
            self.changes.insert(index, change)
        self.hear(change.time_s)

    def hear(self, until_s: float) -> None:
        self.heard_s = max(self.heard_s, until_s)

    @property
    def last_word(self) -> str:
        return self.changes[-1].state if self.changes else "unknown"

    def latest_by(self, time_s: float) -> Change | None:
        return next((change for change in reversed(self.changes) if change.time_s <= time_s), None)

    def between(self, from_s: float, to_s: float) -> list[Change]:
        first, last = Change(from_s, "", ""), Change(to_s, "", "")
        return self.changes[bisect_left(self.changes, first) : bisect_right(self.changes, last)]

    def known(self, state: str, unless: Callable[[Change], bool] | None = None) -> list[Span]:
        """When it certainly had that state."""
        return self._spans(state, self.heard_s, unless)

    def presumed(self, state: str) -> list[Span]:
        """The same, with its last word taken to hold for ever."""
        return self._spans(state, math.inf)

    def stretches(self, state: str, until: str) -> list[Span]:
        """From each start of `state` to the next report of `until`, whatever comes between."""
        spans = []
        start = None
        for change in self.changes:
            if change.state == state and start is None:
                start = change.time_s
            elif change.state == until and start is not None:
                spans.append((start, change.time_s))
                start = None
        return spans if start is None else [*spans, (start, math.inf)]

    def forget(self, before_s: float) -> None:
        """Drop what is older than the state that held at that time."""
        del self.changes[: max(0, bisect_left(self.changes, Change(before_s, "", "")) - 1)]

    def _spans(self, state: str, last_until_s: float, unless: Callable[[Change], bool] | None = None) -> list[Span]:
        spans = []
        for index, change in enumerate(self.changes, 1):
            if change.state != state or (unless and unless(change)):
                continue
            if index == len(self.changes):
                spans.append((change.time_s, last_until_s))
            else:
                following = self.changes[index]
                spans.append((change.time_s, following.time_s if following.boot == change.boot else change.time_s))
        return union(spans)
