"""Arming and deciding a list of turnouts, each at a known distance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wayside_criteria.onboard._ride_noise import REFERENCE_WINDOWS, with_ride_noise
from wayside_criteria.onboard.accumulator import CELL_M, Accumulator, Cells
from wayside_criteria.onboard.gyro_input import STUCK
from wayside_criteria.onboard.handover import Place
from wayside_criteria.onboard.history import Floats
from wayside_criteria.onboard.matched_filter import THRESHOLD, Errors, Output, Whitener, correlate
from wayside_criteria.onboard.plain_threshold import PlainThreshold
from wayside_criteria.onboard.turnouts import Decision, Turnout, TurnoutSettings

_BEYOND_WINDOW_M = 6.0
"""The search goes this far beyond the window, so that the flank of a peak outside it is not taken for one inside."""
_CONTEXT_M = 20.0
"""Main line before the window, which shows its curve."""
_LEAST_SEEN = 0.5
_STRAIGHTS = (0.0, 0.5, 1.0, 1.5)
"""Lengths of the straight to try, in arcs, where the turnout does not state it."""
_SUSPICIOUS = 0.25


class ListedTurnouts:
    """Those that are faced while running in one direction. Positions count in that direction."""

    def __init__(self, settings: TurnoutSettings, direction: int, rate_hz: float) -> None:
        self._settings, self._direction = settings, direction
        self._turnouts = [turnout for turnout in settings.turnouts if (turnout.at_m >= 0) == (direction > 0)]
        self._earlier_m = 0.0
        """What earlier versions had counted when the accumulator was at 0."""
        self._toes_m = np.array([self._toe_m(turnout) for turnout in self._turnouts])
        self._accumulator = Accumulator()
        self._plain = PlainThreshold(rate_hz) if settings.detector == "threshold" else None
        self._entered: dict[int, float] = {}
        """For each turnout that is under way, the longest straight that is allowed for."""
        self._decided: set[int] = set()

    def add(self, steps_m: Floats, turns_deg: Floats, step_s: float) -> None:
        if self._plain:
            self._plain.add(self._accumulator.at_m + np.cumsum(self._direction * steps_m), turns_deg / step_s)
        self._accumulator.add(self._direction * steps_m, turns_deg, step_s)

    def skip(self, distance_m: float) -> None:
        self._accumulator = Accumulator(self._accumulator.at_m + self._direction * distance_m)

    def resume(self, place: Place) -> bool:
        """Turnouts that are behind it were decided by its predecessor."""
        self._earlier_m = self._direction * place["run_m"] - self._accumulator.at_m
        self._toes_m = np.array([self._toe_m(turnout) for turnout in self._turnouts])
        self._entered, self._decided = {}, set()
        self._decided = set(self.due(standing=False))
        self._entered = {index: 0.0 for index in self._entered if index not in self._decided}
        return True

    def due(self, standing: bool) -> list[int]:
        """A turnout is decided past its window, at a stop beyond its end, or when the vehicle backs out of it."""
        at_m, due = self._accumulator.at_m, []
        self._decided = {index for index in self._decided if at_m > self._toes_m[index]}
        for index in set(np.flatnonzero(self._toes_m < at_m).tolist()) - self._decided:
            self._entered.setdefault(index, 0.0)
        for index, straight_m in self._entered.items():
            turnout = self._turnouts[index]
            left_m = self._toes_m[index] + turnout.length_m + straight_m + self._settings.bogie_m - at_m
            if -left_m > (0 if standing else self._reach_m(turnout) + _BEYOND_WINDOW_M) or at_m <= self._toes_m[index]:
                due.append(index)
        return due

    def under_way(self) -> list[int]:
        return list(self._entered)

    def decide(self, indices: list[int], errors: Errors) -> Iterator[Decision]:
        for index in sorted(indices, key=lambda index: self._toes_m[index]):
            turnout, straight_m = self._turnouts[index], self._entered.pop(index)
            decision = self._decide(turnout, straight_m, errors)
            doubtful = (
                decision.output is not None and not decision.diverted and abs(decision.output.value) > _SUSPICIOUS
            )
            if doubtful and not (straight_m or self._plain) and turnout.straight_m is None and turnout.returns:
                self._entered[index] = _STRAIGHTS[-1] * turnout.arc_m
                continue
            if decision.diverted is False and errors.stuck_ago_m < self._accumulator.at_m - self._toes_m[index]:
                decision = Decision(turnout.id, None, cause=STUCK)
            self._decided.add(index)
            yield decision

    def _toe_m(self, turnout: Turnout) -> float:
        """Running backwards, the rear bogie gets there first."""
        return (turnout.at_m if self._direction > 0 else -turnout.at_m - self._settings.bogie_m) - self._earlier_m

    def _reach_m(self, turnout: Turnout) -> float:
        """The toe of a long, gentle turnout is hard to place, so its window is wider."""
        return self._settings.reach_m * max(1.0, turnout.length_m / 120)

    def _decide(self, turnout: Turnout, straight_m: float, errors: Errors) -> Decision:
        toe_m, reach_m = self._toe_m(turnout), self._reach_m(turnout)
        decision = self._decide_at(toe_m, turnout, straight_m, errors)
        if decision.output is None:
            return decision
        stretch_m = turnout.length_m + self._settings.bogie_m + 2 * (reach_m + _BEYOND_WINDOW_M)
        behind_m = toe_m - stretch_m * np.arange(1, REFERENCE_WINDOWS + 1)
        whole_m = [at_m for at_m in behind_m if len(self._accumulator.cells(at_m - stretch_m, at_m - reach_m).turn_deg)]
        references = [self._decide_at(at_m, turnout, 0.0, errors).output for at_m in whole_m]
        return replace(decision, output=with_ride_noise(decision.output, [one for one in references if one]))

    def _decide_at(self, toe_m: float, turnout: Turnout, straight_m: float, errors: Errors) -> Decision:
        settings, reach_m = self._settings, self._reach_m(turnout)
        search_m, length_m = reach_m + _BEYOND_WINDOW_M, turnout.length_m + settings.bogie_m
        cells = self._accumulator.cells(toe_m - search_m - _CONTEXT_M, toe_m + length_m + straight_m + search_m)
        cells = cells.calibrated(errors.bias_dps, errors.scale)
        if len(cells.turn_deg) < 4 or np.ptp(np.clip(cells.edges_m - toe_m, 0, length_m)) < _LEAST_SEEN * length_m:
            return Decision(turnout.id, None)
        if self._plain:
            return self._plain.decide(turnout, toe_m, reach_m, cells, errors, settings.false_alarm_chance)
        designs = [turnout.model_copy(update={"straight_m": arcs * turnout.arc_m}) for arcs in _STRAIGHTS]
        shifts_m = np.arange(-round(search_m), round(search_m + straight_m) + 1.0)
        whiten = Whitener(cells, errors)
        outputs = [self._filter(toe_m, one, cells, shifts_m, whiten) for one in (designs if straight_m else [turnout])]
        output = min(outputs, key=lambda output: output.misfits[output.best])
        diverted = output.value > THRESHOLD and abs(output.shift_m) <= reach_m + CELL_M
        return Decision(turnout.id, diverted, output, 2 * reach_m)

    def _filter(self, toe_m: float, turnout: Turnout, cells: Cells, shifts_m: Floats, whiten: Whitener) -> Output:
        beyond_m = cells.edges_m - toe_m - shifts_m[:, None]
        templates = np.diff(turnout.heading_deg(beyond_m, self._settings.bogie_m), axis=1)
        # Where the recording ends early, a shift that leaves little of the template in view would fit any noise.
        energies = np.sum(templates**2, axis=1)
        seen = energies >= 0.45 * energies[shifts_m == 0]
        return correlate(cells, shifts_m[seen], templates[seen], whiten, self._settings.detector == "sign")
