"""Results as `analyse` prints them: a summary to read, JSON lines, or CSV."""

import csv
import math
import sys
import tempfile
from abc import ABC, abstractmethod
from collections import Counter
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import orjson
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wayside import Criterion, Result, Stream
from wayside.output.text import printable, spreadsheet_cell
from wayside_agent.json_values import to_json

_MOST_EVENTS = 200
_MOST_CHANNELS = 16


def _utc_of(stream: Stream, sample: int) -> str | None:
    """A sample's time in ISO 8601, if the recording's start is known."""
    if stream.start_ns is None:
        return None
    since = timedelta(microseconds=stream.start_ns // 1000 + round(sample * 1e6 / stream.rate_hz))
    return (datetime(1970, 1, 1) + since).isoformat(timespec="microseconds") + "Z"


class Report(ABC):
    def __init__(self, criterion: Criterion) -> None:
        self.criterion = criterion

    @abstractmethod
    def add(self, result: Result) -> None: ...

    @abstractmethod
    def close(self, duration_s: float) -> None: ...

    def _seconds(self, result: Result) -> float:
        return round(int(result.sample) / self.criterion.stream.rate_hz, 6)

    def _time(self, result: Result) -> dict[str, str]:
        time = _utc_of(self.criterion.stream, int(result.sample))
        return {"time": time} if time else {}

    def _line(self, result: Result) -> bytes:
        head = {"t": self._seconds(result), **self._time(result), "kind": result.kind, "criterion": self.criterion.name}
        fields = {name: value for name, value in result.fields.items() if value is not None}
        return to_json({**head, "channel": result.channel, **fields}) + b"\n"


class JsonLines(Report):
    def add(self, result: Result) -> None:
        sys.stdout.buffer.write(self._line(result))

    def close(self, duration_s: float) -> None:
        sys.stdout.flush()


class Csv(Report):
    """The header needs every column, so rows wait in a temporary file until the end."""

    def __init__(self, criterion: Criterion) -> None:
        super().__init__(criterion)
        self._columns = dict.fromkeys(("t", "kind", "criterion", "channel"))
        if criterion.stream.start_ns is not None:
            self._columns["time"] = None
        self._rows = tempfile.TemporaryFile()  # noqa: SIM115 - closed in close()

    def add(self, result: Result) -> None:
        self._columns.update(dict.fromkeys(result.fields))
        self._rows.write(self._line(result))

    def close(self, duration_s: float) -> None:
        writer = csv.DictWriter(sys.stdout, list(self._columns), lineterminator="\n")
        writer.writeheader()
        with self._rows as rows:
            rows.seek(0)
            for line in rows:
                writer.writerow({name: self._cell(value) for name, value in orjson.loads(line).items()})
        sys.stdout.flush()

    @staticmethod
    def _cell(value: object) -> object:
        return to_json(value).decode() if isinstance(value, list | dict | bool) else spreadsheet_cell(value)


class Summary(Report):
    """The events in order, then the range of each routine measurement."""

    def __init__(self, criterion: Criterion) -> None:
        super().__init__(criterion)
        self._events: list[Result] = []
        self._counts: Counter[str] = Counter()
        self._ranges: dict[tuple[str, str, int | None], tuple[int, float, float, float]] = {}

    def add(self, result: Result) -> None:
        self._counts[result.kind] += 1
        if result.kind in self.criterion.series or result.kind in ("position", "sighting"):
            channel = result.channel if self.criterion.stream.channels <= _MOST_CHANNELS else None
            for name, value in result.fields.items():
                self._widen((result.kind, name, channel), np.asarray(value))
        elif len(self._events) <= _MOST_EVENTS:
            self._events.append(result)

    def _widen(self, key: tuple[str, str, int | None], values: Any) -> None:
        if values.dtype.kind not in "fiu" or not (finite := values[np.isfinite(values)]).size:
            return
        count, total, least, most = self._ranges.get(key, (0, 0.0, math.inf, -math.inf))
        self._ranges[key] = (
            count + finite.size,
            total + float(finite.sum()),
            min(least, float(finite.min())),
            max(most, float(finite.max())),
        )

    def close(self, duration_s: float) -> None:
        console = Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 160)
        criterion, stream = self.criterion, self.criterion.stream
        channels = f"{stream.channels} channel{'s' * (stream.channels != 1)}"
        console.print(f"{criterion.name} {criterion.version}: {duration_s:.1f} s, {channels} at {stream.rate_hz:g} Hz")
        span = [_utc_of(stream, sample) for sample in (0, round(duration_s * stream.rate_hz))]
        if span[0] and span[1]:
            console.print(f"From {span[0][:23]}Z to {span[1][:23]}Z")
        console.print(", ".join(f"{count} {kind}" for kind, count in self._counts.items()) or "No results.")
        if self._events:
            table = Table(
                "time (s)", *["UTC"] * bool(span[0]), "channel", "event", "details", box=None, padding=(0, 2, 0, 0)
            )
            for event in self._events[:_MOST_EVENTS]:
                details = ", ".join(f"{k} {_brief(v)}" for k, v in event.fields.items() if v is not None)
                utc = [f"{time[:22]}Z" for time in self._time(event).values()]
                table.add_row(f"{self._seconds(event):.2f}", *utc, _channel(event.channel), event.kind, Text(details))
            console.print("", table)
        if len(self._events) > _MOST_EVENTS:
            console.print(f"These are the first {_MOST_EVENTS} events. --format jsonl or csv gives them all.")
        if self._ranges:
            table = Table("measurement", "channel", "least", "mean", "greatest", box=None, padding=(0, 2, 0, 0))
            for (kind, name, channel), (count, total, least, most) in self._ranges.items():
                table.add_row(f"{kind} {name}", _channel(channel), *map(_brief, (least, total / count, most)))
            console.print("", table)


def _channel(channel: int | None) -> str:
    return "all" if channel is None else str(channel)


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_brief, value))}]" if len(value) <= 6 else f"[{len(value)} values]"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return f"{value:.5g}" if isinstance(value, float | np.floating) else printable(str(value))
