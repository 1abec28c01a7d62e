"""python -m benchmarks.study_das [STREET_FOLDER] [--scenes N] [--first-seed N]"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.measure import OUT, report
from benchmarks.study_das import paper, street
from benchmarks.study_das.scenes import scene
from benchmarks.study_das.scoring import HEADER, Score
from wayside import Result
from wayside_agent.engine import Engine
from wayside_agent.plots.plot import plot_for
from wayside_criteria.das.flatness import DasFlatness
from wayside_criteria.das.trains import DasTrains
from wayside_drivers.das.simulator import DasSimulator

OURS = "das-trains"
FIRST_SEED = 1000
"""The defaults were tuned on seeds under 100."""


def run_scene(seed: int, scores: dict[str, Score], picture: Path | None) -> None:
    simulator = DasSimulator(scene(seed))
    stream, settings = simulator.open(), simulator.settings
    chainage_m = settings.chainage_m()
    ties = sorted({0, settings.channels - 1, *(end for loop in settings.slack for end in loop)})
    trains = Engine(DasTrains, {"geometry": [(channel, chainage_m[channel]) for channel in ties]}, stream)
    plain = Engine(DasFlatness, paper.SETTINGS, stream)
    plot, results, flatness = plot_for(trains.criterion), list[Result](), list[Result]()
    for block in simulator.blocks(round(stream.rate_hz)):
        results += trains.feed(block)
        flatness += [result for result in plain.feed(block) if result.kind == "flatness"]
    scores[OURS].add(settings, results)
    alive, samples = flatness[0].fields["power_db"] > -360, [result.sample for result in flatness]
    for method, detected in paper.detections(flatness, stream).items():
        scores[method].add(settings, list(paper.track(detected, alive, samples, stream.rate_hz, chainage_m)))
    if picture:
        plot.end(results)
        plot.save(picture)


def study(seeds: range) -> None:
    scores: dict[str, Score] = defaultdict(Score)
    for seed in seeds:
        run_scene(seed, scores, OUT / "das_simulated.png" if seed == seeds[0] else None)
    table = "\n".join([HEADER, *(score.row(method) for method, score in scores.items())])
    (OUT / "das_simulated.md").write_text(table + "\n")
    print(table)
    ours = scores.pop(OURS)
    report(
        "trains found (simulated)",
        f"{ours.found} of {ours.trains}, {ours.invented} invented, {ours.split} split, {ours.alarms} alarms",
        f"the paper's best, {max(score.found for score in scores.values())}",
        "all of 121 or more, none invented",
        ours.found == ours.trains >= 121 and not ours.invented + ours.split,
    )
    points = np.array(ours.points)
    for index, what in enumerate(("head within 20 m", "length within 20 m", "speed within 2 km/h")):
        covered = np.mean(np.abs(points[:, index]) <= 2 * points[:, 3 + index])
        report(
            f"{what} (simulated)",
            f"{ours.shares()[index]:.1%} of {len(points):,} points ({ours.shares(False)[index]:.1%} at a steady speed, "
            f"{ours.shares(True)[index]:.1%} within 10 s of a change); {covered:.1%} within the 2 sigma reported",
            f"the paper's best, {max(score.shares()[index] for score in scores.values()):.1%}",
            "97%",
            ours.shares()[index] >= 0.97,
        )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("street", nargs="?", type=Path, help="the folder of the street recording's .npy files")
    parser.add_argument("--scenes", type=int, default=32, help="each has four trains, and takes about ten seconds")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments = parser.parse_args()
    OUT.mkdir(exist_ok=True)
    if arguments.street:
        street.study(arguments.street)
    if arguments.scenes:
        study(range(arguments.first_seed, arguments.first_seed + arguments.scenes))


if __name__ == "__main__":
    main()
