"""What really happened in a simulated run, as the rows of tables."""

from collections.abc import Iterator

import numpy as np

from wayside_drivers.onboard.journey import Journey
from wayside_drivers.onboard.switch_parts import DRAWINGS, Part

Row = dict[str, str | float]
_STEP_S = 0.01


def positions(journey: Journey, every_s: float = 0.2) -> Iterator[Row]:
    times_s = np.arange(0, journey.duration_s, every_s)
    for time_s, at_m, speed_mps in zip(times_s, *journey.at(times_s), strict=True):
        leg = journey.route.leg_at(at_m)
        yield {
            "time_s": round(time_s, 3),
            "distance_m": round(at_m, 3),
            "speed_kmh": round(3.6 * speed_mps, 3),
            "track": leg.line.track.id,
            "offset_m": round(leg.offset_m(at_m), 3),
        }


def labels(journey: Journey, parts: list[Part]) -> Iterator[Row]:
    """Each time that the front sensors pass the whole of a part, well after the start and before the end."""
    times_s = np.arange(0, journey.duration_s, _STEP_S)
    at_m = journey.at(times_s)[0]
    for part in parts:
        half_m = DRAWINGS[part.component][0] * part.size / 2
        over = np.abs(at_m - part.middle_m) < half_m
        edges = np.flatnonzero(np.diff(over, prepend=False, append=False)).reshape(-1, 2)
        for first, last in edges[(edges[:, 0] * _STEP_S > 3) & (edges[:, 1] * _STEP_S < journey.duration_s - 3)]:
            if abs(run_m := at_m[last] - at_m[first]) > 1.5 * half_m:
                yield {
                    "from_s": round(times_s[first], 2),
                    "to_s": round(times_s[last], 2),
                    "channel": 0 if part.rail == "right" else 2,
                    "component": part.component,
                    "approach": "facing" if part.facing == (run_m > 0) else "trailing",
                }
