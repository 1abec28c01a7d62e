"""Trains at steady speeds. Simulators that are given the same timetable see the same trains."""

import math
from collections.abc import Iterator

from pydantic import Field, field_validator

from wayside.settings import Strict


class Run(Strict):
    at_s: float
    """When the head passes `at_m`, counted from the simulation's start."""
    at_m: float = 0.0
    """A chainage on its way."""
    speed_kmh: float = 72.0
    """Positive towards higher chainage."""
    length_m: float = Field(100.0, gt=0)
    """From head to tail."""

    @field_validator("speed_kmh")
    @classmethod
    def _moves(cls, speed_kmh: float) -> float:
        if speed_kmh == 0:
            raise ValueError("a timetabled train must move")
        return speed_kmh

    def head_m(self, time_s: float) -> float:
        return self.at_m + (time_s - self.at_s) * self.speed_kmh / 3.6

    def tail_m(self, time_s: float) -> float:
        return self.head_m(time_s) - math.copysign(self.length_m, self.speed_kmh)

    def occupies(self, from_m: float, to_m: float) -> tuple[float, float]:
        """When the head enters that stretch, and when the tail leaves it."""
        speed_mps = self.speed_kmh / 3.6
        enters, leaves = sorted(self.at_s + (end_m - self.at_m) / speed_mps for end_m in (from_m, to_m))
        return enters, leaves + self.length_m / abs(speed_mps)


class Timetable(Strict):
    runs: list[Run] = Field(default_factory=list)
    """The trains."""
    period_s: float | None = Field(None, gt=0)
    """Every run comes again after this time, for ever."""

    def runs_over(self, from_m: float, to_m: float, start_s: float, end_s: float) -> Iterator[Run]:
        """The runs, repeats included, that are on that stretch at some moment of that time."""
        for run in self.runs:
            enters, leaves = run.occupies(from_m, to_m)
            if self.period_s is None:
                if enters <= end_s and leaves >= start_s:
                    yield run
                continue
            first = max(0, math.ceil((start_s - leaves) / self.period_s))
            for repeat in range(first, math.floor((end_s - enters) / self.period_s) + 1):
                yield run.model_copy(update={"at_s": run.at_s + repeat * self.period_s})
