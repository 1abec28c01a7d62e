"""Records as they are written (by column) and as they are read (one by one)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import BaseModel

SECOND_NS = 10**9
DAY_NS = 86_400 * SECOND_NS

Value = float | bool | str
Columns = dict[str, Sequence[Any]]


class Numerals(Sequence[float]):
    """A column of finite numbers as a box wrote them, between commas. They are parsed only if one is asked for."""

    __slots__ = ("_count", "_values", "text")

    def __init__(self, text: bytes, count: int) -> None:
        self.text, self._count = text, count
        self._values: list[float] = []

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        self._values = self._values or list(map(float, self.text.split(b",")))
        return self._values[index]


def type_of(column: Sequence[Any]) -> type:
    return float if type(column) is Numerals else type(column[0])


class SeriesKey(NamedTuple):
    box: str
    kind: str
    criterion: str
    version: str
    source: str
    channel: int | None
    shadow: bool


@dataclass(slots=True)
class Table:
    """Records of one series. Each column has one type, and a value for each time.

    The channels of one source are mostly sampled together, so tables may share one list of times, and work on times
    is done once for each run of such tables. Never change that list in place.
    """

    key: SeriesKey
    clock: str
    times_ns: list[int]
    fields: Columns

    def __len__(self) -> int:
        return len(self.times_ns)

    def row(self, index: int) -> dict[str, Value]:
        return {name: column[index] for name, column in self.fields.items()}

    def take(self, indices: range | list[int]) -> "Table":
        fields: Columns = {name: [column[index] for index in indices] for name, column in self.fields.items()}
        return Table(self.key, self.clock, [self.times_ns[index] for index in indices], fields)

    def split(self, first_ns: int, last_ns: int) -> tuple["Table", "Table"]:
        """The records from one time to the other, and the rest."""
        inside = [index for index, time_ns in enumerate(self.times_ns) if first_ns <= time_ns <= last_ns]
        return self.take(inside), self.take(sorted(set(range(len(self))).difference(inside)))


def timelines(tables: Iterable[Table]) -> Iterator[list[int]]:
    """The tables' times, once for each run of tables that share them."""
    last = None
    for table in tables:
        if table.times_ns is not last:
            yield (last := table.times_ns)


@dataclass(frozen=True)
class Refusal:
    """Records, or some of their fields, that will never be stored."""

    table: Table
    cause: str
    over_quota: bool = False
    """Its version of the criterion has asked for more series or fields than it may."""


class Record(BaseModel):
    box: str
    time_ns: int
    kind: str
    criterion: str
    version: str
    source: str
    channel: int | None
    shadow: bool
    clock: str
    fields: dict[str, Value]


@dataclass(frozen=True)
class Selection:
    """Which records to read. None matches anything. `since_ns` is included and `until_ns` is not."""

    box: str | None = None
    kind: str | None = None
    criterion: str | None = None
    version: str | None = None
    source: str | None = None
    channel: int | None = None
    shadow: bool | None = False
    since_ns: int | None = None
    until_ns: int | None = None
    limit: int = 1000

    def matches(self) -> dict[str, str | int]:
        """The parts of a series' key that are asked for."""
        return {name: value for name in SeriesKey._fields if (value := getattr(self, name)) is not None}

    def sql(self) -> tuple[str, list[str | int]]:
        """A condition on columns named like a Record's, and its parameters."""
        terms = {f"{name} = ?": value for name, value in self.matches().items()}
        if self.since_ns is not None:
            terms["time_ns >= ?"] = self.since_ns
        if self.until_ns is not None:
            terms["time_ns < ?"] = self.until_ns
        return " AND ".join(terms) or "1", list(terms.values())
