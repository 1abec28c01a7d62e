"""A track circuit checked against the fibre: clear under a train, or occupied with none."""

import math
from collections.abc import Iterator, Mapping

from wayside_supervisor.alarms.finding import Finding
from wayside_supervisor.combining.history import FRESH_S, LineHistory
from wayside_supervisor.combining.joints import losses_at_joints
from wayside_supervisor.combining.spans import Span, duration, intersection, union, widened, within, without
from wayside_supervisor.combining.train import Train
from wayside_supervisor.site.layout import Circuit

WITNESS = "fibre"
_SAME_LOSS_S = 1.0
UNEXPLAINED_S = 20.0
"""How long a circuit must be occupied with no train. A tracker needs some seconds to take up a new one."""


def losses_of_shunt(
    history: LineHistory,
    trains: list[Train],
    circuit: Circuit,
    now_s: float,
    on_line: Mapping[Train, list[Span]] | None = None,
) -> Iterator[Finding]:
    """One finding for each passage in which the circuit read clear with the train well inside, and one for a joint.

    `on_line` has the times at which a train was on this line. For one that it lacks, the direction decides.
    """
    log = history.circuits[circuit.name]
    for train in trains:
        by_direction = [(-math.inf, math.inf)] * history.line.carries(train.top_speed_mps)
        here = (on_line or {}).get(train, by_direction)
        margin_m = train.fibre.margin_m
        passage = train.core.over(circuit.from_m + margin_m, circuit.to_m - margin_m)
        inside = intersection(widened(passage, -train.fibre.skew_s), here)
        if not inside:
            continue
        still_inside = passage[-1][1] == train.core.fixes[-1].time_s and now_s - passage[-1][1] < FRESH_S
        end_s = math.inf if still_inside else passage[-1][1]
        place = history.place_of(circuit)
        lost = intersection(inside, log.known("clear"))
        at_joints = [each for each in _at_joints(history, circuit, train) if within(here, each.start_s, each.end_s)]
        yield from (each for each in at_joints if not lost or each.end_s < lost[0][0] - _SAME_LOSS_S)
        if lost:
            fix = train.track.latest_by(passage[-1][1]) or train.last
            speed_kmh, lost_s = abs(fix.speed_mps) * 3.6, duration(lost)
            how_long = f" for {lost_s:.1f} s" if lost_s >= 0.05 else ""
            text = (
                f"{circuit.name} read clear{how_long} while the fibre placed a train in it, "
                f"{fix.high_m - fix.low_m:.0f} m long at {speed_kmh:.0f} km/h."
            )
            fields = {"lost_s": round(lost_s, 2), "speed_kmh": round(speed_kmh, 1), "fibre": train.fibre.name}
            yield Finding("loss_of_shunt", place, WITNESS, lost[0][0], end_s, text, fields=fields)
        elif not at_joints and any(without(span, log.presumed("occupied")) for span in inside):
            yield Finding("loss_of_shunt", place, WITNESS, inside[0][0], end_s, certain=False)


def _at_joints(history: LineHistory, circuit: Circuit, train: Train) -> Iterator[Finding]:
    for span, speed_mps in losses_at_joints(history, circuit, train):
        lost_s = span[1] - span[0]
        run_m = lost_s * speed_mps
        text = f"{circuit.name} read clear for {lost_s:.1f} s at a low level, while a train ran {run_m:.0f} m."
        fields = {"lost_s": round(lost_s, 2), "speed_kmh": round(speed_mps * 3.6, 1), "fibre": train.fibre.name}
        yield Finding("loss_of_shunt", history.place_of(circuit), WITNESS, *span, text, fields=fields)


def broken_rails(history: LineHistory, trains: list[Train], circuit: Circuit, now_s: float) -> Iterator[Finding]:
    """One finding for each occupation that no train explains. It lasts until the circuit clears."""
    fibres = [fibre for fibre in history.line.fibre if fibre.from_m <= circuit.from_m and circuit.to_m <= fibre.to_m]
    if not fibres:
        return
    log = history.circuits[circuit.name]
    place = history.place_of(circuit)
    for start_s, end_s in log.stretches("occupied", until="clear"):
        if min(end_s, now_s) - start_s < UNEXPLAINED_S:
            continue
        # Road traffic comes and goes, so a sighting counts only if it was there when the circuit dropped.
        there = [one for one in history.sightings.values() if _was_near(one, circuit, start_s)]
        visits = sorted(visit for train in {*trains, *there} for visit in _visits(train, circuit))
        empty = without((start_s, min(end_s, now_s)), union(span for span, _ in visits))
        empty = [span for span in empty if span[1] - span[0] >= UNEXPLAINED_S]
        listening = union(span for fibre in fibres for span in history.listening(fibre, circuit))
        provable = [span for span in empty if not _may_hold_a_train(span, start_s, visits, listening)]
        proven = intersection(intersection(provable, log.known("occupied")), listening)
        if proven := [span for span in proven if span[1] - span[0] >= UNEXPLAINED_S]:
            text = f"{circuit.name} is occupied, but the fibre hears no train in it."
            yield Finding("broken_rail", place, WITNESS, proven[0][0], end_s, text, fields={"fibre": fibres[0].name})
        elif empty:
            yield Finding("broken_rail", place, WITNESS, empty[0][0], end_s, certain=False)


def _was_near(sighted: Train, circuit: Circuit, at_s: float) -> bool:
    return bool(within((span for span, _ in _visits(sighted, circuit)), at_s, at_s))


def _visits(train: Train, circuit: Circuit) -> Iterator[tuple[Span, bool]]:
    """When the train was in or near the circuit, and whether it was then seen to leave."""
    margin_m = train.fibre.margin_m
    for span in train.track.over(circuit.from_m - margin_m, circuit.to_m + margin_m):
        last_seen = train.track.latest_by(span[1])
        ran_out = last_seen is None or last_seen.time_s < span[1]
        skew_s = train.fibre.skew_s
        yield (span[0] - skew_s, span[1] + skew_s), ran_out or (last_seen is train.last and train.left_the_fibre)


def _may_hold_a_train(empty: Span, occupied_s: float, visits: list[tuple[Span, bool]], listening: list[Span]) -> bool:
    """A train that stops falls silent, so silence proves nothing until the last one in was heard to leave."""
    before = [left for (start_s, end_s), left in visits if end_s >= occupied_s and start_s <= empty[0]]
    if before:
        return not before[-1]
    # With no train heard, the fibre must have been listening when the occupation began.
    return not within(listening, occupied_s, occupied_s)
