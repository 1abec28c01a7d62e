"""Simulated lines, each tracked by `das-trains` and by the paper's detectors."""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import OUT, report
from benchmarks.study_das import paper
from benchmarks.study_das.scenes import scene
from benchmarks.study_das.scoring import HEADER, Score
from wayside import Result
from wayside_agent.engine import Engine
from wayside_criteria.das.flatness import DasFlatness
from wayside_criteria.das.trains import DasTrains
from wayside_drivers.das.simulator import DasSimulator
from wayside_lab.plots.plot import plot_for

OURS = "das-trains"


def run_scene(seed: int, drawn: bool) -> dict[str, Score]:
    scores: dict[str, Score] = defaultdict(Score)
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
    if drawn:
        plot.end(results)
        plot.save(OUT / "das_simulated.png")
    return dict(scores)


def study(seeds: range, jobs: int | None) -> None:
    scores: dict[str, Score] = defaultdict(Score)
    with ProcessPoolExecutor(jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for seed, one in zip(seeds, pool.map(run_scene, seeds, [seed == seeds[0] for seed in seeds]), strict=True):
            for method, score in one.items():
                scores[method].include(score)
            if one[OURS].invented or one[OURS].split or one[OURS].alarms or one[OURS].found < one[OURS].trains:
                print(f"seed {seed}: {one[OURS].row(OURS)} {one[OURS].alarms} alarms", flush=True)
    for method in scores.keys() - {OURS}:
        scores[method].remove_bias()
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
