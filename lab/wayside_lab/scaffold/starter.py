"""A criterion to start from: it says whether each channel's level is low or high."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from wayside import Block, Criterion, Gap, Result, Stream
from wayside.criterion import Reduction
from wayside.settings import Strict
from wayside.windows import Windows


class Starter(Criterion):
    """Whether the RMS of each channel is under a limit."""

    name = "starter"
    version = "0.1.0"
    signal = "track_circuit"
    series = ("starter_level",)
    by_channel: ClassVar[Mapping[str, Reduction]] = {"rms": "mean"}

    class Settings(Strict):
        window_s: float = Field(1.0, ge=0.01, le=2)
        """The time over which the RMS is taken."""
        limit: float = Field(0.2, gt=0)
        """In the samples' own unit: volts for a track circuit."""

    settings: Settings

    def on_start(self, stream: Stream) -> None:
        # Windows lie on the sample index, so the results do not depend on how the stream is cut into blocks.
        self.windows = Windows(max(1, round(self.settings.window_s * stream.rate_hz)))
        self.states: dict[int, str] = {}

    def process(self, block: Block) -> Iterator[Result]:
        for window in self.windows.of(block):
            sample = window.end_sample - 1
            rms = np.sqrt(np.mean(np.square(window.samples, dtype=np.float64), axis=0))
            # NaN, dead silence and clipping say nothing about the track.
            usable = np.isfinite(rms) & (rms > 0) & ~window.clipped.any(axis=0)
            if usable.any():
                levels = [float(level) if known else None for level, known in zip(rms, usable, strict=True)]
                yield Result("starter_level", sample, fields={"rms": levels})
            for channel in range(block.channels):
                state = "low" if rms[channel] < self.settings.limit else "high"
                yield from self.become(sample, channel, state if usable[channel] else "unknown")

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        for channel in range(self.stream.channels):
            yield from self.become(gap.first_sample, channel, "unknown")

    def become(self, sample: int, channel: int, state: str) -> Iterator[Result]:
        """A state is reported when it changes."""
        if self.states.get(channel) != state:
            self.states[channel] = state
            yield Result("starter", sample, channel, {"state": state})
