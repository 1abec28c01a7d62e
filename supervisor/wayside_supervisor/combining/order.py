"""The order of neighbouring circuits: a train leaves one only by entering the next.

The fibre, or else the train's speed, tells whether this circuit or the next is at fault. Neighbours' ends must be
within 30 m of each other.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from wayside_supervisor.alarms.finding import Finding
from wayside_supervisor.combining.history import LineHistory
from wayside_supervisor.combining.spans import Span, union, within

WITNESS = "order"
SKEW_S = 2.0
"""Allowed for two receivers' delays and clocks, and for a joint that a short train does not bridge."""
SHORTEST_S = 2.0
"""A shorter occupation may be a flicker."""
LOOKED_FOR_S = 120.0
"""How long a vanished train is waited for."""
SAME_LOSS_S = 10.0
_DEAD_ZONE_CLIMBS = 4.0
"""The level climbs from half the pick-up level to that in about 3 m. A dead zone is under four times as long."""


@dataclass
class _Occupation:
    index: int
    start_s: float
    end_s: float
    step: int | None = None
    """+1 or -1 for a train that runs up or down the chainage; None while nothing shows that this is a train."""
    entered_s: float = math.nan
    speed_mps: float = math.nan


def vanished_trains(history: LineHistory, now_s: float, on_fibre: list[Finding]) -> Iterator[Finding]:
    """Losses of shunt. `on_fibre` has those that the fibre found: they settle which circuit was at fault."""
    line = history.line
    occupations = [
        [_Occupation(index, *span) for span in history.circuits[circuit.name].stretches("occupied", until="clear")]
        for index, circuit in enumerate(line.circuit)
    ]
    losses: dict[tuple[int, bool], list[Span]] = {}
    for occupation in sorted((each for row in occupations for each in row), key=lambda each: each.start_s):
        _recognise(history, occupation, occupations)
        if occupation.step is None or occupation.end_s == math.inf:
            continue
        vanished = _vanished(history, occupation, occupation.step)
        if vanished is False:
            continue
        again = _reappearance(history, occupation, occupation.step, occupations)
        if again and vanished:
            again.step, again.speed_mps = occupation.step, occupation.speed_mps
            again.entered_s = occupation.entered_s if again.index == occupation.index else math.nan
        end_s = again.start_s if again else occupation.end_s + LOOKED_FOR_S
        index = _at_fault(history, occupation, occupation.step, again, occupations, on_fibre)
        losses.setdefault((index, bool(vanished)), []).append((occupation.end_s, end_s if end_s <= now_s else math.inf))
    for (index, certain), spans in losses.items():
        circuit = line.circuit[index]
        text = f"A train vanished from the order of the circuits at {circuit.name}: it did not show in the next one."
        for span in union(spans, SAME_LOSS_S):
            yield Finding("loss_of_shunt", history.place_of(circuit), WITNESS, *span, text, certain=certain)


def _skew_s(history: LineHistory, occupation: _Occupation) -> float:
    """A slow train takes longer over the dead zone of a joint, and the level's climb says how slow it was."""
    cleared = history.circuits[history.line.circuit[occupation.index].name].latest_by(occupation.end_s)
    climb_s = cleared.fields.get("climb_s") if cleared else None
    return SKEW_S + (_DEAD_ZONE_CLIMBS * climb_s if isinstance(climb_s, float) else 0.0)


def _recognise(history: LineHistory, occupation: _Occupation, occupations: list[list[_Occupation]]) -> None:
    """An occupation is a train if it spread from a neighbour. A fault does not."""
    if occupation.step is not None or occupation.end_s - occupation.start_s < SHORTEST_S:
        return
    line = history.line
    for step in sorted((1, -1), key=lambda step: not line.carries(step)):
        index = line.neighbour(occupation.index, -step)
        for behind in occupations[index] if index is not None else ():
            if behind.start_s < occupation.start_s <= behind.end_s + _skew_s(history, behind) and behind.step != -step:
                occupation.step, occupation.entered_s = step, occupation.start_s
                entered_s = behind.start_s if behind.step is None else behind.entered_s
                occupation.speed_mps = _length_m(history, behind.index) / (occupation.start_s - entered_s)
                return


def _vanished(history: LineHistory, occupation: _Occupation, step: int) -> bool | None:
    """Whether every circuit that the train could have gone to was clear as this one cleared. None if not known."""
    line = history.line
    one_way = line.direction != "both" and line.carries(step)
    exits = [line.neighbour(occupation.index, way) for way in ((step,) if one_way else (step, -step))]
    if line.circuit[occupation.index].turnout or exits[0] is None:
        return False
    from_s, to_s = occupation.end_s - SKEW_S, occupation.end_s + _skew_s(history, occupation)
    logs = [history.circuits[line.circuit[index].name] for index in exits if index is not None]
    if within(logs[0].presumed("occupied"), occupation.end_s - SKEW_S / 4, to_s):
        return False
    if any(within(log.presumed("occupied"), occupation.end_s, to_s) for log in logs[1:]):
        return False
    # A circuit that cleared just before is no alibi: both can lose one train within a moment.
    cleared = all((occupation.end_s, to_s) in within(log.known("clear"), occupation.end_s, to_s) for log in logs)
    was_seen = within(history.circuits[line.circuit[occupation.index].name].known("occupied"), from_s, to_s)
    return True if cleared and was_seen and was_seen[-1][1] >= occupation.end_s else None


def _reappearance(
    history: LineHistory, occupation: _Occupation, step: int, occupations: list[list[_Occupation]]
) -> _Occupation | None:
    """The next occupation of this circuit or of the three ahead."""
    ahead = [occupation.index]
    while len(ahead) < 4 and (index := history.line.neighbour(ahead[-1], step)) is not None:
        ahead.append(index)
    later = (each for index in ahead for each in occupations[index])
    soon = (each for each in later if 0 < each.start_s - occupation.end_s <= LOOKED_FOR_S)
    return min(soon, key=lambda each: each.start_s, default=None)


def _at_fault(
    history: LineHistory,
    occupation: _Occupation,
    step: int,
    again: _Occupation | None,
    occupations: list[list[_Occupation]],
    on_fibre: list[Finding],
) -> int:
    """The circuit that cleared, or the one ahead: a train also vanishes when it runs into one that cannot see it."""
    here, ahead = occupation.index, occupation.index + step
    if again and again.index == here:
        return here
    for index in (here, ahead):
        name = history.line.circuit[index].name
        if any(
            each.certain and each.place.name == name and each.start_s - 5 <= occupation.end_s <= each.end_s
            for each in on_fibre
        ):
            return index
    reached = any(occupation.start_s < each.start_s <= occupation.end_s for each in occupations[ahead])
    skipped = again is not None and again.index != ahead
    run_m = (occupation.end_s - occupation.entered_s) * occupation.speed_mps
    return ahead if reached or skipped or run_m > _length_m(history, here) else here


def _length_m(history: LineHistory, index: int) -> float:
    circuit = history.line.circuit[index]
    return circuit.to_m - circuit.from_m
