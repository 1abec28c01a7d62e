"""What the reader of each file format offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from pydantic import Field, field_validator

from wayside import Block, Gap, Stream
from wayside.captures.header import Origin
from wayside.settings import Strict
from wayside_drivers.files._dates import Start

MOST_CHANNELS = 100_000


class FileOptions(Strict):
    """What a file does not say about itself."""

    full_scale_v: float | None = Field(None, gt=0)
    """The voltage at a sound file's full scale; 1.0 if not given."""
    rate_hz: float | None = Field(None, gt=0)
    """The sampling rate of a file that does not state it."""
    spacing_m: float | None = Field(None, gt=0)
    """The distance between fibre channels, for a file that does not state it."""
    relay_channels: dict[int, int] = Field(default_factory=dict)
    """For a circuit's channel, the channel of the sound file that carries its relay contact."""
    columns: dict[str, str] = Field(default_factory=dict)
    """For a column that Wayside expects in a table, the name that this table gives it."""
    channel: list[int | str] = Field(default_factory=list)
    """The channels to read, by name or by number from 0. All of them if none is given."""
    timezone: str | None = None
    """The zone of times that a file states without one, such as `Europe/Paris` or `+01:00`. UTC if not given."""
    signal: str | None = None
    """The kind of signal that is expected. With `gyro`, a table must have a gyro's columns."""

    @field_validator("channel", mode="before")
    @classmethod
    def _one_or_several(cls, channel: object) -> object:
        return [channel] if isinstance(channel, int | str) else channel


class Reader(ABC):
    """One file. Making a Reader checks the file and sets `stream` and `length`, and leaves nothing open."""

    stream: Stream
    length: int
    """Samples from the file's start to its end, gaps included."""
    origin = Origin()
    """What the file says of the site where it was recorded."""
    format = "file"
    names: tuple[str, ...] = ()
    """For each channel, if the file names them."""
    units: tuple[str, ...] = ()
    """For each channel, the unit of the samples that `blocks` gives, if it is known."""
    others: tuple[str, ...] = ()
    """The names of channels in the file that are read only if they are asked for."""
    notes: tuple[str, ...] = ()
    """How the file was understood, in sentences."""
    start: Start | None = None
    """`stream.start_ns`, with where it came from and how exact it is."""
    offset_s: float | None = None
    """The first sample's time on the instrument's own count."""
    rate_doubt = 0.0
    """The share by which a rate that was worked out from times may be wrong."""
    cut = False
    """Whether the file ends sooner than its header promises."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        self.path = path
        self.options = options

    @abstractmethod
    def blocks(self, size: int) -> Iterator[Block | Gap]:
        """Blocks of at most `size` samples, counted from 0."""
