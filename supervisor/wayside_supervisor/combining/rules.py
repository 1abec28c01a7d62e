"""All that a line's history shows. The result depends on what is known, never on the order in which it came."""

from wayside_supervisor.alarms.finding import Finding
from wayside_supervisor.combining._lines import times_on_line
from wayside_supervisor.combining.circuit_and_fibre import broken_rails, losses_of_shunt
from wayside_supervisor.combining.history import LineHistory
from wayside_supervisor.combining.obstacles import obstacles
from wayside_supervisor.combining.order import vanished_trains
from wayside_supervisor.combining.sightings import known_trains


def findings(history: LineHistory, now_s: float) -> list[Finding]:
    line, known = history.line, known_trains(history)
    trains, on_line = list(known.values()), times_on_line(history, known)
    on_fibre = [loss for circuit in line.circuit for loss in losses_of_shunt(history, trains, circuit, now_s, on_line)]
    return [
        *on_fibre,
        *vanished_trains(history, now_s, on_fibre),
        *(finding for circuit in line.circuit for finding in broken_rails(history, trains, circuit, now_s)),
        *(finding for barrier in line.barrier for finding in obstacles(history, trains, barrier, now_s)),
    ]
