"""A barrier checked against the trains: one that passes is no obstacle, and one that approaches makes it urgent.

An obstacle does not wait for the fibre: it is withdrawn if the fibre then shows a train. Only trains on the barrier's
own line count as approaching.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from wayside_supervisor.alarms.finding import Finding, Priority
from wayside_supervisor.alarms.wording import describe_obstacle
from wayside_supervisor.combining.history import LineHistory
from wayside_supervisor.combining.spans import Span, union, widened, within, without
from wayside_supervisor.combining.train import Train, step_over
from wayside_supervisor.site.layout import Barrier

WITNESS = "barrier"
HOLD_S = 1.0
"""A barrier may go on reporting a train for this long after it has gone."""
WAIT_S = 2.5
"""How long the barrier and the fibre are given to recognise a train, before an obstacle is believed."""
RECKON_S = 15.0
"""How far a train is carried on beyond its last position, while the next ones are on their way."""
APPROACH_S = 300.0
"""A train that is further off than this is not yet approaching."""


def obstacles(history: LineHistory, trains: list[Train], barrier: Barrier, now_s: float) -> Iterator[Finding]:
    """Missing fibre data does not hide an obstacle. The finding is taken back if it then shows a train."""
    place = history.place_of(barrier)
    for key, log in history.obstacles[barrier.name].items():
        recognised = [(start_s - WAIT_S, end_s + HOLD_S) for start_s, end_s in log.presumed("train")]
        for start_s, end_s in log.stretches("there", until="gone"):
            alone = without((start_s, end_s), union([*recognised, *_under_trains(trains, barrier)]))
            if not alone or alone[0][0] > now_s - WAIT_S:
                continue
            reports = [each for each in log.changes if each.state == "there" and start_s <= each.time_s <= end_s]
            # Something that crosses ends beside the track. What matters is that it was on it.
            report = next((each for each in reversed(reports) if each.fields.get("vital", True)), reports[-1])
            seen = {**report.fields, "seen_s": report.time_s}
            text = describe_obstacle(seen, lasts=end_s == math.inf)
            priority = None if seen.get("vital", True) else Priority.MEDIUM
            finding = Finding("obstacle", place, WITNESS, alone[0][0], end_s, text, key, priority=priority, fields=seen)
            yield _with_approach(finding, history, trains, barrier, min(end_s, now_s))


def _under_trains(trains: list[Train], barrier: Barrier) -> list[Span]:
    """A barrier spans every track, so trains of either direction count."""
    spans = []
    for train in trains:
        stretch = barrier.from_m - train.fibre.margin_m, barrier.to_m + train.fibre.margin_m
        spans += widened(train.track.over(*stretch), train.fibre.skew_s)
        if reckoned := step_over(train.last, train.last.after(RECKON_S), *stretch):
            spans += widened([reckoned], train.fibre.skew_s)
    return widened(spans, HOLD_S)


def _with_approach(
    finding: Finding, history: LineHistory, trains: list[Train], barrier: Barrier, at_s: float
) -> Finding:
    """The finding at top priority, if a train was on its way at `at_s` or came while the obstacle was there."""
    arrivals = []
    for train in trains:
        fix = train.track.latest_by(at_s)
        seconds = fix.seconds_to(barrier.from_m, barrier.to_m) if fix and at_s - fix.time_s < RECKON_S else None
        if fix and seconds is not None and seconds <= APPROACH_S:
            arrivals.append((False, fix.time_s + seconds, fix))
        elif fix and (over := within(train.track.over(barrier.from_m, barrier.to_m), finding.start_s, at_s)):
            arrivals += [(True, start_s, fix) for start_s, _ in over if start_s > finding.start_s]
    if arrivals:
        came, arrival_s, fix = min(arrivals)
        speed_kmh = abs(fix.speed_mps) * 3.6
        fields = {**finding.fields, "arrival_s": round(arrival_s, 1), "train_speed_kmh": round(speed_kmh, 1)}
        how = "reached it" if came else "is approaching" if finding.is_open else "was approaching"
        text = f"{finding.text} A train {how} at {speed_kmh:.0f} km/h."
        return replace(finding, text=text, fields=fields, priority=Priority.CRITICAL)
    if not any(fibre.from_m <= barrier.from_m and barrier.to_m <= fibre.to_m for fibre in history.live_fibres):
        return _with_occupation(finding, history, barrier, at_s)
    return finding


def _with_occupation(finding: Finding, history: LineHistory, barrier: Barrier, at_s: float) -> Finding:
    """With no fibre to ask, an occupied circuit at or next to the barrier stands for an approaching train."""
    line = history.line
    at = [
        i for i, circuit in enumerate(line.circuit) if circuit.from_m <= barrier.to_m and barrier.from_m <= circuit.to_m
    ]
    before = [line.neighbour(index, -step) for index in at for step in (1, -1) if line.carries(step)]
    for index in sorted({*at, *(index for index in before if index is not None)}):
        name = line.circuit[index].name
        if within(history.circuits[name].presumed("occupied"), finding.start_s, at_s):
            text = f"{finding.text} {name} shows a train; with no fibre, its time of arrival is not known."
            return replace(finding, text=text, priority=Priority.CRITICAL)
    return finding
