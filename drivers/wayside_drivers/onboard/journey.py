"""Where the simulated vehicle is, and when."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wayside import InputError
from wayside.track_map import Network, Route, Start
from wayside_drivers.onboard.scenario import Scenario

_ACCELERATION_MPS2 = 0.8
_PAUSE_S = 4.0
_CLEAR_OF_BUFFER_M = 10.0
_MOST_TRACKS = 5000


class Journey:
    def __init__(self, scenario: Scenario, generator: np.random.Generator) -> None:
        self.route = _choose_route(scenario, generator)
        self.length_m = min(scenario.length_m, self.route.end_m)
        self.endless = scenario.speeds is None
        knots = scenario.speeds or _shuttle(self.length_m - _CLEAR_OF_BUFFER_M, scenario.speed_kmh)
        self._times_s, speeds_kmh = np.array(knots, dtype=float).T
        self._speeds_mps = speeds_kmh / 3.6
        steps_m = np.diff(self._times_s) * (self._speeds_mps[:-1] + self._speeds_mps[1:]) / 2
        self._positions_m = np.concatenate([[0.0], np.cumsum(steps_m)])
        self.duration_s = float(self._times_s[-1])
        """Of the whole run, or of one run there and back."""
        reach_m = self.at(np.linspace(0, self.duration_s, 2000))[0]
        if reach_m.max() > self.length_m + 0.5 or reach_m.min() < self.route.legs[0].from_m - 0.5:
            raise InputError(
                f"speeds takes the vehicle from {reach_m.min():.0f} to {reach_m.max():.0f} m, "
                f"but its route is from {self.route.legs[0].from_m:.0f} to {self.length_m:.0f} m"
            )

    def at(self, time_s: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The front bogie's position on the route, and its speed in m/s."""
        within_s = np.asarray(time_s, dtype=float)
        within_s = within_s % self.duration_s if self.endless else np.minimum(within_s, self.duration_s)
        knot = np.maximum(np.searchsorted(self._times_s, within_s, side="right") - 1, 0)
        speed_mps = np.interp(within_s, self._times_s, self._speeds_mps)
        since_s = within_s - self._times_s[knot]
        return self._positions_m[knot] + since_s * (self._speeds_mps[knot] + speed_mps) / 2, speed_mps


def _choose_route(scenario: Scenario, generator: np.random.Generator) -> Route:
    start = scenario.start or Start(track=scenario.map.tracks[0].id)
    route = start.routes(Network(scenario.map))[0][0]
    while route.end_m < scenario.length_m and len(route.legs) < _MOST_TRACKS and (onward := route.onward()):
        choice = int(generator.integers(len(onward)))
        passage = onward[0].legs[-1].passage
        if len(onward) > 1 and passage is not None and passage.switch in scenario.switches:
            choice = int(scenario.switches[passage.switch] == "right")
        route = onward[choice]
    return route


def _shuttle(length_m: float, speed_kmh: float) -> list[tuple[float, float]]:
    if length_m <= 0:
        raise InputError("the route ends within 10 m of the start. Choose another start or direction.")
    top_mps = min(speed_kmh / 3.6, math.sqrt(0.9 * _ACCELERATION_MPS2 * length_m))
    ramp_s, top_kmh = top_mps / _ACCELERATION_MPS2, 3.6 * top_mps
    braking_s = _PAUSE_S + length_m / top_mps
    out = [(_PAUSE_S, 0.0), (_PAUSE_S + ramp_s, top_kmh), (braking_s, top_kmh), (braking_s + ramp_s, 0.0)]
    return [(0.0, 0.0), *out, *((time_s + out[-1][0], -kmh) for time_s, kmh in out)]
