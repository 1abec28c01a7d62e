"""The frame in which an FPGA sends one period's peaks. docs/barrier.md has the layout."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wayside.families.barrier.geometry import AMBIENT, PEAK_ROWS

MAGIC = b"WB"
VERSION = 1
MOST_RECEIVERS = 4096
MOST_SHIFT = 16

_HEADER = struct.Struct("<2sBBHI")
_CHECK = struct.Struct("<H")
_CRC = struct.Struct("<I")
_BODY_AT = _HEADER.size + _CHECK.size


def frame_size(receivers: int) -> int:
    return _BODY_AT + 2 * PEAK_ROWS * receivers + _CRC.size


@dataclass(frozen=True, eq=False)
class Frame:
    counter: int
    shift: int
    """Peaks and noise were divided by 2 ** shift to fit in 16 bits."""
    words: NDArray[np.int16]
    """5 × receivers."""

    @property
    def values(self) -> NDArray[np.float32]:
        """In the converter's counts."""
        values = self.words.astype(np.float32)
        values[:AMBIENT] *= 2**self.shift
        return values

    def encode(self) -> bytes:
        header = _HEADER.pack(MAGIC, VERSION, self.shift, self.words.shape[1], self.counter)
        data = header + _CHECK.pack(zlib.crc32(header) & 0xFFFF) + self.words.astype("<i2").tobytes()
        return data + _CRC.pack(zlib.crc32(data))


class FrameParser:
    """Finds frames in bytes that may begin anywhere and be damaged anywhere. It holds less than one frame.

    The header has a check of its own, so a damaged length never makes it wait for a long frame that is not coming.
    """

    def __init__(self) -> None:
        self.held = b""
        self.skipped = 0
        """Bytes that were in no good frame."""
        self.other_version: int | None = None
        """The version in the last sound header that this parser cannot read."""

    def feed(self, data: bytes) -> list[Frame]:
        data, frames, at, used = self.held + data, [], 0, 0
        while (start := data.find(MAGIC, at)) >= 0:
            if len(data) < start + _BODY_AT:
                break
            at = start + 1
            _, version, shift, receivers, counter = _HEADER.unpack_from(data, start)
            header_end = start + _HEADER.size
            if _CHECK.unpack_from(data, header_end)[0] != zlib.crc32(data[start:header_end]) & 0xFFFF:
                continue
            if version != VERSION:
                self.other_version = version
                continue
            if not 0 < receivers <= MOST_RECEIVERS or shift > MOST_SHIFT:
                continue
            body_end = start + frame_size(receivers) - _CRC.size
            if len(data) < body_end + _CRC.size:
                break
            if _CRC.unpack_from(data, body_end)[0] == zlib.crc32(data[start:body_end]):
                words = np.frombuffer(data[start + _BODY_AT : body_end], "<i2").reshape(PEAK_ROWS, receivers)
                frames.append(Frame(counter, shift, words))
                at = body_end + _CRC.size
                used += at - start
        else:
            # The last byte may be the first of the next frame.
            start = max(at, len(data) - data.endswith(MAGIC[:1]))
        self.held, self.skipped = data[start:], self.skipped + start - used
        return frames

    def flush(self) -> None:
        """Give up the unfinished frame, as at the end of a datagram."""
        self.held, self.skipped = b"", self.skipped + len(self.held)
