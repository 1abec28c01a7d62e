"""From the parts that were found to switches: the paper's two tables, and what to say when they do not fit.

The parts on the right rail in their order; those abreast of them on the left rail; and the switch:

- adjacent blade, crossing; non-adjacent blade, guard rail: facing, set left.
- non-adjacent blade, guard rail; adjacent blade, crossing: facing, set right.
- guard rail, non-adjacent blade; crossing, adjacent blade: trailing, set left.
- crossing, adjacent blade; guard rail, non-adjacent blade: trailing, set right.

A guard rail with no blade, as on a bridge, is no switch. Neither is a diamond crossing.

A switch's `error`:

- empty: A sequence of the list above.
- `one_rail_only`: The other rail had nothing abreast.
- `rails_disagree`: It had a part, but not the partner. The clearer rail's word stands.
- `wrong_sequence`: A blade and a crossing or guard rail that do not belong together.
- `no_crossing`, `no_blade`: One of the two, alone within `longest_lead_m`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from wayside.track_map.components import PARTNER, Component
from wayside.track_map.model import Side
from wayside.track_map.network import Approach
from wayside_criteria.onboard.classifier import Find

Fault = Literal["", "rails_disagree", "one_rail_only", "wrong_sequence", "no_crossing", "no_blade"]

SEQUENCES: dict[tuple[Component, Component], tuple[Approach, Side]] = {
    ("adjacent_blade", "crossing"): ("facing", "left"),
    ("non_adjacent_blade", "guard_rail"): ("facing", "right"),
    ("guard_rail", "non_adjacent_blade"): ("trailing", "left"),
    ("crossing", "adjacent_blade"): ("trailing", "right"),
}
"""Table 1, for the right rail. Table 2 is this together with `PARTNER`."""

ABREAST_M = 2.0
_DIAMOND_M = 7.5
_TIP_M = 0.3
_SURE_ALONE = 0.92
"""A fishplate can look a little like a blade, but has no partner."""


@dataclass(frozen=True)
class Mark:
    """What is at one place, as the right rail has it. Where the rails disagree, it is the clearer one's word."""

    find: Find
    fault: Fault = ""
    crossed: bool = False
    """Whether a sensor really saw a crossing. A guard rail alone may be a bridge's."""

    @property
    def is_blade(self) -> bool:
        return self.find.component.endswith("blade")


@dataclass(frozen=True)
class Reading:
    toe_m: float
    """Where the toe was passed. With no blade, it is where the crossing was."""
    approach: Approach | None
    set_to: Side | None
    error: Fault = ""


def mark_of(right: Find | None, left: Find | None, both_rails: bool, is_backed: bool = False) -> Mark | None:
    """None for a bridge, which has a guard rail beside each rail, and for a doubtful find with nothing abreast."""
    finds = [find for find in (right, left) if find is not None]
    crossed = any(find.component == "crossing" for find in finds)
    if len(finds) == 2 and all(find.component == "guard_rail" for find in finds):
        return None
    if left is not None:
        finds[-1] = left._replace(component=PARTNER[left.component])
    best = max(finds, key=lambda find: find.correlation)
    if len(finds) == 1 and both_rails and not is_backed and best.correlation < _SURE_ALONE:
        return None
    if len(finds) == 1:
        return Mark(best, "one_rail_only" if both_rails else "", crossed=crossed)
    if finds[0].component != finds[1].component:
        return Mark(best, "rails_disagree")
    directions = {find.facing for find in finds} - {None}
    facing = directions.pop() if len(directions) == 1 else None
    return Mark(best._replace(middle_m=(finds[0].middle_m + finds[1].middle_m) / 2, facing=facing), crossed=crossed)


class Sequencer:
    """Pairs each blade with its crossing. A blade's own shape shows which way to look, where it is clear."""

    def __init__(self, longest_lead_m: float) -> None:
        self._longest_m = longest_lead_m
        self._waiting: Mark | None = None

    def add(self, mark: Mark) -> Iterator[Reading]:
        yield from self.pass_by(mark.find.middle_m)
        first, self._waiting = self._waiting, mark
        begins_a_switch = mark.is_blade and mark.find.facing
        if first is not None and first.is_blade != mark.is_blade and not begins_a_switch:
            self._waiting = None
            yield _reading(first, mark)
            return
        if first is not None and not (first.is_blade or mark.is_blade):
            opposite = first.find.component != mark.find.component
            if opposite and mark.find.middle_m - first.find.middle_m < _DIAMOND_M:
                self._waiting = None
                return
        if first is not None:
            yield from _alone(first)
        if mark.is_blade and mark.find.facing is False:
            self._waiting = None
            yield from _alone(mark)

    def pass_by(self, settled_m: float) -> Iterator[Reading]:
        if self._waiting is not None and settled_m - self._waiting.find.middle_m > self._longest_m:
            alone, self._waiting = self._waiting, None
            yield from _alone(alone)


def _reading(first: Mark, second: Mark) -> Reading:
    blade, crossing = (first, second) if first.is_blade else (second, first)
    approach: Approach = "facing" if first.is_blade else "trailing"
    sequence = SEQUENCES.get((first.find.component, second.find.component))
    if sequence is not None:
        return Reading(_toe_m(blade, approach), approach, sequence[1], blade.fault or crossing.fault)
    return Reading(_toe_m(blade, approach), approach, None, "wrong_sequence")


def _alone(mark: Mark) -> Iterator[Reading]:
    if mark.is_blade:
        approach: Approach | None = None if mark.find.facing is None else "facing" if mark.find.facing else "trailing"
        yield Reading(_toe_m(mark, approach), approach, None, "no_crossing")
    elif mark.crossed and not mark.fault:
        yield Reading(mark.find.middle_m, None, None, "no_blade")


def _toe_m(blade: Mark, approach: Approach | None) -> float:
    towards_toe = {"facing": -1, "trailing": 1, None: 0}[approach]
    return blade.find.middle_m + towards_toe * (blade.find.length_m / 2 + _TIP_M)
