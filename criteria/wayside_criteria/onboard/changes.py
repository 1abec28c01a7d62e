"""A state that is reported when it changes."""

from collections.abc import Iterator
from typing import Any

from wayside import Result


class Changes:
    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._fields: dict[str, Any] | None = None

    def report(self, sample: int, state: str, **fields: Any) -> Iterator[Result]:
        fields = {"state": state, **{name: value for name, value in fields.items() if value is not None}}
        if fields != self._fields:
            self._fields = fields
            yield Result(self._kind, sample, fields=fields)
