"""What a check found."""

from dataclasses import dataclass
from typing import Literal

from wayside.output.text import printable


@dataclass(frozen=True)
class Finding:
    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str
    fix: str = ""

    def __str__(self) -> str:
        lines = [*self.text.split("\n"), *([f"Fix: {self.fix}"] if self.fix else [])]
        return f"{self.verdict:<5} {self.subject:<12} " + f"\n{'':19}".join(map(printable, lines))
