"""The map prepared for driving on: geometry in metres, and what follows each end of each track."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wayside.track_map.model import End, Side, Track, TrackMap
from wayside.track_map.plane import Plane, offsets_along

Approach = Literal["facing", "trailing"]
Way = tuple[str, bool]
"""A track's id, and whether it is run towards higher offsets."""


@dataclass(frozen=True)
class Passage:
    """One way through a switch. `set_to` is as seen from the toe, whichever way the vehicle runs."""

    switch: str
    approach: Approach
    set_to: Side


class Line:
    """One track's geometry. Points are east + j·north."""

    def __init__(self, track: Track, plane: Plane) -> None:
        self.track = track
        self.points = plane.project(track.points)
        self.offsets_m = offsets_along(self.points)
        self.length_m = float(self.offsets_m[-1])
        self._points: list[complex] = self.points.tolist()
        self._offsets_m: list[float] = self.offsets_m.tolist()

    def point(self, offset_m: float) -> complex:
        """Beyond the ends it runs straight on."""
        index = min(max(bisect_right(self._offsets_m, offset_m), 1), len(self._points) - 1)
        before_m, after_m = self._offsets_m[index - 1], self._offsets_m[index]
        share = (offset_m - before_m) / (after_m - before_m) if after_m > before_m else 0.0
        return self._points[index - 1] + share * (self._points[index] - self._points[index - 1])

    def chainage_m(self, offset_m: float) -> float:
        return self.track.chainage_m + (-offset_m if self.track.chainage_falls else offset_m)

    def coordinates(self, offset_m: float) -> tuple[float, float]:
        """The point in the map's own coordinates."""
        first, second = (float(np.interp(offset_m, self.offsets_m, axis)) for axis in np.transpose(self.track.points))
        return first, second

    def nearest(self, point: complex) -> tuple[float, float]:
        """The offset that is closest to `point`, and how far away it is."""
        starts, steps = self.points[:-1], np.diff(self.points)
        shares = np.clip(((point - starts) * steps.conj()).real / np.maximum(np.abs(steps) ** 2, 1e-12), 0, 1)
        distances_m = np.abs(starts + shares * steps - point)
        best = int(distances_m.argmin())
        return float(self.offsets_m[best] + shares[best] * abs(steps[best])), float(distances_m[best])


class Network:
    def __init__(self, track_map: TrackMap) -> None:
        self.map = track_map
        self.plane = Plane([track.points[0] for track in track_map.tracks], track_map.geographic)
        self.lines = {track.id: Line(track, self.plane) for track in track_map.tracks}
        self.after: dict[Way, list[tuple[Way, Passage | None]]] = {
            (track, forward): [] for track in self.lines for forward in (True, False)
        }
        """For each way, the ways that can follow it. At a facing switch the left one is first."""
        for one, other in track_map.joints:
            self._connect(one, other, None)
            self._connect(other, one, None)
        for switch in track_map.switches:
            branches: dict[Side, End] = {"left": switch.left, "right": switch.right}
            for side, branch in branches.items():
                self._connect(switch.toe, branch, Passage(switch.id, "facing", side))
                self._connect(branch, switch.toe, Passage(switch.id, "trailing", side))

    def _connect(self, leaving: End, entering: End, passage: Passage | None) -> None:
        self.after[leaving[0], leaving[1] == "end"].append(((entering[0], entering[1] == "start"), passage))
