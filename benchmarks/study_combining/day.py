"""The line, the day's trains and its leaves, drawn from a seed."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from wayside_drivers.track_circuit.scenarios import draw_circuit, draw_film, draw_traction
from wayside_drivers.track_circuit.site import Site
from wayside_drivers.traffic import Run, Timetable

JOINTS_M = (0.0, 320.0, 580.0, 960.0, 1260.0, 1600.0)
FIBRE_M = (-200.0, 1790.0)
BARRIER_M = (1100.0, 1107.75)
TRAINS_AN_HOUR = 6
SPELL_H = 1
"""Leaves and traction are drawn afresh this often. Every third spell has clean rails."""
IDLE_S = 10.0
"""Of the empty line, this much is sampled before and after each train, unless the whole day is."""
_WARM_UP_S = 60.0
_HEARD_M = 150.0
_LINEAR_KNEE_V = 1000.0
"""A film with so high a knee is a plain resistance."""


@dataclass(frozen=True)
class Slot:
    """One train's share of the day, on the simulators' clock."""

    run: Run
    from_s: int
    to_s: int
    day_s: float
    """The time of day at `from_s`."""
    spell: int


@dataclass(frozen=True)
class Day:
    seed: int
    slots: list[Slot]
    sites: list[Site]
    """For each spell."""

    @property
    def timetable(self) -> Timetable:
        return Timetable(runs=[slot.run for slot in self.slots])

    def is_clean(self, slot: Slot) -> bool:
        return not any(circuit.films for circuit in self.sites[slot.spell].circuits)


def draw_day(seed: int, hours: int, whole: bool) -> Day:
    random = np.random.default_rng(seed)
    slots: list[Slot] = []
    slot_s = 3600 // TRAINS_AN_HOUR
    for number in range(hours * TRAINS_AN_HOUR):
        freight = random.random() < 0.15
        speed_kmh = random.uniform(50, 100) if freight else random.uniform(40, 160)
        length_m = random.uniform(250, 600) if freight else random.uniform(25, 200)
        way = int(random.choice([-1, 1]))
        from_s = slots[-1].to_s if slots else 0
        at_m = FIBRE_M[0] - _HEARD_M if way > 0 else FIBRE_M[1] + _HEARD_M
        at_s = from_s + (IDLE_S if slots else _WARM_UP_S) + random.random()
        run = Run(at_s=at_s, at_m=at_m, speed_kmh=way * speed_kmh, length_m=length_m)
        gone_s = run.occupies(FIBRE_M[0] - _HEARD_M, FIBRE_M[1] + _HEARD_M)[1] + IDLE_S
        to_s = from_s + slot_s if whole else int(gone_s) + 1
        slots.append(Slot(run, from_s, to_s, number * slot_s, number // (TRAINS_AN_HOUR * SPELL_H)))
    circuits = []
    for index, (from_m, to_m) in enumerate(pairwise(JOINTS_M)):
        place = {"from_m": from_m, "to_m": to_m, "carrier_hz": (1700.0, 2300.0)[index % 2], "tone_hz": None}
        circuits.append(draw_circuit(random, "um71", to_m - from_m).model_copy(update=place))
    sites = []
    for spell in range(slots[-1].spell + 1):
        films = []
        for _ in range(2 if spell % 3 else 0):
            middle_m, length_m = random.uniform(JOINTS_M[0], JOINTS_M[-1]), random.uniform(60, 400)
            film = draw_film(random, "leaves", middle_m - length_m / 2, middle_m + length_m / 2)
            films.append(film.model_copy(update={"knee_v": _LINEAR_KNEE_V}))
        sites.append(
            Site(
                seed=seed,
                rate_hz=16000,
                circuits=[circuit.model_copy(update={"films": films}) for circuit in circuits],
                timetable=Timetable(runs=[slot.run for slot in slots if slot.spell == spell]),
                traction=draw_traction(random, "dc" if spell % 2 else "ac"),
                relay=False,
            )
        )
    return Day(seed, slots, sites)


def address(circuit: int) -> tuple[str, int]:
    """Two boxes share the circuits, so that the order of occupation is checked across a box's edge."""
    return ("west", circuit) if circuit < 3 else ("east", circuit - 3)


def layout(**fibre_settings: float) -> dict[str, Any]:
    circuits = [
        {"name": f"T{index}", "box": address(index)[0], "channel": address(index)[1], "from_m": from_m, "to_m": to_m}
        for index, (from_m, to_m) in enumerate(pairwise(JOINTS_M))
    ]
    fibre = {"name": "Fibre", "box": "das", "from_m": FIBRE_M[0], "to_m": FIBRE_M[1], **fibre_settings}
    barrier = {"name": "Crossing", "box": "gate", "from_m": BARRIER_M[0], "to_m": BARRIER_M[1]}
    return {"line": [{"name": "Main", "circuit": circuits, "fibre": [fibre], "barrier": [barrier]}]}
