"""Switch templates that were learnt on one design, scored on others. All designs are made up."""

import csv
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from wayside.track_map.components import Templates
from wayside_agent.engine import Engine
from wayside_criteria.onboard.eddy_switch import EddySwitch
from wayside_criteria.onboard.odometer import OdometerSettings
from wayside_criteria.onboard.template_learning import learn_templates
from wayside_drivers.onboard import truth
from wayside_drivers.onboard.scenario import Scenario
from wayside_drivers.onboard.simulator import record
from wayside_lab.calibration.switch_templates import cut_examples

DESIGNS = [
    *({"part_size": size} for size in (1.0, 0.65, 0.8, 1.25, 1.5)),
    *({"design": design} for design in ("hollow_bearer", "cast_crossing", "swing_nose")),
]
OUTCOMES = ("right", "with an error code", "not read", "wrong, with no error code", "spurious")
_SAME_PLACE_M, _LEARNING_RUNS = 6.0, 3


def _drive(eddy: dict, seed: int):
    """Over the three switches of the sample line."""
    rng = np.random.default_rng([seed, 5])
    kmh, eddy = rng.uniform(50, 90), {"noise": rng.uniform(0.05, 0.3), **eddy}
    return record(
        Scenario.model_validate({"speeds": [(0, kmh), (2500 / kmh, kmh)], "rate_hz": 2000, "eddy": eddy, "seed": seed})
    )


def learn(eddy: dict, seeds: range) -> Templates:
    """As `wayside onboard learn` does, from the simulator's labels."""
    examples = defaultdict(list)
    for seed in seeds:
        simulator, block = _drive(eddy, seed)
        rows = list(truth.labels(simulator.journey, simulator.parts))
        with tempfile.NamedTemporaryFile("w", suffix=".csv", newline="") as file:
            csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
            file.flush()
            for component, cuts in cut_examples(
                simulator.stream, [block], Path(file.name), OdometerSettings(), {}
            ).items():
                examples[component] += cuts
    return Templates(shapes=learn_templates(examples))


def score(eddy: dict, templates: Templates, seeds: range) -> Counter[str]:
    counts = Counter[str]()
    for seed in seeds:
        simulator, block = _drive(eddy, seed)
        results = Engine(EddySwitch, {"templates": templates}, simulator.stream).run([block])
        unmatched = [result.fields for result in results if result.kind == "switch"]
        for toe_m, passage in simulator.journey.route.passages():
            # A reading with a part missing is placed by the part that it has.
            near = [
                one for one in unmatched if abs(one["distance_m"] - toe_m) < (30 if one["error"] else _SAME_PLACE_M)
            ]
            unmatched = [one for one in unmatched if one not in near]
            sure = {(one["approach"], one["set_to"]) for one in near if not one["error"]}
            right = sure == {(passage.approach, passage.set_to)}
            counts[OUTCOMES[0 if right else 3 if sure else 1 if near else 2]] += 1
        counts["spurious"] += sum(not one["error"] for one in unmatched)
    return counts


def run(runs: int = 20, first_seed: int = 500_000) -> None:
    learning, scoring = range(first_seed - _LEARNING_RUNS, first_seed), range(first_seed, first_seed + runs)
    usual = learn(DESIGNS[0], learning)
    print(f"| design (simulated) | {' | '.join(OUTCOMES)} | right with its own templates |\n{'|---' * 7}|")
    for eddy in DESIGNS:
        counts = score(eddy, usual, scoring)
        own = counts if eddy is DESIGNS[0] else score(eddy, learn(eddy, learning), scoring)
        print(f"| {eddy} | {' | '.join(str(counts[name]) for name in OUTCOMES)} | {own['right']} |", flush=True)
