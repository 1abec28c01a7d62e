"""Tables as InfluxDB's line protocol, a column at a time. Names and tags need no escapes: the wire allows none."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import orjson

from wayside_supervisor.storage.records import Numerals, Table, type_of

TAGS = ("box", "channel", "clock", "criterion", "shadow", "source", "version")
"""In the order that InfluxDB keeps them, which saves it a sort for each line."""

_CLASH = ".value"


def field_key(name: str) -> str:
    """A field that is named like a tag gets an ending that no field's name can have."""
    return name + _CLASH if name in TAGS else name


def field_name(key: str) -> str:
    """Without that ending, or the one that names the type of a field which criteria do not agree on."""
    return key.partition(".")[0]


def to_lines(tables: Sequence[Table], extra: bytes = b"", tag_all: bool = False) -> bytes:
    """With `tag_all`, a record in service has `shadow=false` in place of no such tag."""
    pieces = []
    times_ns: list[int] = []
    for table in tables:
        if table.times_ns is not times_ns:
            times_ns, stamps = table.times_ns, tuple(_values(table.times_ns))
        before, after, tail = _template(table.key[1:], table.clock, tag_all, *table.fields)
        head = before + table.key.box.encode() + after
        first, *others = table.fields.values()
        if type_of(first) is not str:
            # The commas of the first column's JSON become the rest of each line, so it is never taken apart.
            lines = b"".join((head, _joined(first).replace(b",", tail + head), tail))
        else:
            lines, others = (head + b"%b" + tail) * len(stamps), [first, *others]
        pieces.append(lines % (_interleaved(others, stamps) if others else stamps))
    return b"".join([*pieces, extra])


@lru_cache(maxsize=4096)
def _template(key: tuple[Any, ...], clock: str, tag_all: bool, *names: str) -> tuple[bytes, bytes, bytes]:
    """A line before its box, from there to its first value, and after that with %b for other values and the time."""
    kind, criterion, version, source, channel, shadow = key
    tags = (None, channel, clock, criterion, "true" if shadow else "false" if tag_all else None, source, version)
    after = "".join(f",{name}={value}" for name, value in zip(TAGS, tags, strict=True) if value is not None)
    tail = "".join(f",{field_key(name)}=%b" for name in names[1:]) + " %b\n"
    return f"{kind},box=".encode(), f"{after} {field_key(names[0])}=".encode(), tail.encode()


def _interleaved(columns: list[Sequence[Any]], stamps: tuple[bytes, ...]) -> tuple[bytes, ...]:
    width = len(columns) + 1
    values = [b""] * (width * len(stamps))
    for index, column in enumerate(columns):
        values[index::width] = _values(column)
    values[width - 1 :: width] = stamps
    return tuple(values)


def _values(column: Sequence[Any]) -> list[bytes]:
    if type_of(column) is str:
        return [b'"%b"' % text.replace("\\", "\\\\").replace('"', '\\"').encode() for text in column]
    return _joined(column).split(b",")


def _joined(column: Sequence[Any]) -> bytes:
    """JSON writes numbers and bools as line protocol does, and many times faster than repr."""
    return column.text if type(column) is Numerals else orjson.dumps(column)[1:-1]
