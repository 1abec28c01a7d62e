"""Several files, of any supported format, as one recording."""

from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name

from pydantic import Field

from wayside import Block, Gap, InputError, Stream
from wayside.captures.header import Origin
from wayside_drivers.driver import Driver
from wayside_drivers.files.reader import FileOptions, Reader

_SOUND = "wayside_drivers.files.sound:SoundReader"
_NPY = "wayside_drivers.files.npy:NpyReader"
_DAS = "wayside_drivers.files.das:DasReader"
_TABLE = "wayside_drivers.files.table:TableReader"
_CAPTURE = "wayside_drivers.files.capture:CaptureReader"

_BY_MAGIC = {
    b"RIFF": _SOUND,
    b"RF64": _SOUND,
    b"fLaC": _SOUND,
    b"\x93NUMPY": _NPY,
    b"\x89HDF": _DAS,
    b"TDSm": _DAS,
    b"WAYCAPT": _CAPTURE,
}
_BY_SUFFIX = {
    **dict.fromkeys((".wav", ".rf64", ".w64", ".flac", ".aif", ".aiff"), _SOUND),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".tdms", ".sgy", ".segy"), _DAS),
    **dict.fromkeys((".csv", ".tsv", ".txt"), _TABLE),
    ".npy": _NPY,
    ".capture": _CAPTURE,
}

_JITTER_S = 0.002
"""Files whose stated times are this close to touching count as continuous."""


def open_reader(path: Path, options: FileOptions) -> Reader:
    """The reader for this file, chosen by its first bytes, or failing that by its name."""
    try:
        with path.open("rb") as file:
            head = file.read(8)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not head:
        raise InputError(f"{path}: the file is empty")
    by_magic = (name for magic, name in _BY_MAGIC.items() if head.startswith(magic))
    name = next(by_magic, _BY_SUFFIX.get(path.suffix.lower()))
    if name is None:
        raise InputError(f"{path}: not a kind of recording that Wayside reads ({', '.join(sorted(_BY_SUFFIX))})")
    reader: Reader = resolve_name(name)(path, options)
    if reader.length == 0:
        raise InputError(f"{path}: the recording is empty: it has a header but no samples")
    return reader


class Recording(Driver):
    """Files in order. Where they state their times, a pause between two of them is a gap."""

    class Settings(FileOptions):
        paths: list[Path] = Field(min_length=1)
        """The files, in order."""

    settings: Settings
    length: int
    """Samples from the start to the end, once it is open."""

    def open(self) -> Stream:
        self._parts: list[tuple[int, Reader]] = []
        self.length = 0
        for path in self.settings.paths:
            reader = open_reader(path, self.settings)
            offset = self._offset_of(reader) if self._parts else 0
            self._parts.append((offset, reader))
            self.length = offset + reader.length
        return self._parts[0][1].stream

    @property
    def origin(self) -> Origin:
        """What the first file says of its site: the criteria's settings there, and what they had learnt."""
        return self._parts[0][1].origin

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        end = 0
        for offset, reader in self._parts:
            if offset > end:
                yield Gap(end, f"no recording before {reader.path.name}")
            for item in reader.blocks(size):
                if isinstance(item, Gap):
                    yield Gap(item.first_sample + offset, item.cause)
                else:
                    yield item.moved_to(item.first_sample + offset)
            end = offset + reader.length

    def _offset_of(self, reader: Reader) -> int:
        """Where this file starts, given those before it."""
        offset, previous = self._parts[-1]
        before, after = previous.stream, reader.stream
        if (
            abs(after.rate_hz / before.rate_hz - 1) > 1e-6
            or after.channels != before.channels
            or after.sides != before.sides
        ):
            raise InputError(
                f"{reader.path} ({_describe(after)}) cannot continue {previous.path} ({_describe(before)}). "
                "Analyse them separately."
            )
        if before.start_ns is None or after.start_ns is None:
            return self.length
        start = offset + round((after.start_ns - before.start_ns) * 1e-9 * before.rate_hz)
        if abs(start - self.length) <= max(1, _JITTER_S * before.rate_hz):
            return self.length
        if start < self.length:
            raise InputError(
                f"{reader.path} starts {(self.length - start) / before.rate_hz:.3f} s before {previous.path} ends. "
                "Give the files in order, each once."
            )
        return start


def _describe(stream: Stream) -> str:
    sides = "".join(f", {side.name}" for side in stream.sides)
    return f"{stream.channels} channels at {stream.rate_hz:g} Hz{sides}"
