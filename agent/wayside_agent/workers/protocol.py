"""What the agent and a criterion's process say to each other. The agent trusts none of the answers."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from wayside.errors import CriterionError
from wayside.protocol.wire import MAX_FIELDS, Message, Name, Sequence, Text
from wayside.result import RESERVED_FIELDS
from wayside_agent.acquisition.ring import Ring, stream_to_json
from wayside_agent.config import Limits

Value = Annotated[float | bool | Text, Field(union_mode="left_to_right")]
Fields = Annotated[dict[Name, Value], Field(min_length=1, max_length=MAX_FIELDS)]
Row = tuple[Name, Sequence, Annotated[int, Field(ge=0, lt=2**31)] | None, Fields]
"""A result as it is stored: kind, sample, channel, and fields that are all scalars."""


@dataclass(frozen=True)
class Version:
    """A criterion as it is to be run."""

    name: str
    version: str
    use: str
    """A built-in name or a path."""
    folder: str
    """Relative paths in the settings count from here."""
    settings: dict[str, Any] = field(default_factory=dict)
    release: str = ""
    """The release's id. Any version that has one runs in the sandbox."""
    readable: tuple[str, ...] = ()
    """Files outside `folder` that the settings name."""
    compare_with: str | None = None
    _origins: dict[str, str] = field(default_factory=dict, compare=False)
    """Where each setting came from, if not from the box's config."""

    @property
    def rival(self) -> str:
        """The name of the active criterion that it is compared with in shadow."""
        return self.compare_with or self.name


class Answer(Message):
    kind: Literal["ready", "rows", "overrun", "state", "failed"]
    rows: list[Row] = Field(default_factory=list)
    faults: Annotated[list[Text], Field(max_length=16)] = Field(default_factory=list)
    """Values that could not be stored."""
    series: Annotated[list[Name], Field(max_length=256)] = Field(default_factory=list)
    state: str = "null"
    """JSON, which the agent keeps without reading it."""
    cause: Text = ""


def start_order(
    version: Version, ring: Ring, limits: Limits, scratch: str | None, state: str | None, channel_groups: int
) -> dict[str, Any]:
    """The first message to a worker. The ring's read-only descriptor goes with it."""
    return {
        "use": version.use,
        "folder": version.folder,
        "settings": version.settings,
        "readable": version.readable,
        "scratch": scratch,
        "stream": stream_to_json(ring.stream),
        "capacity": ring.capacity,
        "memory_mb": limits.memory_mb,
        "scratch_mb": limits.scratch_mb,
        "state": state,
        "channel_groups": channel_groups,
    }


def read_answer(payload: bytes, expected: tuple[str, ...]) -> Answer:
    """Raises CriterionError if the worker reports a failure, or says anything that it should not."""
    try:
        answer = Answer.model_validate_json(payload)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        raise CriterionError(f"it sent a malformed answer: {fault['msg']}") from None
    if answer.kind == "failed":
        raise CriterionError(answer.cause)
    if answer.kind not in expected or any(not RESERVED_FIELDS.isdisjoint(row[3]) for row in answer.rows):
        raise CriterionError("it sent an answer that was not asked for")
    return answer
