"""The shape of an instrument's table, from its first lines: where the samples are, and what each column is."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from wayside.errors import InputError
from wayside.tables._notes import Notes
from wayside.tables.cells import BLANKS
from wayside.tables.numbers import _FORMS, _SPELLING, decimal_mark
from wayside.tables.times import _STAMP
from wayside.tables.units import _measure_of

MOST_COLUMNS = 4096
OVER_RANGE = frozenset({"inf", "+inf", "-inf", "infinity", "-infinity", "∞", "+∞", "-∞"})
_MOST_NOTE_LINES = 1000
_TELLING_LINES = 40
_DAY = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}[-/.]\d{1,2}[-/.]\d")
_SPOILT = re.compile(r"[^\w\s]?[-+]?(?:\d*[.,．]\d+(?:[eE][-+]?\d+)?\D{0,6}|\d+ [^\d(\[]{1,4})")
"""A number with something around it, such as `(0.5)` or `0.5 V`. It is a fault in a column of numbers, and no text."""
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_UNIT_WORDS = frozenset({"sequence", "value", "ts", "rn", "index", "-", ""})


@dataclass(frozen=True)
class Heading:
    index: int
    """Among the cells of a row."""
    kind: str
    """`number`, `clock` (a time, with or without its date) or `day`."""
    name: str
    unit: str
    """As the table spells it. Empty if it gives none."""


@dataclass(frozen=True)
class Shape:
    delimiter: str
    mark: str | None
    """The decimal mark, if the first rows show it."""
    first_line: int
    """How many lines stand before the samples."""
    width: int
    """The most cells that a row may fill."""
    headings: list[Heading]
    above: frozenset[str]
    """The lines before the samples, which come again where files were joined."""
    notes: Notes
    unread: list[str]
    """The headings of columns that hold text or nothing."""


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " " and '"' not in line:
        return (
            re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?|\S+", line) if "(" in line or "[" in line else line.split()
        )
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def kind_of(cell: str) -> str:
    if cell.lower() in BLANKS or cell.lower() in OVER_RANGE:
        return "blank"
    spelt = cell.translate(_SPELLING)
    if _FORMS["."].fullmatch(spelt) or _FORMS[","].fullmatch(spelt):
        return "number"
    if _STAMP.fullmatch(spelt) or _DAY.fullmatch(cell):
        return "clock" if ":" in cell else "day"
    return "spoilt" if _SPOILT.fullmatch(cell) else "text"


def find_shape(text: str) -> Shape:
    lines = text.split("\n")[: _MOST_NOTE_LINES + 2 * _TELLING_LINES]
    filled = [line for line in lines if line.strip(' \t,;|"') and not line.lstrip().startswith("#")]
    if not filled:
        raise InputError("the table is empty")
    telling = filled[-min(_TELLING_LINES, (len(filled) + 1) // 2) :]
    if max(max(map(telling[0].count, ",;\t|")), len(telling[0].split()) // 2) > 2 * MOST_COLUMNS:
        raise _too_wide()
    delimiter, kinds = _delimiter_and_kinds(telling)
    if len(kinds) > MOST_COLUMNS:
        raise _too_wide()
    if "number" not in kinds.values():
        raise InputError(
            f"it has no rows of numbers, up to the line {filled[-1][:80]!r}. A recording needs a row for each sample."
        )
    rows = [split(line, delimiter) for line in lines]
    first = _first_sample(rows, kinds)
    above = [
        split(line.lstrip("#%; " if delimiter != ";" else "#% "), delimiter)
        for line in _rejoined(lines[:first], delimiter)
    ]
    names, units = _header([row for row in above if any(row)], kinds)
    data = [row for row in rows[first:] if any(row)]
    width = max(len(names), max(kinds) + 1, Counter(_filled_width(row) for row in data).most_common(1)[0][0])
    beside = [["" if index in kinds else cell for index, cell in enumerate(row)] for row in data[:_TELLING_LINES]]
    # In a table that spaces separate, a note's own words must stay together.
    notes = Notes([*([[line.strip("#%; ")] for line in lines[:first]] if delimiter == " " else above), *beside])
    headings = [
        Heading(index, kind, *_name_and_unit(_cell(names, index), _cell(units, index))) for index, kind in kinds.items()
    ]
    if delimiter == "," and _is_split_at_decimal_commas(names or next(filter(any, above[::-1]), []), data):
        raise InputError(
            f"line {first + 1} has {_filled_width(data[0])} cells, which seem to be numbers that were split at their "
            "decimal commas. Separate the columns with semicolons, or save the numbers with decimal points."
        )
    mark = decimal_mark(_cell(row, index) for row in data for index, kind in kinds.items() if kind == "number")
    unread = [name for k, name in enumerate(names) if name and k not in kinds and kind_of(_cell(units, k)) != "number"]
    seen = frozenset(line.strip() for line in lines[:first])
    return Shape(delimiter, mark, first, width, headings, seen, notes, unread)


def _rejoined(lines: list[str], delimiter: str) -> list[str]:
    """The lines above the samples, with the line breaks inside quoted cells turned into spaces."""
    edge = re.escape(delimiter)
    quoted = rf'(?<![^\n{edge}])"[^"]*"(?![^\n{edge}])'
    return re.sub(quoted, lambda cell: cell[0].replace("\n", " "), "\n".join(lines)).split("\n")[: len(lines)]


def _is_split_at_decimal_commas(header: list[str], data: list[list[str]]) -> bool:
    """Whole numbers only, in more columns than the header names, or with the leading zeros of a fraction."""
    cells = [cell for row in data for cell in row]
    if decimal_mark(cells) or any("." in cell for cell in cells):
        return False
    named = _filled_width(header) if all(kind_of(cell) == "text" for cell in header if cell) else 0
    fractions = any(re.fullmatch(r"0\d\d+(e-?\d+)?", cell) for row in data for cell in row[1:2])
    return 2 <= named < _filled_width(data[-1]) or (fractions and named != _filled_width(data[-1]))


def _too_wide() -> InputError:
    return InputError(
        f"it has more than the limit of {MOST_COLUMNS:,} columns. "
        "A table needs a row for each sample, and a column for each channel."
    )


def _delimiter_and_kinds(lines: list[str]) -> tuple[str, dict[int, str]]:
    """The first delimiter that is in most of the lines and leaves numbers, with the columns that hold values.

    A comma can also be a decimal mark, and a space can stand in a date, so those two come last.
    """
    present = [one for one in ";\t|, " if 2 * sum(one in line.strip(" ") for line in lines) > len(lines)]
    options = [(delimiter, _value_columns(lines, delimiter)) for delimiter in [*present, ";"]]
    if present[:2] == [",", " "] and not any(", " in line or " ," in line for line in lines):
        options[:2] = sorted(options[:2], key=lambda option: _unread(lines[-1], *option))
    delimiter = next((option for option in options if "number" in option[1].values()), options[0])[0]
    return delimiter, _value_columns(lines, delimiter, spoilt=True)


def _unread(line: str, delimiter: str, kinds: dict[int, str]) -> int:
    return sum(bool(cell) and index not in kinds for index, cell in enumerate(split(line, delimiter)))


def _value_columns(lines: list[str], delimiter: str, spoilt: bool = False) -> dict[int, str]:
    rows = [split(line, delimiter) for line in lines]
    kinds = {}
    for index in range(max(map(len, rows))):
        cells = [_cell(row, index) for row in rows]
        counts = Counter(map(kind_of, cells))
        blanks = counts.pop("blank", 0)
        counts["number"] += counts.pop("spoilt", 0) if spoilt else 0
        # An empty cell may stand beside a note, but NaN or ∞ stands for a sample.
        counts["number"] += blanks - cells.count("") if counts["number"] else 0
        kind, count = counts.most_common(1)[0]
        if kind != "text" and 2 * count > len(rows):
            kinds[index] = kind
    return kinds


def _first_sample(rows: list[list[str]], kinds: dict[int, str]) -> int:
    """The first row with a value in the first of the columns. A few such rows above a header are notes."""
    lead, start = min(kinds), None
    # Some scopes leave the first column of the samples empty, and put each note's key there.
    keyed = lead == 1 and not _cell(next(row for row in reversed(rows[:-1] or rows) if any(row)), lead - 1)
    for number, row in enumerate(rows):
        if keyed and kind_of(_cell(row, lead - 1)) == "text":
            start = None
        elif kind_of(_cell(row, lead)) in (kinds[lead], "spoilt"):
            start = number if start is None else start
            if number - start >= 4:
                break
        elif start is not None and _is_header(row, kinds) and len(rows) - number > 4:
            start = None
    if start is None:
        raise InputError("it has no rows of numbers. A recording needs a row for each sample.")
    # A lone number, such as a count of the samples, is a note.
    while len(kinds) > 1 and start + 2 < len(rows) and len(rows[start]) <= 1:
        start += 1
    while start and _is_damaged(rows[start - 1], kinds):
        start -= 1
    return start


def _is_damaged(row: list[str], kinds: dict[int, str]) -> bool:
    """Whether it is a row of samples with a bad first value, which must not pass for a note."""
    lead, *others = (_cell(row, index) for index in kinds)
    bad = kind_of(lead) == "blank" or re.search(r"\d[.,]\d|^\d|^#[A-Z/0]+[!?]$|^[a-z~]+ ?-?\d+$", lead)
    return bool(bad and others and all(kind_of(cell) == "number" for cell in others) and (lead or min(kinds) == 0))


def _is_header(row: list[str], kinds: dict[int, str]) -> bool:
    return not row[:1] or not row[0].startswith("#") if all(kind_of(_cell(row, i)) == "text" for i in kinds) else False


def _header(above: list[list[str]], kinds: dict[int, str]) -> tuple[list[str], list[str]]:
    """The row of names and the row of units. Either may be missing."""
    near = above[-3:]
    for names, units in reversed(list(pairwise([[], *near]))):
        cells = [_cell(units, index).strip("()[] ") for index in kinds]
        known = [bool(_measure_of(cell)[0]) for cell in cells]
        bracketed = all(re.fullmatch(r"[(\[].*[)\]]|", _cell(units, index)) for index in kinds) and any(cells)
        fitting = sum(one or cell.lower() in _UNIT_WORDS for one, cell in zip(known, cells, strict=True))
        # Channels named A and V are told from amperes and volts by the row above, or by the time's heading.
        named = _names_columns(names, kinds, numbers=True)
        plausible = any(known) and (fitting == len(cells) or (named and 2 * fitting >= len(cells)))
        if (bracketed or plausible) and all(kind_of(cell) != "number" for cell in cells):
            return names if named else [], units
    return (near[-1] if near and _names_columns(near[-1], kinds, numbers=False) else []), []


def _names_columns(row: list[str], kinds: dict[int, str], numbers: bool) -> bool:
    cells = [_cell(row, index) for index in kinds]
    if any(re.search(r"[:=]", cell) and not re.fullmatch(r"[^=]*\S:\S[^=]*", cell) for cell in cells):
        return False
    found = [kind_of(cell) for cell in cells]
    if not numbers and "number" in found:
        return bool(re.match(r"(?i)time\b|t\b|x\b", cells[0])) and all(re.fullmatch(r"\d\d?", c) for c in cells[1:])
    return (
        "text" in found
        and not {"clock", "day"} & set(found)
        and found.count("blank") <= (len(found) - 1) // 2 + (not cells[0] and len(found) == 2)
    )


def _name_and_unit(name: str, unit: str) -> tuple[str, str]:
    name = name.translate(_WIDE_BRACKETS)
    if (unit := unit.translate(_WIDE_BRACKETS).strip("()[] ")).lower() == "sequence":
        return unit, ""
    for pattern in (
        r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]",
        r"(.+?)(?:\s+in\s+|\s*[_/ ]\s*)([^\s_/]+)",
        r"(CH\d+)([mk]?V|m?A)",
    ):
        match = re.fullmatch(pattern, name)
        # "Channel A" is not in amperes.
        if match and (name.endswith((")", "]")) or _measure_of(match[2])[0]) and not re.search(r" [A-Z]$(?<!V)", name):
            return match[1], unit if _measure_of(unit)[0] else match[2]
    if not unit and len(name) > 1 and _measure_of(name)[0]:
        return name, name
    return name, "" if unit.lower() in _UNIT_WORDS else unit


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _filled_width(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)
