"""Following a map from switch to switch. Each template is the difference between the two branches' geometry."""

from collections.abc import Iterator

import numpy as np

from wayside.track_map import Network, Route
from wayside_criteria.onboard._ride_noise import with_ride_noise
from wayside_criteria.onboard.accumulator import CELL_M, Accumulator, Cells
from wayside_criteria.onboard.gyro_input import STUCK
from wayside_criteria.onboard.handover import Place, route_from_json, route_to_json
from wayside_criteria.onboard.history import Floats
from wayside_criteria.onboard.matched_filter import THRESHOLD, Errors, Whitener, correlate
from wayside_criteria.onboard.turnouts import Decision, TurnoutSettings

_APART_M = 4.0
"""A switch is decided a little after its branches are this far apart."""
_SHORTEST_M, _LONGEST_M = 50.0, 250.0
_CONTEXT_M = 80.0
_BEND_M = 30.0
_LEAST_SEEN_M = 20.0
_TURNED_M = 5.0
"""Setting back by this much, clear of any switch, is a change of direction."""


class MappedTurnouts:
    """The route is decided up to the next facing switch. Positions on it count in the direction of travel."""

    route: Route
    _accumulator: Accumulator
    _branches: list[Route]
    _ahead_m: float
    """From the accumulator's position to the route's."""
    _furthest_m: float
    _horizon_m: float
    """How far beyond its toe the next switch is decided."""

    def __init__(self, settings: TurnoutSettings) -> None:
        assert settings.map is not None and settings.start is not None
        self._settings, self._direction = settings, 1
        self._begin(settings.start.routes(Network(settings.map))[0][0])

    @property
    def lost(self) -> bool:
        """It has passed a switch unseen, or run off the map."""
        return self._missed or (not self._branches and self._front_m > self.route.end_m + 2 * self._settings.reach_m)

    def add(self, steps_m: Floats, turns_deg: Floats, step_s: float) -> None:
        self._accumulator.add(self._direction * steps_m, turns_deg, step_s)
        self._furthest_m = max(self._furthest_m, self._front_m)
        if not self._branches and self.route.end_m < self._front_m + _LONGEST_M:
            self._look_ahead()

    def skip(self, distance_m: float) -> None:
        self._accumulator = Accumulator(self._accumulator.at_m + self._direction * distance_m)

    def place(self) -> Place:
        route, back_m = route_to_json(self.route, self._front_m), self._furthest_m - self._front_m
        return {"route": route, "direction": self._direction, "back_m": back_m, "missed": self._missed}

    def resume(self, place: Place) -> bool:
        """False if the place is not on this map. What the gyro has measured of a switch under way is kept."""
        route = route_from_json(self.route.network, place["route"]) if "route" in place else None
        if route is None:
            return False
        if place["direction"] != self._direction:
            self._direction, self._accumulator = place["direction"], Accumulator()
        self.route, self._ahead_m = route, -self._accumulator.at_m
        self._furthest_m, self._missed = place["back_m"], place["missed"]
        self._look_ahead()
        return True

    def due(self, standing: bool) -> list[int]:
        beyond_m = self._front_m - self.route.end_m
        backed_out = self._front_m < self._furthest_m - _TURNED_M and (beyond_m < 0 or not self._branches)
        if backed_out and (self._missed or not self.under_way() or self._furthest_m - self.route.end_m < _LEAST_SEEN_M):
            self._turn_round()
            return []
        enough_m = self._horizon_m * 0.6 if standing else self._horizon_m + self._settings.position_error_m
        return self.under_way() if backed_out or beyond_m > enough_m else []

    def under_way(self) -> list[int]:
        return [0] if self._branches and not self._missed and self._furthest_m > self.route.end_m else []

    def decide(self, indices: list[int], errors: Errors) -> Iterator[Decision]:
        if not indices:
            return
        passage, toe_m = self._branches[0].legs[-1].passage, self.route.end_m
        assert passage is not None
        to_m = toe_m + self._horizon_m + self._settings.position_error_m
        cells = self._accumulator.cells(toe_m - _CONTEXT_M - self._ahead_m, to_m - self._ahead_m)
        cells = cells.calibrated(errors.bias_dps, errors.scale)._replace(edges_m=cells.edges_m + self._ahead_m)
        if len(cells.turn_deg) < 4 or np.ptp(np.maximum(cells.edges_m, toe_m)) < _LEAST_SEEN_M - 2 * CELL_M:
            self._missed = True
            yield Decision(passage.switch, None)
            return
        reach_m = self._settings.reach_m
        shifts_m = np.arange(-round(reach_m), round(reach_m) + 1.0)
        whiten = Whitener(cells, errors, self._settings.map_beside_m, self._settings.bogie_m)
        straight, diverging = sorted(self._branches, key=self._bend_deg)
        main, other = (self._best_turns(branch, cells, shifts_m, whiten) for branch in (straight, diverging))
        output = correlate(cells, shifts_m, other - main, whiten, self._settings.detector == "sign", main)
        diverted = output.value > THRESHOLD
        if not diverted and errors.stuck_ago_m < self._front_m - toe_m:
            self._missed = True
            yield Decision(passage.switch, None, cause=STUCK)
            return
        self.route = diverging if diverted else straight
        taken = self.route.legs[-1].passage
        assert taken is not None
        drift_m = float(np.average(shifts_m, weights=np.exp((output.misfits.min() - output.misfits) / 2)))
        self._ahead_m -= drift_m
        self._furthest_m -= drift_m
        self._look_ahead()
        yield Decision(passage.switch, diverted, with_ride_noise(output), 2 * reach_m, set_to=taken.set_to)

    @property
    def _front_m(self) -> float:
        """The leading bogie's place on the route."""
        return self._accumulator.at_m + self._ahead_m

    def _begin(self, route: Route) -> None:
        self.route, self._accumulator = route, Accumulator()
        self._ahead_m = self._furthest_m = 0.0
        self._missed = False
        self._look_ahead()

    def _turn_round(self) -> None:
        missed, rear_m = self._missed, self._front_m - self._settings.bogie_m
        self._direction *= -1
        self._begin(self.route.turned_at(rear_m))
        self._missed = missed

    def _look_ahead(self) -> None:
        """Extend the route to the next facing switch, if there is one in sight."""
        self.route = self.route.since(min(self._front_m, self.route.end_m) - 2 * _LONGEST_M)
        for _ in range(200):
            onward = self.route.onward()
            if len(onward) != 1 or self.route.end_m > self._front_m + _LONGEST_M:
                break
            self.route = onward[0]
        self._branches, self._horizon_m = onward if len(onward) == 2 else [], _SHORTEST_M
        if self._branches:
            beyond_m = np.arange(_SHORTEST_M, _LONGEST_M, 10.0)
            one, other = (self._straightest(branch).points(self.route.end_m + beyond_m) for branch in onward)
            apart_m = np.abs(one - other)
            self._horizon_m = float(beyond_m[np.argmax(apart_m >= min(_APART_M, 0.9 * apart_m.max()))])
            self._horizon_m += self._settings.bogie_m + _CONTEXT_M / 4

    def _straightest(self, branch: Route) -> Route:
        for _ in range(50):
            if branch.end_m > self.route.end_m + _LONGEST_M or not (onward := branch.onward()):
                break
            branch = min(onward, key=self._bend_deg)
        return branch

    @staticmethod
    def _bend_deg(branch: Route) -> float:
        """How far the newest track leads away from the line before it, which may be on a steady curve."""
        at_m = branch.legs[-1].from_m + _BEND_M * np.arange(-2.0, 2.0)
        turns = [np.diff(route.headings_deg(at_m, _BEND_M)) for route in branch.reaching(at_m[-1])]
        steady_deg = np.median([*turns[0][:2], 0.0])
        return min(abs(float(turn[-1] - steady_deg)) for turn in turns)

    def _best_turns(self, branch: Route, cells: Cells, shifts_m: Floats, whiten: Whitener) -> Floats:
        """Shifts × cells, for the way on from this branch that fits best. Further switches may lie in view."""
        at_m = cells.edges_m - shifts_m[:, None]
        grid_m = np.arange(at_m.min(), at_m.max() + 1)
        options = [
            np.diff(np.interp(at_m, grid_m, route.headings_deg(grid_m, self._settings.bogie_m)), axis=1)
            for route in branch.reaching(float(cells.edges_m[-1]), most=32)
        ]
        return min(options, key=lambda turns: np.sum(whiten(cells.turn_deg - turns) ** 2, axis=1).min())
