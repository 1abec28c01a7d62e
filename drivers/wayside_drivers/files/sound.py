"""Sound files, through libsndfile.

Of a FLAC file that was never closed, every whole frame is read, with a warning. Damage inside one is a gap, and the
rest keeps its time.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from wayside import Block, Gap, InputError, Stream
from wayside_drivers.files._broadcast import read_broadcast
from wayside_drivers.files._dates import zone_named
from wayside_drivers.files.reader import FileOptions, Reader
from wayside_drivers.files.unfinished_wav import find_unfinished
from wayside_drivers.relay_channels import RelayChannels

log = logging.getLogger(__name__)

_Piece = tuple[int, NDArray[np.float32]]
"""The index of the first frame, and the frames: time × channels, in units of full scale."""

_FRAMES_AT_ONCE = 32768
_FLAC_FRAME = 4096


class _Forwards(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read where it can. That is slow in FLAC, and fails in one that was never closed."""

    def __init__(self, path: Path) -> None:
        # With a descriptor, the file's name has no say in how it is read.
        super().__init__(os.open(path, os.O_RDONLY))

    def seekable(self) -> bool:
        return False


class SoundReader(Reader):
    format = "sound"

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        self._unfinished = find_unfinished(path)
        header = self._unfinished or self._header()
        self._channels: int = header.channels
        self.length = self._true_length(header) if isinstance(header, _Forwards) else header.frames
        if self.length and (self._unfinished or self.length != header.frames):
            held_s = self.length / header.samplerate
            log.warning("%s was not finished, or was cut short. Reading the %.3f s that it holds.", path, held_s)
        try:
            self._relays = RelayChannels(options.relay_channels, header.channels, header.samplerate)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        circuits = self._relays.circuits
        if circuits[-1] >= len(circuits):
            log.warning("%s: its channels %s are reported as 0 to %d.", path, circuits, len(circuits) - 1)
        self._volts = options.full_scale_v or 1.0
        full_scale = None if header.subtype in ("FLOAT", "DOUBLE") else (self._volts,) * len(circuits)
        self.format, self.units = header.format if isinstance(header, _Forwards) else "WAV", ("V",) * len(circuits)
        if options.full_scale_v is None:
            self.notes = ("A sound file states no voltage. Its full scale is taken as 1 V; --full-scale changes that.",)
        rate_hz = header.samplerate
        if broadcast := read_broadcast(path, rate_hz, self.length / rate_hz, zone_named(options.timezone)):
            self.format, self.start, self.notes = "Broadcast WAV", broadcast.start, self.notes + broadcast.notes
            if len(broadcast.names) == header.channels:
                self.names = tuple(broadcast.names[channel] for channel in circuits)
        start_ns = self.start.ns if self.start else None
        self.stream = Stream(rate_hz, len(circuits), full_scale=full_scale, start_ns=start_ns, sides=self._relays.sides)

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        end = 0
        self._relays.restart()
        for first, frames in self._pieces(size * max(1, _FRAMES_AT_ONCE // size)):
            if first > end:
                self._relays.restart()
                yield Gap(end, f"{self.path.name} is damaged here")
            samples, side = self._relays.split(frames)
            samples *= self._volts
            whole = Block(samples, self.stream.rate_hz, first, side, self.stream.full_scale)
            for start in range(0, len(whole), size):
                yield whole.cut(start, start + size)
            end = whole.end_sample
        if end < self.length:
            yield Gap(end, f"{self.path.name} is damaged from here to its end")

    def _header(self) -> _Forwards:
        try:
            file = _Forwards(self.path)
        except soundfile.LibsndfileError as error:
            reason = error.error_string.rstrip(".")
            raise InputError(
                f"{self.path}: not a readable sound file ({reason}). Wayside reads WAV, RF64 and FLAC."
            ) from None
        file.close()
        return file

    def _true_length(self, header: _Forwards) -> int:
        """A FLAC file states a length that a cut makes false, or none at all if it was never closed."""
        stated: int = header.frames
        if header.format != "FLAC" or any(self._run_from(stated - 1, stated, 1)):
            return stated
        return max((first + len(frames) for first, frames in self._decode(stated, _FLAC_FRAME)), default=0)

    def _pieces(self, frames: int) -> Iterator[_Piece]:
        frames = min(frames, self.length)
        if self._unfinished:
            return zip(range(0, self.length, frames), self._unfinished.pieces(frames), strict=True)
        return self._decode(self.length, frames)

    def _decode(self, length: int, frames: int) -> Iterator[_Piece]:
        """All that can be decoded. After damage it tries again further on, in growing steps."""
        position, step = 0, _FLAC_FRAME
        while position < length:
            for first, piece in self._run_from(position, length, frames):
                yield first, piece
                position, step = first + len(piece), _FLAC_FRAME
            position, step = position + step, step * 2

    def _run_from(self, position: int, length: int, frames: int) -> Iterator[_Piece]:
        """Pieces up to the first fault. Reads are short, because a fault spoils the whole read that meets it."""
        with _Forwards(self.path) as file:
            try:
                if position:
                    file.seek(position)
            except soundfile.LibsndfileError:
                return
            while position < length:
                piece = np.empty((min(frames, length - position), self._channels), dtype=np.float32)
                filled = _fill(file, piece)
                if filled:
                    yield position, piece[:filled]
                if filled < len(piece):
                    return
                position += filled


def _fill(file: _Forwards, piece: NDArray[np.float32]) -> int:
    """Read into `piece`, and give the number of frames that are sound."""
    filled = 0
    step = _FLAC_FRAME if file.format == "FLAC" else len(piece)
    with suppress(soundfile.LibsndfileError):
        while filled < len(piece) and (count := file.buffer_read_into(piece[filled : filled + step], "float32")):
            filled += count
    return filled
