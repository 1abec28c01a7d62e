"""A loss of shunt at the end of a circuit, too close to the joint for the fibre alone.

The receiver times how long its level was low while it read clear. That is normal while an axle crosses the joint, so it
counts only if the fibre says that the train ran further meanwhile than the joint can be long.

Until three sound passages have been seen, the joint is taken to be 30 m long. Afterwards the limit is the distance
that a train at 324 km/h runs in the circuit's usual time, plus 2.5 m, and at most 30 m. A film so thick that the
level hardly falls shows only to the fibre.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from wayside_supervisor.combining.history import LineHistory, rise_s
from wayside_supervisor.combining.spans import Span
from wayside_supervisor.combining.train import Train
from wayside_supervisor.site.layout import JOINT_M, Circuit

PASSAGE_DELAY_S = 10.0
"""A `passage` record comes within this time of the train's leaving."""
FASTEST_MPS = 90.0
"""No train crosses a joint faster, so the usual time at this speed bounds the joint's length."""
_AXLES_M = 2.5
"""A bogie's first axle may not shunt alone."""
_STEPS = 20


def losses_at_joints(history: LineHistory, circuit: Circuit, train: Train) -> Iterator[tuple[Span, float]]:
    """When the circuit read clear at a low level under this train, and the train's speed then."""
    log = history.circuits[circuit.name]
    for came_s, left_s in train.core.over(circuit.from_m, circuit.to_m):
        slack_s = train.slack_s(came_s)
        for drop in log.between(came_s - slack_s, left_s + slack_s):
            fall_s = drop.fields.get("fall_s")
            if isinstance(fall_s, float) and abs(drop.time_s - fall_s - came_s) < slack_s:
                yield from _if_too_far(train, (drop.time_s - fall_s, drop.time_s), drop.fields)
        for passage in history.lossy_passages[circuit.name].between(left_s - PASSAGE_DELAY_S, left_s + PASSAGE_DELAY_S):
            cleared = log.latest_by(passage.time_s)
            if cleared and cleared.state == "clear":
                yield from _if_too_far(train, (cleared.time_s, cleared.time_s + rise_s(passage.fields)), passage.fields)


def _if_too_far(train: Train, low: Span, fields: Mapping[str, Any]) -> Iterator[tuple[Span, float]]:
    usual_s = fields.get("usual_edge_s")
    joint_m = min(JOINT_M, _AXLES_M + FASTEST_MPS * usual_s) if isinstance(usual_s, float) else JOINT_M
    # A train that stands in the joint for part of that time runs less far than its speed before and after says.
    speed_mps = min(train.speed_at(low[0] + (low[1] - low[0]) * step / _STEPS) for step in range(_STEPS + 1))
    if (low[1] - low[0]) * speed_mps > joint_m:
        yield low, speed_mps
