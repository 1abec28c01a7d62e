"""`das-flatness` against the first release, and `scipy.signal.welch` plus the formula, on one thread."""

from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.signal import welch
from threadpoolctl import threadpool_limits

from benchmarks import released
from benchmarks.measure import cpu_seconds, report
from wayside import Block, Criterion, Stream
from wayside_agent.engine import Engine
from wayside_criteria.das.flatness import DasFlatness

RATE_HZ, CHANNELS, SECONDS = 2500, 1000, 18


def plain(window: NDArray[np.float32], axis: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    frequencies_hz, density = welch(window, RATE_HZ, nperseg=256, axis=axis)
    band = np.compress((frequencies_hz >= 120) & (frequencies_hz <= 400), density, axis=axis)
    share = band / band.sum(axis=axis, keepdims=True)
    esf = 2 ** (-(share * np.log2(share)).sum(axis=axis) / np.log2(band.shape[axis])) - 1
    return esf, 10 * np.log10(band.mean(axis=axis))


def _seconds_of(whiten: bool, whole: bool, old: type[Criterion]) -> dict[str, float]:
    """Median processor times for a second of signal, taken in turn on the same samples."""
    stream, rng, times = Stream(RATE_HZ, CHANNELS, "das"), np.random.default_rng(0), {}
    engines = {name: Engine(one, {"whiten": whiten}, stream) for name, one in (("new", DasFlatness), ("old", old))}
    for second in range(SECONDS):
        block = Block(rng.standard_normal((RATE_HZ, CHANNELS), dtype=np.float32), RATE_HZ, second * RATE_HZ)
        pieces = [block] if whole else released.as_a_box_cuts(block, stream)
        ways = {name: partial(list, map(engine.feed, pieces)) for name, engine in engines.items()}
        released.in_turn({**ways, "read": block.samples.max}, times)
        if second % 4 == 0:
            orders = ((block.samples, 0), (np.ascontiguousarray(block.samples.T), 1))
            times.setdefault("plain", []).append(min(cpu_seconds(partial(plain, *order), 1) for order in orders))
    return {name: float(np.median(values)) for name, values in times.items()}


def main() -> None:
    old = released.criterion(DasFlatness)
    for whiten, whole in product((True, False), (False, True)):
        with threadpool_limits(1):
            times = _seconds_of(whiten, whole, old)
        new, blocks = times["new"], "blocks of 1 s" if whole else "a box's blocks"
        report(
            f"das-flatness, whiten={str(whiten).lower()}, {CHANNELS:,} channels at {RATE_HZ:,} Hz, {blocks}",
            f"{new * 1e3:.1f} ms a second of signal: {times['old'] / new:.2f} times as fast as {released.COMMIT}, "
            f"{times['plain'] / new:.1f} times welch, {times['read'] / new:.0%} of the rate of reading",
            f"{released.COMMIT}, {times['old'] * 1e3:.1f} ms; welch plus the formula in its better memory order, "
            f"{times['plain'] * 1e3:.1f} ms; NumPy's max, {times['read'] * 1e3:.2f} ms",
            f"1.4 times {released.COMMIT}, and 20 times welch",
            times["old"] >= 1.4 * new and times["plain"] >= 20 * new,
        )


if __name__ == "__main__":
    main()
