"""Gathering records into batches, by column."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from wayside.protocol.wire import Batch, ClockQuality, Series

_FULL_BYTES = 150_000
"""Even if it did not compress at all, a batch of this size would fit in a message."""
_MOST_TRACKED = 50_000


class Origin(NamedTuple):
    source: str
    criterion: str
    version: str
    shadow: bool = False


@dataclass
class _Table:
    times_ns: list[int] = field(default_factory=list)
    rows: list[tuple[Any, ...]] = field(default_factory=list)


class BatchBuilder:
    """Times are monotonic until the batch is taken."""

    def __init__(self) -> None:
        self._tables: dict[tuple[Origin, str, int | None, tuple[str, ...], tuple[type, ...]], _Table] = {}
        self._instants: dict[tuple[Origin, str, int | None], tuple[int, int]] = {}
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._tables)

    @property
    def is_full(self) -> bool:
        return self._bytes > _FULL_BYTES

    def add(self, origin: Origin, kind: str, channel: int | None, at_ns: int, fields: dict[str, Any]) -> None:
        values = tuple(fields.values())
        key = (origin, kind, channel, tuple(fields), tuple(map(type, values)))
        if key not in self._tables:
            self._tables[key] = _Table()
            self._bytes += 100 + sum(map(len, fields))
        table = self._tables[key]
        table.times_ns.append(self._own_instant((origin, kind, channel), at_ns))
        table.rows.append(values)
        self._bytes += 6 + sum(len(value.encode()) if type(value) is str else 8 for value in values)

    def take(self, boot: str, sequence: int, offset_ns: int, clock: ClockQuality) -> Batch:
        tables, self._tables, self._bytes = self._tables, {}, 0
        start_ns = min(table.times_ns[0] for table in tables.values())
        series = [
            Series.model_construct(
                kind=kind,
                criterion=origin.criterion,
                version=origin.version,
                source=origin.source,
                channel=channel,
                shadow=origin.shadow,
                steps_ns=[later - earlier for earlier, later in pairwise([start_ns, *table.times_ns])],
                fields=dict(zip(names, map(list, zip(*table.rows, strict=True)), strict=True)),
            )
            for (origin, kind, channel, names, _), table in tables.items()
        ]
        return Batch(boot=boot, sequence=sequence, start_ns=start_ns + offset_ns, clock=clock, series=series)

    def _own_instant(self, series: tuple[Origin, str, int | None], at_ns: int) -> int:
        """The time to a microsecond, which compresses well, plus a nanosecond for each earlier record at that time.

        InfluxDB keeps one point for a series and a time, so two trains seen at one sample would otherwise be one.
        """
        at_ns -= at_ns % 1000
        last_ns, earlier = self._instants.get(series, (None, 0))
        earlier = earlier + 1 if last_ns == at_ns else 0
        if len(self._instants) > _MOST_TRACKED:
            self._instants.clear()
        self._instants[series] = (at_ns, earlier)
        return at_ns + earlier
