"""Dates and times of day."""

import math
import re
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wayside.tables.cells import BLANKS, Cells

_DAY_S = 86400.0
_STAMP = re.compile(
    r"(?:(?P<a>\d{1,4})(?P<separator>[-/.])(?P<b>\d{1,2})[-/.](?P<c>\d{1,4})(?:T|,? +))?"
    r"(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)


def holds_clock_times(cells: Cells) -> bool:
    return ":" in next((text for text in cells.texts if text.lower() not in BLANKS), "")


def parse_times(cells: Cells) -> tuple[NDArray[np.float64], bool]:
    """Seconds, NaN where blank, and whether they are Unix time. A time with no zone is taken as UTC."""
    stamps = {row: _stamp(cells, row) for row, text in enumerate(cells.texts) if text.lower() not in BLANKS}
    first = next(iter(stamps.values()))
    day_first = _day_comes_first(cells, stamps)
    seconds = np.full(len(cells.texts), math.nan)
    for row, stamp in stamps.items():
        if bool(stamp["a"]) != bool(first["a"]) or bool(stamp["zone"]) != bool(first["zone"]):
            raise cells.fault(row, f"differs from {first[0]!r} in having a date or a time zone")
        try:
            midnight_s = _midnight_s(stamp["a"], stamp["b"], stamp["c"], day_first) if stamp["a"] else 0.0
            seconds[row] = midnight_s + _time_of_day_s(stamp)
        except ValueError as error:
            raise cells.fault(row, f"is not a real time: {error}") from None
    if not first["a"]:
        known = list(stamps)
        seconds[known[1:]] += _DAY_S * np.cumsum(np.diff(seconds[known]) < -_DAY_S / 2)
    return seconds, bool(first["a"])


def _in_zone(
    seconds: NDArray[np.float64], zone: tzinfo, after_s: float | None = None, in_order: bool = True
) -> NDArray[np.float64]:
    """Unix time, from times that were read as UTC but are local to `zone`.

    The hour that comes twice in autumn is the first, until times that are `in_order` go back.
    """
    known = np.flatnonzero(np.isfinite(seconds))
    minutes, result = seconds[known] // 60, seconds.copy()
    starts = np.flatnonzero(np.diff(minutes, prepend=-np.inf))
    for rows in np.split(known, starts[1:]) if len(known) else ():
        local = datetime.fromtimestamp(seconds[rows[0]] // 60 * 60, UTC)
        for fold in (0, 1):
            shift_s = local.replace(tzinfo=zone, fold=fold).timestamp() - local.timestamp()
            if not in_order or after_s is None or seconds[rows[0]] + shift_s >= after_s:
                break
        result[rows] += shift_s
        after_s = float(result[rows[-1]])
    return result


def _stamp(cells: Cells, row: int) -> re.Match[str]:
    stamp = _STAMP.fullmatch(cells.texts[row].replace("\u202f", " "))
    if stamp is None:
        raise cells.fault(row, "is not a time. Write seconds, or a time such as 2026-03-14T09:26:53.5Z.")
    if not (stamp["a"] or stamp["second"] or stamp["half"]):
        raise cells.fault(row, "is ambiguous: hours and minutes, or minutes and seconds. Write it as 09:26:53.")
    return stamp


def _day_comes_first(cells: Cells, stamps: dict[int, re.Match[str]]) -> bool:
    """For dates that end in the year. With dots the day always leads; otherwise a number over 12 must show it."""
    unsure = None
    for row, stamp in stamps.items():
        if stamp["a"] and len(stamp["a"]) != 4:
            if stamp["separator"] == "." or int(stamp["a"]) > 12:
                return True
            if int(stamp["b"]) > 12:
                return False
            if unsure is None and int(stamp["a"]) != int(stamp["b"]):
                unsure = row
    if unsure is not None:
        raise cells.fault(unsure, "is ambiguous: the day or the month may come first. Write it as 2026-03-14.")
    return True


@lru_cache(maxsize=16)
def _midnight_s(a: str, b: str, c: str, day_first: bool) -> float:
    year, month, day = (a, b, c) if len(a) == 4 else (c, b, a) if day_first else (c, a, b)
    if len(year) != 4:
        raise ValueError("the year needs four digits")
    return datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()


def _time_of_day_s(stamp: re.Match[str]) -> float:
    hour = int(stamp["hour"])
    if hour > (12 if stamp["half"] else 23):
        raise ValueError("the hour is out of range")
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"].upper() == "PM")
    zone = (stamp["zone"] or "Z").replace(":", "")
    ahead_s = int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0)) if zone[0] in "+-" else 0
    return 3600 * hour + 60 * int(stamp["minute"]) + float((stamp["second"] or "0").replace(",", ".")) - ahead_s
