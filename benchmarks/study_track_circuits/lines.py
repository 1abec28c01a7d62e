"""The circuits, trains and traction that the studies draw. Tuning has one set of lines, and the final seeds others."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.study_track_circuits.runs import Plan
from wayside import Result
from wayside.families.track_circuit.systems import SYSTEMS, SystemName
from wayside_drivers.track_circuit.scenarios import draw_circuit, draw_traction
from wayside_drivers.track_circuit.site import Circuit, Network, Site
from wayside_drivers.traffic import Run, SpeedChange, Timetable

RATE_HZ = 16000
"""The lowest that holds the third harmonic of 2600 Hz."""
JOURNEYS = (
    "steady",
    "steady",
    "braking",
    "accelerating",
    "stop inside",
    "stop in a joint",
    "stop in a joint",
    "reversal",
)


def log_uniform(random: Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def circuit_on(random: Generator, plan: Plan, system: SystemName, band_hz: float | None = None) -> Circuit:
    """Tuning saw only 600 m with the design's own values. The final seeds draw the length and every part."""
    circuit, kind = draw_circuit(random, system, 600 if plan.is_tuning else random.uniform(400, 1000)), SYSTEMS[system]
    assert circuit.network
    if plan.is_tuning:
        circuit.network = Network(**circuit.network.model_dump(include={"capacitor_uf", "receiver_at"}))
    if band_hz:
        circuit.carrier_hz, circuit.tone_hz = band_hz + kind.offsets_hz[0], random.choice(kind.tones_hz(band_hz))
    return circuit


def site_of(
    seed: int, random: Generator, plan: Plan, system: SystemName, circuits: list[Circuit], runs: list[Run]
) -> Site:
    traction = draw_traction(random, "dc" if random.random() < 0.5 else "ac")
    return Site(
        seed=seed,
        rate_hz=RATE_HZ,
        system=system,
        circuits=circuits,
        timetable=Timetable(runs=runs),
        traction=traction.model_copy(update={"mains_file": plan.mains}),
        noise_mv=random.uniform(1, 5),
        relay=False,
    )


def settings_of(site: Site) -> dict[str, Any]:
    """All that the criteria are told."""
    return {"system": site.system, "carrier_hz": [circuit.carrier_hz for circuit in site.circuits]}


def journey(random: Generator, kind: str, circuit: Circuit, speed_kmh: float, at_s: float) -> Run:
    """A train that is 60 m short of the circuit at about `at_s`, or later."""
    length_m, rate = log_uniform(random, 20, 400), random.uniform(0.3, 1.2)
    speed_mps, start_m, changes = speed_kmh / 3.6, circuit.from_m - 60, []
    if kind in ("braking", "accelerating"):
        to_kmh = log_uniform(random, 5, speed_kmh) if kind == "braking" else log_uniform(random, speed_kmh, 300)
        at_m = random.uniform(start_m - 100, circuit.to_m + length_m)
        changes = [SpeedChange(at_s=(at_m - start_m) / speed_mps, to_kmh=to_kmh, rate_mps2=rate)]
    elif kind != "steady":
        into_m = random.uniform(0, 29)
        in_a_joint_m = circuit.from_m - into_m + 2 if random.random() < 0.5 else circuit.to_m + length_m + into_m - 2
        stop_m = random.uniform(circuit.from_m, circuit.to_m) if kind == "stop inside" else in_a_joint_m
        brakes_s = (stop_m - speed_mps**2 / (2 * rate) - start_m) / speed_mps
        goes_s = brakes_s + speed_mps / rate + log_uniform(random, 3, 120)
        to_kmh = log_uniform(random, 15, 120) * (-1 if kind == "reversal" else 1)
        changes = [
            SpeedChange(at_s=brakes_s, to_kmh=0, rate_mps2=rate),
            SpeedChange(at_s=goes_s, to_kmh=to_kmh, rate_mps2=random.uniform(0.2, 1)),
        ]
    run = Run(at_s=0, at_m=start_m, speed_kmh=speed_kmh, length_m=length_m, changes=changes)
    return run.later(at_s - run.occupies(start_m, circuit.to_m)[0])


def alarms(changes: list[Result], rate_hz: float) -> list[tuple[float, float, str]]:
    """When each was raised and ended, and its evidence."""
    times_s = [*(change.sample / rate_hz for change in changes), np.inf]
    raised = ((n, change.fields) for n, change in enumerate(changes) if change.fields["active"])
    return [(times_s[n], times_s[n + 1], fields.get("evidence", "")) for n, fields in raised]
