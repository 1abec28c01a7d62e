"""Railways from GeoJSON: lines that meet, and RailTopoModel net relations where the file has them.

Lines join where an end lies within about 15 cm of another line's point.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from itertools import groupby, product
from typing import Any

from wayside.errors import InputError
from wayside.track_map.junctions import Junction, Way, build_map
from wayside.track_map.model import TrackMap
from wayside.track_map.plane import Plane

_SNAP_M = 0.1
"""Ends that lie this close to a point of another line are joined to it."""

Points = list[tuple[float, float]]


def import_geojson(document: Mapping[str, Any]) -> TrackMap:
    if any(code in str(document.get("crs")) for code in ("3857", "900913")):
        raise InputError("it is in Web Mercator, whose metres are not true. Export it in WGS 84 (EPSG:4326).")
    features = document.get("features") if document.get("type") == "FeatureCollection" else [document]
    if not isinstance(features, list):
        raise InputError("its 'features' are not a list")
    lines: list[tuple[str, Points]] = []
    relations, switches = [], []
    skipped: Counter[str] = Counter()
    for number, feature in enumerate(features, start=1):
        try:
            geometry, properties = feature["geometry"] or {}, feature.get("properties") or {}
            names = (properties.get("id"), feature.get("id"), properties.get("name"), f"line{number}")
            name = str(next(name for name in names if name not in (None, "")))
            if "netelementA" in properties:
                relations.append(properties)
            elif geometry.get("type") == "Point" and properties.get("railway") == "switch":
                switches.append((str(properties.get("ref") or name), _points([geometry["coordinates"]])[0]))
            elif found := [(name, points) for points in _lines_of(geometry) if len(points) > 1]:
                lines += found
            else:
                skipped[str(geometry.get("type"))] += 1
        except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError):
            raise InputError(f"feature {number} is not a GeoJSON feature with finite coordinates") from None
    if not lines:
        raise InputError("it has no LineString features")
    geographic = all(abs(x) <= 180 and abs(y) <= 90 for _, points in lines for x, y in points)
    notes = [f"not a line: {count} features of type {kind} left out" for kind, count in skipped.items()]
    if not geographic:
        notes.append("no latitudes: the coordinates are taken as metres east and north")
    nodes = _Nodes(Plane([points[0] for _, points in lines], geographic), [points for _, points in lines])
    ways = [Way(name, points, nodes.of(points)) for name, points in lines]
    junctions: dict[Hashable, Junction] = defaultdict(Junction)
    for name, point in switches:
        junctions[nodes.of([point])[0]] = Junction(name, is_switch=True)
    _apply(relations, {way.id: way for way in ways}, junctions, notes)
    return build_map(ways, junctions, geographic, notes)


def _apply(
    relations: list[Mapping[str, Any]], ways: Mapping[str, Way], junctions: dict[Hashable, Junction], notes: list[str]
) -> None:
    """A relation that is navigable one way only still joins the rails, so it counts as passable."""
    for relation in relations:
        names = [str(relation.get(f"netelement{side}")) for side in "AB"]
        if not all(name in ways for name in names):
            notes.append(f"relation left out: {relation.get('id')} names a line that is not in the file")
        elif str(relation.get("navigability")).lower() != "none":
            one, other = (
                ways[name].nodes[0 if str(relation.get(f"positionOn{side}")) in ("0", "0.0") else -1]
                for name, side in zip(names, "AB", strict=True)
            )
            if one == other:
                junctions[one].passable.append(set(names))
            else:
                notes.append(f"relation left out: {relation.get('id')} joins ends that do not meet")


def _lines_of(geometry: Mapping[str, Any]) -> Iterator[Points]:
    if geometry.get("type") == "LineString":
        yield _points(geometry["coordinates"])
    elif geometry.get("type") == "MultiLineString":
        yield from map(_points, geometry["coordinates"])


def _points(coordinates: Any) -> Points:
    points = [(float(position[0]), float(position[1])) for position in coordinates]
    if not all(abs(value) <= 1e8 for point in points for value in point):
        raise ValueError
    return [point for point, _ in groupby(points)]


class _Nodes:
    """Gives the ends of lines that meet one key. Any other point is a node of its own, unless an end lies on it."""

    def __init__(self, plane: Plane, lines: list[Points]) -> None:
        self._plane = plane
        self._ends: dict[tuple[int, int], complex] = {}
        for points in lines:
            for end in plane.project([points[0], points[-1]]).tolist():
                if self._end_near(end) is None:
                    self._ends[_square(end)] = end

    def of(self, points: Points) -> list[Hashable]:
        ends = [self._end_near(point) for point in self._plane.project(points).tolist()]
        nodes: list[Hashable] = [object() if end is None else end for end in ends]
        # Survey points can be centimetres apart, and only one of them may stand for the junction.
        for index in range(1, len(nodes) - 1):
            if ends[index] in (ends[0], ends[-1], ends[index - 1]):
                nodes[index] = object()
        return nodes

    def _end_near(self, point: complex) -> complex | None:
        column, row = _square(point)
        near = (self._ends.get(square) for square in product(range(column - 1, column + 2), range(row - 1, row + 2)))
        return next((end for end in near if end is not None and abs(end - point) <= 1.5 * _SNAP_M), None)


def _square(point: complex) -> tuple[int, int]:
    return math.floor(point.real / _SNAP_M), math.floor(point.imag / _SNAP_M)
