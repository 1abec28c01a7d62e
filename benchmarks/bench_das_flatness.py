"""`das-flatness` against `scipy.signal.welch` plus the formula, on the same float32 samples and one thread."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import welch
from threadpoolctl import threadpool_limits

from benchmarks.measure import cpu_seconds, report
from wayside import Block, Stream
from wayside_agent.engine import Engine
from wayside_criteria.das.flatness import DasFlatness

RATE_HZ, CHANNELS, SECONDS = 2500, 1000, 4


def plain(window: NDArray[np.float32], axis: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    frequencies_hz, density = welch(window, RATE_HZ, nperseg=256, axis=axis)
    band = np.compress((frequencies_hz >= 120) & (frequencies_hz <= 400), density, axis=axis)
    share = band / band.sum(axis=axis, keepdims=True)
    esf = 2 ** (-(share * np.log2(share)).sum(axis=axis) / np.log2(band.shape[axis])) - 1
    return esf, 10 * np.log10(band.mean(axis=axis))


def main() -> None:
    windows = np.random.default_rng(0).standard_normal((SECONDS, RATE_HZ, CHANNELS), dtype=np.float32)
    transposed = np.ascontiguousarray(windows.transpose(0, 2, 1))
    blocks = [Block(window, RATE_HZ, second * RATE_HZ) for second, window in enumerate(windows)]

    def ours(whiten: bool) -> object:
        return list(Engine(DasFlatness, {"whiten": whiten}, Stream(RATE_HZ, CHANNELS)).run(blocks))

    with threadpool_limits(1):
        baseline_s = min(
            cpu_seconds(lambda: [plain(window, 0) for window in windows]),
            cpu_seconds(lambda: [plain(window, 1) for window in transposed]),
        )
        for whiten in (False, True):
            ours_s = cpu_seconds(lambda whiten=whiten: ours(whiten), repeats=15)  # type: ignore[misc]
            report(
                f"das-flatness, whiten={str(whiten).lower()}, {CHANNELS:,} channels at {RATE_HZ:,} Hz",
                f"{ours_s / SECONDS * 1e3:.1f} ms a second of signal, {baseline_s / ours_s:.1f} times as fast",
                f"welch plus the formula in its better memory order, {baseline_s / SECONDS * 1e3:.1f} ms",
                "10 times",
                baseline_s >= 10 * ours_s,
            )


if __name__ == "__main__":
    main()
