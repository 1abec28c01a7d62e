"""Passages as CSV, JSON lines and Parquet, a piece at a time."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import orjson

from wayside.errors import MissingExtraError
from wayside.output.text import spreadsheet_cell

Format = Literal["csv", "jsonl", "parquet"]
MEDIA_TYPES = {"csv": "text/csv", "jsonl": "application/x-ndjson", "parquet": "application/vnd.apache.parquet"}
COLUMNS = {
    "id": "integer",
    **dict.fromkeys(("circuit", "line", "box", "source"), "text"),
    "channel": "integer",
    "start": "time",
    **dict.fromkeys(("duration_s", "max_mv", "lost_s"), "number"),
    **dict.fromkeys(("train", "lost", "dropped"), "flag"),
    "found_by": "names",
    "criteria": "criteria",
    **dict.fromkeys(("witnesses", "tags"), "names"),
    **dict.fromkeys(("speed_kmh", "length_m"), "number"),
    **dict.fromkeys(("capture", "verdict", "note", "verdict_by"), "text"),
}
Pieces = Iterable[list[dict[str, Any]]]
_ROWS_A_GROUP = 100_000


def encode(pieces: Pieces, format: Format, joined: Mapping[str, str]) -> Iterator[bytes]:
    """`joined` has the type of each joined column."""
    if format == "jsonl":
        return (b"".join(orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in rows) for rows in pieces)
    if format == "csv":
        return _csv(pieces, {**COLUMNS, **joined})
    try:
        import pyarrow.parquet  # noqa: F401 - to fail before the answer has begun
    except ModuleNotFoundError:
        raise MissingExtraError("On the supervisor, an export as Parquet", "supervisor") from None
    return _parquet(pieces, {**COLUMNS, **joined})


def _csv(pieces: Pieces, columns: Mapping[str, str]) -> Iterator[bytes]:
    """It starts with a byte-order mark, without which Excel would not read UTF-8."""

    def lines(rows: Iterable[Iterable[object]]) -> bytes:
        buffer = io.StringIO()
        csv.writer(buffer).writerows(rows)
        return buffer.getvalue().encode()

    yield "\ufeff".encode() + lines([map(spreadsheet_cell, columns)])
    for rows in pieces:
        yield lines(
            zip(*(_cells([row.get(name) for row in rows], kind) for name, kind in columns.items()), strict=True)
        )


def _cells(values: list[Any], kind: str) -> list[Any]:
    if kind == "flag":
        return ["true" if value else "false" for value in values]
    if kind == "criteria":
        # Rows of one pattern share one list.
        texts = {id(value): " ".join(map(_said, value)) for value in {id(one): one for one in values}.values()}
        return [texts[id(value)] for value in values]
    if kind in ("text", "names"):
        values = values if kind == "text" else [" ".join(value) for value in values]
        safe = {value: spreadsheet_cell(value) for value in set(values)}
        return [safe[value] for value in values]
    return values


def _said(one: Mapping[str, Any]) -> str:
    return f"{one['criterion']}@{one['version']}{':shadow' * one['shadow']}={one['said']}"


class _Drain(io.RawIOBase):
    """A file that is only written, and whose bytes are taken as they come."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(self._pieces[-1])

    def take(self) -> bytes:
        data, self._pieces = b"".join(self._pieces), []
        return data


def _parquet(pieces: Pieces, columns: Mapping[str, str]) -> Iterator[bytes]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    text = pa.string()
    said = pa.struct({"criterion": text, "version": text, "shadow": pa.bool_(), "said": text})
    types = {"integer": pa.int64(), "number": pa.float64(), "flag": pa.bool_(), "text": text, "time": text}
    types |= {"names": pa.list_(text), "criteria": pa.list_(said)}
    given = pa.schema({name: types[kind] for name, kind in columns.items()})
    stored = given.set(given.get_field_index("start"), pa.field("start", pa.timestamp("ms", "UTC")))
    drain, group = _Drain(), list[Any]()
    with pq.ParquetWriter(drain, stored, compression="zstd") as writer:
        for rows in pieces:
            group.append(pa.Table.from_pylist(rows, given).cast(stored))
            if sum(map(len, group)) >= _ROWS_A_GROUP:
                writer.write_table(pa.concat_tables(group))
                group.clear()
                yield drain.take()
        if group:
            writer.write_table(pa.concat_tables(group))
    yield drain.take()
