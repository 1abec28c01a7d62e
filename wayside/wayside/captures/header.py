"""What a capture says about itself: its stream, where it came from, its gaps and its labels."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, field_validator, model_validator

from wayside.block import Side, Stream
from wayside.criterion import Criterion, copied_from
from wayside.errors import InputError
from wayside.settings import Strict

FORMAT = 1
SUFFIX = ".capture"
MAX_LABELS = 10_000
MAX_CHUNK_VALUES = 2**22
SITE_FACTS = frozenset(
    {
        "system",
        "carrier_hz",
        "from_m",
        "geometry",
        "pitch_m",
        "span_m",
        "side_offset",
        "sensor_gap_m",
        "clamp_spacing_m",
    }
)
"""Settings that describe the installation, and so mean the same to every criterion."""

ShortText = Annotated[str, Field(max_length=500)]
Index = Annotated[int, Field(ge=0, lt=2**53)]


def label_name(text: str) -> str:
    """The one spelling of a label: 'Loss of shunt' and 'loss-of-shunt' are both `loss_of_shunt`."""
    return re.sub(r"[\s_-]+", "_", text.strip().lower())


class Label(Strict):
    """What was true over an interval of a capture."""

    name: str = Field(pattern=r"^\w{1,64}$")
    """Such as `occupied`, `clear` or `loss_of_shunt`."""
    start_s: float = Field(ge=0, le=1e9)
    """From the capture's first sample."""
    end_s: float = Field(le=1e9)
    channel: int | None = Field(None, ge=0)
    """None for every channel."""
    automatic: bool = False
    """Proposed by the relay or another sensor. Where a person's label covers the same time, that one counts."""
    by: ShortText = ""
    """Who or what said so."""
    note: ShortText = ""

    @field_validator("name", mode="before")
    @classmethod
    def _one_spelling(cls, name: object) -> object:
        return label_name(name) if isinstance(name, str) else name

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.end_s <= self.start_s:
            raise ValueError(f"the label ends at {self.end_s:g} s, which is not after its start at {self.start_s:g} s")
        return self

    def require_within(self, duration_s: float, channels: int) -> None:
        if self.start_s >= duration_s:
            raise InputError(
                f"the label {self.name} starts at {self.start_s:g} s, but the capture lasts {duration_s:g} s"
            )
        if self.channel is not None and self.channel >= channels:
            raise InputError(f"the label {self.name} is for channel {self.channel}, but the last is {channels - 1}")


class _Part(BaseModel):
    """Unknown keys are kept, so that a field can be added without a new format."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class Origin(_Part):
    box: ShortText = ""
    source: ShortText = ""
    trigger: ShortText = ""
    """`event`, `alarm`, `disagreement`, `schedule` or `request`; empty for a recording made elsewhere."""
    reason: ShortText = ""
    trigger_s: float | None = None
    """When, from the capture's first sample."""
    request: ShortText = ""
    """The id of the request that it answers."""
    clock: ShortText = ""
    """The quality of the start time."""
    settings: dict[str, dict[str, JsonValue]] = Field(default_factory=dict)
    """By criterion name, the settings that describe this site."""
    states: dict[str, JsonValue] = Field(default_factory=dict)
    """By the name of a built-in criterion, what it had learnt by then, such as a clear track's reference."""

    def settings_for(self, criterion: type[Criterion]) -> dict[str, Any]:
        """This site's settings for a criterion. One that never ran there still gets the facts that it asks for."""
        facts = {key: value for own in self.settings.values() for key, value in own.items() if key in SITE_FACTS}
        known = {
            **facts,
            **self.settings.get(copied_from(criterion) or "", {}),
            **self.settings.get(criterion.name, {}),
        }
        return {key: value for key, value in known.items() if key in criterion.Settings.model_fields}


class Header(_Part):
    rate_hz: float = Field(ge=1e-3, le=1e9)
    channels: int = Field(ge=1, le=2**17)
    signal: ShortText | None = None
    full_scale: tuple[Annotated[float, Field(gt=0)], ...] | None = None
    spacing_m: float | None = Field(None, gt=0)
    start_ns: int | None = Field(None, gt=-(2**62), lt=2**62)
    sides: tuple[Side, ...] = Field((), max_length=16)
    meta: dict[str, str | float] = Field(default_factory=dict)
    chunks: list[tuple[Index, Index]] = Field(default_factory=list)
    """The first sample and the number of samples of each stored piece, in order."""
    gaps: list[tuple[Index, ShortText]] = Field(default_factory=list)
    """The first missing sample and the cause. The next chunk ends a gap."""
    labels: list[Label] = Field(default_factory=list, max_length=MAX_LABELS)
    origin: Origin = Field(default_factory=Origin)

    @classmethod
    def of(cls, stream: Stream) -> Self:
        described: Mapping[str, Any] = vars(stream)
        return cls(**described)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.full_scale is not None and len(self.full_scale) != self.channels:
            raise ValueError(f"there are {len(self.full_scale)} full scales for {self.channels} channels")
        if any(not 1 <= side.columns <= self.channels for side in self.sides):
            raise ValueError("a side signal needs from one column to one for each channel")
        end = 0
        for first, rows in self.chunks:
            if first < end or not 0 < rows * self.channels <= MAX_CHUNK_VALUES:
                raise ValueError(f"the chunk at sample {first} is out of order, empty or too large")
            end = first + rows
        return self

    @property
    def stream(self) -> Stream:
        return Stream(
            self.rate_hz,
            self.channels,
            self.signal,
            self.full_scale,
            self.spacing_m,
            self.start_ns,
            self.sides,
            self.meta,
        )

    @property
    def length(self) -> int:
        """Samples from the start to the end, gaps included."""
        return sum(self.chunks[-1]) if self.chunks else 0

    @property
    def duration_s(self) -> float:
        return self.length / self.rate_hz
