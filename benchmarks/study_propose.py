"""What `wayside propose` finds in simulated captures, and how often it is fooled. It takes a few minutes."""

import shutil
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.measure import report
from tests.captures import shuffled, simulated
from wayside_lab.backtest.contest import backtest
from wayside_lab.backtest.corpus import open_corpus
from wayside_lab.backtest.replay import Entrant
from wayside_lab.propose.measuring import Measurements, measure
from wayside_lab.propose.search import Finding, search
from wayside_lab.propose.writing import write_proposal

LABEL, CAPTURES, SHUFFLES = "loss_of_shunt", 8, 3
FIRST_SEED = 3000
"""Lower ones were used in development."""
SETS = {"rust": 20, "intermittent": 4, "compensated": 4, "leaves": 4}


def propose(folder: Path) -> tuple[Measurements, Finding]:
    measured = measure(open_corpus([folder]), LABEL, "clear", jobs=1)
    return measured, search(measured, LABEL, "clear")


def study(folder: Path, scenario: str, sets: int) -> None:
    simulated(folder / "unseen", scenario, range(5000, 5012))
    for supply, first in (("dc", 5100), ("ac", 5200)):
        simulated(folder / "unseen", f"{supply}-traction", range(first, first + 4))
    unseen = open_corpus([folder / "unseen"])
    found: Counter[str] = Counter()
    totals: Counter[str] = Counter()
    for number in range(sets):
        own = folder / str(number)
        paths = simulated(
            own / "fit", scenario, range(FIRST_SEED + CAPTURES * number, FIRST_SEED + CAPTURES * (number + 1))
        )
        measured, finding = propose(own / "fit")
        rule = finding.rules[0]
        found[rule.measure if finding.is_real else "nothing"] += 1
        if finding.is_real:
            totals["third"] += (rule.band if rule.above else rule.over) == 3
            write_proposal(own / "proposed", "proposed", "track_circuit", LABEL, measured, finding)
            score = backtest(unseen, Entrant(str(own / "proposed")), jobs=1).candidates[0][1].score
            totals.update(score.model_dump(include={"hits", "misses", "false_alarms", "judged_hours"}))
        for seed in range(SHUFFLES if scenario == "rust" else 0):
            totals["fooled"] += propose(shuffled(paths, own / "shuffled", SHUFFLES * number + seed))[1].is_real
        shutil.rmtree(own)
    built_in = backtest(unseen, Entrant("third-harmonic"), jobs=1).candidates[0][1].score
    print(f"{scenario}: " + "; ".join(f"{count} × {words}" for words, count in found.most_common()))
    print(
        f"  on unseen captures: {totals['hits']} hits, {totals['misses']} misses, "
        f"{totals['false_alarms']} false alarms "
        f"in {totals['judged_hours']:.2f} h | third-harmonic: {built_in.hits} hits, {built_in.misses} misses, "
        f"{built_in.false_alarms} false alarms in {built_in.judged_hours:.2f} h"
    )
    if scenario == "rust":
        third, fooled = totals["third"], totals["fooled"]
        report("propose finds the third harmonic", f"in {third} of {sets} sets", "no hint", "all", third == sets)
        report(
            "propose on shuffled labels", f"fooled {fooled} times in {sets * SHUFFLES}", "1% allowed", "0", not fooled
        )


def main() -> None:
    for scenario, sets in SETS.items():
        with tempfile.TemporaryDirectory() as scratch:
            study(Path(scratch), scenario, sets)


if __name__ == "__main__":
    main()
