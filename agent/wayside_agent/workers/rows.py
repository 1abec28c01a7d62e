"""Turning a criterion's results into rows that a mobile link can carry and a database can store."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from wayside import Criterion, Result
from wayside.protocol.wire import MAX_FIELDS, MAX_TEXT
from wayside_agent.json_values import to_json

_FIGURES = 6
_NESTED = frozenset({list, tuple, np.ndarray})

Row = tuple[str, int, int | None, dict[str, Any]]
"""Checked against `protocol.Row` when the agent reads it."""


class RowMaker:
    """Numbers become floats. A list by channel becomes a row for each group of channels, and any other list text."""

    def __init__(self, criterion: Criterion, channel_groups: int) -> None:
        self._criterion = criterion
        self._channel_groups = channel_groups
        self._faults: dict[str, None] = {}

    def rows(self, results: list[Result]) -> list[Row]:
        return [row for result in sorted(results, key=lambda result: result.sample) for row in self._rows_of(result)]

    def take_faults(self) -> list[str]:
        faults, self._faults = list(self._faults)[:16], {}
        return faults

    def _rows_of(self, result: Result) -> Iterator[Row]:
        routine = result.kind in self._criterion.series
        scalars: dict[str, Any] = {}
        groups: dict[int, dict[str, Any]] = {}
        for name, value in list(result.fields.items())[:MAX_FIELDS]:
            if self._is_by_channel(result, name, value):
                for channel, reduced in self._reduce(name, value):
                    groups.setdefault(channel, {})[name] = _rounded(reduced)
            elif value is not None and (scalar := self._scalar(result.kind, name, value, routine)) is not None:
                scalars[name] = scalar
        if len(result.fields) > MAX_FIELDS:
            self._faults[f"{result.kind} has more than {MAX_FIELDS} fields; the rest were left out"] = None
        kind, sample = result.kind, int(result.sample)
        first_channel = None if result.channel is None else int(result.channel)
        for channel, fields in groups.items():
            yield kind, sample, (first_channel or 0) + channel, fields
        if scalars or not (groups or (routine and result.fields)):
            # A point needs a field, and an event with none still happened.
            yield kind, sample, first_channel, scalars or {"count": 1.0}

    def _is_by_channel(self, result: Result, name: str, value: Any) -> bool:
        if not _is_flat(value):
            return False
        if name in self._criterion.by_channel:
            return len(value) > 0
        channels = self._criterion.stream.channels
        is_one_each = result.channel is None and len(value) == channels > 1
        return is_one_each and not result.is_state and np.asarray(value).dtype.kind in "fiu"

    def _reduce(self, name: str, value: Any) -> Iterator[tuple[int, float]]:
        """Each group's first channel and its value. Channels with no finite value are passed over."""
        values = np.array(value, dtype=np.float64)
        values[~np.isfinite(values)] = np.nan
        starts = np.arange(0, len(values), math.ceil(len(values) / self._channel_groups))
        how = self._criterion.by_channel.get(name, "max")
        if how == "mean":
            with np.errstate(invalid="ignore"):
                reduced = np.add.reduceat(np.nan_to_num(values), starts) / np.add.reduceat(values == values, starts)
        else:
            reduced = (np.fmin if how == "min" else np.fmax).reduceat(values, starts)
        known = np.isfinite(reduced)
        return zip(starts[known].tolist(), reduced[known].tolist(), strict=True)

    def _scalar(self, kind: str, name: str, value: Any, routine: bool) -> float | bool | str | None:
        if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool):
            return value
        if isinstance(value, int | float):
            if math.isfinite(value):
                return _rounded(value) if routine else float(value)
            self._faults[f"{kind}.{name} was {value}, which cannot be stored"] = None
            return None
        text = value.encode(errors="replace").decode() if isinstance(value, str) else to_json(value).decode()
        if len(text) > MAX_TEXT:
            self._faults[f"{kind}.{name} was cut to {MAX_TEXT} characters"] = None
        return text[:MAX_TEXT]


def _is_flat(value: Any) -> bool:
    """NumPy cannot be asked, as it refuses a list of lists that differ in length."""
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, list | tuple) and _NESTED.isdisjoint(map(type, value))


def _rounded(value: float) -> float:
    """Six significant figures, and never coarser than a thousandth. Further digits are noise that does not compress."""
    return float(f"{value:.{_FIGURES}g}") if abs(value) < 1000 else float(round(value, 3))
