"""Which diagnosis each simulated fault gets."""

from collections import Counter
from typing import get_args

from benchmarks.measure import OUT, report
from benchmarks.study_track_circuits.runs import Plan, run
from wayside.families.track_circuit.systems import SYSTEMS, FaultName
from wayside_drivers.track_circuit.scenarios import SCENARIOS

_FAULTS = get_args(FaultName)
_RATE_HZ = 8000
"""Diagnosis reads nothing above the carriers, and this is quicker to simulate."""


def study(plan: Plan) -> None:
    table = {}
    for row, truth in enumerate(("healthy", *_FAULTS)):
        seeds = plan.seeds(36 if truth == "healthy" else 16, 1000 * row)
        table[truth] = Counter(_verdict(truth, seed, plan) for seed in seeds)
    columns = [*_FAULTS, "none", "several or early"]
    lines = ["| truth \\ named | " + " | ".join(columns) + " |", "|---" * (len(columns) + 1) + "|"]
    lines += [
        f"| {truth} | " + " | ".join(str(row[name] or "") for name in columns) + " |" for truth, row in table.items()
    ]
    print("\n".join(lines))
    (OUT / "track-diagnosis.md").write_text("\n".join(lines) + "\n")
    right, trials = sum(table[fault][fault] for fault in _FAULTS), sum(table[fault].total() for fault in _FAULTS)
    report("faults named rightly", f"{right} of {trials}", "guessing: 1 in 10", "99%", right >= 0.99 * trials)
    healthy = table["healthy"]
    wrong = healthy.total() - healthy["none"]
    report("healthy circuits with a diagnosis", f"{wrong} of {healthy.total()}", "none has a fault", "0", not wrong)


def _verdict(truth: str, seed: int, plan: Plan) -> str:
    """A fault is named rightly only if it is the one diagnosis of the whole run, and comes after the fault's start."""
    scenario, system = SCENARIOS[truth.replace("_", "-")], list(SYSTEMS)[seed % len(SYSTEMS)]
    site = scenario.site(seed, system)
    site.rate_hz, site.traction.mains_file = _RATE_HZ, plan.mains
    results = run(site, scenario.duration_s, {"track-diagnosis": {"system": system}}, "diagnosis")["track-diagnosis"]
    named = {result.fields["id"] for result in results}
    starts_s = min((fault.at_s for fault in site.circuits[0].faults), default=0)
    verdict = "several or early" if len(named) > 1 or any(r.sample < starts_s * _RATE_HZ for r in results) else None
    verdict = verdict or next(iter(named), "none")
    if verdict != truth.replace("healthy", "none"):
        print(f"       {truth}, seed {seed}, {system}: named {sorted(named)}", flush=True)
    return verdict
