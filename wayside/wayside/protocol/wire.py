"""Messages between a box and the supervisor: one byte of format version, then zlib-compressed JSON.

No message names its box. The topic does, and the broker's ACL vouches for it. Unknown keys are ignored, so that a
field can be added without a new format.

In a batch:

- Each step is the time since the record before. Times are rounded to a microsecond, and records of one series at one
  instant are set a nanosecond apart.
- Every number is a float. Routine measurements keep six significant figures, and never fewer than three decimals.
- A list by channel becomes one record for each of at most `channel_groups` groups, under the group's first channel.
  Any other list becomes JSON text.
- An event with no fields gets `count = 1`.
"""

import zlib
from itertools import accumulate
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError, model_validator

from wayside._refusals import refusals
from wayside.criterion import LABEL_PATTERN
from wayside.errors import InputError, NewerFormatError
from wayside.result import NAME_PATTERN, RESERVED_FIELDS

FORMAT = 1
MAX_MESSAGE_BYTES = 256 * 1024
MAX_DECOMPRESSED_BYTES = 4 * 1024 * 1024
MAX_FIELDS = 64
MAX_TEXT = 4096
MAX_SERIES = 4096
MAX_RECORDS = 50_000
MAX_VALUES = 500_000
MAX_CONTAINERS = 100_000

AGENT = "agent"
"""The criterion name under which a box reports on itself."""

Name = Annotated[str, StringConstraints(pattern=NAME_PATTERN)]
Label = Annotated[str, StringConstraints(pattern=LABEL_PATTERN)]
Text = Annotated[str, StringConstraints(max_length=MAX_TEXT)]
Boot = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{16}$")]
"""Random, and new each time an agent starts."""
Nanoseconds = Annotated[int, Field(gt=-(2**63), lt=2**63)]
Sequence = Annotated[int, Field(ge=0, lt=2**63)]
_Item = TypeVar("_Item")
Items = Annotated[list[_Item], Field(fail_fast=True)]
"""A list that is checked up to its first bad item: a million error reports would cost seconds and gigabytes."""
Column = Annotated[Items[float] | Items[bool] | Items[Text], Field(union_mode="left_to_right")]

ClockQuality = Literal["synced", "unsynced", "repaired", "unset"]
"""The kernel says the clock is disciplined; it does not; times were corrected after a step; the date is not known."""


class MalformedMessageError(InputError):
    """Bytes that are not a valid message."""


