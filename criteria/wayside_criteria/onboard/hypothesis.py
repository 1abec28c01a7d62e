"""One guess at where the vehicle is: a route, and a Kalman filter on its place along it."""

import math
from dataclasses import dataclass, replace

from wayside.track_map import Passage, Route

_LONGEST_CHORD_M = 30.0


@dataclass(slots=True)
class Hypothesis:
    """The filter's states are the place, the gyro's heading minus the map's, and the gyro's bias.

    The covariance is kept as its six distinct entries, since hundreds of these are updated in plain Python.
    """

    route: Route
    at_m: float
    log_weight: float
    mm: float
    """The variance of `at_m`."""
    passed: int = 0
    """How many of the route's legs have had their switch accounted for."""
    last_switch: str | None = None
    """The switch that it took the last reading for."""
    heading_deg: float | None = None
    bias_dps: float = 0.0
    mh: float = 0.0
    mb: float = 0.0
    hh: float = 0.0
    hb: float = 0.0
    bb: float = 1.0

    def on(self, route: Route, log_chance: float) -> "Hypothesis":
        return replace(self, route=route, log_weight=self.log_weight + log_chance)

    def pending(self) -> list[tuple[int, float, Passage]]:
        """The switches that have not been accounted for: the leg's index, the toe's place and the way through."""
        legs = self.route.legs
        return [(i, legs[i].from_m, passage) for i in range(self.passed, len(legs)) if (passage := legs[i].passage)]

    def forget_before(self, at_m: float) -> None:
        route = self.route.since(at_m - _LONGEST_CHORD_M)
        self.passed = max(0, self.passed - (len(self.route.legs) - len(route.legs)))
        self.route = route

    def drift_heading(self, step_s: float, variance: float, bias_variance: float) -> None:
        if self.heading_deg is not None:
            self.heading_deg += self.bias_dps * step_s
        self.hh += 2 * step_s * self.hb + step_s**2 * self.bb + variance
        self.mh += step_s * self.mb
        self.hb += step_s * self.bb
        self.bb += bias_variance

    def anchor_heading(self, heading_deg: float, slope_deg_m: float, variance: float) -> None:
        self.heading_deg = heading_deg
        self.hh, self.mh, self.hb = variance + slope_deg_m**2 * self.mm, -slope_deg_m * self.mm, -slope_deg_m * self.mb

    def update(self, surprise: float, by_place: float, by_heading: float, variance: float, most: float) -> float:
        """Take a measurement of `by_place` × place + `by_heading` × heading, and give its log likelihood.

        Beyond `most` standard deviations it counts as that far off, so one bad point of the map kills nothing.
        """
        m = by_place * self.mm + by_heading * self.mh
        h = by_place * self.mh + by_heading * self.hh
        b = by_place * self.mb + by_heading * self.hb
        expected = by_place * m + by_heading * h + variance
        total = max(expected, (surprise / most) ** 2)
        self.at_m += m * surprise / total
        self.bias_dps += b * surprise / total
        if self.heading_deg is not None:
            self.heading_deg += h * surprise / total
        self.mm, self.mh, self.mb = self.mm - m * m / total, self.mh - m * h / total, self.mb - m * b / total
        self.hh, self.hb, self.bb = self.hh - h * h / total, self.hb - h * b / total, self.bb - b * b / total
        return -0.5 * (surprise**2 / total + math.log(2 * math.pi * total))
