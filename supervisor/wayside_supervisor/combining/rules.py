"""All that a line's history shows. The result depends on what is known, never on the order in which it came."""

from wayside_supervisor.alarms.finding import Finding
from wayside_supervisor.combining.circuit_and_fibre import broken_rails, losses_of_shunt
from wayside_supervisor.combining.history import LineHistory
from wayside_supervisor.combining.obstacles import obstacles
from wayside_supervisor.combining.order import vanished_trains


def findings(history: LineHistory, now_s: float) -> list[Finding]:
    line = history.line
    on_fibre = [loss for circuit in line.circuit for loss in losses_of_shunt(history, circuit, now_s)]
    return [
        *on_fibre,
        *vanished_trains(history, now_s, on_fibre),
        *(finding for circuit in line.circuit for finding in broken_rails(history, circuit, now_s)),
        *(finding for barrier in line.barrier for finding in obstacles(history, barrier, now_s)),
    ]
