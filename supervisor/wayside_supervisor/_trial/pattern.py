"""Who said what of a passage. Millions of passages share a few hundred patterns, so totals are kept by pattern."""

from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import orjson

Word = Literal["found", "doubtful", "quiet", "unknown"]
"""`unknown` is for a criterion that was running for only a part of the passage, or could not judge it."""
ORDINARY, NOTABLE, DISPUTED = range(3)
"""How much a passage is worth a look."""


class Said(NamedTuple):
    criterion: str
    version: str
    shadow: bool
    word: Word
    receiver: bool
    """It reports passages and their time lost, and raises no alarm for a loss."""


@dataclass(frozen=True)
class Pattern:
    dropped: bool
    said: tuple[Said, ...]
    witnesses: tuple[str, ...]
    """The rules that found a loss by combining sensors: `fibre` and `order`."""

    @classmethod
    def parse(cls, text: str) -> Self:
        dropped, said, witnesses = orjson.loads(text)
        return cls(dropped, tuple(Said(*one) for one in said), tuple(witnesses))

    def text(self) -> str:
        return orjson.dumps(astuple(self), default=list).decode()

    @cached_property
    def found_by(self) -> list[str]:
        """Shadows are left out: a trial changes nothing that is said of the service."""
        return sorted(
            {*self.witnesses, *(one.criterion for one in self.said if one.word == "found" and not one.shadow)}
        )

    @cached_property
    def is_disputed(self) -> bool:
        """A receiver misses many a loss by its nature, so its silence counts only when a shadow stands alone."""
        found = bool(self.witnesses) or any(one.word == "found" for one in self.said)
        silent = (one for one in self.said if one.word in ("quiet", "doubtful"))
        return found and any(not (one.receiver and not one.shadow and self.found_by) for one in silent)

    def is_train(self, verdict: str) -> bool:
        return self.dropped or verdict == "real" or (bool(self.found_by) and verdict != "false")

    def is_lost(self, verdict: str) -> bool:
        return verdict == "real" or (bool(self.found_by) and verdict != "false")

    def worth(self, verdict: str) -> int:
        if self.is_disputed:
            return DISPUTED
        is_remarked = self.witnesses or any(one.word in ("found", "doubtful") for one in self.said)
        return NOTABLE if verdict or is_remarked else ORDINARY
