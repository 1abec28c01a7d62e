"""The `.capture` file: seven bytes of magic, one of format version, then an uncompressed ZIP archive.

The archive holds `header.json` and, for chunk N, `N.samples` and an `N.sideK` for each side signal. ZIP gives each
member a checksum, and the chunks let a capture of any length be written and read in bounded memory.
"""

import hashlib
import os
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pydantic import ValidationError

from wayside._refusals import refusals
from wayside.block import Block, Gap, Stream
from wayside.captures import codec as capture_codec
from wayside.captures.header import FORMAT, Header, Label, Origin
from wayside.errors import InputError, NewerFormatError
from wayside.output.durable import sync_folder
from wayside.windows import join_blocks

MAGIC = b"WAYCAPT"
_HEADER = "header.json"
_MAX_HEADER_BYTES = 16 * 2**20
_MAX_DIRECTORY_BYTES = 8 * 2**20
_MAX_MEMBER_BYTES = 32 * 2**20
_CHUNK_VALUES = 2**19


class DamagedCaptureError(InputError):
    """A file that is not a whole, valid capture."""


class Capture:
    """A capture on disk. Making one reads and checks its header, and leaves nothing open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._archive() as archive:
            try:
                self.header = Header.model_validate_json(_member(archive, _HEADER, _MAX_HEADER_BYTES))
            except ValidationError as error:
                raise ValueError(f"{_HEADER}: {refusals(error.errors(include_input=False))[0].text}") from None
        self.stream = self.header.stream

    def blocks(self, size: int = 2**62, start: int = 0, stop: int = 2**62) -> Iterator[Block | Gap]:
        """Samples `start` to `stop`, counted from the capture's first, in Blocks of at most `size`."""
        causes = dict(self.header.gaps)
        end = 0
        with self._archive() as archive:
            for index, (first, rows) in enumerate(self.header.chunks):
                if first > max(end, start) and end < stop:
                    yield Gap(max(end, start), causes.get(end, "samples are missing"))
                end = first + rows
                if first < stop and end > start:
                    chunk, last = self._chunk(archive, index), min(rows, stop - first)
                    for row in range(max(0, start - first), last, size):
                        yield chunk.cut(row, min(row + size, last))

    def fingerprint(self) -> str:
        """SHA-256 of the samples, their calibration and their time. Labels do not change it."""
        digest = hashlib.sha256(self.header.model_dump_json(exclude={"labels", "origin"}).encode())
        with self._archive() as archive:
            for name in self._members():
                digest.update(_member(archive, name, _MAX_MEMBER_BYTES))
        return digest.hexdigest()

    def copy_to(self, path: Path, header: Header) -> None:
        """Write the same samples under another header, such as one with other labels. `path` may be this file's."""
        with _new_archive(path) as target, self._archive() as source:
            for name in self._members():
                target.writestr(zipfile.ZipInfo(name), _member(source, name, _MAX_MEMBER_BYTES))
            target.writestr(zipfile.ZipInfo(_HEADER), header.model_dump_json())

    def _members(self) -> Iterator[str]:
        parts = ["samples", *(f"side{k}" for k in range(len(self.stream.sides)))]
        return (f"{index}.{part}" for index in range(len(self.header.chunks)) for part in parts)

    def _chunk(self, archive: zipfile.ZipFile, index: int) -> Block:
        first, rows = self.header.chunks[index]

        def read(name: str, columns: int, dtype: DTypeLike) -> NDArray[Any]:
            data = _member(archive, f"{index}.{name}", 8 * rows * columns + 2**16)
            return capture_codec.decode(data, rows, columns, dtype)

        stream = self.stream
        sides = {side.name: read(f"side{k}", side.columns, side.dtype) for k, side in enumerate(stream.sides)}
        return Block(read("samples", stream.channels, np.float32), stream.rate_hz, first, sides, stream.full_scale)

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
        with file:
            head = file.read(len(MAGIC) + 1)
            if head[:-1] != MAGIC or not head[-1]:
                raise DamagedCaptureError(f"{self.path}: {'not a capture' if head else 'the file is empty'}")
            if head[-1] > FORMAT:
                raise NewerFormatError(str(self.path), head[-1], FORMAT)
            try:
                _check_directory(file)
                with zipfile.ZipFile(file) as archive:
                    yield archive
            except (zipfile.BadZipFile, KeyError, ValueError, EOFError, RuntimeError, OSError) as error:
                raise DamagedCaptureError(f"{self.path}: the capture is damaged or cut short ({error})") from None


