"""From a file's bytes to its header and rows: the encoding, the delimiter, and what stands around the table."""

import codecs
import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from wayside.errors import InputError
from wayside.tables.columns import Wanted
from wayside.tables.units import UNITS, words_of

_DELIMITERS = ",;\t| "
_MOST_TITLE_LINES = 200
_MOST_HEADER_CHARACTERS = 20_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Layout:
    header: list[str]
    rows: Iterator[tuple[int, list[str]]]
    """Each row's line number, and as many cells as the header has."""
    delimiter: str


def _encoding_of(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a spreadsheet's own file. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    even, odd = data[0:400:2], data[1:400:2]
    if encoding == "utf-8" and 2 * max(even.count(0), odd.count(0)) > len(even):
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return encoding


def decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is certain. In an unknown code page only ASCII can be trusted."""
    encoding = _encoding_of(data)
    try:
        text, certain = data.decode(encoding), True
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"this is not text, or is damaged {encoding.upper()}. Save it as UTF-8.") from None
        text, certain = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), False
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is not text: it holds zero bytes. Save the table as CSV.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), certain


def find_layout(text: str, wanted: Wanted) -> Layout:
    """The header is the first line that names the most of the wanted columns, under whichever delimiter does so."""
    lines = text.split("\n")
    best, start, delimiter = (0, 0), -1, ","
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for candidate in _DELIMITERS:
            cells = _header_cells(line, candidate)
            recognised = wanted.recognised(cells)
            # A title in words can name columns too, so spaces count as a delimiter only when nothing else does as well.
            score = (recognised, candidate != " " and len(cells) > 1) if recognised else (0, 0)
            if score > best:
                best, start, delimiter = score, number, candidate
        if best == (len(wanted.columns), 1):
            break
    if start < 0:
        first = next((line for line in lines if line.strip()), None)
        if first is None:
            raise InputError("the table is empty")
        raise InputError(
            f"no line names the columns {', '.join(column.name for column in wanted.columns)}. The first line is "
            f"{first[:80]!r}. Add a header, or give the table's own names with --column EXPECTED=ACTUAL."
        )
    header = _header_cells(lines[start], delimiter)
    rows = _rows(lines[start + 1 :], start + 1, delimiter, header)
    first_row = next(rows, None)
    if first_row is not None and _holds_units(first_row[1]):
        units = (cell.strip("()[]") for cell in first_row[1])
        header = [f"{name} ({unit})" if words_of(unit) else name for name, unit in zip(header, units, strict=True)]
    else:
        rows = _rows(lines[start + 1 :], start + 1, delimiter, header)
    return Layout(header, rows, delimiter)


def _header_cells(line: str, delimiter: str) -> list[str]:
    line = line[:_MOST_HEADER_CHARACTERS].strip(" ").removeprefix("#").lstrip(" ")
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    if delimiter == " ":
        for index in range(len(cells) - 1, 0, -1):
            if cells[index].startswith(("(", "[")):
                cells[index - 1 : index + 1] = [" ".join(cells[index - 1 : index + 1])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _holds_units(cells: list[str]) -> bool:
    return any(words_of(cell) in UNITS for cell in cells) and not any(re.match(r"[-+.,]?\d", cell) for cell in cells)


def _rows(lines: list[str], skipped: int, delimiter: str, header: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Rows without the empty ones, the comments, and the header where joined files repeat it."""
    source = ((line.strip(" ") if delimiter == " " else line) + "\n" for line in lines)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    width, line = len(header), skipped
    try:
        for raw in reader:
            first_line, line = line + 1, skipped + reader.line_num
            cells = [cell.strip() for cell in raw]
            if line > first_line and "".join(lines[first_line - skipped - 1 : line - skipped]).count('"') % 2:
                raise InputError(f"line {first_line} opens a quotation mark that is never closed")
            if not any(cells) or cells[:width] == header or _is_comment(cells, width):
                continue
            if any(cells[width:]):
                hint = " With decimal commas, separate the columns with semicolons." if delimiter == "," else ""
                raise InputError(f"line {first_line} has {len(cells)} cells, but the header has {width}.{hint}")
            yield first_line, cells if len(cells) == width else (cells + [""] * width)[:width]
    except csv.Error as error:
        raise InputError(f"line {line + 1} is not valid CSV ({error})") from None


def _is_comment(cells: list[str], width: int) -> bool:
    """A full row that starts with `#` is data, such as the label `#3` or a spreadsheet's `#N/A`."""
    return cells[0].startswith("#") and (len(cells) != width or not any(cells[1:]))
