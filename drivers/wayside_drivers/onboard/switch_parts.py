"""Where a route has blades, crossings and guard rails, and what steel each is made of.

No waveform of a real switch was to hand. These drawings are made up, from the pieces that such parts have.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from wayside.track_map import Route
from wayside.track_map.components import Component
from wayside.track_map.model import Side

Piece = tuple[float, float, float]
"""Start and length in metres from the part's toe end, and mass per metre in units of a rail clamp's."""

DRAWINGS: dict[Component, tuple[float, list[Piece]]] = {
    # Tip, lock and stretcher bars close under the sensor, then a taper on slide chairs, then the heel block.
    "adjacent_blade": (6.0, [(0.3, 0.3, 7), (0.8, 0.2, 8), (1.3, 0.2, 5), (2.6, 0.2, 2), (5.2, 0.4, 3)]),
    # The open tip is out of range. The blade comes nearer towards its studs and heel.
    "non_adjacent_blade": (6.0, [(0.6, 0.2, 3), (3.2, 0.2, 4), (3.8, 0.2, 5), (4.4, 0.2, 6), (5.1, 0.5, 7)]),
    # The wing rails' knee, the gap, the nose, and the blocks behind it.
    "crossing": (5.0, [(0.4, 1.5, 2), (1.9, 0.45, -8), (2.35, 0.4, 7), (3.0, 0.2, 5), (4.3, 0.2, 2)]),
    # A rail on three brackets, with flared ends.
    "guard_rail": (5.0, [(0.6, 3.8, 2), (0.6, 0.25, 4), (2.4, 0.2, 4), (4.15, 0.25, 4)]),
}
"""For each component, its length and its pieces."""

_DESIGNS: dict[str, dict[Component, tuple[float, list[Piece]]]] = {
    "rodded": {},
    # The lock and the bars lie inside steel bearers, which both rails' sensors pass over, and rollers carry the blades.
    "hollow_bearer": {
        "adjacent_blade": (6.0, [(0.3, 0.4, 8), (1.6, 0.2, 3), (3.3, 0.4, 6), (5.2, 0.4, 3)]),
        "non_adjacent_blade": (6.0, [(0.3, 0.4, 5), (3.3, 0.4, 6), (4.4, 0.2, 5), (5.1, 0.5, 7)]),
    },
    # One block of manganese steel, which is not magnetic, with a weld at each end. The guard rail is on every bearer.
    "cast_crossing": {
        "crossing": (5.0, [(0.3, 4.4, -5), (1.9, 0.45, -3), (0.1, 0.2, 3), (4.7, 0.2, 3)]),
        "guard_rail": (5.0, [(0.4, 4.2, 2), *((0.4 + 0.65 * bearer, 0.2, 3) for bearer in range(7))]),
    },
    # The nose moves and has its own lock, so there is no gap, and no guard rail is needed.
    "swing_nose": {
        "crossing": (5.0, [(0.4, 4.2, 2), (1.2, 0.3, 7), (1.8, 0.2, 6), (3.4, 0.2, 4), (4.3, 0.3, 4)]),
        "guard_rail": (5.0, [(1.2, 0.3, 1)]),
    },
}
"""What each design has in place of those drawings."""


def drawing_of(component: Component, design: str) -> tuple[float, list[Piece]]:
    return _DESIGNS[design].get(component, DRAWINGS[component])


_BLADE_M = 3.3
"""From the toe to the middle of the blades."""
_LEAD_M = 22.0
"""From the toe to the middle of the crossing, where there is room."""
_DIAMOND_M = 2.6


@dataclass(frozen=True)
class Part:
    component: Component
    rail: Side
    """As seen along the route."""
    middle_m: float
    facing: bool
    """Whether the route meets it from the toe."""
    size: float = 1.0
    """Its length against the drawing's."""


def parts_on(route: Route) -> Iterator[Part]:
    diamonds_m = sorted({round(leg.at_m(at_m), 1) for leg in route.legs for at_m in leg.line.track.diamonds_m})
    diamonds_m = [at_m for index, at_m in enumerate(diamonds_m) if not index or at_m - diamonds_m[index - 1] > 1]
    neighbours_m = [*diamonds_m, *(toe_m for toe_m, _ in route.passages())]
    for toe_m, passage in route.passages():
        facing = passage.approach == "facing"
        sign = 1 if facing else -1
        room_m = min((gap_m for at_m in neighbours_m if (gap_m := sign * (at_m - toe_m)) > 0.5), default=1e3)
        lead_m = min(_LEAD_M, max(9.5, room_m / 2 - 4))
        # The rail that passes through the crossing also runs on the closed blade.
        inner: Side = "right" if (passage.set_to == "left") == facing else "left"
        yield from _pair(("adjacent_blade", "non_adjacent_blade"), inner, toe_m + sign * _BLADE_M, facing)
        yield from _pair(("crossing", "guard_rail"), inner, toe_m + sign * lead_m, facing)
    for at_m in diamonds_m:
        yield from _pair(("crossing", "guard_rail"), "left", at_m - _DIAMOND_M, True)
        yield from _pair(("crossing", "guard_rail"), "right", at_m + _DIAMOND_M, False)


def _pair(components: tuple[Component, Component], first: Side, middle_m: float, facing: bool) -> Iterator[Part]:
    yield Part(components[0], first, middle_m, facing)
    yield Part(components[1], "left" if first == "right" else "right", middle_m, facing)
