"""An instrument's table of any length, read in pieces.

A piece in which every row is plain numbers goes to a fast parser. Any other is read cell by cell, by the rules of
every other table, which also gives the line and the cause of a fault.
"""

import io
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wayside.errors import InputError
from wayside.tables._pieces import MOST_LINE_BYTES, pieces_of
from wayside.tables._shape import OVER_RANGE, Heading, Shape, find_shape, kind_of, split
from wayside.tables.cells import Cells
from wayside.tables.layout import decode
from wayside.tables.numbers import parse_numbers
from wayside.tables.times import _STAMP, _in_zone, parse_times

log = logging.getLogger(__name__)

_WORTH_PANDAS_BYTES = 2**26
"""pandas parses half as fast again as NumPy does, but takes a third of a second to import."""
_LARGE_BLOCK_BYTES = 30 * 2**20
_MOST_FOOTER_LINES = 50
_DAY_S = 86400.0


@dataclass(frozen=True)
class Rows:
    values: NDArray[np.float64]
    """Rows × the shape's headings, NaN where blank. Clock times are in seconds, and a day's column is zero."""
    lines: Sequence[int]


def head_of(path: Path) -> str:
    """The first lines, as text."""
    data = b""
    for piece in pieces_of(path, 2**16):
        data += piece
        if len(data) > MOST_LINE_BYTES or data.count(b"\n") > 1100:
            break
    return decode(data)[0] if data else ""


