"""The columns that a caller expects, and how they are found in a header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wayside.errors import InputError
from wayside.settings import nearest
from wayside.tables.units import UNITS, split_unit, words_of


@dataclass(frozen=True)
class Column:
    name: str
    aliases: tuple[str, ...] = ()
    """Other names for it, without a unit, in order of preference."""
    required: bool = True
    blanks: bool = False
    """Whether a cell may be empty. An empty number or time is NaN."""


class Number(Column):
    """Numbers in the unit that ends `name`, if one does. The header may name any other unit of that quantity."""


class Time(Column):
    """Seconds. Dates become Unix time, and times of day become seconds since the first midnight."""


class Text(Column):
    """Text, without the spaces around it."""


@dataclass(frozen=True)
class Found:
    """Where a column is."""

    column: Column
    index: int
    header: str
    factor: float | None
    """From the table's unit to the caller's. None for a time whose header names no unit."""


class Wanted:
    """Expected columns, with the user's own names for some: `{"speed_kmh": "v"}` says that `v` is the speed in km/h."""

    def __init__(self, columns: Sequence[Column], names: Mapping[str, str]) -> None:
        self.columns = columns
        self._renamed: dict[Column, tuple[str, str | None]] = {}
        for expected, actual in names.items():
            stem, unit = split_unit(expected)
            column = next((column for column in columns if stem in _stems(column)), None)
            if column is None:
                known = [column.name for column in columns]
                raise InputError(f"no column {expected!r} is expected. {nearest(expected, known)}")
            self._renamed[column] = (actual, unit)

    def recognised(self, cells: Sequence[str]) -> int:
        """How many of the columns this row names."""
        return sum(bool(self._candidates(column, cells)) for column in self.columns)

    def find(self, header: Sequence[str]) -> list[Found]:
        found = []
        for column in self.columns:
            indices = self._candidates(column, header)
            if len(indices) > 1:
                rivals = " and ".join(f"{header[index]!r} (column {index + 1})" for index in indices)
                raise InputError(f"{rivals} could each be {column.name}. Remove or rename one.")
            if indices:
                found.append(Found(column, indices[0], header[indices[0]], self._factor(column, header[indices[0]])))
            elif column.required or column in self._renamed:
                name = self._renamed[column][0] if column in self._renamed else column.name
                raise InputError(
                    f"there is no column {name!r} among {', '.join(repr(cell[:40]) for cell in header[:20])}. "
                    f"Rename one, or say which it is with --column {column.name}=NAME."
                )
        return found

    def _candidates(self, column: Column, cells: Sequence[str]) -> list[int]:
        """The cells that fit best: the very name, else the name with another unit or none, else an alias."""
        name = self._renamed[column][0] if column in self._renamed else column.name
        exact = [index for index, cell in enumerate(cells) if cell == name]
        exact = exact or [index for index, cell in enumerate(cells) if _joined(cell) == _joined(name) != ""]
        if exact:
            return exact
        for stem in [_joined(name)] if column in self._renamed else _stems(column):
            if indices := [index for index, cell in enumerate(cells) if _stem_and_unit(cell)[0] == stem != ""]:
                return indices
        return []

    def _factor(self, column: Column, header: str) -> float | None:
        target = "s" if isinstance(column, Time) else split_unit(column.name)[1]
        if target is None or isinstance(column, Text):
            return 1.0
        unit = _stem_and_unit(header)[1]
        if unit not in UNITS and column in self._renamed:
            unit = self._renamed[column][1] or unit
        quantity, size = UNITS[target]
        if unit in UNITS and UNITS[unit][0] == quantity:
            return UNITS[unit][1] / size
        if isinstance(column, Time) and unit not in UNITS:
            return None
        if _joined(header) == _joined(column.name) or (unit is None and quantity == "angle"):
            return 1.0
        fault = "does not name its unit" if unit is None else f"is not in a known unit of {quantity}"
        raise InputError(
            f"the column {header!r} {fault}. Put the unit in the header, as in {column.name}, "
            f"or state it with --column {column.name}=NAME."
        )


def _joined(header: str) -> str:
    return words_of(header).replace("_", "")


def _stems(column: Column) -> list[str]:
    return [split_unit(column.name)[0], *map(_joined, column.aliases)]


def _stem_and_unit(header: str) -> tuple[str, str | None]:
    """Whatever stands in brackets at the end counts as the unit, known or not."""
    if bracketed := re.fullmatch(r"([^(\[]+)[(\[]([^)\]]+)[)\]]", header):
        stem, unit = split_unit(bracketed[1])
        inside = words_of(bracketed[2])
        return stem, inside if inside in UNITS or unit is None else unit
    # In camel case the unit has no separator before it.
    return split_unit(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header))
