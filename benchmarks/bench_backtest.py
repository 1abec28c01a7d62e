"""A back-test of simulated track-circuit captures on one core, from the files to the scores."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

from benchmarks.measure import cpu_seconds, report
from tests.captures import simulated
from wayside import Block
from wayside.captures.file import Capture
from wayside_lab.backtest.contest import backtest
from wayside_lab.backtest.corpus import open_corpus
from wayside_lab.backtest.replay import Entrant

TARGET = 1000


def plain_filters(captures: list[Capture]) -> None:
    """The usual way to get a level and a third harmonic: two band-passes, then the RMS of each tenth of a second."""
    for capture in captures:
        rate_hz, carrier_hz = capture.stream.rate_hz, capture.header.origin.settings["track-circuit"]["carrier_hz"]
        samples = np.concatenate([item.samples[:, 0] for item in capture.blocks() if isinstance(item, Block)])
        for centre_hz, half_hz in ((carrier_hz, 40), (3 * carrier_hz, 80)):
            sections = butter(4, (centre_hz - half_hz, centre_hz + half_hz), "bandpass", fs=rate_hz, output="sos")
            np.sqrt(np.mean(sosfilt(sections, samples).reshape(-1, round(rate_hz / 10)) ** 2, axis=1))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        paths = simulated(folder, "rust", range(1000, 1020)) + simulated(folder, "dc-traction", range(1020, 1040))
        captures = open_corpus([folder])
        signal_s = sum(capture.header.duration_s for capture in captures)
        baseline = f"{signal_s / cpu_seconds(lambda: plain_filters(captures), 2):.0f} with two sosfilt band-passes"
        candidate = Entrant("third-harmonic")
        for what, incumbent in (
            ("third-harmonic", None),
            ("third-harmonic beside track-circuit", Entrant("track-circuit")),
        ):
            spent_s = cpu_seconds(lambda other=incumbent: backtest(open_corpus([folder]), candidate, other, jobs=1), 4)
            speed = signal_s / spent_s
            report(f"back-test of {what}", f"{speed:.0f} times real time", baseline, f"{TARGET}", speed >= TARGET)
        bits = 8 * sum(path.stat().st_size for path in paths) / sum(capture.header.length for capture in captures)
        report(
            "capture of 16-bit samples with the relay",
            f"{bits:.1f} bits a sample",
            "16 in a WAV",
            "under 16",
            bits < 16,
        )


if __name__ == "__main__":
    main()
