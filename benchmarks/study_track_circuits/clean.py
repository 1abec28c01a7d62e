"""1,000 trains on clean rail, from 5 to 300 km/h: none may look like a fault."""

from collections import Counter

import numpy as np

from benchmarks.measure import report
from benchmarks.study_track_circuits import lines
from benchmarks.study_track_circuits.runs import Plan, run
from wayside.families.track_circuit.systems import SYSTEMS
from wayside_drivers.track_circuit.site import Site

_TRAINS, _ON_A_CIRCUIT = 1000, 10


def draw_site(seed: int, plan: Plan) -> tuple[Site, list[str], float]:
    """Ten trains on one circuit. Each comes 2 to 30 s after the last is 60 m past it."""
    random = np.random.default_rng(seed)
    system = list(SYSTEMS)[seed % len(SYSTEMS)]
    circuit, runs, kinds, at_s = lines.circuit_on(random, plan, system), [], [], 15.0
    for _ in range(_ON_A_CIRCUIT):
        kinds.append(str(random.choice(lines.JOURNEYS)))
        runs.append(lines.journey(random, kinds[-1], circuit, lines.log_uniform(random, 5, 300), at_s))
        at_s = runs[-1].occupies(circuit.from_m - 60, circuit.to_m + 60)[1] + lines.log_uniform(random, 2, 30)
    return lines.site_of(seed, random, plan, system, [circuit], runs), kinds, at_s + 5


def study(plan: Plan) -> None:
    count: Counter[str] = Counter()
    for seed in plan.seeds(_TRAINS // _ON_A_CIRCUIT):
        site, kinds, duration_s = draw_site(seed, plan)
        criteria = dict.fromkeys(("track-circuit", "shunt-loss"), lines.settings_of(site))
        results = run(site, duration_s, criteria, "passage", "poor_shunt", "loss_of_shunt", "doubtful_shunt")
        starts_s = [one.occupies(-60, site.circuits[0].to_m)[0] for one in site.timetable.runs]
        marks: list[set[str]] = [set() for _ in kinds]
        for result in (*results["track-circuit"], *results["shunt-loss"]):
            at_s = result.fields["start_s"] if result.kind == "passage" else result.sample / site.rate_hz
            named = result.fields["tags"] if result.kind == "passage" else [result.kind] * result.fields["active"]
            marks[max(0, int(np.searchsorted(starts_s, at_s)) - 1)].update(named)
            count["passages"] += result.kind == "passage"
        for one, kind, start_s, marked in zip(site.timetable.runs, kinds, starts_s, marks, strict=True):
            faults = marked - {"doubtful_shunt"}
            lost = bool(faults & {"lost", "loss_of_shunt"})
            count.update(trains=1, lost=int(lost), other=int(bool(faults) and not lost), doubts=int(marked != faults))
            count["stood"] += kind in ("stop in a joint", "reversal")
            count["needless doubts"] += marked != faults and kind not in ("stop in a joint", "reversal")
            if faults:
                print(
                    f"       seed {seed}, {start_s:.0f} s, {kind}, {one.speed_kmh:.0f} km/h: {sorted(faults)}",
                    flush=True,
                )
    trains, passages = count["trains"], f"{count['passages']} passages"
    report(
        "clean trains with a lost tag or a loss of shunt",
        f"{count['lost']} of {trains}",
        passages,
        "0",
        not count["lost"],
    )
    measured, is_met = f"{count['other']} of {trains}", count["other"] <= 0.005 * trains
    report("clean trains with a poor shunt or another tag", measured, passages, "0.5%", is_met)
    others = count["needless doubts"]
    print(f"       doubtful: {count['doubts'] - others} of the {count['stood']} that stood in a joint; {others} others")
