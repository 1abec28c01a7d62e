"""Tagging a passage against those that its own circuit has seen.

A passage that is tagged `high_residual`, `lost` or `unstable` is not learnt. Where the level falls over a joint,
trains may run at any speed and may stop, so `too_short` means under 1.5 s and `too_long` over 15 minutes. Where it
falls at once, they also mean a third of the usual time, and three times it.
"""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from statistics import median

from wayside_criteria.track_circuit.passage import Passage

SHORTEST_TRAIN_S = 1.5
_FEWEST = 3
_KEPT = 50
_AT_ONCE_S = 0.06
_LONGEST_STAY_S = 900.0
_REASONS = {
    "lost": "lost by the receiver: look for rust or leaves on the rails",
    "high_residual": "over poor_shunt_mv: look at the rail head, and check that limit and the input's calibration",
    "unstable": "unstable: look at the rail head and the track leads",
    "too_short": "too short for a train: look for a loose connection",
}


class PassageBaseline:
    """The duration and greatest residual of the last 50 sound passages, and the longer of each one's fall and rise."""

    def __init__(self, saved: Iterable[Sequence[float]] = (), edges_s: Iterable[float] = ()) -> None:
        self.sound: deque[Sequence[float]] = deque(saved, maxlen=_KEPT)
        self.edges_s = deque(edges_s, maxlen=_KEPT)
        self.unlearnt: deque[str] = deque(maxlen=_KEPT)
        """The first tag of each passage that was left out, while there is no baseline."""

    def why_missing(self) -> str | None:
        """Why there is no baseline, once enough trains have passed to have made one."""
        if len(self.sound) >= _FEWEST or len(self.unlearnt) < _FEWEST:
            return None
        [(tag, count)] = Counter(self.unlearnt).most_common(1)
        total = len(self.unlearnt) + len(self.sound)
        return (
            f"a baseline needs {_FEWEST} passages with no fault, but {count} of the last {total} were {_REASONS[tag]}"
        )

    def usual_edge_s(self) -> float | None:
        """How long the faster trains take to cross this circuit's joints: the lower quartile."""
        return sorted(self.edges_s)[len(self.edges_s) // 4] if len(self.edges_s) >= _FEWEST else None

    def usual_mv(self) -> float | None:
        return median(residual_mv for _, residual_mv in self.sound) if len(self.sound) >= _FEWEST else None

    def judge(self, passage: Passage) -> list[str]:
        """Its tags. It joins the baseline unless they show a fault; an unusual train is no fault."""
        usual_mv = self.usual_mv()
        durations_s = [duration_s for duration_s, _ in self.sound]
        greatest_mv, limit_mv = max(passage.greatest_mv, min(passage.least_mv, passage.poor_mv)), passage.poor_mv
        if usual_mv is not None:
            limit_mv = min(limit_mv, max(2 * usual_mv, usual_mv + 10, limit_mv / 2))
        faults = {
            "high_residual": greatest_mv > limit_mv,
            "lost": passage.lost_ticks > 0,
            "unstable": (passage.drops > 1 and passage.lost_ticks > 0) or greatest_mv - passage.least_mv > limit_mv,
        }
        comparable = passage.complete and usual_mv is not None
        # A level that takes time to fall is a train's in a joint, and that may run at any speed, or stop.
        is_train = (passage.fall_s or 0) > _AT_ONCE_S
        unusual = {
            "too_short": passage.complete
            and passage.duration_s
            < max(SHORTEST_TRAIN_S, median(durations_s) / 3 if comparable and not is_train else 0),
            "too_long": comparable and passage.duration_s > max(3 * median(durations_s), _LONGEST_STAY_S * is_train),
        }
        if passage.complete and passage.duration_s >= SHORTEST_TRAIN_S and not any(faults.values()):
            self.sound.append([round(passage.duration_s, 2), round(greatest_mv, 1)])
            if passage.fall_s is not None and passage.rise_s is not None:
                self.edges_s.append(round(max(passage.fall_s, passage.rise_s), 2))
        elif passage.complete and usual_mv is None:
            self.unlearnt.append(next(tag for tag in _REASONS if (faults | unusual)[tag]))
        return [tag for tag, applies in (faults | unusual).items() if applies]
