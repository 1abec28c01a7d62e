"""Five circuits, a fibre and a barrier, and the records that faultless criteria would make of a scene."""

import math
from dataclasses import dataclass, field

from wayside_drivers.traffic import Run

LENGTH_M = 400
FIBRE_M = (-300, 2300)
BARRIER_M = (1400, 1410)
SERIES_EVERY_S = 20


def layout(direction="both", fibre=True, turnout=None, **fibre_settings):
    """T0 to T2 are on box `west`, T3 and T4 on `east`."""
    circuits = [
        {"name": f"T{index}", "from_m": index * LENGTH_M, "to_m": (index + 1) * LENGTH_M, "turnout": index == turnout}
        | dict(zip(("box", "channel"), address(index), strict=True))
        for index in range(5)
    ]
    line = {"name": "Main", "direction": direction, "circuit": circuits}
    line["barrier"] = [{"name": "Crossing", "box": "gate", "from_m": BARRIER_M[0], "to_m": BARRIER_M[1]}]
    if fibre:
        line["fibre"] = [{"name": "F1", "box": "das", "from_m": FIBRE_M[0], "to_m": FIBRE_M[1], **fibre_settings}]
    return {"name": "Test site", "line": [line]}


def address(index):
    return ("west", index) if index < 3 else ("east", index - 3)


def train(at_s=40.0, speed_kmh=72.0, length_m=100.0):
    """Its head enters the first circuit on its way at `at_s`. At 72 km/h a circuit takes 20 s."""
    return Run(at_s=at_s, at_m=0 if speed_kmh > 0 else 5 * LENGTH_M, speed_kmh=speed_kmh, length_m=length_m)


@dataclass
class Record:
    at_s: float
    box: str
    kind: str
    rest: dict
    routine: bool = False
    arrives_s: float = math.nan


@dataclass
class Scene:
    trains: list = field(default_factory=list)
    lost: list = field(default_factory=list)
    """(circuit, from_s, to_s): it reads clear whatever is in it."""
    dropped: list = field(default_factory=list)
    """(circuit, from_s, to_s): it reads occupied whatever is in it."""
    unseen: list = field(default_factory=list)
    """Trains on another track, which only the fibre hears."""
    unsure: list = field(default_factory=list)
    """Those of `trains` and `unseen` that the fibre reports only as sightings."""
    until_s: float = 260

    def records(self):
        found = [Record(0, "das", "fibre", {"state": "ok"}), *self._positions()]
        for index in range(5):
            found += self._occupancy(index)
        for record in found:
            record.arrives_s = record.at_s + (1.2 if record.box == "das" else 0.2)
        for at_s in range(SERIES_EVERY_S, int(self.until_s), SERIES_EVERY_S):
            found.append(Record(at_s, "das", "waterfall", {"step_s": 2}, True, at_s + 1.5))
            for box, channel in map(address, range(5)):
                found.append(Record(at_s, box, "level", {"channel": channel, "rms_mv": 1000}, True, at_s + 0.5))
        return found

    def _occupancy(self, index):
        box, channel = address(index)
        spans = [run.occupies(index * LENGTH_M, (index + 1) * LENGTH_M) for run in self.trains]
        lost, dropped = (
            [span for circuit, *span in faults if circuit == index] for faults in (self.lost, self.dropped)
        )
        before = None
        for at_s in sorted({0, *(edge for span in [*spans, *lost, *dropped] for edge in span if edge < self.until_s)}):
            inside, is_lost, is_dropped = (any(a <= at_s < b for a, b in each) for each in (spans, lost, dropped))
            state = "occupied" if (inside and not is_lost) or is_dropped else "clear"
            if state != before:
                yield Record(at_s, box, "occupancy", {"channel": channel, "state": state})
            before = state

    def _positions(self):
        for number, run in enumerate([*self.trains, *self.unseen]):
            enters_s, leaves_s = run.occupies(*FIBRE_M)
            for at_s in range(math.ceil(enters_s + 6), math.floor(min(leaves_s, self.until_s))):
                ends = {"head_m": run.head_m(at_s), "tail_m": run.tail_m(at_s)}
                kind, name = ("sighting", "sighting") if run in self.unsure else ("position", "train")
                yield Record(at_s, "das", kind, {name: number, "speed_kmh": run.speed_kmh, **ends})


def cut_off(records, box, from_s, to_s):
    """That box's link is down, and what it recorded meanwhile arrives afterwards."""
    for record in records:
        if record.box == box and from_s <= record.arrives_s < to_s:
            record.arrives_s = to_s + record.routine
    return records


def play(desk, records, until_s):
    """Deliver what arrives by then, running the supervisor once a second."""
    waiting = [each for each in records if each.arrives_s > desk.now_s]
    waiting.sort(key=lambda each: (each.arrives_s, each.at_s), reverse=True)
    while desk.now_s < until_s:
        desk.now_s += 1
        while waiting and waiting[-1].arrives_s <= desk.now_s:
            record = waiting.pop()
            (desk.routine if record.routine else desk.say)(record.box, record.kind, record.at_s, **record.rest)
        desk.wait(0)
