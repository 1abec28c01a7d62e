"""The tables of oscilloscopes and loggers.

The forms that are read:

- notes: up to 1,000 lines above the samples, or beside them; a footer after them is left out, with a warning.
- header: none; names; names with units, such as `CH1 (mV)`; a row of names and a row of units.
- time: a column named like `Time`, `t` or `X`, or in a unit of time; with no header, the first column that rises
  steadily; dates, also in two columns; Unix time.
- in place of times: an increment or a rate in the notes, such as `Sample Interval,1e-4`, with or without an index
  column; or `--rate`.
- start: the times, if they are dates; or a note such as `Date Time: 2026-03-01 09:30:00`, which dates the first
  sample. A trigger's time dates time zero.
- no value: an empty cell, `NaN`, `∞` or `9.9e37`. A row with no value at all is a gap.

The rate is the slope of a straight line through all the times, so times that repeat or jitter do no harm. A long step
is a gap if the times after it stay late. Samples are never resampled: a table whose times stray from the line by more
than a twentieth of its length is refused, and `--rate` takes its rows as evenly spaced. Times must not go back.
"""

import logging
import re
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from wayside import InputError
from wayside.tables._numeric import NumericTable, Rows
from wayside.tables._shape import Heading
from wayside.tables.units import _measure_of, words_of
from wayside_drivers.files._clock import Clock, TimeFault, Timing, round_rate
from wayside_drivers.files._dates import Start, start_in_note, zone_named
from wayside_drivers.files._traces import _UNIX_S, Trace, TraceReader, spans
from wayside_drivers.files.reader import FileOptions

log = logging.getLogger(__name__)

_TIME = re.compile(r"(\w+_)?(time|times|timestamp|elapsed|zeit|temps|tiempo|tempo|tijd)(_\w+)?|t|x|x_axis|x_value")
_INDEX = re.compile(
    r"(sample|point|scan|record|row|seq|sequence)s?(_?(no|nr|number|index))?|index|idx|no|nr|n|i|number|"
)


class _Spool:
    """The samples of a big table in a temporary file, so that it is parsed once. Without room it is parsed twice."""

    _open: ClassVar["weakref.WeakSet[_Spool]"] = weakref.WeakSet()
    LEAST_TABLE_BYTES, MOST_BYTES, MOST_FILES = 2**23, 2**31, 64

    def __init__(self, table_bytes: int) -> None:
        self.file: IO[bytes] | None = None
        self.bytes = 0
        if table_bytes >= self.LEAST_TABLE_BYTES and len(self._open) < self.MOST_FILES:
            with suppress(OSError):
                self.file = tempfile.TemporaryFile()  # noqa: SIM115 - closed with this object
                self._close = weakref.finalize(self, _close, self.file)
                self._open.add(self)

    def add(self, values: NDArray[np.float64]) -> None:
        if self.file is None:
            return
        try:
            with np.errstate(over="ignore"):
                self.bytes += self.file.write(np.ascontiguousarray(values, np.float32).data)
            self.file.flush()
            if sum(spool.bytes for spool in self._open) > self.MOST_BYTES:
                raise OSError
        except OSError:
            self._close()
            self.file, self.bytes = None, 0


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()


