"""WAV and RF64 files whose header does not tell their true length, as after a power cut.

A recorder writes the sizes last, or every few seconds. libsndfile believes them, and would drop the rest in silence.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

_EXTENSIBLE = 0xFFFE
_SUBTYPES = {
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
}
"""By format tag and bytes in a sample."""
_METADATA = (b"LIST", b"id3 ", b"ID3", b"cue ", b"bext", b"iXML", b"PEAK", b"JUNK")
_MOST_PADDING = 4096


@dataclass(frozen=True)
class UnfinishedWav:
    path: Path
    samplerate: int
    channels: int
    subtype: str
    frame_bytes: int
    offset: int
    """Where the samples start in the file."""
    frames: int
    """How many whole frames the file holds."""

    def pieces(self, frames: int) -> Iterator[NDArray[np.float32]]:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            for start in range(0, self.frames, frames):
                data = io.BytesIO(file.read(min(frames, self.frames - start) * self.frame_bytes))
                with soundfile.SoundFile(
                    data, "r", self.samplerate, self.channels, self.subtype, "LITTLE", "RAW"
                ) as raw:
                    yield raw.read(dtype="float32", always_2d=True)


def find_unfinished(path: Path) -> UnfinishedWav | None:
    """The file's true layout if its header is wrong about the length. None for any other file."""
    end = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
            return None
        bodies = {}
        for name, body, size in _chunks(file, 12):
            if name == b"data":
                offset = body
                break
            if name in (b"fmt ", b"ds64"):
                bodies[name] = file.read(min(size, 40))
        else:
            return None
        if head[:4] == b"RF64" and len(bodies.get(b"ds64", b"")) >= 16:
            (size,) = struct.unpack_from("<Q", bodies[b"ds64"], 8)
        if _is_finished(file, offset, size, end):
            return None
    return _layout(path, bodies.get(b"fmt ", b""), offset, end)


def _layout(path: Path, description: bytes, offset: int, end: int) -> UnfinishedWav | None:
    if len(description) < 16:
        return None
    tag, channels, rate_hz, _, frame_bytes = struct.unpack_from("<HHIIH", description)
    if tag == _EXTENSIBLE and len(description) >= 26:
        (tag,) = struct.unpack_from("<H", description, 24)
    if not 0 < channels <= 1024 or not 0 < rate_hz < 2**31 or frame_bytes % channels:
        return None
    subtype = _SUBTYPES.get((tag, frame_bytes // channels))
    if subtype is None:
        return None
    return UnfinishedWav(path, rate_hz, channels, subtype, frame_bytes, offset, (end - offset) // frame_bytes)


def _chunks(file: BinaryIO, position: int) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, and the offset and size of its body, until something is not a chunk."""
    while True:
        file.seek(position)
        header = file.read(8)
        if len(header) < 8 or not all(32 <= letter < 127 for letter in header[:4]):
            return
        size = int.from_bytes(header[4:], "little")
        yield header[:4], position + 8, size
        position += 8 + size + size % 2


def _is_finished(file: BinaryIO, offset: int, size: int, end: int) -> bool:
    """Whether the stated size is there, and is followed by metadata or padding, not by more samples."""
    if offset + size > end:
        return False
    # Some writers leave out the byte that pads a chunk to an even size.
    for after in {offset + size, offset + size + size % 2}:
        file.seek(after)
        rest = file.read(_MOST_PADDING)
        if not rest or rest.startswith(_METADATA) or (len(rest) == 128 and rest.startswith(b"TAG")):
            return True
        if size and len(rest) < _MOST_PADDING and not any(rest):
            return True
        if any(0 <= end - (body + length) <= 1 for _, body, length in _chunks(file, after)):
            return True
    return False
