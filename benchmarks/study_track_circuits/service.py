"""240 circuit-hours on clean rail, with trains, traction, rain and faults: every loss of shunt is a false alarm."""

from collections import Counter
from typing import get_args

import numpy as np

from benchmarks.measure import report
from benchmarks.study_track_circuits import lines
from benchmarks.study_track_circuits.runs import Plan, run
from wayside.families.track_circuit.systems import SYSTEMS, FaultName
from wayside_drivers.track_circuit.scenarios import draw_fault
from wayside_drivers.track_circuit.site import Fault, Site

_HOUR_S, _HOURS, _CIRCUITS = 3600, 240, 8
_BASELINE_SITES = 4
"""The harmonic criteria are only the baseline, so they run on the first few sites."""
_FAULTS = [kind for kind in get_args(FaultName) if "relay" not in kind and kind != "wet_ballast"]


def draw_site(seed: int, plan: Plan) -> Site:
    """An hour of eight circuits, each with a fault at any moment. It rains on two sites in three.

    They lie on the same chainage, so that every circuit meets the trains that stop in a joint.
    """
    random = np.random.default_rng(seed)
    system = list(SYSTEMS)[seed % len(SYSTEMS)]
    rain = {
        "at_s": random.uniform(100, 1500),
        "duration_s": random.uniform(900, 1500),
        "ramp_s": random.uniform(240, 900),
    }
    circuits = [lines.circuit_on(random, plan, system) for _ in range(_CIRCUITS)]
    for circuit, kind in zip(circuits, [*_FAULTS, "level_step"], strict=True):
        assert circuit.network
        circuit.to_m = circuits[0].to_m
        fault = draw_fault(random, kind).model_copy(update={"at_s": random.uniform(60, _HOUR_S - 300)})
        if kind == "failed_capacitor":
            circuit.network.capacitor_uf, fault.at_m = random.choice([25, 40]), random.uniform(0, circuit.to_m)
        if kind in ("level_step", "failed_capacitor", "endless_occupation"):
            fault.duration_s = random.uniform(300, 3000)
        wet = [Fault(kind="wet_ballast", size=random.uniform(0.15, 0.45), **rain)] if seed % 3 else []
        circuit.faults = [fault, *wet]
    runs, at_s = [], 30.0
    while at_s < _HOUR_S:
        kind = str(random.choice(("steady",) * 4 + lines.JOURNEYS))
        runs.append(lines.journey(random, kind, circuits[0], lines.log_uniform(random, 20, 250), at_s))
        at_s = runs[-1].occupies(-60, circuits[0].to_m + 60)[1] + random.uniform(20, 400)
    return lines.site_of(seed, random, plan, system, circuits, runs)


def study(plan: Plan) -> None:
    false: Counter[str] = Counter()
    seeds, trains, doubts = plan.seeds(_HOURS // _CIRCUITS), 0, 0
    for seed in seeds:
        site = draw_site(seed, plan)
        names = ["shunt-loss", *("coherent-harmonic", "third-harmonic") * (seed in plan.seeds(_BASELINE_SITES))]
        results = run(site, _HOUR_S, dict.fromkeys(names, lines.settings_of(site)), "loss_of_shunt", "doubtful_shunt")
        trains += len(site.timetable.runs) * _CIRCUITS
        for name, result in ((one, each) for one in names for each in results[one] if each.fields["active"]):
            doubts += result.kind == "doubtful_shunt"
            false[name] += result.kind == "loss_of_shunt"
            if name == "shunt-loss" and result.kind == "loss_of_shunt":
                fault, at_s = site.circuits[result.channel or 0].faults[0], result.sample / site.rate_hz
                where = f"seed {seed}, channel {result.channel}, {at_s:.0f} s"
                print(
                    f"       false: {where}, {result.fields['evidence']}; {fault.kind} at {fault.at_s:.0f} s",
                    flush=True,
                )
    few = len(plan.seeds(_BASELINE_SITES)) * _CIRCUITS
    baseline = f"in {few} h, coherent {false['coherent-harmonic']} and C1 {false['third-harmonic']}"
    what, ours = f"false loss-of-shunt alarms in {len(seeds) * _CIRCUITS} h", false["shunt-loss"]
    report(what, f"{ours}, with {trains} passages and {doubts} doubts", baseline, "0", not ours)
