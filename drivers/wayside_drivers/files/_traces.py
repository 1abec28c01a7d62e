"""What the readers of instruments' files share: named channels with units, on one even clock."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import Block, Gap, InputError, Stream
from wayside.tables.units import _measure_of, words_of
from wayside_drivers.files._clock import Clock, TimeFault, Timing
from wayside_drivers.files._dates import Start
from wayside_drivers.files.reader import Reader

log = logging.getLogger(__name__)

VALUES_AT_ONCE = 2**20
_UNIX_S = (6e8, 4.2e9)
"""From 1989 to 2103. A recording's own count of seconds never gets so far."""


@dataclass(frozen=True)
class Trace:
    name: str
    unit: str
    clock: Hashable
    """Traces with the same clock can be read together."""
    length: int
    key: Any = None
    """How the format's library finds it."""
    usual: bool = True
    """False for one that is read only if it is asked for, such as a status bit."""


def same_name(one: str, other: str) -> bool:
    """`ch1` is `CH 1`, and `volts` is `Group/Volts`."""
    forms = {words_of(form).replace("_", "") for form in (one, one.rpartition("/")[2])} - {""}
    return one == other or words_of(other).replace("_", "") in forms


class TraceReader(Reader):
    """A subclass picks its traces with `_choose`, calls `_describe`, and gives their values in `_pieces`."""

    @abstractmethod
    def _pieces(self) -> Iterator[NDArray[Any]]:
        """Rows × the chosen traces, in the file's own units."""

    def _choose(self, traces: Sequence[Trace]) -> list[Trace]:
        """Those on the clock of the channel that the user named; else those on the clock with the most samples."""
        traces = [trace for trace in traces if trace.length]
        if not traces:
            raise InputError(f"{self.path}: this {self.format} file holds no channel of numbers")
        wanted = [name for name in self.options.channel if isinstance(name, str)]
        named = [trace for name in wanted for trace in traces if trace.name == name] or [
            trace for name in wanted for trace in traces if same_name(trace.name, name)
        ]
        if len({trace.clock for trace in named}) > 1:
            names = " and ".join(repr(trace.name) for trace in named)
            raise InputError(f"{self.path}: {names} differ in their rate, start or length. Pick those of one group.")
        clock = (named[0] if named else max(traces, key=lambda trace: (trace.usual, trace.length))).clock
        chosen = [trace for trace in traces if trace.clock == clock and trace.usual]
        chosen += [trace for trace in traces if trace.clock == clock and not trace.usual and (wanted or not chosen)]
        self.others = tuple(trace.name for trace in traces if trace not in chosen) if len(chosen) < len(traces) else ()
        return chosen

    def _describe(self, traces: Sequence[Trace], rows: int, timing: Timing, start: Start | None = None) -> None:
        """Volts and amperes lose their prefixes, so that a table in mV gives the same results as one in V."""
        measures = [_measure_of(trace.unit) for trace in traces]
        self._factors = np.array([factor if base in ("V", "A") else 1.0 for base, factor in measures])
        self.names = tuple(trace.name for trace in traces)
        self.units = tuple(
            base if base in ("V", "A") else trace.unit.strip()
            for trace, (base, _) in zip(traces, measures, strict=True)
        )
        if scaled := {trace.unit for trace, factor in zip(traces, self._factors, strict=True) if factor != 1}:
            self.notes += (f"Values in {', '.join(sorted(scaled))} are converted.",)
        if start is None and _UNIX_S[0] < timing.first_s < _UNIX_S[1]:
            start = Start(round(timing.first_s * 1e6) * 1000, "its times", resolution_s=timing.tick_s)
        self._rows, self._pauses, self.start, self.rate_doubt = rows, timing.pauses, start, timing.doubt
        self.length = rows + sum(missing for _, missing in timing.pauses)
        full_scale = None if self.options.full_scale_v is None else (self.options.full_scale_v,) * len(traces)
        self.stream = Stream(
            timing.rate_hz, len(traces), None, full_scale, self.options.spacing_m, start.ns if start else None
        )

    def _timing_of_step(self, rate_hz: float | None) -> Timing:
        """For a file that states its rate, or should have."""
        given_hz = self.options.rate_hz
        if rate_hz is None and given_hz is None:
            raise InputError(f"{self.path}: it has no times, and does not state its rate. Give it with --rate HZ.")
        if rate_hz and given_hz and abs(given_hz / rate_hz - 1) > 1e-6:
            log.warning("%s states a rate of %g Hz, so --rate is not used", self.path, rate_hz)
        self.notes += ("The file states its rate." if rate_hz else "The rate is that of --rate.",)
        return Timing(rate_hz or given_hz or 0.0)

    def _timing_of_times(self, name: str, pieces: Iterable[NDArray[Any]]) -> Timing:
        clock = Clock()
        try:
            for piece in pieces:
                clock.add(np.asarray(piece, np.float64))
        except TimeFault as fault:
            raise InputError(f"{self.path}: {name}, value {clock.rows + fault.row + 1}: {fault}") from None
        return self._timing_of_clock(name, clock)

    def _timing_of_clock(self, name: str, clock: Clock, unit_known: bool = True) -> Timing:
        """--rate stands in where the times show no rate, or have no unit. It may also be the more exact."""
        given_hz = self.options.rate_hz
        try:
            timing = clock.timing()
        except InputError as error:
            if given_hz is None:
                raise InputError(f"{self.path}: {error}") from None
            return replace(self._timing_of_step(None), first_s=clock.first_s)
        if given_hz and (not unit_known or abs(given_hz / timing.rate_hz - 1) <= timing.doubt):
            self.notes += ("The rate is that of --rate.",)
            return replace(timing, rate_hz=given_hz, doubt=0.0, first_s=timing.first_s * unit_known)
        if given_hz:
            log.warning("%s: its times show a rate of %g Hz, so --rate is not used", self.path, timing.rate_hz)
        shared = ", which are too coarse to tell samples apart" if timing.tick_s else ""
        self.notes += (f"The rate comes from the times in {name}{shared}.",)
        if timing.scatter_s > max(2 / timing.rate_hz, timing.tick_s):
            uneven = "%s: its times are uneven. The samples are taken as evenly spaced, which moves some by %.3g s."
            log.warning(uneven, self.path, timing.scatter_s)
        self.offset_s = timing.first_s
        return timing

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        """A row with no value in any channel is missing, like one that is not there."""
        end = 0
        for first, rows in self._placed():
            with np.errstate(over="ignore", invalid="ignore"):
                samples = np.ascontiguousarray(rows * self._factors if (self._factors != 1).any() else rows, np.float32)
                plain = bool(np.abs(samples).max() < 9e37)
                # SCPI instruments write 9.9e37 for a value beyond their range, and 9.91e37 for none.
                samples = samples if plain else np.where(np.abs(samples) < 9e37, samples, np.float32("nan"))
            for start, stop in [(0, len(samples))] if plain else _runs(~np.isnan(samples).all(axis=1)):
                if first + start > end:
                    yield Gap(end, f"{self.path.name} has no samples for {self._seconds(first + start - end)}")
                # Blocks begin at multiples of their size, where criteria's windows tend to, which saves them copies.
                for at, to in pairwise([start, *range(start + size - (first + start) % size, stop, size), stop]):
                    yield Block(samples[at:to], self.stream.rate_hz, first + at, full_scale=self.stream.full_scale)
                end = first + stop
        if end < self.length:
            yield Gap(end, f"{self.path.name} has no samples for its last {self._seconds(self.length - end)}")

    def _seconds(self, samples: int) -> str:
        return f"{samples / self.stream.rate_hz:.6g} s"

    def _placed(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """Unbroken runs of rows, each with the index of its first sample."""
        pauses = iter(self._pauses)
        pause, row, missed = next(pauses, None), 0, 0
        for piece in guarded(self, self._pieces):
            piece = piece[: self._rows - row]
            while len(piece):
                if pause and pause[0] == row:
                    missed, pause = missed + pause[1], next(pauses, None)
                count = min(len(piece), pause[0] - row) if pause else len(piece)
                yield row + missed, piece[:count]
                piece, row = piece[count:], row + count


def guarded(reader: Reader, pieces: Callable[[], Iterator[NDArray[Any]]]) -> Iterator[NDArray[Any]]:
    try:
        yield from pieces()
    except InputError:
        raise
    except Exception as error:  # Each format's library has errors of its own.
        raise unreadable(reader.path, reader.format, error) from None


def unreadable(path: object, format: str, error: Exception) -> InputError:
    return InputError(f"{path}: not a whole {format} file ({type(error).__name__}: {error})")


def spans(rows: int, channels: int) -> Iterator[slice]:
    step = max(1, VALUES_AT_ONCE // channels)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def _runs(present: Any) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
