"""When a line must be judged again, and which of its sensors a verdict is waiting for."""

import math

from wayside_supervisor.alarms.finding import Finding
from wayside_supervisor.combining.history import LineHistory
from wayside_supervisor.site.layout import Sensor

BUSY_S = 20.0
"""For this long after an event, a line is judged again and again: some rules wait before they decide."""
BUSY_EVERY_S = 0.5
UNSETTLED_EVERY_S = 3.0
OLD_DOUBTS_S = 600.0
"""How long routine records are awaited for a verdict on the past. After that, the sensor's next event settles it."""


class Watch:
    def __init__(self, history: LineHistory) -> None:
        self.history = history
        self.findings: list[Finding] | None = None
        self.asked_s = -math.inf
        self._stirred_s = self._judged_s = -math.inf
        self._old_doubts: list[tuple[float, Finding]] = []

    def stir(self, now_s: float) -> None:
        self._stirred_s = now_s

    def is_due(self, now_s: float) -> bool:
        waited_s = abs(now_s - self._judged_s)
        if self._judged_s <= self._stirred_s + BUSY_S:
            return waited_s >= BUSY_EVERY_S
        # Time alone can end a finding, or make an occupation too long.
        lasting = any(finding.is_open for finding in self.findings or ())
        occupied = any(log.last_word == "occupied" for log in self.history.circuits.values())
        return waited_s >= UNSETTLED_EVERY_S and (lasting or occupied)

    def judged(self, findings: list[Finding], now_s: float) -> None:
        self.findings, self._judged_s = findings, now_s

    def remember_doubts(self, findings: list[Finding], now_s: float) -> None:
        doubts = [*self._old_doubts, *((now_s, finding) for finding in findings if not finding.certain)]
        self._old_doubts = doubts[-100:]

    def awaited(self) -> list[Sensor]:
        history, line = self.history, self.history.line
        old = [finding for since_s, finding in self._old_doubts if self.asked_s - since_s < OLD_DOUBTS_S]
        awaited = {}
        for finding in (*(self.findings or ()), *old):
            if finding.certain and not (finding.is_open and finding.witness == "fibre"):
                continue
            index = [circuit.name for circuit in line.circuit].index(finding.place.name)
            reach = 2 if finding.witness == "order" else 0
            fibres = line.fibre if finding.condition == "broken_rail" else []
            for sensor in (*line.circuit[max(0, index - reach) : index + reach + 1], *fibres):
                log = history.log_of(sensor)
                if log.changes and log.heard_s < finding.end_s + BUSY_S and sensor.box not in history.silent_boxes:
                    awaited[sensor.name] = sensor
        return list(awaited.values())
