"""What a criterion says."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

NAME_PATTERN = r"^[A-Za-z][A-Za-z0-9_]{0,63}$"
"""The form of a kind, and of a field's name."""

RESERVED_FIELDS = frozenset({"t", "time", "kind", "box", "criterion", "version", "channel"})
"""Names that a record's own columns take."""


@dataclass(frozen=True)
class Result:
    """One finding, at one sample.

    `sample` is the deciding sample: the last one that the finding needed, so it lies in the Block being processed.
    Anything earlier, such as the start of a passage, goes in a field. `channel` is None for a finding about the
    whole source. A field holds a number, a bool, text, or a list or array of those; None leaves it out.

    A result with a `state` or an `active` field holds until the next one of its kind and channel (and of its `id`,
    where it has that field). `active=True` raises an alarm and `active=False` ends it.
    """

    kind: str
    sample: int
    channel: int | None = None
    fields: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_state(self) -> bool:
        return "state" in self.fields or "active" in self.fields
