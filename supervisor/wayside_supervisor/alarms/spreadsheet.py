"""Alarms as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any

from wayside.output.text import spreadsheet_cell

_PLAIN = ("id", "priority", "state", "title", "place", "line", "chainage_m", "box", "channel", "occurrences", "text")


def csv_pieces(alarms: Iterable[dict[str, Any]]) -> Iterator[str]:
    """It starts with a byte-order mark, without which Excel would not read UTF-8."""
    buffer = io.StringIO()
    buffer.write("\ufeff")
    writer = csv.writer(buffer)
    writer.writerow([*_PLAIN, "witnesses", "first_utc", "latest_utc"])
    for alarm in alarms:
        times = [
            datetime.fromtimestamp(alarm[name], UTC).isoformat(timespec="seconds") for name in ("first_s", "latest_s")
        ]
        writer.writerow(
            map(spreadsheet_cell, [*(alarm[name] for name in _PLAIN), " ".join(alarm["witnesses"]), *times])
        )
        if buffer.tell() > 64_000:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()
