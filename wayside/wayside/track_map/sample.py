"""A made-up line for the demo and for trying things: a passing loop, then a bridge and a spur."""

import numpy as np

from wayside.track_map.model import Switch, Track, TrackMap

SAMPLE = "sample"

_ORIGIN = (5.45, 52.55)
"""Open water in the Markermeer, so that nobody takes it for a real line."""
_METRES_A_DEGREE = (67_830.0, 111_278.0)
_RADIUS_M = 265.0


def sample_map() -> TrackMap:
    left, right = 1 / _RADIUS_M, -1 / _RADIUS_M
    loop = _curve(150, [(30, left), (30, right), (120, 0), (30, right), (30, left)])
    merge_m = loop[-1].real
    tracks = [
        _track("west", [0, 150], 0),
        _track("main", [150, merge_m], 150),
        _track("loop", loop, 150),
        _track("bridge", [merge_m, 550], merge_m),
        _track("east", [550, 750], 550),
        _track("spur", _curve(550, [(50, right), (40, 0), (50, left), (60, 0)]), 550),
    ]
    tracks[3].bridges_m = [(50.0, 90.0)]
    switches = [
        Switch(id="W1", toe=("west", "end"), left=("loop", "start"), right=("main", "start")),
        Switch(id="W2", toe=("bridge", "start"), left=("main", "end"), right=("loop", "end")),
        Switch(id="W3", toe=("bridge", "end"), left=("east", "start"), right=("spur", "start")),
    ]
    return TrackMap(tracks=tracks, switches=switches)


def _curve(start: complex, arcs: list[tuple[int, float]]) -> list[complex]:
    """Points 2 m apart, heading east at first, along arcs of the given lengths and curvatures."""
    turns = np.concatenate([np.full(length_m // 2, 2 * curvature) for length_m, curvature in arcs])
    steps = 2 * np.exp(1j * (np.cumsum(turns) - turns / 2))
    return [start, *(start + np.cumsum(steps))]


def _track(name: str, points: list[complex], chainage_m: float) -> Track:
    degrees = np.round(np.stack([np.real(points), np.imag(points)], axis=1) / _METRES_A_DEGREE + _ORIGIN, 9)
    return Track(id=name, points=degrees.tolist(), chainage_m=round(chainage_m, 2))
