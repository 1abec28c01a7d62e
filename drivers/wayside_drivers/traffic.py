"""Trains, and how they move. Simulators that are given the same timetable see the same trains."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from wayside.settings import Strict

_Time = TypeVar("_Time", float, NDArray[np.float64])
_COACH_M = 24.0
_STANDING_MPS = 1e-9


class SpeedChange(Strict):
    at_s: float
    """When it starts to brake or accelerate."""
    to_kmh: float
    """The speed that it then reaches, signed. 0 is a stop, and the other sign is a reversal."""
    rate_mps2: float = Field(0.6, gt=0)
    """How fast the speed changes."""


class _Ramp(NamedTuple):
    start_s: float
    lasts_s: float
    rate_mps2: float


class Run(Strict):
    at_s: float
    """When the head passes `at_m`, had its speed never changed, counted from the simulation's start."""
    at_m: float = 0.0
    """A chainage on its way."""
    speed_kmh: float = 72.0
    """Its first speed, positive towards higher chainage."""
    length_m: float = Field(100.0, gt=0)
    """From head to tail."""
    changes: list[SpeedChange] = Field(default_factory=list)
    """Later changes of speed, in order. One that is not over is cut short by the next."""

    @field_validator("speed_kmh")
    @classmethod
    def _moves(cls, speed_kmh: float) -> float:
        if speed_kmh == 0:
            raise ValueError("a timetabled train must move")
        return speed_kmh

    @model_validator(mode="after")
    def _changes_are_in_order(self) -> Self:
        if any(later.at_s < earlier.at_s for earlier, later in pairwise(self.changes)):
            raise ValueError("changes must be in the order of their at_s")
        return self

    def head_m(self, time_s: _Time) -> _Time:
        """The end that led at first."""
        head_m = self.at_m + (time_s - self.at_s) * self.speed_kmh / 3.6
        for start_s, lasts_s, rate_mps2 in self._ramps():
            since_s = time_s - start_s
            inside_s = since_s.clip(0, lasts_s) if isinstance(since_s, np.ndarray) else min(max(since_s, 0), lasts_s)
            head_m = head_m + rate_mps2 * inside_s * (since_s - inside_s / 2)
        return head_m

    def tail_m(self, time_s: _Time) -> _Time:
        return self.head_m(time_s) - math.copysign(self.length_m, self.speed_kmh)

    def axles_m(self) -> NDArray[np.float64]:
        """How far behind the head each axle is: two bogies of two axles under each vehicle of about 24 m."""
        ends_m = np.linspace(0, self.length_m, max(1, round(self.length_m / _COACH_M)) + 1)
        scale = min(1.0, ends_m[1] / 12)
        bogies_m = np.array([ends_m[:-1] + 3.5 * scale, ends_m[1:] - 3.5 * scale]).T.reshape(-1, 1)
        return np.asarray(bogies_m + scale * np.array([-1.25, 1.25])).ravel()

    def occupies(self, from_m: float, to_m: float) -> tuple[float, float]:
        """When it first enters that stretch and last leaves it. Infinite for what never happens."""
        if self.changes:
            return self._occupies_with_changes(from_m, to_m)
        speed_mps = self.speed_kmh / 3.6
        enters, leaves = sorted(self.at_s + (end_m - self.at_m) / speed_mps for end_m in (from_m, to_m))
        return enters, leaves + self.length_m / abs(speed_mps)

    def later(self, by_s: float) -> "Run":
        """The same run at another time."""
        changes = [change.model_copy(update={"at_s": change.at_s + by_s}) for change in self.changes]
        return self.model_copy(update={"at_s": self.at_s + by_s, "changes": changes})

    def _ramps(self) -> Iterator[_Ramp]:
        speed_mps = self.speed_kmh / 3.6
        for change, until_s in zip(self.changes, [*(one.at_s for one in self.changes[1:]), math.inf], strict=False):
            step_mps = change.to_kmh / 3.6 - speed_mps
            lasts_s = min(abs(step_mps) / change.rate_mps2, until_s - change.at_s)
            yield _Ramp(change.at_s, lasts_s, math.copysign(change.rate_mps2, step_mps))
            speed_mps += lasts_s * math.copysign(change.rate_mps2, step_mps)

    def _occupies_with_changes(self, from_m: float, to_m: float) -> tuple[float, float]:
        """The head's place is a parabola between the starts and ends of the ramps, so its crossings are roots."""
        ends_m = (from_m, to_m + self.length_m) if self.speed_kmh > 0 else (from_m - self.length_m, to_m)
        knots = [(s, rate) for ramp in self._ramps() for s, rate in ((ramp[0], ramp[2]), (ramp[0] + ramp[1], 0.0))]
        speed_mps, first_s = self.speed_kmh / 3.6, knots[0][0]
        steady_s = (first_s + (end_m - self.head_m(first_s)) / speed_mps for end_m in ends_m)
        crossings_s = [at_s for at_s in steady_s if at_s <= first_s]
        for (start_s, rate), (stop_s, _) in pairwise([*knots, (math.inf, 0.0)]):
            head_m = self.head_m(start_s)
            for end_m in ends_m:
                roots = _roots(rate / 2, speed_mps, head_m - end_m)
                crossings_s += [start_s + root for root in roots if 0 <= root <= stop_s - start_s]
            speed_mps += rate * (stop_s - start_s) if rate else 0
        stays = abs(speed_mps) < _STANDING_MPS and ends_m[0] <= head_m <= ends_m[1]
        return min(crossings_s, default=math.inf), math.inf if stays else max(crossings_s, default=math.inf)


def _roots(a: float, b: float, c: float) -> list[float]:
    if not a:
        return [-c / b] if abs(b) >= _STANDING_MPS else []
    square = b * b - 4 * a * c
    return [(-b + sign * math.sqrt(square)) / (2 * a) for sign in (-1, 1)] if square >= 0 else []


class Timetable(Strict):
    runs: list[Run] = Field(default_factory=list)
    """The trains."""
    period_s: float | None = Field(None, gt=0)
    """Every run comes again after this time, for ever."""

    @model_validator(mode="after")
    def _repeated_runs_leave(self) -> Self:
        if self.period_s and any(run.changes and not run.changes[-1].to_kmh for run in self.runs):
            raise ValueError("with period_s, no run may end in a stop: its repeats would pile up there")
        return self

    def runs_over(self, from_m: float, to_m: float, start_s: float, end_s: float) -> Iterator[Run]:
        """The runs, repeats included, that are on that stretch at some moment of that time."""
        for run in self.runs:
            enters, leaves = run.occupies(from_m, to_m)
            if self.period_s is None or enters == math.inf:
                if enters <= end_s and leaves >= start_s:
                    yield run
                continue
            first = max(0, math.ceil((start_s - leaves) / self.period_s))
            for repeat in range(first, math.floor((end_s - enters) / self.period_s) + 1):
                yield run.later(repeat * self.period_s)