class ScopeReader(TraceReader):
    format = "table"

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        self._spool = _Spool(path.stat().st_size)
        try:
            self._read(NumericTable(path, zone_named(options.timezone)))
        except InputError as error:
            raise error if str(error).startswith(f"{path}:") else InputError(f"{path}: {error}") from None

    def _read(self, table: NumericTable) -> None:
        headings, notes, pieces = table.shape.headings, table.shape.notes, table.rows()
        first = next(pieces, None)
        if first is None:
            raise InputError("the table has a header but no rows")
        axis, counts, self._columns = _roles(headings, first.values)
        if not self._columns:
            raise InputError("the table has times, but no column of values")
        if table.shape.unread:
            self.notes += (f"These columns hold no numbers, and are not read: {', '.join(table.shape.unread[:20])}.",)
        stated_s = notes.step_s()
        unit_s = None if axis is None or counts else self._unit_s(table, headings[axis], first.values[:, axis])
        clock, rows = Clock(), 0
        for piece in chain([first], pieces):
            rows += len(piece.lines)
            self._spool.add(piece.values[:, self._columns])
            if axis is not None:
                _add_times(clock, piece, axis, unit_s or 1.0)
        if axis is None or counts:
            timing = self._timing_of_step(round_rate(stated_s, 1e-7) if stated_s else None)
            timing = replace(timing, pauses=clock.timing().pauses if counts and rows > 2 else ())
        else:
            timing = self._timing_of_column(clock, headings[axis], unit_s is not None, stated_s)
        names, units = notes.by_channel(self._columns)
        chosen = [headings[place] for place in self._columns]
        if len({heading.name for heading in chosen} - {""}) == len(chosen):
            names = [heading.name for heading in chosen]
        traces = [
            Trace(_name(names[k] if names else heading.name), heading.unit or (units[k] if units else ""), 0, rows)
            for k, heading in enumerate(chosen)
        ]
        self._describe(traces, rows, timing, self._start(table, timing))

    def _unit_s(self, table: NumericTable, heading: Heading, values: NDArray[np.float64]) -> float | None:
        base, size = _measure_of(heading.unit or table.shape.notes.time_unit() or "")
        if heading.kind == "clock" or base == "s":
            return 1.0 if heading.kind == "clock" else size
        if heading.unit:
            raise InputError(f"the column {heading.name!r} is in {heading.unit!r}, which is no unit of time")
        return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if _UNIX_S[0] < values[0] * unit < _UNIX_S[1]), None)

    def _timing_of_column(self, clock: Clock, heading: Heading, unit_known: bool, stated_s: float | None) -> Timing:
        title = f"column {heading.name!r}" if heading.name else f"column {heading.index + 1}"
        try:
            timing = self._timing_of_clock(title, clock, unit_known)
        except InputError:
            if stated_s is None:
                raise
            return replace(self._timing_of_step(round_rate(stated_s, 1e-7)), first_s=clock.first_s)
        ratio = timing.rate_hz * stated_s if stated_s and not self.options.rate_hz else None
        if stated_s and ratio:
            in_other_unit = not unit_known and any(abs(ratio * 10**power - 1) < 1e-3 for power in (3, 6, 9))
            if in_other_unit or abs(ratio - 1) <= timing.doubt:
                self.offset_s = timing.first_s * (ratio if in_other_unit else 1)
                return replace(timing, rate_hz=round_rate(stated_s, 1e-7), first_s=self.offset_s, doubt=0.0)
            if abs(ratio - 1) > 1e-3:
                differs = "%s: its notes state %g Hz, but its times show %g Hz, which is used"
                log.warning(differs, self.path, 1 / stated_s, timing.rate_hz)
        elif not unit_known and not self.options.rate_hz:
            self.notes += (
                f"The times in {title} have no unit, and are read as seconds. If they are not, give --rate.",
            )
            if timing.rate_hz < 100:
                log.warning("%s: %s", self.path, self.notes[-1])
        return timing

    def _start(self, table: NumericTable, timing: Timing) -> Start | None:
        zone = zone_named(self.options.timezone)
        if table.dated:
            known = table.zoned or zone is not None
            return Start(round(timing.first_s * 1e6) * 1000, "its times", known, timing.tick_s)
        if _UNIX_S[0] < timing.first_s < _UNIX_S[1]:
            return None
        for text, at_trigger in table.shape.notes.dates():
            try:
                start = start_in_note(text, zone)
            except InputError:
                log.warning(
                    "%s: the date %r is ambiguous or impossible, and is not used. Give --start.", self.path, text
                )
                return None
            if start:
                return replace(start, ns=start.ns + round(timing.first_s * 1e9) * at_trigger)
        return None

    def _pieces(self) -> Iterator[NDArray[Any]]:
        file, channels = self._spool.file, len(self._columns)
        if file is None:
            try:
                table = NumericTable(self.path, zone_named(self.options.timezone))
                yield from (piece.values[:, self._columns] for piece in table.rows(warn=False))
            except InputError as error:
                raise InputError(f"{self.path}: {error}") from None
            return
        for span in spans(self._rows, channels):
            file.seek(4 * channels * span.start)
            yield np.frombuffer(file.read(4 * channels * (span.stop - span.start)), np.float32).reshape(-1, channels)


def _add_times(clock: Clock, piece: Rows, axis: int, unit_s: float) -> None:
    try:
        clock.add(piece.values[:, axis] if unit_s == 1 else piece.values[:, axis] * unit_s)
    except TimeFault as fault:
        raise InputError(f"line {piece.lines[fault.row]}: {fault}") from None


def _name(name: str) -> str:
    """A number picks a channel by its place, so a channel that is named 1 becomes CH1."""
    return f"CH{name}" if name.isdigit() else name


def _roles(headings: list[Heading], values: NDArray[np.float64]) -> tuple[int | None, bool, list[int]]:
    """The column that orders the rows, whether it only counts them, and the columns of samples.

    A heading decides where it can. Otherwise the first column that rises steadily is the time.
    """
    named, unnamed, counting, samples = [], [], [], []
    for place, heading in enumerate(headings):
        name, base, column = words_of(heading.name), _measure_of(heading.unit)[0], values[:, place]
        steps = np.diff(column)
        rises = len(steps) > 0 and np.nansum(steps) > 0 and np.mean(steps < 0) < 0.02
        counts = rises and bool(np.mean(steps == 1) > 0.9) and not (column % 1 > 0).any()
        if heading.kind != "number":
            named += [place] * (heading.kind == "clock")
        elif base == "s" or (not base and _TIME.fullmatch(name) and (name[0] != "x" or (rises and not counts))):
            named.append(place)
        elif counts and not base and (_INDEX.fullmatch(name) or place == 0):
            counting.append(place)
        else:
            samples.append(place)
            if rises and not heading.unit and len(headings) > 1 and (place == 0 or not name) and is_steady(column):
                unnamed.append(place)
    if named:
        # Of a date to the second and a count of seconds beside it, the finer is the better clock.
        return max(named, key=lambda place: len(np.unique(values[:, place]))), False, samples
    if unnamed:
        # Some scopes repeat the time beside each channel.
        same = [place for place in unnamed if np.array_equal(values[:, place], values[:, unnamed[0]])]
        return unnamed[0], False, [place for place in samples if place not in same]
    return (counting[0], True, samples) if counting else (None, False, samples)


def is_steady(column: NDArray[Any]) -> bool:
    """Whether most tenths of the rows take about as long as each other."""
    column = column[np.isfinite(column)]
    steps = np.diff(column[:: max(1, len(column) // 10)].astype(np.float64))
    return bool(len(steps) and np.median(steps) > 0 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.6) >= 0.7)
