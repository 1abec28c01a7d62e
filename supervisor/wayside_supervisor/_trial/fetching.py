"""Fetching the capture that a box has kept of a moment, when somebody opens its passage or its alarm."""

from typing import Any

from wayside import InputError
from wayside_supervisor.captures.library import Library
from wayside_supervisor.captures.requests import Requests, Wish


def fetch(library: Library, requests: Requests, box: str, source: str, at_ms: float, who: str) -> dict[str, Any]:
    """`state` is a request's. Calling it again asks again only if the box never answered."""
    for entry in library.search(box, source or None, from_ms=at_ms, to_ms=at_ms, limit=1):
        return {"state": "done", "capture": entry.id, "cause": ""}
    request = requests.latest_for(box, source, at_ms)
    if request is None or request.state in ("expired", "done"):
        try:
            request = requests.add(Wish(box=box, source=source or None, at_ms=at_ms, reason=f"opened by {who}"), who)
        except InputError as error:
            return {"state": "refused", "capture": None, "cause": str(error)}
    return {"state": request.state, "capture": None, "cause": request.cause}
