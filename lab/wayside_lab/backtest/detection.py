"""Which of a criterion's results claim that a label is true, and when."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from wayside import InputError, Result
from wayside.captures.labels import CLEAR, LOSS_OF_SHUNT, OCCUPIED
from wayside.captures.spans import Span, union
from wayside.settings import parse_assignments

_FORM = re.compile(r"(\w+)(?:\.(\w+=.+))?")


@dataclass(frozen=True)
class Detection:
    """Results of these kinds whose `field` has `value`. With no field, every event and every raised alarm."""

    kinds: tuple[str, ...]
    field: str | None = None
    value: Any = None

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _FORM.fullmatch(text.strip())
        if match is None:
            raise InputError(f"{text!r} is not of the form KIND or KIND.FIELD=VALUE")
        return cls((match[1],), *(parse_assignments([match[2]]).popitem() if match[2] else ()))

    @classmethod
    def guess(cls, events: Iterable[Result], label: str) -> Self:
        """The kind or state that is named after the label; failing that the alarms; failing that the events."""
        seen = {(r.kind, r.fields.get("state"), "active" in r.fields) for r in events if r.kind != "degraded"}
        if any(kind == label and state is None for kind, state, _ in seen):
            return cls((label,))
        # A receiver holds a train through a loss of shunt by saying "occupied".
        wanted = OCCUPIED if label == LOSS_OF_SHUNT else label
        for value, signs in ((label, {label}), (wanted, {wanted, CLEAR} if wanted == OCCUPIED else set())):
            if kinds := {kind for kind, state, _ in seen if state in signs}:
                return cls(tuple(sorted(kinds)), "state", value)
        alarms = {kind for kind, _, is_alarm in seen if is_alarm}
        return cls(tuple(sorted(alarms or {kind for kind, state, _ in seen if state is None})))

    def __str__(self) -> str:
        value = self.value if isinstance(self.value, str) else json.dumps(self.value)
        return " or ".join(kind + (f".{self.field}={value}" if self.field else "") for kind in self.kinds) or "nothing"

    def times(
        self, events: Iterable[Result], channel: int | None, rate_hz: float, end_s: float
    ) -> tuple[list[Span], list[float]]:
        """The spans for which a state or an alarm held, and the moments of events that do not hold."""
        spans, moments = [], []
        since: dict[tuple[str, int | None, object], float] = {}
        for event in sorted(events, key=lambda result: result.sample):
            if event.kind not in self.kinds or (channel is not None and event.channel not in (None, channel)):
                continue
            time_s, key = event.sample / rate_hz, (event.kind, event.channel, event.fields.get("id"))
            if not self._matches(event):
                if key in since:
                    spans.append((since.pop(key), time_s))
            elif event.is_state:
                since.setdefault(key, time_s)
            else:
                moments.append(time_s)
        return union(spans + [(start_s, end_s) for start_s in since.values()]), moments

    def _matches(self, event: Result) -> bool:
        if self.field is not None:
            return bool(event.fields.get(self.field) == self.value)
        return bool(event.fields.get("active", event.fields.get("state") not in (CLEAR, "ok", "unknown")))
