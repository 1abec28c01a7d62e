"""Simulated lines, each tracked by `das-trains` and by the paper's detectors."""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import OUT, report
from benchmarks.study_das import paper
from benchmarks.study_das.confusion import CALLS, CAR, HEAVY, TRAIN, Confusion, confusion, table
from benchmarks.study_das.scenes import convoy_scene, scene
from benchmarks.study_das.scoring import HEADER, Score
from wayside import Result
from wayside_agent.engine import Engine
from wayside_criteria.das.flatness import DasFlatness
from wayside_criteria.das.trains import DasTrains
from wayside_drivers.das.simulator import DasSimulator
from wayside_lab.plots.plot import plot_for

OURS = "das-trains"
SCENES = {"plain": scene, "mixed": partial(scene, mixed=True), "convoys": convoy_scene}
_PAPER_SCENES = 12
"""The paper's detectors run on the first plain scenes only."""


def run_scene(kind: str, seed: int, number: int) -> tuple[dict[str, Score], Confusion]:
    scores: dict[str, Score] = defaultdict(Score)
    simulator, drawn = DasSimulator(SCENES[kind](seed)), kind == "plain" and number == 0
    stream, settings = simulator.open(), simulator.settings
    chainage_m = settings.chainage_m()
    ties = sorted({0, settings.channels - 1, *(end for loop in settings.slack for end in loop)})
    trains = Engine(DasTrains, {"geometry": [(channel, chainage_m[channel]) for channel in ties]}, stream)
    plain = Engine(DasFlatness, paper.SETTINGS, stream) if kind == "plain" and number < _PAPER_SCENES else None
    plot, results, flatness = plot_for(trains.criterion) if drawn else None, list[Result](), list[Result]()
    for block in simulator.blocks(round(stream.rate_hz)):
        results += trains.feed(block)
        flatness += [result for result in plain.feed(block) if result.kind == "flatness"] if plain else []
    scores[OURS].add(settings, results)
    if plain:
        alive, samples = flatness[0].fields["power_db"] > -360, [result.sample for result in flatness]
        for method, detected in paper.detections(flatness, stream).items():
            scores[method].add(settings, list(paper.track(detected, alive, samples, stream.rate_hz, chainage_m)))
    if plot:
        plot.end(results)
        plot.save(OUT / "das_simulated.png")
    return dict(scores), confusion(settings, results)


def study(kind: str, seeds: range, jobs: int | None) -> None:
    scores: dict[str, Score] = defaultdict(Score)
    called = Confusion()
    with ProcessPoolExecutor(jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        done = pool.map(partial(run_scene, kind), seeds, range(len(seeds)))
        for seed, (one, counts) in zip(seeds, done, strict=True):
            called.update(counts)
            for method, score in one.items():
                scores[method].include(score)
            if one[OURS].invented or one[OURS].split or one[OURS].alarms or one[OURS].found < one[OURS].trains:
                print(f"seed {seed}: {one[OURS].row(OURS)} {one[OURS].alarms} alarms", flush=True)
    for method in scores.keys() - {OURS}:
        scores[method].remove_bias()
    text = "\n".join([HEADER, *(score.row(method) for method, score in scores.items()), "", table(called)])
    (OUT / f"das_{kind}.md").write_text(text + "\n")
    print(text)
    if kind == "plain":
        _report_plain(scores)
        return
    trains, road = (sum(called[name, call] for name in names for call in CALLS) for names in ([TRAIN], [CAR, HEAVY]))
    found, false = called[TRAIN, "train"], called[CAR, "train"] + called[HEAVY, "train"]
    report(
        f"trains and road vehicles, {kind} (simulated)",
        f"{found} of {trains} trains of 45 m or more found; {false} of {road} road vehicles called a train; "
        f"{scores[OURS].alarms} false alarms",
        "the simulator's truth",
        "99% found, and at most 1% called a train",
        found >= 0.99 * trains and false <= 0.01 * road,
    )


def _report_plain(scores: dict[str, Score]) -> None:
    ours = scores.pop(OURS)
    report(
        "trains found (simulated)",
        f"{ours.found} of {ours.trains}, {ours.invented} invented, {ours.split} split, {ours.alarms} alarms",
        f"the paper's best, {max(score.found / score.trains for score in scores.values()):.0%}",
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
