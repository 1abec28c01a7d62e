"""What the fibre hears, but cannot tell from road traffic, is a train if the circuits answer to it."""

from collections.abc import Iterator

from wayside_supervisor.combining.history import LineHistory, TrainKey
from wayside_supervisor.combining.spans import widened, within
from wayside_supervisor.combining.train import Train
from wayside_supervisor.site.layout import JOINT_M, Circuit


def known_trains(history: LineHistory) -> dict[TrainKey, Train]:
    """Those that the fibre has recognised, and the sightings that worked the circuits at two joints."""
    confirmed = {}
    for key, sighted in history.sightings.items():
        joints_m = [at_m for circuit in history.line.circuit for at_m in _joints_worked(history, circuit, sighted)]
        if joints_m and max(joints_m) - min(joints_m) > JOINT_M:
            confirmed[key] = sighted
    return history.trains | confirmed


def _joints_worked(history: LineHistory, circuit: Circuit, sighted: Train) -> Iterator[float]:
    """The ends of this circuit at which it dropped as the sighting came in, or cleared as that went out."""
    ends_m = (circuit.from_m, circuit.to_m)[:: 1 if sighted.top_speed_mps > 0 else -1]
    for span in sighted.track.over(circuit.from_m, circuit.to_m):
        for at_s, state, at_m in zip(span, ("occupied", "clear"), ends_m, strict=True):
            if not sighted.crosses_at(at_s):
                continue
            slack_s = sighted.slack_s(at_s)
            changes = history.circuits[circuit.name].between(at_s - slack_s, at_s + slack_s)
            if any(change.state == state for change in changes) and not _holds_a_train(history, circuit, at_s):
                yield at_m


def _holds_a_train(history: LineHistory, circuit: Circuit, at_s: float) -> bool:
    return any(
        within(widened(train.track.over(circuit.from_m, circuit.to_m), 2 * train.slack_s(at_s)), at_s, at_s)
        for train in history.trains.values()
    )
