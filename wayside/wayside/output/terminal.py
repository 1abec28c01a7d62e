"""How commands read times and print rows. What a box or a user wrote stays text."""

import csv
import re
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Annotated, Any

import orjson
import typer

from wayside.errors import InputError
from wayside.output.text import printable, spreadsheet_cell

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print.")]


def parse_time_ns(option: str, text: str | None) -> int | None:
    """An age such as 90m, or an ISO 8601 time, which is UTC unless it says otherwise."""
    if text is None:
        return None
    if age := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhdw])", text.strip()):
        time_ns = time.time_ns() - int(float(age[1]) * _UNITS_S[age[2]] * 1e9)
    else:
        try:
            moment = datetime.fromisoformat(text.strip())
        except ValueError:
            raise InputError(f"{option} {text!r}: give an age (90m, 2h, 7d) or a time (2026-03-01T08:00Z)") from None
        time_ns = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
    return min(max(time_ns, 1 - 2**63), 2**63 - 1)


def utc(time_ns: int | None) -> str:
    if time_ns is None:
        return ""
    return (_EPOCH + timedelta(microseconds=time_ns // 1000)).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Printer:
    """Prints rows in one or more lots. A table's columns are as wide as the widest cell so far."""

    def __init__(self, format: Format, columns: Sequence[str]) -> None:
        self._format, self._columns = format, columns
        self._widths = [0] * len(columns)
        self._headed = False

    def print(self, rows: Iterable[tuple[Mapping[str, Any], Sequence[object]]]) -> None:
        """Each row is the object that `jsonl` prints, and the cells that the other formats print."""
        if self._format is Format.jsonl:
            sys.stdout.writelines(orjson.dumps(whole).decode() + "\n" for whole, _ in rows)
        else:
            lines = [*([] if self._headed else [self._columns]), *(cells for _, cells in rows)]
            self._headed = True
            if self._format is Format.csv:
                csv.writer(sys.stdout, lineterminator="\n").writerows(map(spreadsheet_cell, line) for line in lines)
            else:
                self._table([[printable("" if cell is None else str(cell)) for cell in line] for line in lines])
        sys.stdout.flush()

    def _table(self, lines: list[list[str]]) -> None:
        for line in lines:
            self._widths = [max(width, len(cell)) for width, cell in zip(self._widths, line, strict=True)]
        for line in lines:
            print("  ".join(map(str.ljust, line, self._widths)).rstrip())


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], nothing: str | None = None) -> None:
    """`nothing` is said in place of a table with no rows."""
    rows = list(rows)
    if rows or nothing is None:
        Printer(Format.table, columns).print(({}, row) for row in rows)
    else:
        print(nothing)
