"""What the reader of each file format offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

from pydantic import Field

from wayside import Block, Gap, Stream
from wayside.captures.header import Origin
from wayside.settings import Strict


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


class Reader(ABC):
    """One file. Making a Reader checks the file and sets `stream` and `length`, and leaves nothing open."""

    stream: Stream
    length: int
    """Samples from the file's start to its end, gaps included."""
    origin = Origin()
    """What the file says of the site where it was recorded."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        self.path = path
        self.options = options

    @abstractmethod
    def blocks(self, size: int) -> Iterator[Block | Gap]:
        """Blocks of at most `size` samples, counted from 0."""
