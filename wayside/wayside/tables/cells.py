"""One column's cells, and errors that point at one of them."""

from collections.abc import Sequence
from dataclasses import dataclass

from wayside.errors import InputError

BLANKS = frozenset({"", "-", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})
"""How programs write a missing number or time, in lower case."""


@dataclass(frozen=True)
class Cells:
    header: str
    texts: list[str]
    lines: Sequence[int]

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"line {self.lines[row]}, column {self.header!r}: {self.texts[row][:60]!r} {problem}")
