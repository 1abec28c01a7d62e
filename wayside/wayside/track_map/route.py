"""A way over the map, track after track."""

import cmath
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside.track_map.network import Line, Network, Passage, Way

_MOST_LEGS = 100_000
"""Ends the search on a loop of tracks that have no length."""


class Leg(NamedTuple):
    line: Line
    forward: bool
    from_m: float
    """Where on the route it starts."""
    passage: Passage | None
    """The switch at its start."""

    @property
    def way(self) -> Way:
        return self.line.track.id, self.forward

    @property
    def to_m(self) -> float:
        return self.from_m + self.line.length_m

    def offset_m(self, at_m: float) -> float:
        return at_m - self.from_m if self.forward else self.to_m - at_m

    def at_m(self, offset_m: float) -> float:
        return self.from_m + offset_m if self.forward else self.to_m - offset_m


@dataclass(frozen=True)
class Route:
    """Positions on it, `at_m`, count in the direction of travel from the place where it was begun."""

    network: Network
    legs: tuple[Leg, ...]

    @classmethod
    def begin(cls, network: Network, way: Way, offset_m: float) -> "Route":
        line = network.lines[way[0]]
        return cls(network, (Leg(line, way[1], -offset_m if way[1] else offset_m - line.length_m, None),))

    @property
    def end_m(self) -> float:
        return self.legs[-1].to_m

    def onward(self) -> list["Route"]:
        """This route with one more track: none at a dead end, left and right at a facing switch."""
        return [
            Route(self.network, (*self.legs, Leg(self.network.lines[track], forward, self.end_m, passage)))
            for (track, forward), passage in self.network.after[self.legs[-1].way]
        ]

    def reaching(self, at_m: float, most: int = 256) -> list["Route"]:
        """Every continuation that gets to `at_m`, or ends before it. Beyond `most` of them it stops branching."""
        done: list[Route] = []
        unfinished = [self]
        for _ in range(_MOST_LEGS):
            if not unfinished:
                break
            route = unfinished.pop(0)
            onward = route.onward() if route.end_m < at_m and len(route.legs) < len(self.legs) + 200 else []
            unfinished += onward if len(done) + len(unfinished) < most else onward[:1]
            if not onward:
                done.append(route)
        return done

    def leg_at(self, at_m: float) -> Leg:
        return next((leg for leg in reversed(self.legs) if leg.from_m <= at_m and leg.line.length_m), self.legs[0])

    def since(self, at_m: float) -> "Route":
        """Without the tracks that end before `at_m`."""
        first = next((index for index, leg in enumerate(self.legs) if leg.to_m >= at_m), len(self.legs) - 1)
        return Route(self.network, self.legs[first:]) if first else self

    def turned_at(self, at_m: float) -> "Route":
        """The way back, begun at `at_m`. It keeps no switch, since each may have been thrown."""
        leg = self.leg_at(at_m)
        return Route.begin(self.network, (leg.line.track.id, not leg.forward), leg.offset_m(at_m))

    def passages(self) -> Iterator[tuple[float, Passage]]:
        """Each switch, with the position of its toe."""
        return ((leg.from_m, leg.passage) for leg in self.legs if leg.passage)

    def point(self, at_m: float) -> complex:
        leg = self.leg_at(at_m)
        return leg.line.point(leg.offset_m(at_m))

    def heading_rad(self, at_m: float, chord_m: float) -> float:
        """Of a body on two bogies, `chord_m` apart, whose leading one is at `at_m`. Anticlockwise from east."""
        return cmath.phase(self.point(at_m) - self.point(at_m - chord_m))

    def points(self, at_m: NDArray[np.float64]) -> NDArray[np.complex128]:
        """As `point`, for many."""
        first_m, last_m = min(at_m.min(), self.legs[0].from_m) - 1, max(at_m.max(), self.end_m) + 1
        knots_m, points = [np.array([first_m])], [np.array([self.point(first_m)])]
        for leg in self.legs:
            offsets_m = leg.line.offsets_m
            knots_m.append(leg.from_m + offsets_m if leg.forward else leg.to_m - offsets_m[::-1])
            points.append(leg.line.points if leg.forward else leg.line.points[::-1])
        line = np.concatenate([*points, [self.point(last_m)]])
        return np.asarray(np.interp(at_m, np.concatenate([*knots_m, [last_m]]), line), dtype=np.complex128)

    def headings_deg(self, at_m: NDArray[np.float64], chord_m: float) -> NDArray[np.float64]:
        """As `heading_rad`, for many in order, unwrapped."""
        return np.degrees(np.unwrap(np.angle(self.points(at_m) - self.points(at_m - chord_m))))
