"""A track circuit checked against the fibre: clear under a train, or occupied with none."""

import math
from collections.abc import Iterator

from wayside_supervisor.alarms.finding import Finding
from wayside_supervisor.combining.history import FRESH_S, LineHistory
from wayside_supervisor.combining.spans import Span, duration, intersection, union, widened, within, without
from wayside_supervisor.combining.train import Train
from wayside_supervisor.layout import JOINT_M, Circuit

WITNESS = "fibre"
PASSAGE_DELAY_S = 10.0
"""A `passage` record comes within this time of the train's leaving."""
UNEXPLAINED_S = 20.0
"""How long a circuit must be occupied with no train. A tracker needs some seconds to take up a new one."""


def losses_of_shunt(history: LineHistory, circuit: Circuit, now_s: float) -> Iterator[Finding]:
    """One finding for each passage in which the circuit read clear while the train was well inside it."""
    log = history.circuits[circuit.name]
    for train in history.trains.values():
        if not history.line.carries(train.top_speed_mps):
            continue
        margin_m = train.fibre.margin_m
        passage = train.core.over(circuit.from_m + margin_m, circuit.to_m - margin_m)
        inside = widened(passage, -train.fibre.skew_s)
        if not inside:
            continue
        still_inside = passage[-1][1] == train.core.fixes[-1].time_s and now_s - passage[-1][1] < FRESH_S
        end_s = math.inf if still_inside else passage[-1][1]
        place = history.place_of(circuit)
        if lost := intersection(inside, log.known("clear")):
            fix = train.track.latest_by(passage[-1][1]) or train.last
            speed_kmh, lost_s = abs(fix.speed_mps) * 3.6, duration(lost)
            how_long = f" for {lost_s:.1f} s" if lost_s >= 0.05 else ""
            text = (
                f"{circuit.name} read clear{how_long} while the fibre placed a train in it, "
                f"{fix.high_m - fix.low_m:.0f} m long at {speed_kmh:.0f} km/h."
            )
            fields = {"lost_s": round(lost_s, 2), "speed_kmh": round(speed_kmh, 1), "fibre": train.fibre.name}
            yield Finding("loss_of_shunt", place, WITNESS, lost[0][0], end_s, text, fields=fields)
        elif early := _early_clearing(history, circuit, train):
            yield early
        elif any(without(span, log.presumed("occupied")) for span in inside):
            yield Finding("loss_of_shunt", place, WITNESS, inside[0][0], end_s, certain=False)


def _early_clearing(history: LineHistory, circuit: Circuit, train: Train) -> Finding | None:
    """A loss at the circuit's far end, too close to the joint for the fibre alone.

    The receiver saw its level stay low after it had cleared. That is normal while the last axle crosses the joint,
    so it counts only if the train ran further than a joint's length meanwhile.
    """
    for passage in history.lossy_passages[circuit.name].changes:
        for _, left_s in train.core.over(circuit.from_m, circuit.to_m):
            fix, cleared = train.track.latest_by(left_s), history.circuits[circuit.name].latest_by(passage.time_s)
            if not (fix and cleared and cleared.state == "clear" and abs(passage.time_s - left_s) < PASSAGE_DELAY_S):
                continue
            lost_s = passage.fields["lost_s"]
            if (run_m := lost_s * abs(fix.speed_mps)) > JOINT_M:
                text = f"{circuit.name} read clear for {lost_s:.1f} s at a low level, while a train ran {run_m:.0f} m."
                fields = {"lost_s": lost_s, "speed_kmh": round(abs(fix.speed_mps) * 3.6, 1), "fibre": train.fibre.name}
                span = cleared.time_s, cleared.time_s + lost_s
                return Finding("loss_of_shunt", history.place_of(circuit), WITNESS, *span, text, fields=fields)
    return None


def broken_rails(history: LineHistory, circuit: Circuit, now_s: float) -> Iterator[Finding]:
    """One finding for each occupation that no train explains. It lasts until the circuit clears."""
    fibres = [fibre for fibre in history.line.fibre if fibre.from_m <= circuit.from_m and circuit.to_m <= fibre.to_m]
    if not fibres:
        return
    log = history.circuits[circuit.name]
    place = history.place_of(circuit)
    for start_s, end_s in log.stretches("occupied", until="clear"):
        if min(end_s, now_s) - start_s < UNEXPLAINED_S:
            continue
        visits = sorted(visit for train in history.trains.values() for visit in _visits(train, circuit))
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
