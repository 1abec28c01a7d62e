"""Timing, and the one form in which every benchmark prints its figures."""

import time
from collections.abc import Callable
from pathlib import Path

OUT = Path(__file__).resolve().parents[1] / "out"
"""Where benchmarks and studies leave their plots and tables. It is not committed."""

missed: list[str] = []


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time that `work` took."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def report(what: str, measured: str, baseline: str, target: str, met: bool) -> None:
    print(f"{'met   ' if met else 'MISSED'} {what}: {measured} | baseline: {baseline} | target: {target}", flush=True)
    if not met:
        missed.append(what)
