"""What the serial and the UDP driver share: counted frames become Blocks and Gaps."""

import time
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from wayside import Block, Gap, InputError, Stream
from wayside.errors import SensorError
from wayside.families.barrier.codes import SLOT_RATE_HZ, period_samples
from wayside.families.barrier.geometry import PEAK_ROWS, PEAKS_META
from wayside.settings import Strict
from wayside_drivers.barrier.frames import MOST_RECEIVERS, VERSION, Frame, FrameParser
from wayside_drivers.driver import Driver

_COUNTS = 2**32
_MOST_LATE = 16
"""A frame this many periods old is a copy or was overtaken. An older one means that the FPGA has restarted."""


class LinkSettings(Strict):
    receivers: int = Field(ge=2, le=MOST_RECEIVERS)
    """How many receivers each frame holds."""
    frame_rate_hz: float = Field(SLOT_RATE_HZ / period_samples(256), gt=0)
    """One frame for each period of the code."""
    stall_s: float = Field(2.0, gt=0)
    """A link with no good frame for this long has failed."""


class PeakLink(Driver):
    live = True
    steady = True
    settings: LinkSettings

    @abstractmethod
    def _receive(self, parser: FrameParser) -> list[Frame]:
        """Wait a short while for bytes, and parse them."""

    def _stream(self) -> Stream:
        return Stream(self.settings.frame_rate_hz, PEAK_ROWS * self.settings.receivers, "barrier", meta=PEAKS_META)

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        rate_hz = self.settings.frame_rate_hz
        rows: list[NDArray[np.float32]] = []
        position = 0
        try:
            for frame, lost, cause in self._frames():
                if lost:
                    if rows:
                        yield Block(np.array(rows), rate_hz, position)
                    yield Gap(position + len(rows), cause)
                    rows, position = [], position + len(rows) + lost
                rows.append(frame.values.reshape(-1))
                if len(rows) >= size:
                    yield Block(np.array(rows), rate_hz, position)
                    rows, position = [], position + len(rows)
        except SensorError:
            if rows:
                yield Block(np.array(rows), rate_hz, position)
            raise

    def _frames(self) -> Iterator[tuple[Frame, int, str]]:
        """Each new frame, with the number of periods missed before it, and why."""
        settings, parser = self.settings, FrameParser()
        expected, heard_at, skipped = None, time.monotonic(), 0
        while True:
            skipped_so_far = parser.skipped
            for frame in self._receive(parser):
                if frame.words.shape[1] != settings.receivers:
                    raise InputError(f"receivers is {settings.receivers}, but the FPGA sends {frame.words.shape[1]}")
                lost = 0 if expected is None else (frame.counter - expected) % _COUNTS
                if lost >= _COUNTS - _MOST_LATE:
                    continue
                silent = (time.monotonic() - heard_at) * settings.frame_rate_hz
                if lost > silent + settings.stall_s * settings.frame_rate_hz:
                    yield frame, max(1, round(silent)), "the FPGA's counter started again"
                else:
                    yield frame, lost, f"frames were lost or damaged: {lost}"
                expected, heard_at, skipped = frame.counter + 1, time.monotonic(), skipped_so_far
            if time.monotonic() - heard_at > settings.stall_s:
                raise SensorError(f"no good frame for {settings.stall_s:g} s: {_why_not(parser, skipped)}")


def _why_not(parser: FrameParser, skipped_before: int) -> str:
    if parser.other_version is not None:
        return f"the FPGA sends version {parser.other_version} of the frame, and Wayside reads version {VERSION}"
    if parser.skipped > skipped_before:
        return f"{parser.skipped - skipped_before} bytes came that were no frame. Check the line's speed and the sender"
    return "nothing new came. Check the FPGA and its cable"
