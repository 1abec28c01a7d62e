"""The infrared barrier's study. Everything in it is simulated."""

from benchmarks.study_barrier import day, paper, placements

PARTS = {"paper": paper.main, "placements": placements.main, "day": day.main}


def main(names: list[str] | None = None) -> None:
    for name in names or PARTS:
        PARTS[name]()
