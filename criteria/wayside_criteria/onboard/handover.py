"""Passing the vehicle's place from one version of a criterion to the next.

A saved place is true at one sample of one run. A successor warms up on the ring, and so comes to that very sample.
After a restart the indices begin again, so the samples there must match as well.

Where the criterion goes on from:

- After a release of settings, or of a map: its predecessor's place and distance; `unknown` if the new map lacks that
  track.
- After a release that changes `start`, a release of new code, or a restart of the agent: `start`.
- After a worker's crash, or in shadow, when the saved place is older than the ring: `unknown`, until the switches
  place it again or `start` changes.
"""

import zlib
from collections.abc import Callable, Mapping
from typing import Any

from wayside import Block
from wayside.track_map import Network, Route, Start

Place = dict[str, Any]

LOST: Place = {}
"""The vehicle has been under way, and the sample at which its place was saved has gone."""

_FINGERPRINT_ROWS = 16


class Handover:
    def __init__(self, start: Start | None = None) -> None:
        self._start = start and start.model_dump(mode="json")
        self._mark: list[int] | None = None
        self._inherited: Mapping[str, Any] | None = None

    def load(self, state: Any) -> None:
        """A changed `start` is the user's word on where the vehicle is, and overrules what was saved."""
        saved = state.get("handover") if isinstance(state, Mapping) else None
        if saved and saved["start"] == self._start:
            self._inherited = saved

    def save(self, place: Callable[[], Place]) -> dict[str, Any]:
        if self._mark is None:
            return {"handover": self._inherited} if self._inherited else {}
        return {"handover": {"start": self._start, "mark": self._mark, "place": place()}}

    def due(self, window: Block) -> Place | None:
        """Call it after each window. Once at most, it gives the place to go on from, or LOST."""
        under_way = self._mark is not None
        self._mark = [window.end_sample, zlib.crc32(window.samples[-_FINGERPRINT_ROWS:].tobytes())]
        if self._inherited is None or window.end_sample < self._inherited["mark"][0]:
            return None
        saved, self._inherited = self._inherited, None
        return saved["place"] if saved["mark"] == self._mark else None if under_way else LOST


def route_to_json(route: Route, at_m: float) -> dict[str, Any]:
    """With its positions counted from `at_m`."""
    return {"ways": [list(leg.way) for leg in route.legs], "offset_m": float(route.legs[0].offset_m(at_m))}


def route_from_json(network: Network, saved: Mapping[str, Any]) -> Route | None:
    """None if this map has no such route."""
    first, *others = ((track, forward) for track, forward in saved["ways"])
    route = Route.begin(network, first, saved["offset_m"]) if first[0] in network.lines else None
    for way in others:
        route = route and next((onward for onward in route.onward() if onward.legs[-1].way == way), None)
    return route
