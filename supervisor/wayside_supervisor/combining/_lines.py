"""Which line a train is on, where one fibre hears several: the line whose circuits it drops.

- No circuit shows the train for a time: It stays on the line whose circuits it worked just before and after.
- The train changes lines: Set `turnout = true` on the circuits of both lines that hold the crossover.
- The train has dropped no circuit yet: If only one line has its `direction`, and the others read clear, it is on that
  line. Otherwise it raises nothing until it drops one. Its earlier way is then judged too.
- The other track is not in the layout: Set `hears_other_tracks = true` on the fibre. A train counts once it has
  worked two of this line's joints.

A train may run against its line's `direction`. Two trains that cross every joint side by side are not judged. A train
on the next track can delay the alarm for a broken rail, and makes an obstacle critical.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from wayside_supervisor.combining.history import LineHistory, TrainKey
from wayside_supervisor.combining.spans import Span, intersection, union, widened, within, without
from wayside_supervisor.combining.train import Train
from wayside_supervisor.site.layout import Circuit

_ALWAYS = (-math.inf, math.inf)
_HALF_WEIGHT_M = 300.0
"""Where no circuit shows a train, those that it dropped before and after decide. Each counts half after this far."""


@dataclass(frozen=True)
class _Claim:
    """A circuit that answered to a train."""

    joints: int
    """At how many of its two ends."""
    held: list[Span]
    """When it showed the train."""


def times_on_line(history: LineHistory, trains: dict[TrainKey, Train]) -> dict[Train, list[Span]]:
    """For each train on a fibre that hears other tracks too, when it was on this line and on no other."""
    times = {}
    for key, train in trains.items():
        others = list(_as_heard_beside(history, key, train))
        if others or train.fibre.hears_other_tracks:
            times[train] = _on_line(history, train, others)
    return times


def is_elsewhere(history: LineHistory, key: TrainKey, train: Train) -> bool:
    """Whether the train was last on another line, by its circuits or else by its direction."""
    views = [(history, train), *_as_heard_beside(history, key, train)]
    at_s = train.last.time_s
    own, *others = (_weight(_claims(*view), train, (at_s, at_s)) for view in views) if views[1:] else (0.0,)
    if own or any(others):
        return own < max(others)
    return bool(train.top_speed_mps) and not history.line.carries(train.top_speed_mps)


def _as_heard_beside(history: LineHistory, key: TrainKey, train: Train) -> Iterator[tuple[LineHistory, Train]]:
    """The same train in each other line's history, which may have a chainage of its own."""
    for other in history.beside:
        for fibre in other.line.fibre:
            theirs = (fibre.name, *key[1:])
            if fibre.is_same(train.fibre) and (twin := other.trains.get(theirs) or other.sightings.get(theirs)):
                yield other, twin


def _on_line(history: LineHistory, train: Train, others: list[tuple[LineHistory, Train]]) -> list[Span]:
    own, theirs = _claims(history, train), [_claims(*other) for other in others]
    if not own:
        return [] if any(theirs) else _by_direction(history, train, others)
    held = union(span for claim in own for span in claim.held)
    # One joint can be chance, unless every other track would have shown the train there.
    watched = all(intersection(_under(*other, "clear"), held) for other in others)
    if sum(claim.joints for claim in own) < 2 and (train.fibre.hears_other_tracks or not watched):
        return []
    elsewhere = union(span for claims in theirs for claim in claims for span in claim.held)
    unseen = [
        span
        for span in without(_ALWAYS, union(held + elsewhere))
        if all(_weight(own, train, span) > _weight(claims, train, span) for claims in theirs)
    ]
    return [part for span in union(held + unseen) for part in without(span, widened(elsewhere, train.fibre.skew_s))]


def _by_direction(history: LineHistory, train: Train, others: list[tuple[LineHistory, Train]]) -> list[Span]:
    """A train that has dropped no circuit is on the one line that runs its way, while the others read clear."""
    runs = [each.line.carries(twin.top_speed_mps) for each, twin in ((history, train), *others)]
    if train.fibre.hears_other_tracks or not runs[0] or any(runs[1:]):
        return []
    spans = [_ALWAYS]
    for other, twin in others:
        if other.line.circuit:
            busy = widened(_under(other, twin, "occupied"), train.fibre.skew_s)
            spans = [part for span in intersection(spans, _under(other, twin, "clear")) for part in without(span, busy)]
    return spans


def _under(history: LineHistory, train: Train, state: str) -> list[Span]:
    """When a circuit of that line, level with the train, had that state."""
    return union(
        span
        for circuit in history.line.circuit
        for span in intersection(_over(train, circuit), history.circuits[circuit.name].presumed(state))
    )


def _weight(claims: list[_Claim], train: Train, span: Span) -> float:
    apart_s = [max(0.0, span[0] - claim.held[-1][1], claim.held[0][0] - span[1]) for claim in claims]
    halvings = [min(50.0, seconds * abs(train.top_speed_mps) / _HALF_WEIGHT_M) for seconds in apart_s]
    return sum(claim.joints * 0.5**count for claim, count in zip(claims, halvings, strict=True))


def _claims(history: LineHistory, train: Train) -> list[_Claim]:
    claims = []
    for circuit in history.line.circuit:
        log, rivals = history.circuits[circuit.name], [one for one in history.trains.values() if one is not train]
        for came_s, left_s in _over(train, circuit):
            changes = log.between(came_s - train.slack_s(came_s), left_s + train.slack_s(left_s))
            # At a crossover, a train comes into a circuit between its ends.
            worked = {
                change.state
                for change in changes
                if (circuit.turnout and change.state == "occupied" and change is not log.changes[0])
                or _explains(train, circuit, change.state, change.time_s)
                if not any(_explains(rival, circuit, change.state, change.time_s) for rival in rivals)
            }
            if worked and (held := within(log.presumed("occupied"), came_s, left_s)):
                claims.append(_Claim(len(worked), held))
    return claims


def _explains(train: Train, circuit: Circuit, state: str, at_s: float) -> bool:
    """Whether the train came in as the circuit dropped, or went out as it cleared."""
    moments_s = [span[state == "clear"] for span in _over(train, circuit) if state in ("occupied", "clear")]
    return any(train.crosses_at(one_s) and abs(one_s - at_s) <= train.slack_s(one_s) for one_s in moments_s)


def _over(train: Train, circuit: Circuit) -> list[Span]:
    return train.track.over(circuit.from_m, circuit.to_m)
