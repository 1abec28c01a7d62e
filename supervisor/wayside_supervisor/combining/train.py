"""A train as a fibre follows it."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from wayside_supervisor.combining.spans import Span, union
from wayside_supervisor.site.layout import Fibre

LONGEST_STEP_S = 5.0
"""Positions further apart than this have missing data between them, and are not joined up."""
STANDING_MPS = 0.5


@dataclass(frozen=True, order=True)
class Fix:
    time_s: float
    low_m: float = field(compare=False)
    high_m: float = field(compare=False)
    speed_mps: float = field(compare=False)
    """Positive towards higher chainage."""

    def after(self, seconds: float) -> "Fix":
        moved_m = seconds * self.speed_mps
        return Fix(self.time_s + seconds, self.low_m + moved_m, self.high_m + moved_m, self.speed_mps)

    def seconds_to(self, from_m: float, to_m: float) -> float | None:
        """How long it takes to reach that stretch at this speed, or None if it is not on its way there."""
        if self.speed_mps > STANDING_MPS and self.high_m < from_m:
            return (from_m - self.high_m) / self.speed_mps
        if self.speed_mps < -STANDING_MPS and self.low_m > to_m:
            return (to_m - self.low_m) / self.speed_mps
        return None


class Track:
    """Positions in the order of their times, whatever the order of their arrival."""

    def __init__(self) -> None:
        self.fixes: list[Fix] = []
        self._over: dict[Span, tuple[int, list[Span]]] = {}
        """For each stretch that was asked about: how many fixes were looked at, and the answer so far."""

    def add(self, fix: Fix) -> None:
        index = bisect_left(self.fixes, fix)
        if index < len(self.fixes):
            if self.fixes[index] == fix:
                return
            self._over.clear()
        self.fixes.insert(index, fix)

    def forget(self, before_s: float) -> None:
        if count := bisect_left(self.fixes, Fix(before_s, 0, 0, 0)):
            del self.fixes[:count]
            self._over.clear()

    def latest_by(self, time_s: float) -> Fix | None:
        index = bisect_right(self.fixes, Fix(time_s, 0, 0, 0))
        return self.fixes[index - 1] if index else None

    def over(self, from_m: float, to_m: float) -> list[Span]:
        """When its upper end was past `from_m` while its lower end was short of `to_m`."""
        done, spans = self._over.get((from_m, to_m), (0, []))
        if done < len(self.fixes):
            fresh = self.fixes[max(0, done - 1) :]
            steps = (step_over(a, b, from_m, to_m) for a, b in pairwise(fresh) if b.time_s - a.time_s <= LONGEST_STEP_S)
            spans = union([*spans, *filter(None, steps)])
            self._over[from_m, to_m] = len(self.fixes), spans
        return spans


class Train:
    def __init__(self, fibre: Fibre) -> None:
        self.fibre = fibre
        self.track = Track()
        """Where the tracker puts it. This can excuse a circuit or a barrier."""
        self.core = Track()
        """Where it surely is: heard, and with doubtful ends drawn in. Only this can accuse a circuit."""
        self.top_speed_mps = 0.0
        """Signed. It gives the direction of a train that now stands."""

    def add(self, time_s: float, position: Mapping[str, Any]) -> None:
        """Take in the fields of a `position` record."""
        (low_m, low_doubt_m), (high_m, high_doubt_m) = sorted(self._end(position, end) for end in ("head", "tail"))
        speed_mps = position["speed_kmh"] / (-3.6 if self.fibre.reversed else 3.6)
        self.track.add(Fix(time_s, low_m, high_m, speed_mps))
        if position.get("motion") != "coasting":
            at_most_m = min(low_m + low_doubt_m, high_m + high_doubt_m)
            at_least_m = max(high_m - high_doubt_m, low_m - low_doubt_m)
            self.core.add(Fix(time_s, at_most_m, at_least_m, speed_mps))
        self.top_speed_mps = max(self.top_speed_mps, speed_mps, key=abs)

    @property
    def last(self) -> Fix:
        return self.track.fixes[-1]

    def speed_at(self, time_s: float) -> float:
        """Unsigned."""
        return abs((self.track.latest_by(time_s) or self.track.fixes[0]).speed_mps)

    def slack_s(self, time_s: float) -> float:
        """How far apart the fibre and a receiver may put the moment at which it crosses a joint."""
        return self.fibre.skew_s + min(self.fibre.margin_m / max(self.speed_at(time_s), STANDING_MPS), LONGEST_STEP_S)

    def crosses_at(self, time_s: float) -> bool:
        """Whether this end of a span from `over` is a crossing, and not the first or last that was heard of it."""
        return self.track.fixes[0].time_s < time_s < self.last.time_s

    @property
    def left_the_fibre(self) -> bool:
        """Whether it was last seen running out of the fibre's reach. If not, it may be standing, unheard."""
        soon = self.last.after(2 * LONGEST_STEP_S)
        if self.last.speed_mps > STANDING_MPS:
            return soon.high_m + self.fibre.margin_m >= self.fibre.to_m
        return self.last.speed_mps < -STANDING_MPS and soon.low_m - self.fibre.margin_m <= self.fibre.from_m

    def _end(self, position: Mapping[str, Any], end: str) -> tuple[float, float]:
        """An end's chainage, and by how much three standard deviations exceed the fibre's margin."""
        doubt_m = 3 * position.get(f"{end}_sigma_m", 0.0) - self.fibre.margin_m
        return self.fibre.chainage_m(position[f"{end}_m"]), max(0.0, doubt_m)


def step_over(a: Fix, b: Fix, from_m: float, to_m: float) -> Span | None:
    """The part of a straight move from `a` to `b` for which high_m ≥ from_m and low_m ≤ to_m."""
    first, last = 0.0, 1.0
    for before, after in ((a.high_m - from_m, b.high_m - from_m), (to_m - a.low_m, to_m - b.low_m)):
        if before < 0 and after < 0:
            return None
        if before < 0:
            first = max(first, before / (before - after))
        elif after < 0:
            last = min(last, before / (before - after))
    if first > last:
        return None
    step_s = b.time_s - a.time_s
    return a.time_s + first * step_s, b.time_s - (1 - last) * step_s
