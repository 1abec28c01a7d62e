"""Pages of records, from the newest back. A reply that is cut says so, and gives a cursor to the rest."""

import base64
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from fastapi import HTTPException, Request, Response
from pydantic import TypeAdapter

from wayside.protocol import wire
from wayside.protocol.client import CURSOR_HEADER
from wayside_supervisor.storage.events import Event
from wayside_supervisor.storage.records import Record, Selection

_Record = TypeVar("_Record", bound=Record)
_Place = tuple[int, str]
_CURSOR: TypeAdapter[_Place] = TypeAdapter(tuple[wire.Nanoseconds, str])
_MOST_AT_ONE_INSTANT = 1_000_000


def page(
    newest: Callable[[Selection], list[_Record]], selection: Selection, cursor: str | None
) -> tuple[list[_Record], str | None]:
    """The newest records before the cursor, oldest first, and the next cursor if more are left.

    A store orders by time alone, and many channels share each time. So an instant that a page cuts is read whole.
    """

    def instant(time_ns: int) -> list[_Record]:
        return newest(replace(selection, since_ns=time_ns, until_ns=time_ns + 1, limit=_MOST_AT_ONE_INSTANT))

    found: list[_Record] = []
    until_ns = selection.until_ns
    if cursor is not None:
        before = _parse(cursor)
        if (until_ns is None or before[0] < until_ns) and before[0] < 2**63 - 1:
            until_ns = before[0]
            if selection.since_ns is None or selection.since_ns <= until_ns:
                found = [record for record in instant(until_ns) if _place(record) < before]
    older = sorted(newest(replace(selection, until_ns=until_ns, limit=selection.limit + 1)), key=_place)
    if len(older) > selection.limit and older[0].time_ns == older[1].time_ns:
        older = instant(older[0].time_ns) + [record for record in older if record.time_ns > older[0].time_ns]
    found = sorted(older + found, key=_place)
    if len(found) <= selection.limit:
        return found, None
    found = found[-selection.limit :]
    return found, base64.urlsafe_b64encode(_CURSOR.dump_json(_place(found[0]))).decode().rstrip("=")


def say_if_cut(request: Request, response: Response, parameter: str, cursor: str | None) -> None:
    """The body stays a plain list, so the headers carry this. `Link` follows RFC 8288."""
    response.headers["X-Truncated"] = "false" if cursor is None else "true"
    if cursor is not None:
        rest = request.url.include_query_params(**{parameter: cursor})
        if parameter == "cursor":
            response.headers[CURSOR_HEADER] = cursor
        response.headers["Link"] = f'<{rest.path}?{rest.query}>; rel="next"'


def _place(record: Record) -> _Place:
    if isinstance(record, Event):
        return record.time_ns, f"{record.id:020d}"
    channel = "" if record.channel is None else f"{record.channel:010d}"
    series = (record.box, record.criterion, record.version, record.source, channel, str(record.shadow), record.clock)
    return record.time_ns, " ".join(series)


def _parse(cursor: str) -> _Place:
    try:
        return _CURSOR.validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise HTTPException(422, f"cursor: give the {CURSOR_HEADER} header of the last reply, unchanged") from None