class Message(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Series(Message):
    """Records of one kind from one channel, by column."""

    kind: Name
    criterion: Label
    version: Label
    source: Label
    """The name of the sensor's source in the box's config."""
    channel: Annotated[int, Field(ge=0, lt=2**31)] | None = None
    shadow: bool = False
    """From a version on trial. Such records raise no alarm."""
    steps_ns: Annotated[Items[Nanoseconds], Field(min_length=1)]
    """Each record's time after the one before; the first counts from the batch's `start_ns`."""
    fields: Annotated[dict[Name, Column], Field(min_length=1, max_length=MAX_FIELDS, fail_fast=True)]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        for name, column in self.fields.items():
            if name in RESERVED_FIELDS:
                raise ValueError(f"{name!r} is not allowed as a field's name")
            if len(column) != len(self.steps_ns):
                raise ValueError(f"field {name!r} has {len(column)} values for {len(self.steps_ns)} times")
        return self

    def times_ns(self, start_ns: int) -> list[int]:
        return list(accumulate(self.steps_ns, initial=start_ns))[1:]


class Batch(Message):
    """The unit of delivery. Box, `boot` and `sequence` are its key, and its content never changes once sent."""

    boot: Boot
    sequence: Sequence
    start_ns: Nanoseconds
    clock: ClockQuality
    series: Annotated[Items[Series], Field(max_length=MAX_SERIES)]

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if self.records > MAX_RECORDS:
            raise ValueError(f"a batch holds at most {MAX_RECORDS} records")
        return self

    @property
    def records(self) -> int:
        return sum(len(series.steps_ns) for series in self.series)


class Ack(Message):
    """The supervisor's word that batches are stored, or set aside for good. It also answers each Status."""

    stored: dict[Boot, Items[Sequence]] = {}
    now_ns: Nanoseconds
    """The supervisor's clock, for a box that has none."""
    echo_ns: Nanoseconds | None = None
    """The `sent_ns` of the Status that this answers. It tells the box that `now_ns` is fresh, not a replay."""


class Hello(Message):
    now_ns: Nanoseconds


class SourceStatus(Message):
    name: Label
    signal: Label
    state: Literal["starting", "running", "gap", "ended"]
    channels: int = 0
    rate_hz: float = 0.0
    cause: Text = ""


class CriterionStatus(Message):
    name: Label
    version: Label
    source: Label
    state: Literal["starting", "running", "failed", "ended"]
    shadow: bool = False
    release: Text = ""
    """The id of the release that it came from; empty when it came from the box's config."""
    crashes: int = 0
    cause: Text = ""


class Refusal(Message):
    """Why a box does not run a release that it was asked to run."""

    release: Label
    push: Sequence
    cause: Text


class _Outcome(Message):
    """How an order for a box's config or software stands."""

    order: Label
    state: Label
    """`checking`, `fetching`, `installing` or `trying`; and at the end `done`, `refused` or `reverted`."""
    cause: Text = ""


class _Remote(Message):
    build: Text
    """Which bundle the software came from; empty if it came from none."""
    heard: Text = ""
    """The digest of the orders that the box has been given."""
    orders: Annotated[Items[_Outcome], Field(max_length=64)] = []


class Status(Message):
    """A box as it is now. It is not spooled: the next one replaces it."""

    boot: Boot
    online: bool = True
    """False in the last will, and when the agent stops."""
    software: Text = ""
    interval_s: Annotated[float, Field(gt=0, le=3600)] = 60.0
    """When the next one is due."""
    group: Text = ""
    sources: Annotated[Items[SourceStatus], Field(max_length=64)] = []
    criteria: Annotated[Items[CriterionStatus], Field(max_length=256)] = []
    health: Annotated[dict[Name, float | bool | Text], Field(max_length=MAX_FIELDS, fail_fast=True)] = {}
    warnings: Annotated[Items[Text], Field(max_length=64)] = []
    sent_ns: Nanoseconds | None = None
    """On the box's monotonic clock."""
    desired: Text = ""
    """The digest of the desired state that the box has."""
    generation: Sequence = 0
    """The generation of that desired state."""
    refusals: Annotated[Items[Refusal], Field(max_length=256)] = []
    remote: _Remote | None = None
    """None from an agent that takes no orders."""
    most_shadows: Sequence = 1
    """How many releases of one criterion it can run in shadow at once."""


M = TypeVar("M", bound=BaseModel)


def encode(message: BaseModel) -> bytes:
    return bytes([FORMAT]) + zlib.compress(message.model_dump_json(exclude_defaults=True).encode())


def decode(model: type[M], payload: bytes) -> M:
    """Read a message, or raise an InputError that says why not. The work is bounded whatever the bytes are."""
    return parse(model, inflate(payload))


def inflate(payload: bytes) -> bytes:
    """A message's JSON."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MalformedMessageError(f"the message has {len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    # Format numbers stay below the printable characters, so that stray text is not taken for a newer format.
    if not payload or not 0 < payload[0] < ord(" "):
        raise MalformedMessageError("the message does not start with a format version")
    if payload[0] > FORMAT:
        raise NewerFormatError("The message", payload[0], FORMAT)
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(payload[1:], MAX_DECOMPRESSED_BYTES)
    except zlib.error as error:
        raise MalformedMessageError(f"the message does not decompress: {error}") from None
    if inflater.unconsumed_tail:
        raise MalformedMessageError(f"the message decompresses to more than {MAX_DECOMPRESSED_BYTES} bytes")
    if not inflater.eof:
        raise MalformedMessageError("the message is cut short")
    # Parsing takes memory by the value, not by the byte. Counting punctuation bounds it beforehand.
    if len(text) > MAX_CONTAINERS and (
        text.count(b",") > MAX_VALUES or text.count(b"[") + text.count(b"{") > MAX_CONTAINERS
    ):
        raise MalformedMessageError(f"the message has over {MAX_VALUES} values, or {MAX_CONTAINERS} lists and objects")
    return text


def parse(model: type[M], text: bytes) -> M:
    try:
        return model.model_validate_json(text)
    except ValidationError as error:
        refusal = refusals(error.errors(include_input=False, include_url=False)[:1])[0]
        raise MalformedMessageError(f"not a valid {model.__name__}: {refusal.text[:500]}") from None
