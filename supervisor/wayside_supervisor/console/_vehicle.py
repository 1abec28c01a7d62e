"""A vehicle's route and the map around it, in metres east and north."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import InputError
from wayside.track_map.files import load_map
from wayside.track_map.network import Network
from wayside.track_map.plane import Plane
from wayside_supervisor.storage.records import Record

_AROUND_M = 1500.0
"""How much of the map is given on each side of the route."""
_MOST_TRACKS = 2000

Points = NDArray[np.complex128]


def route(locations: list[Record], map_path: str | None) -> dict[str, Any]:
    """With no map, or one that cannot be read, the route is still drawn from latitudes and longitudes."""
    try:
        network, problem = (_network(map_path) if map_path else None), ""
    except InputError as error:
        network, problem = None, f"The map cannot be read: {error}"
    fixes = [each.fields for each in locations]
    degrees = [point for point in map(_degrees, fixes) if point]
    plane = network.plane if network else Plane(degrees, geographic=True) if degrees else None
    points = [_place(fix, network, plane) for fix in fixes]
    placed = np.array([point for point in points if point is not None], dtype=np.complex128)
    if network and (strange := {str(fix["track"]) for fix in fixes if "track" in fix} - network.lines.keys()):
        problem = f"The vehicle reports the track {min(strange)!r}, which the map in the layout lacks."
    return {
        "route": [
            {**each.fields, "t": each.time_ns / 1e9, "at": None if point is None else _pair(point)}
            for each, point in zip(locations, points, strict=True)
        ],
        **(_surroundings(network, placed) if network else {"tracks": [], "switches": []}),
        "problem": problem,
    }


def _network(path: str) -> Network:
    return _read(path, Path(path).stat().st_mtime_ns if Path(path).is_file() else 0)


@lru_cache(maxsize=8)
def _read(path: str, _changed_ns: int) -> Network:
    return Network(load_map(path))


def _degrees(fix: dict[str, Any]) -> tuple[float, float] | None:
    longitude, latitude = fix.get("longitude"), fix.get("latitude")
    return (longitude, latitude) if isinstance(longitude, int | float) and isinstance(latitude, int | float) else None


def _place(fix: dict[str, Any], network: Network | None, plane: Plane | None) -> complex | None:
    if network and fix.get("track") in network.lines and isinstance(fix.get("offset_m"), int | float):
        return network.lines[fix["track"]].point(fix["offset_m"])
    degrees = _degrees(fix)
    return complex(plane.project([degrees])[0]) if degrees and plane and plane.geographic else None


def _surroundings(network: Network, placed: Points) -> dict[str, Any]:
    """With no route, the whole map."""
    lines = list(network.lines.values())
    if len(placed):
        low, high = _corners(placed)
        bounds = [_corners(line.points) for line in lines]
        lines = [
            line
            for line, (least, most) in zip(lines, bounds, strict=True)
            if max(least[0] - high[0], least[1] - high[1], low[0] - most[0], low[1] - most[1]) < _AROUND_M
        ]
    near = {line.track.id: line for line in lines[:_MOST_TRACKS]}
    return {
        "tracks": [{"id": id, "points": list(map(_pair, line.points.tolist()))} for id, line in near.items()],
        "switches": [
            {"id": switch.id, "at": _pair(near[switch.toe[0]].points[0 if switch.toe[1] == "start" else -1])}
            for switch in network.map.switches
            if switch.toe[0] in near
        ],
    }


def _corners(points: Points) -> tuple[tuple[float, float], tuple[float, float]]:
    return (points.real.min(), points.imag.min()), (points.real.max(), points.imag.max())


def _pair(point: complex) -> list[float]:
    return [round(float(point.real), 1), round(float(point.imag), 1)]