def write_capture(
    path: Path,
    stream: Stream,
    items: Iterable[Block | Gap],
    labels: Iterable[Label] = (),
    origin: Origin | None = None,
) -> Header:
    """Write a capture, whole or not at all. The first Block's first sample becomes sample 0, at `stream.start_ns`.

    `labels` is read after `items`, so the iterator that makes the samples may fill it.
    """
    header = Header.of(stream)
    with _new_archive(path) as archive:
        zero: int | None = None
        for item in _chunks(items, max(1, _CHUNK_VALUES // stream.channels)):
            if isinstance(item, Gap):
                if zero is not None and all(first != header.length for first, _ in header.gaps[-1:]):
                    header.gaps.append((header.length, item.cause[:500]))
                continue
            zero = item.first_sample if zero is None else zero
            if item.channels != stream.channels or item.first_sample - zero < header.length:
                raise ValueError(f"the block at sample {item.first_sample} does not continue the stream")
            _write_chunk(archive, len(header.chunks), stream, item)
            header.chunks.append((item.first_sample - zero, len(item)))
        header.labels, header.origin = list(labels), origin or Origin()
        archive.writestr(zipfile.ZipInfo(_HEADER), header.model_dump_json())
    return header


def _write_chunk(archive: zipfile.ZipFile, index: int, stream: Stream, chunk: Block) -> None:
    archive.writestr(zipfile.ZipInfo(f"{index}.samples"), capture_codec.encode(chunk.samples, stream.full_scale))
    for k, side in enumerate(stream.sides):
        values = np.broadcast_to(chunk.side[side.name], (len(chunk), side.columns)).astype(side.dtype)
        archive.writestr(zipfile.ZipInfo(f"{index}.side{k}"), capture_codec.encode(values))


def _chunks(items: Iterable[Block | Gap], rows: int) -> Iterator[Block | Gap]:
    """The same input in Blocks of `rows` samples, or fewer where it breaks off."""
    pieces: list[Block] = []
    for item in items:
        if pieces and (isinstance(item, Gap) or item.first_sample != pieces[-1].end_sample):
            yield join_blocks(pieces)
            pieces = []
        if isinstance(item, Gap):
            yield item
            continue
        while len(item):
            room = rows - (item.first_sample - pieces[0].first_sample if pieces else 0)
            pieces.append(item.cut(0, room))
            item = item.cut(len(pieces[-1]), len(item))
            if len(pieces[-1]) == room:
                yield join_blocks(pieces)
                pieces = []
    if pieces:
        yield join_blocks(pieces)


def _check_directory(file: BinaryIO) -> None:
    """`zipfile` reads the whole list of members into memory, so its size is checked first, in the closing records."""
    file.seek(max(0, file.seek(0, os.SEEK_END) - 98))
    tail = file.read().rjust(98, b"\0")
    if tail[-22:-18] != b"PK\5\6" or tail[-2:] != b"\0\0":
        raise ValueError("its end is missing")
    size = tail[40:48] if tail[-42:-38] == b"PK\6\7" else tail[-10:-6]
    if int.from_bytes(size, "little") > _MAX_DIRECTORY_BYTES:
        raise ValueError("it has too many parts")


def _member(archive: zipfile.ZipFile, name: str, most_bytes: int) -> bytes:
    member = archive.getinfo(name)
    if member.compress_type != zipfile.ZIP_STORED or max(member.file_size, member.compress_size) > most_bytes:
        raise ValueError(f"{name} is larger than its stated content can be, or was packed again")
    return archive.read(member)


@contextmanager
def _new_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".part")
    part = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            os.fchmod(descriptor, 0o644)
            file.write(MAGIC + bytes([FORMAT]))
            with zipfile.ZipFile(file, "w") as archive:
                yield archive
            file.flush()
            os.fsync(descriptor)
        part.replace(path)
    except BaseException:
        part.unlink(missing_ok=True)
        raise
    sync_folder(path.parent)
