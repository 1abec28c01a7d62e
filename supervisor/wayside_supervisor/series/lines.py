"""Tables as InfluxDB's line protocol, a column at a time. Names and tags need no escapes: the wire allows none."""

from functools import lru_cache
from typing import Any

import orjson

from wayside_supervisor.records import SeriesKey, Table

TAGS = ("box", "channel", "clock", "criterion", "shadow", "source", "version")
"""In the order that InfluxDB keeps them, which saves it a sort for each line."""

_CLASH = ".value"


def field_key(name: str) -> str:
    """A field that is named like a tag gets an ending that no field's name can have."""
    return name + _CLASH if name in TAGS else name


def field_name(key: str) -> str:
    return key.removesuffix(_CLASH)


def to_lines(table: Table) -> bytes:
    row: list[bytes] = []
    before = _series(table.key, table.clock)
    for name in table.fields:
        row += (b"%b%b=" % (before, field_key(name).encode()), b"")
        before = b","
    row += (b" ", b"", b"\n")
    width = len(row)
    parts = row * len(table.times_ns)
    for index, column in enumerate((*table.fields.values(), table.times_ns)):
        parts[2 * index + 1 :: width] = _values(column)
    return b"".join(parts)


@lru_cache(maxsize=1 << 16)
def _series(key: SeriesKey, clock: str) -> bytes:
    channel = "" if key.channel is None else f",channel={key.channel}"
    shadow = ",shadow=true" if key.shadow else ""
    return (
        f"{key.kind},box={key.box}{channel},clock={clock},criterion={key.criterion}{shadow},source={key.source},"
        f"version={key.version} "
    ).encode()


def _values(column: list[Any]) -> list[bytes]:
    if isinstance(column[0], str):
        return [b'"%b"' % text.replace("\\", "\\\\").replace('"', '\\"').encode() for text in column]
    # JSON writes numbers and bools as line protocol does, and many times faster than repr.
    return orjson.dumps(column)[1:-1].split(b",")
