"""Alarms as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any

from wayside.output.text import spreadsheet_cell

_PLAIN = ("id", "priority", "state", "title", "place", "line", "chainage_m", "box", "channel", "occurrences", "text")
_ANSWERS = ("acknowledged", "reset", "shelved", "dismissed")
_ANSWERED = [f"{answer}_{column}" for answer in _ANSWERS for column in ("by", "utc")]
_MOST_IN_A_CELL = 32_000


def csv_pieces(alarms: Iterable[dict[str, Any]]) -> Iterator[str]:
    """It starts with a byte-order mark, without which Excel would not read UTF-8."""
    buffer = io.StringIO()
    buffer.write("\ufeff")
    writer = csv.writer(buffer)
    writer.writerow([*_PLAIN, "witnesses", "first_utc", "latest_utc", *_ANSWERED, "notes"])
    for alarm in alarms:
        cells = [*(alarm[name] for name in _PLAIN), " ".join(alarm["witnesses"])]
        cells += [_utc(alarm["first_s"]), _utc(alarm["latest_s"]), *_answered(alarm.get("answers", []))]
        writer.writerow(map(spreadsheet_cell, cells))
        if buffer.tell() > 64_000:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def _answered(answers: list[dict[str, Any]]) -> Iterator[str]:
    """For each kind of answer, all who gave it and when it was last given. Then what they wrote."""
    for kind in _ANSWERS:
        given = [each for each in answers if each["change"] == kind]
        yield ", ".join(dict.fromkeys(each["who"] for each in given))
        yield _utc(given[-1]["time_s"]) if given else ""
    notes = "; ".join(dict.fromkeys(f"{each['who']}: {each['note']}" for each in answers if each["note"]))
    yield notes if len(notes) <= _MOST_IN_A_CELL else f"{notes[:_MOST_IN_A_CELL]} (more in the alarm's history)"


def _utc(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")
