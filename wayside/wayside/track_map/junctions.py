"""From lines that share points to tracks, switches and joints. Both importers end here.

The notes of an import:

- `clipped way`: Some of its nodes are outside the file. The rest is kept.
- `slip simplified`: It is two switches toe to toe, and allows every route, even if it is a single slip.
- `three-way switch simplified`: It is two switches at one place.
- `switch left out`: It lacks a branch.
- `four-way node with no switch`: It is taken as a plain crossing. If it is a slip, tag it `railway=switch`.
- `no way through`: A track meets the others at an impossible angle, or no relation joins it.
- `other railway`: Trams and the like, unless `--railway` names them.
- `relation left out`, `not a line`: A GeoJSON feature names a missing line, joins ends that do not meet, or is no
  track.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from wayside.track_map.model import End, Switch, Track, TrackMap
from wayside.track_map.network import Line, Network
from wayside.track_map.plane import Plane

_LOOK_M = 30.0
"""How far from a junction its branches are compared."""


@dataclass
class Way:
    """A line of the source. Lines meet where they have a node in common."""

    id: str
    points: list[tuple[float, float]]
    nodes: list[Hashable]
    bridge: bool = False


@dataclass
class Junction:
    """What the source says about a node."""

    name: str | None = None
    is_switch: bool = False
    passable: list[set[str]] = field(default_factory=list)
    """The pairs of lines that a vehicle can pass between, where the source lists them."""


def build_map(ways: list[Way], junctions: Mapping[Hashable, Junction], geographic: bool, notes: list[str]) -> TrackMap:
    builder = _Builder(ways, geographic, notes)
    for number, (node, ends) in enumerate(builder.ends.items(), start=1):
        junction = junctions.get(node, Junction())
        builder.join(ends, junction, junction.name or f"S{number}")
    tracks = [line.track for line in builder.lines.values()]
    track_map = TrackMap(
        geographic=geographic, tracks=tracks, switches=builder.switches, joints=builder.joints, notes=notes
    )
    _lay_chainage(Network(track_map))
    return track_map


class _Builder:
    def __init__(self, ways: list[Way], geographic: bool, notes: list[str]) -> None:
        self.plane = Plane([way.points[0] for way in ways], geographic)
        self.notes, self._geographic = notes, geographic
        self.lines: dict[str, Line] = {}
        self.ends: dict[Hashable, list[End]] = defaultdict(list)
        self.switches: list[Switch] = []
        self.joints: list[tuple[End, End]] = []
        self._source: dict[str, str] = {}
        self._names: Counter[str] = Counter()
        uses = Counter(node for way in ways for node in way.nodes)
        for way in ways:
            cuts = [index for index, node in enumerate(way.nodes) if uses[node] > 1 or index in (0, len(way.nodes) - 1)]
            for first, last in pairwise(cuts):
                line = self._add(way.id, way.points[first : last + 1])
                line.track.bridges_m = [(0.0, round(line.length_m, 2))] if way.bridge else []
                self.ends[way.nodes[first]].append((line.track.id, "start"))
                self.ends[way.nodes[last]].append((line.track.id, "end"))

    def join(self, ends: list[End], junction: Junction, name: str) -> None:
        reference = self._outward(ends[0], _LOOK_M)
        one = self._left_to_right([end for end in ends if (self._outward(end, _LOOK_M) / reference).real > 0])
        other = self._left_to_right([end for end in ends if end not in one])
        pairs = [(a, b) for a in one for b in other]
        if junction.passable:
            pairs = [(a, b) for a, b in pairs if {self._source[a[0]], self._source[b[0]]} in junction.passable]
        elif len(one) == len(other) == 2 and not junction.is_switch:
            pairs = list(zip(one, other, strict=True))
        used = [end for pair in pairs for end in pair]
        if len(ends) > 1 and (unused := [end[0] for end in ends if end not in used]):
            self.notes.append(f"no way through: {', '.join(unused)} at {name} taken as a dead end")
        if len(set(used)) == len(used):
            self.joints += pairs
            for (track, which), _ in pairs if len(pairs) > 1 else ():
                line = self.lines[track]
                line.track.diamonds_m.append(0.0 if which == "start" else round(line.length_m, 2))
            if junction.is_switch:
                self.notes.append(f"switch left out: {name} lacks a branch")
            elif len(ends) >= 4 and not junction.passable:
                place = ", ".join(f"{value:.6f}" for value in self._point(ends[0])[:: -1 if self._geographic else 1])
                self.notes.append(
                    f"four-way node with no switch: {name} at {place} is taken as a plain crossing. "
                    "If it is a slip, tag it railway=switch."
                )
            return
        one, other = sorted(([end for end in side if end in used] for side in (one, other)), key=len)
        if len(one) == 1:
            self._fan_out(one[0], other, name)
            return
        self.notes.append(f"slip simplified: {name} is two switches toe to toe, and allows every route")
        link = self._link(name, one[0])
        self._fan_out((link, "start"), one, f"{name}a")
        self._fan_out((link, "end"), other, f"{name}b")

    def _fan_out(self, toe: End, branches: list[End], name: str) -> None:
        right = branches[1]
        if len(branches) > 2:
            self.notes.append(f"three-way switch simplified: {name} is two switches at one place")
            link = self._link(name, toe)
            right = (link, "start")
            self._fan_out((link, "end"), branches[1:], name)
        self.switches.append(Switch(id=self._unique(name), toe=toe, left=branches[0], right=right))

    def _link(self, name: str, at: End) -> str:
        return self._add(f"{name}-link", [self._point(at)] * 2).track.id

    def _point(self, end: End) -> tuple[float, float]:
        return self.lines[end[0]].track.points[0 if end[1] == "start" else -1]

    def _add(self, source: str, points: list[tuple[float, float]]) -> Line:
        line = Line(Track(id=self._unique(source), points=points), self.plane)
        self.lines[line.track.id], self._source[line.track.id] = line, source
        return line

    def _unique(self, name: str) -> str:
        self._names[name] += 1
        return name if self._names[name] == 1 else self._unique(f"{name}.{self._names[name]}")

    def _outward(self, end: End, distance_m: float) -> complex:
        line = self.lines[end[0]]
        distance_m = min(distance_m, line.length_m / 2 if line.points[0] == line.points[-1] else line.length_m)
        if end[1] == "start":
            return line.point(distance_m) - line.point(0.0) or 1e-9
        return line.point(line.length_m - distance_m) - line.point(line.length_m) or 1e-9

    def _left_to_right(self, ends: list[End]) -> list[End]:
        if len(ends) < 2:
            return ends
        reach_m = min(max(min(self.lines[track].length_m for track, _ in ends), _LOOK_M), 2 * _LOOK_M)
        return sorted(ends, key=lambda end: -np.angle(self._outward(end, reach_m) / self._outward(ends[0], reach_m)))


def _lay_chainage(network: Network) -> None:
    """Count along each connected part from the start of its first track, then shift so that its least is zero."""
    seen: set[str] = set()
    for first in network.lines.values():
        if first.track.id in seen:
            continue
        seen.add(first.track.id)
        part, queue = [first], deque([first])
        while queue:
            line = queue.popleft()
            for forward in (True, False):
                chainage_m = line.chainage_m(line.length_m if forward else 0.0)
                rises = forward != line.track.chainage_falls
                for (track, onward), _ in network.after[line.track.id, forward]:
                    if track not in seen:
                        seen.add(track)
                        following = network.lines[track]
                        following.track.chainage_falls = onward != rises
                        following.track.chainage_m = chainage_m - following.chainage_m(
                            0.0 if onward else following.length_m
                        )
                        part.append(following)
                        queue.append(following)
        least_m = min(line.chainage_m(offset_m) for line in part for offset_m in (0.0, line.length_m))
        for line in part:
            line.track.chainage_m = round(line.track.chainage_m - least_m, 2)
