"""Telling a gyro's table from an instrument's, and pairing the two tables that a phone saves."""

import re
from collections.abc import Sequence
from pathlib import Path

from wayside import InputError
from wayside.tables._numeric import head_of
from wayside.tables.columns import Column, Wanted
from wayside.tables.layout import _DELIMITERS, _header_cells
from wayside_drivers.files._scope import ScopeReader
from wayside_drivers.files.reader import FileOptions, Reader
from wayside_drivers.files.table import COLUMNS, TableReader, _PairReader, _phone_yaw

_, _YAW, _SPEED = COLUMNS
_MOST_TABLES_OF_A_PHONE = 40


def reader_of_table(path: Path, options: FileOptions) -> Reader:
    if options.columns or options.signal == "gyro" or _is_a_run(path):
        return TableReader(path, options)
    return ScopeReader(path, options)


def pair_among(paths: Sequence[Path], options: FileOptions) -> Reader | None:
    """One reader, if one of these tables has a gyro and no speed, and another a speed and no gyro."""
    if not 2 <= len(paths) <= _MOST_TABLES_OF_A_PHONE or options.signal not in (None, "gyro"):
        return None
    gyros = [path for path in paths if _has(path, _phone_yaw(path, options), options)]
    speeds = [path for path in paths if _has(path, _SPEED, options)]
    gyros = [path for path in gyros if "uncalibrated" not in path.name.lower()] or gyros
    gyros = [path for path in gyros if "gyro" in path.name.lower()] or gyros
    if not gyros or not speeds or set(gyros) & set(speeds):
        return None
    if len(gyros) > 1 or len(speeds) > 1:
        names = ", ".join(map(str, gyros + speeds))
        raise InputError(f"{names}: give one table with the gyro, and one with the speed")
    clocks = [path for path in paths if path.parts[-2:] == ("meta", "time.csv")]
    return _PairReader(gyros[0], speeds[0], clocks[0] if clocks else None, options)


def _is_a_run(path: Path) -> bool:
    return all(_has(path, column, FileOptions()) for column in (_YAW, _SPEED))


def _has(path: Path, column: Column, options: FileOptions) -> bool:
    try:
        lines = [line for line in head_of(path).split("\n")[:200] if re.search(r"[^\W\deE]", line)]
    except InputError:
        return False
    names = {key: name for key, name in options.columns.items() if Wanted([column], {}).recognised([key])}
    wanted = Wanted([column], names)
    return any(wanted.recognised(_header_cells(line, delimiter)) for line in lines for delimiter in _DELIMITERS)
