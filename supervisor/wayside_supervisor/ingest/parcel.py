"""Opening a batch: its records as tables, and whatever in it can never be stored."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, ValidationError

from wayside.protocol import wire
from wayside_supervisor.ingest.skim import skim
from wayside_supervisor.messaging.inbox import Letter
from wayside_supervisor.storage.records import DAY_NS, Columns, Refusal, SeriesKey, Table, timelines

_MAX_AHEAD_DAYS = 366
_EARLIEST_NS = -(2**62)
NO_USABLE_VALUE = f"is not a finite number, a bool, or text of up to {wire.MAX_TEXT} characters"


@dataclass(slots=True)
class Parcel:
    letter: Letter
    boot: str
    sequence: int
    tables: list[Table] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    fault: str = ""
    """Why the batch was not valid as it came."""
    unread: bool = False
    """Some of it could not be read as records at all, so the message itself is set aside."""

    @property
    def records(self) -> int:
        return sum([len(table.times_ns) for table in self.tables])


class _Key(wire.Message):
    boot: wire.Boot
    sequence: wire.Sequence


class _LooseBatch(_Key):
    start_ns: wire.Nanoseconds
    clock: wire.ClockQuality
    series: Annotated[list[Any], Field(max_length=wire.MAX_SERIES)]


def unpack(letter: Letter, now_ns: int) -> Parcel:
    """Raises an InputError only when the batch's key cannot be read, so that it cannot be acknowledged either."""
    text = wire.inflate(letter.payload)
    if skimmed := skim(letter.box, text):
        head, tables = skimmed
        parcel = Parcel(letter, head.boot, head.sequence, tables)
    else:
        parcel = _read(letter, text)
    refuse_impossible_times(parcel, now_ns)
    _separate_instants(parcel.tables)
    return parcel


def _read(letter: Letter, text: bytes) -> Parcel:
    try:
        batch = wire.parse(wire.Batch, text)
    except wire.MalformedMessageError as error:
        key = wire.parse(_Key, text)
        parcel = Parcel(letter, key.boot, key.sequence, fault=str(error))
        _salvage(parcel, text)
        return parcel
    return Parcel(letter, batch.boot, batch.sequence, _tables(letter.box, batch.series, batch.start_ns, batch.clock))


def _tables(box: str, series: list[wire.Series], start_ns: int, clock: str) -> list[Table]:
    tables = []
    steps_ns: list[int] = []
    for one in series:
        if one.steps_ns != steps_ns:
            steps_ns, times_ns = one.steps_ns, one.times_ns(start_ns)
        key = SeriesKey(box, one.kind, one.criterion, one.version, one.source, one.channel, one.shadow)
        tables.append(Table(key, clock, times_ns, dict(one.fields)))
    return tables


def _salvage(parcel: Parcel, text: bytes) -> None:
    """Keep the good series of a batch that is not valid, and the good values of a series."""
    try:
        batch = wire.parse(_LooseBatch, text)
    except wire.MalformedMessageError:
        parcel.unread = True
        return
    tables = [_loose_table(parcel.letter.box, series, batch) for series in batch.series]
    readable = [table for table in tables if table]
    too_many = sum(map(len, readable)) > wire.MAX_RECORDS
    parcel.unread = too_many or len(readable) < len(tables)
    for table in [] if too_many else readable:
        _sort_values(table, parcel)


def _loose_table(box: str, raw: Any, batch: _LooseBatch) -> Table | None:
    """A series that is valid in all but its values."""
    columns = raw.get("fields") if isinstance(raw, dict) else None
    if not isinstance(columns, dict) or not all(isinstance(column, list) for column in columns.values()):
        return None
    try:
        shape = {name: [0.0] * len(column) for name, column in columns.items()}
        [table] = _tables(box, [wire.Series.model_validate({**raw, "fields": shape})], batch.start_ns, batch.clock)
    except ValidationError:
        return None
    table.fields = columns
    return table


def _sort_values(table: Table, parcel: Parcel) -> None:
    """Split rows by the types of their values, numbers first. Values of no usable type are refused."""
    groups: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for index, row in enumerate(zip(*table.fields.values(), strict=True)):
        groups[tuple(map(_rank, row))].append(index)
    if len(parcel.tables) + len(groups) > wire.MAX_SERIES:
        parcel.unread = True
        return
    for ranks, indices in sorted(groups.items()):
        part = table.take(indices)
        for name, rank in zip(table.fields, ranks, strict=True):
            if rank == _NUMBER:
                part.fields[name] = [float(value) for value in part.fields[name]]
            elif rank == _UNUSABLE:
                shown: Columns = {name: [repr(value)[:100] for value in part.fields.pop(name)]}
                cause = f"field {name!r} {NO_USABLE_VALUE}"
                parcel.refusals.append(Refusal(Table(part.key, part.clock, part.times_ns, shown), cause))
        if part.fields:
            parcel.tables.append(part)


_NUMBER, _BOOL, _TEXT, _UNUSABLE = range(4)


def _rank(value: object) -> int:
    if isinstance(value, bool):
        return _BOOL
    if isinstance(value, int | float):
        return _NUMBER if abs(value) < 1.7e308 and math.isfinite(value) else _UNUSABLE
    return _TEXT if isinstance(value, str) and len(value) <= wire.MAX_TEXT else _UNUSABLE


def refuse_impossible_times(parcel: Parcel, now_ns: int) -> None:
    """Besides being wrong, each day in the future would cost InfluxDB a shard that never expires."""
    latest_ns = now_ns + _MAX_AHEAD_DAYS * DAY_NS
    if all(min(times) >= _EARLIEST_NS and max(times) <= latest_ns for times in timelines(parcel.tables)):
        return
    cause = f"dated before 1824, or over {_MAX_AHEAD_DAYS} days ahead"
    parts = [table.split(_EARLIEST_NS, latest_ns) for table in parcel.tables]
    parcel.tables = [possible for possible, _ in parts if possible]
    parcel.refusals += [Refusal(impossible, cause) for _, impossible in parts if impossible]


def _separate_instants(tables: list[Table]) -> None:
    """A store keeps one record a series and instant, so the others of that instant move on a nanosecond each."""
    one_each = len({table.key for table in tables}) == len(tables)
    if one_each and all(len(set(times_ns)) == len(times_ns) for times_ns in timelines(tables)):
        return
    by_key: defaultdict[SeriesKey, list[Table]] = defaultdict(list)
    for table in tables:
        by_key[table.key].append(table)
    for siblings in by_key.values():
        places = sorted(
            (time_ns, number, index)
            for number, table in enumerate(siblings)
            for index, time_ns in enumerate(table.times_ns)
        )
        moved = [list(table.times_ns) for table in siblings]
        free_ns = _EARLIEST_NS
        for time_ns, number, index in places:
            moved[number][index] = max(time_ns, free_ns)
            free_ns = moved[number][index] + 1
        for table, times_ns in zip(siblings, moved, strict=True):
            table.times_ns = times_ns
