"""Tagging a passage against those that its own circuit has seen."""

from collections import deque
from collections.abc import Iterable, Sequence
from statistics import median

from wayside_criteria.track_circuit.passage import Passage

SHORTEST_TRAIN_S = 1.5
_FEWEST = 3
_KEPT = 50


class PassageBaseline:
    """The duration and greatest residual of the last 50 sound passages, and the longer of each one's fall and rise."""

    def __init__(self, saved: Iterable[Sequence[float]] = (), edges_s: Iterable[float] = ()) -> None:
        self.sound: deque[Sequence[float]] = deque(saved, maxlen=_KEPT)
        self.edges_s = deque(edges_s, maxlen=_KEPT)

    def usual_edge_s(self) -> float | None:
        """How long the faster trains take to cross this circuit's joints: the lower quartile."""
        return sorted(self.edges_s)[len(self.edges_s) // 4] if len(self.edges_s) >= _FEWEST else None

    def usual_mv(self) -> float | None:
        return median(residual_mv for _, residual_mv in self.sound) if len(self.sound) >= _FEWEST else None

    def judge(self, passage: Passage) -> list[str]:
        """Its tags. It joins the baseline unless they show a fault; an unusual train is no fault."""
        usual_mv = self.usual_mv()
        durations_s = [duration_s for duration_s, _ in self.sound]
        limit_mv = passage.poor_mv if usual_mv is None else min(passage.poor_mv, max(2 * usual_mv, usual_mv + 10))
        faults = {
            "high_residual": passage.greatest_mv > limit_mv,
            "lost": passage.lost_ticks > 0,
            "unstable": passage.drops > 1 or passage.greatest_mv - passage.least_mv > limit_mv,
        }
        comparable = passage.complete and usual_mv is not None
        unusual = {
            "too_short": passage.complete
            and passage.duration_s < max(SHORTEST_TRAIN_S, median(durations_s) / 3 if comparable else 0),
            "too_long": comparable and passage.duration_s > 3 * median(durations_s),
        }
        if passage.complete and passage.duration_s >= SHORTEST_TRAIN_S and not any(faults.values()):
            self.sound.append([round(passage.duration_s, 2), round(passage.greatest_mv, 1)])
            if passage.fall_s is not None and passage.rise_s is not None:
                self.edges_s.append(round(max(passage.fall_s, passage.rise_s), 2))
        return [tag for tag, applies in (faults | unusual).items() if applies]
