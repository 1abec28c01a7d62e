"""Reading the wanted columns of a table."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wayside.errors import InputError
from wayside.tables.cells import Cells
from wayside.tables.columns import Column, Found, Text, Time, Wanted
from wayside.tables.layout import decode, find_layout
from wayside.tables.numbers import decimal_mark, parse_numbers
from wayside.tables.times import _STAMP, holds_clock_times, parse_times

log = logging.getLogger(__name__)


@dataclass
class Table:
    """Columns by the names that the caller gave. An optional column that the file lacks is absent."""

    source: str
    lines: list[int]
    """Each row's line in the file."""
    numbers: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """Numbers in the caller's units, and times in seconds."""
    texts: dict[str, list[str]] = field(default_factory=dict)
    dated: set[str] = field(default_factory=set)
    """The time columns that held dates, and so are Unix time."""
    zoned: set[str] = field(default_factory=set)
    """Those of them that also stated their zone."""

    def __len__(self) -> int:
        return len(self.lines)

    def fault(self, row: int, problem: str) -> InputError:
        """An error for the caller to raise about a row."""
        return InputError(f"{self.source}: line {self.lines[row]}: {problem}")


def read_table(path: Path | str, columns: Sequence[Column], names: Mapping[str, str] | None = None) -> Table:
    """Read `columns`, and ignore the rest. `names` gives, for an expected column, the table's own name for it."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return parse_table(data, columns, names, str(path))


def parse_table(
    data: bytes, columns: Sequence[Column], names: Mapping[str, str] | None = None, source: str = "the table"
) -> Table:
    """As `read_table`, for a file that is already in memory."""
    try:
        return _parse(data, Wanted(columns, names or {}), source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _parse(data: bytes, wanted: Wanted, source: str) -> Table:
    text, encoding_is_certain = decode(data)
    layout = find_layout(text, wanted)
    table = Table(source, [])
    columns = [(found, Cells(found.header, [], table.lines)) for found in wanted.find(layout.header)]
    for line, row in layout.rows:
        table.lines.append(line)
        for found, cells in columns:
            cells.texts.append(row[found.index])
    if not table.lines:
        raise InputError("the table has a header but no rows")
    marks = {decimal_mark(cells.texts) for found, cells in columns if not isinstance(found.column, Text)} - {None}
    mark = marks.pop() if len(marks) == 1 else None
    for found, cells in columns:
        if isinstance(found.column, Text):
            table.texts[found.column.name] = _texts(found, cells, encoding_is_certain)
        else:
            table.numbers[found.column.name] = _numbers(found, cells, mark, layout.delimiter, table)
    return table


def _texts(found: Found, cells: Cells, encoding_is_certain: bool) -> list[str]:
    for row, text in enumerate(cells.texts):
        if not text and not found.column.blanks:
            raise cells.fault(row, "is empty")
        if not encoding_is_certain and not text.isascii():
            raise cells.fault(row, "may be misread, because the file does not state its encoding. Save it as UTF-8.")
    return cells.texts


def _numbers(found: Found, cells: Cells, mark: str | None, delimiter: str, table: Table) -> NDArray[np.float64]:
    if isinstance(found.column, Time) and holds_clock_times(cells):
        values, dated = parse_times(cells)
        if dated:
            table.dated.add(found.column.name)
            if next(filter(None, map(_STAMP.fullmatch, cells.texts)), {"zone": None})["zone"]:
                table.zoned.add(found.column.name)
    else:
        with np.errstate(over="ignore"):
            values = parse_numbers(cells, mark, delimiter) * (found.factor or 1.0)
        if (huge := np.flatnonzero(np.isinf(values))).size:
            raise cells.fault(int(huge[0]), "is too large")
        if found.factor is None:
            log.warning("%s: the column %r names no known unit, and is read as seconds", table.source, found.header)
    if not found.column.blanks and (blank := np.flatnonzero(np.isnan(values))).size:
        raise cells.fault(int(blank[0]), "is empty, but a value is needed")
    return values
