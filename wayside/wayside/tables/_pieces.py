"""A text file of any size as pieces of whole lines."""

import codecs
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wayside.errors import InputError
from wayside.tables.layout import _encoding_of

MOST_LINE_BYTES = 200_000
_PIECE_BYTES = 2**21


def pieces_of(path: Path, size: int = _PIECE_BYTES) -> Iterator[bytes]:
    """Each ends with a line feed, but for a last line that has none. UTF-16 and UTF-32 become UTF-8."""
    rest, first = b"", True
    for data in _bytes_of(path, size):
        data = rest + data if rest else data
        if first:
            data, first = data.removeprefix(codecs.BOM_UTF8), False
        # A carriage return at the very end may be half of a line's ending.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        piece, rest = data[:end], data[end:]
        if b"\r" in piece:
            piece = _with_line_feeds(piece)
        _refuse_long_lines(piece)
        # A logger that loses its power leaves zeros where the rest of the file should be.
        rest = rest[: len(rest.rstrip(b"\0")) + 1]
        _refuse_long_lines(rest)
        if piece:
            yield piece
    if rest := rest.rstrip(b"\0\x1a").replace(b"\r", b"\n"):
        yield rest


def _with_line_feeds(piece: bytes) -> bytes:
    """Windows's line ends stay: the parsers take them, and replacing them costs half as much again as parsing."""
    codes = np.frombuffer(piece, np.uint8)
    if piece.endswith(b"\n") and not ((codes[:-1] == 13) > (codes[1:] == 10)).any():
        return piece
    return piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _refuse_long_lines(data: bytes) -> None:
    start = 0
    while start + MOST_LINE_BYTES < len(data):
        start = data.rfind(b"\n", start, start + MOST_LINE_BYTES + 1) + 1
        if not start:
            raise InputError(
                f"a line is longer than the limit of {MOST_LINE_BYTES:,} characters. "
                "A table needs a row for each sample, and a column for each channel."
            )


def _bytes_of(path: Path, size: int) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            data = file.read(size)
            encoding = _encoding_of(data)
            decoder = codecs.getincrementaldecoder(encoding)()
            while data:
                yield data if encoding == "utf-8" else decoder.decode(data).encode()
                data = file.read(size)
    except UnicodeError:
        raise InputError(f"this is not text, or is damaged {encoding.upper()}. Save it as UTF-8.") from None
    except OSError as error:
        raise InputError(str(error.strerror)) from None
