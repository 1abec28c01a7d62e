"""Faults that show in a circuit's signal, judged every ten seconds against its own baseline."""

from collections import deque
from statistics import median
from typing import Any, NamedTuple

from wayside.families.track_circuit.systems import FaultName
from wayside_criteria.track_circuit.level_history import LevelHistory

SURVEY_S = 10
_MINUTE = 6
_DRIFT_HZ = 2.0


class Survey(NamedTuple):
    """Ten seconds of clear, steady track."""

    level_mv: float
    frequency_hz: float
    neighbour_mv: float
    traction_mv: float


class SignalHealth:
    """The baseline is taken once, so that no fault, however slow, can become part of it."""

    def __init__(self, learn_s: float, drop_mv: float) -> None:
        self.baseline: Survey | None = None
        self.levels = LevelHistory(0.0)
        self.latest: Survey | None = None
        self._drop_mv = drop_mv
        self._to_learn = max(3, round(learn_s / SURVEY_S))
        self._surveys: deque[Survey] = deque(maxlen=max(self._to_learn, 3 * _MINUTE))
        self._faults: set[FaultName] = set()

    @property
    def faults(self) -> set[FaultName]:
        return self._faults | ({self.levels.fault} if self.levels.fault else set())

    def add(self, time_s: float, survey: Survey) -> None:
        self._surveys.append(survey)
        self.latest = survey
        if self.baseline is None:
            self._learn()
            return
        self.levels.add(time_s, survey.level_mv)
        if len(self._surveys) >= _MINUTE:
            baseline, minute = self.baseline, _typical(list(self._surveys)[-_MINUTE:])
            self._judge("emitter_drift", abs(minute.frequency_hz - baseline.frequency_hz), _DRIFT_HZ)
            # Traction lines differ in strength, so some are left in the neighbour's figure.
            leak_limit_mv = max(2.5 * baseline.neighbour_mv, self._drop_mv / 4)
            if minute.neighbour_mv > minute.traction_mv or minute.traction_mv < leak_limit_mv:
                self._judge("neighbour_leak", minute.neighbour_mv, leak_limit_mv)
            traction_mv = _typical(list(self._surveys)[-3 * _MINUTE :]).traction_mv
            self._judge("traction_interference", traction_mv, max(2 * baseline.traction_mv, self._drop_mv / 4))

    def save(self) -> Any:
        baseline = self.baseline and list(self.baseline)
        return {"baseline": baseline, "levels": self.levels.save(), "faults": sorted(self._faults)}

    def load(self, state: Any) -> None:
        self.baseline = state["baseline"] and Survey(*state["baseline"])
        self.levels.load(state["levels"])
        self._faults = set(state["faults"])

    def _learn(self) -> None:
        """From a stretch in which the level holds steady. Traction varies with the load, so its greatest is kept."""
        surveys = list(self._surveys)[-self._to_learn :]
        levels_mv = [survey.level_mv for survey in surveys]
        if len(surveys) == self._to_learn and max(levels_mv) < 1.1 * min(levels_mv):
            self.baseline = _typical(surveys)._replace(traction_mv=max(survey.traction_mv for survey in surveys))
            self.levels = LevelHistory(self.baseline.level_mv)

    def _judge(self, fault: FaultName, value: float, limit: float) -> None:
        if value > limit:
            self._faults.add(fault)
        elif value < 0.7 * limit:
            self._faults.discard(fault)


def _typical(surveys: list[Survey]) -> Survey:
    return Survey(*map(median, zip(*surveys, strict=True)))