class NumericTable:
    def __init__(self, path: Path, zone: tzinfo | None = None) -> None:
        self.path, self._zone = path, zone
        self.shape: Shape = find_shape(head_of(path))
        self.dated = self.zoned = False
        """Whether its clock times have dates, and zones. Known once rows have been read."""
        self._with_pandas = path.stat().st_size > _WORTH_PANDAS_BYTES and find_spec("pandas") is not None

    def rows(self, warn: bool = True) -> Iterator[Rows]:
        self._last_s: float | None = None
        self._footer: list[tuple[int, InputError]] = []
        if self._with_pandas:
            # glibc gives each piece's buffers back to the kernel and faults them in again, which costs a third of
            # the time, until it has freed one larger block (see M_MMAP_THRESHOLD in mallopt(3)).
            np.empty(_LARGE_BLOCK_BYTES, np.uint8)
        line, skip = 1, self.shape.first_line
        for piece in pieces_of(self.path):
            if skip:
                *above, piece = piece.split(b"\n", skip)
                line, skip = line + len(above), skip - len(above)
            count = int(np.count_nonzero(np.frombuffer(piece, np.uint8) == 10))
            values = None if self._footer else self._fast(piece, count)
            rows = self._carefully(piece, line) if values is None else Rows(values, range(line, line + count))
            if len(rows.lines):
                yield rows
            line += count
        if self._footer and warn:
            log.warning("%s: from line %d on there are no samples, and that is left out", self.path, self._footer[0][0])

    def _fast(self, piece: bytes, count: int) -> NDArray[np.float64] | None:
        shape, delimiter = self.shape, self.shape.delimiter
        if not piece.endswith(b"\n") or any(heading.kind != "number" for heading in shape.headings):
            return None
        if b"\0" in piece or (shape.mark != "." and b"." in piece):
            return None
        if shape.mark == "," and delimiter != ",":
            piece = piece.replace(b",", b".")
        last = split(piece[piece.rfind(b"\n", 0, -1) + 1 : -1].decode("latin-1"), delimiter)
        columns = [heading.index for heading in shape.headings]
        if delimiter != " ":
            # The parsers pass over cells that they are not asked for, so a row with too many must be found here.
            delimiters = np.count_nonzero(np.frombuffer(piece, np.uint8) == ord(delimiter))
            if any(last[shape.width :]) or delimiters != count * (len(last) - 1):
                return None
        elif columns != list(range(len(last))):
            return None
        try:
            values = self._parse(piece, None if delimiter == " " else columns)
        except (ValueError, IndexError):
            return None
        return values if values.shape == (count, len(columns)) and np.isfinite(values.sum()) else None

    def _parse(self, piece: bytes, columns: list[int] | None) -> NDArray[np.float64]:
        delimiter = self.shape.delimiter if columns else None
        if not piece.strip():
            raise ValueError
        if not self._with_pandas:
            return np.loadtxt(
                io.BytesIO(piece), delimiter=delimiter, usecols=columns, comments=None, ndmin=2, encoding="latin-1"
            )
        import pandas as pd

        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=delimiter or r"\s+",
            header=None,
            usecols=columns,
            dtype=np.float64,
            na_filter=False,
            low_memory=False,
        )
        return frame.to_numpy()

    def _carefully(self, piece: bytes, first_line: int) -> Rows:
        shape = self.shape
        texts = decode(piece)[0].split("\n") if piece else []
        lines, rows = [], []
        for line, text in enumerate(texts, first_line):
            cells = split(text, shape.delimiter)
            if not any(cells) or text.strip() in shape.above or self._is_comment(cells):
                continue
            short = len(cells) <= shape.headings[-1].index
            cells += [""] * (shape.width - len(cells))
            fault = self._fault_of(cells, line)
            unended = line - first_line == len(texts) - 1
            if fault or (
                unended and (short or any(kind_of(cells[one.index]) in ("text", "spoilt") for one in shape.headings))
            ):
                # Words after the last sample are a footer. With samples after them, they are a fault.
                self._footer.append((line, fault or InputError(f"line {line} is not whole")))
                if len(self._footer) > _MOST_FOOTER_LINES:
                    raise self._footer[0][1]
            elif self._footer:
                raise self._footer[0][1]
            else:
                lines.append(line)
                rows.append(cells)
        values = np.zeros((len(rows), len(shape.headings)))
        for place, heading in enumerate(shape.headings if rows else ()):
            cells_of_column = Cells(_title(heading), [row[heading.index] for row in rows], lines)
            if heading.kind == "number":
                values[:, place] = self._numbers(cells_of_column)
            elif heading.kind == "clock":
                values[:, place] = self._times(cells_of_column, rows)
        return Rows(values, lines)

    def _is_comment(self, cells: list[str]) -> bool:
        return cells[0].startswith(("#", "%")) and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", cells[0])

    def _fault_of(self, cells: list[str], line: int) -> InputError | None:
        shape, lead = self.shape, self.shape.headings[0]
        if (text := cells[lead.index])[:1].isdigit() or kind_of(text) != "text":
            if any(cells[shape.width :]):
                hint = " With decimal commas, separate the columns with semicolons." * (shape.delimiter == ",")
                raise InputError(f"line {line} has {len(cells)} cells, but the table has {shape.width} columns.{hint}")
            return None
        return Cells(_title(lead), [text], [line]).fault(0, "is not a number")

    def _numbers(self, cells: Cells) -> NDArray[np.float64]:
        texts = ["" if text.lower() in OVER_RANGE else text for text in cells.texts]
        with np.errstate(over="ignore"):
            return parse_numbers(Cells(cells.header, texts, cells.lines), self.shape.mark, self.shape.delimiter)

    def _times(self, cells: Cells, rows: list[list[str]]) -> NDArray[np.float64]:
        day = next((heading.index for heading in self.shape.headings if heading.kind == "day"), None)
        if day is not None:
            cells = Cells(
                cells.header, [f"{row[day]} {at}" for row, at in zip(rows, cells.texts, strict=True)], cells.lines
            )
        stamp = next(filter(None, map(_STAMP.fullmatch, cells.texts)), None)
        if stamp is None:
            raise cells.fault(0, "is not a time")
        seconds, self.dated = parse_times(cells)
        self.zoned = bool(stamp["zone"])
        if self.dated and not self.zoned and self._zone:
            seconds = _in_zone(seconds, self._zone, self._last_s)
        if not self.dated and self._last_s is not None:
            seconds += _DAY_S * np.round((self._last_s - seconds[0]) / _DAY_S)
        self._last_s = float(seconds[-1])
        return seconds


def _title(heading: Heading) -> str:
    return heading.name or f"number {heading.index + 1}"
