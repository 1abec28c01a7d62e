"""Labels from a table, as kept in a spreadsheet."""

import math
from collections.abc import Mapping
from datetime import UTC, tzinfo
from pathlib import Path

from wayside.captures.header import Label
from wayside.errors import InputError
from wayside.settings import validate
from wayside.tables import Number, Text, Time, read_table
from wayside.tables.times import _in_zone

_COLUMNS = [
    Text("name", aliases=("label",)),
    Time("start_s", aliases=("start", "from")),
    Time("end_s", aliases=("end", "to")),
    Number("channel", required=False, blanks=True),
    Text("note", aliases=("comment",), required=False, blanks=True),
]


def read_labels(
    path: Path, start_unix_s: float | None, names: Mapping[str, str] | None = None, zone: tzinfo | None = None
) -> list[Label]:
    """Times are seconds from the capture's start, or dates if `start_unix_s` says when that was.

    A date that states no zone is in `zone`, or in UTC.
    """
    table = read_table(path, _COLUMNS, names=names or {})
    if table.dated and start_unix_s is None:
        raise InputError(f"{path}: the capture has no start time, so give the labels in seconds from its start")
    for name in table.dated - table.zoned if zone else ():
        table.numbers[name] = _in_zone(table.numbers[name], zone or UTC, in_order=False)
    labels = []
    for row in range(len(table)):
        values: dict[str, object] = {name: column[row] for name, column in table.texts.items()}
        for name in ("start_s", "end_s"):
            values[name] = round(
                float(table.numbers[name][row]) - ((start_unix_s or 0) if name in table.dated else 0), 6
            )
        if "channel" in table.numbers and not math.isnan(channel := float(table.numbers["channel"][row])):
            values["channel"] = channel
        try:
            labels.append(validate(Label, values, "the label"))
        except InputError as error:
            raise table.fault(row, str(error)) from None
        if labels[-1].name in ("total", "totals", "sum", "grand_total"):
            raise table.fault(row, "this is a row of totals, not a label. Delete it.")
    return labels
