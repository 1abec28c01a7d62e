"""Two circuits and a train. The second is rusty, and its receiver loses the train."""

from wayside_drivers.example import Example
from wayside_drivers.track_circuit.simulator import record
from wayside_drivers.track_circuit.site import Circuit, Film, Site
from wayside_drivers.traffic import Run, Timetable


def example() -> Example:
    site = Site(
        circuits=[Circuit(from_m=0, to_m=60), Circuit(from_m=60, to_m=220, films=[Film(from_m=80, to_m=200)])],
        timetable=Timetable(runs=[Run(at_s=5, speed_kmh=90, length_m=25)]),
    )
    return Example(*record(site, 20))
