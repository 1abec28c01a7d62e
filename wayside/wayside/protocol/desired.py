"""How the supervisor says which releases a box should run, and how the box fetches them.

Each `Status` carries a digest of the desired state that the box has. If the supervisor's differs, it sends `Desired`.
That is how an offline box catches up and how a lost broker heals. A box ignores a `generation` that is not above the
highest that it has seen, so replays do nothing.
"""

import hashlib
from typing import Annotated

from pydantic import ConfigDict, Field, StringConstraints

from wayside.protocol.wire import Label, Message, Sequence

DESIRED = "desired"
"""Down: a Desired, sent whenever a Status shows that the box has another."""
FETCH = "fetch"
"""Up: a Fetch."""
PART = "part"
"""Down: a Part."""

PART_BYTES = 64 * 1024
KEPT_RELEASES = 3
"""A box keeps this many releases of a criterion: the one that it runs, and those that it can fall back on."""
MOST_SHADOWS = 3
"""This many releases of one criterion can run in shadow at once."""
_MOST_EARLIER = 64

ReleaseId = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{16}$")]


class _WithBytes(Message):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


class Wanted(_WithBytes):
    release: ReleaseId
    push: Sequence
    """Rises with each push. A box that gave up on a release tries it again when it is pushed again."""
    order: bytes | None = None
    """A signed RollbackOrder."""


class Assignment(Message):
    active: Annotated[list[Wanted], Field(max_length=KEPT_RELEASES)] = Field(default_factory=list)
    """In order of preference. The box runs the first that it can, or else what its own config says."""
    shadow: Wanted | None = None
    more_shadows: Annotated[list[Wanted], Field(max_length=MOST_SHADOWS - 1)] = Field(
        default_factory=list, exclude_if=lambda shadows: not shadows
    )
    """Left out when empty, so that a box which knows only one shadow works out the same digest."""
    earlier: Annotated[list[Wanted], Field(max_length=_MOST_EARLIER)] = Field(
        default_factory=list, exclude_if=lambda earlier: not earlier
    )
    """Releases that hold settings of this box's own, oldest first. They count for the shadows and for later pushes."""

    @property
    def shadows(self) -> list[Wanted]:
        return [self.shadow, *self.more_shadows] if self.shadow else []


class Desired(_WithBytes):
    generation: Sequence
    """A box ignores any but the highest, so a replayed message has no effect."""
    criteria: Annotated[dict[Label, Assignment], Field(max_length=32)] = Field(default_factory=dict)
    key_orders: Annotated[list[bytes], Field(max_length=256)] = Field(default_factory=list)
    """Signed KeyOrders, oldest first."""

    @property
    def digest(self) -> str:
        """Empty when nothing is asked for, as on a new box."""
        if not self.criteria and not self.key_orders:
            return ""
        return hashlib.sha256(self.model_dump_json(exclude={"generation"}).encode()).hexdigest()[:16]


class Fetch(Message):
    release: ReleaseId
    offset: Sequence


class Part(_WithBytes):
    release: ReleaseId
    offset: Sequence
    total: Sequence
    data: bytes
