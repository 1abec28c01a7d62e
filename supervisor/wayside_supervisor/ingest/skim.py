"""Opening a valid batch without turning its numbers into objects: JSON writes them as line protocol does.

It accepts only what `wire.Batch` accepts, and gives the same records. Anything else is left to that model, which can
say what is wrong.
"""

from functools import lru_cache
from itertools import accumulate
from typing import Any

import msgspec
from pydantic import TypeAdapter, ValidationError

from wayside.protocol import wire
from wayside_supervisor.storage.records import Columns, Numerals, SeriesKey, Table

_DIGITS = bytes.maketrans(b"123456789", b"0" * 9)
_MOST_DIGITS = 300
"""A longer numeral might not be finite."""

_STEPS: TypeAdapter[list[int]] = TypeAdapter(wire.Items[wire.Nanoseconds], config=wire.Message.model_config)
_COLUMN: TypeAdapter[list[Any]] = TypeAdapter(wire.Column, config=wire.Message.model_config)


class _Series(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    kind: str
    criterion: str
    version: str
    source: str
    steps_ns: msgspec.Raw
    fields: dict[str, msgspec.Raw]
    channel: int | None = None
    shadow: bool = False


class _Batch(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    boot: str
    sequence: int
    start_ns: int
    clock: str
    series: list[_Series]


_decode = msgspec.json.Decoder(_Batch).decode


def skim(box: str, text: bytes) -> tuple[wire.Batch, list[Table]] | None:
    """The batch with no series, and those as tables."""
    try:
        batch = _decode(text)
        head = wire.Batch.model_validate({**msgspec.structs.asdict(batch), "series": []})
        tables = _tables(box, batch) if len(batch.series) <= wire.MAX_SERIES else None
    except (msgspec.MsgspecError, ValidationError, UnicodeError, RecursionError):
        return None
    return None if tables is None else (head, tables)


def _tables(box: str, batch: _Batch) -> list[Table] | None:
    tables, steps, records = [], None, 0
    for one in batch.series:
        if one.steps_ns != steps:
            steps = one.steps_ns
            times_ns = list(accumulate(_STEPS.validate_json(bytes(steps)), initial=batch.start_ns))[1:]
            count = len(times_ns)
        records += count
        if not count or records > wire.MAX_RECORDS:
            return None
        fields: Columns = {}
        for name, raw in one.fields.items():
            text = bytes(raw)
            numeric = text != b"[]" and text.translate(None, b"0123456789,.-") == b"[]"
            if numeric and (len(text) < _MOST_DIGITS or b"0" * _MOST_DIGITS not in text.translate(_DIGITS)):
                fields[name], length = Numerals(text[1:-1], count), text.count(b",") + 1
            else:
                length = len(fields.setdefault(name, _COLUMN.validate_json(text)))
            if length != count:
                return None
        tags = one.kind, one.criterion, one.version, one.source, one.channel, one.shadow
        _check(*tags, *fields)
        tables.append(Table(tuple.__new__(SeriesKey, (box, *tags)), batch.clock, times_ns, fields))
    return tables


@lru_cache(maxsize=4096)
def _check(
    kind: str, criterion: str, version: str, source: str, channel: int | None, shadow: bool, *names: str
) -> None:
    wire.Series(
        kind=kind,
        criterion=criterion,
        version=version,
        source=source,
        channel=channel,
        shadow=shadow,
        steps_ns=[0],
        fields={name: [0.0] for name in names},
    )
