"""The paper's detectors: a threshold on plain ESF or on band power, then a median filter.

The paper does not describe its Kalman tracker, so they feed ours. Only the detection and the edges differ.
A threshold lies far outside a train, so the study takes their median error off head and length.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.study_das.scenes import SILENT_S
from wayside import Block, Result, Stream
from wayside_agent.engine import Engine
from wayside_criteria.das import records
from wayside_criteria.das._tuning import Tuning
from wayside_criteria.das.cells import Cells, Doubles
from wayside_criteria.das.clutter import Clutter
from wayside_criteria.das.extents import extents_of
from wayside_criteria.das.flatness import DasFlatness
from wayside_criteria.das.listener import Hearing
from wayside_criteria.das.spectra import Mask
from wayside_criteria.das.tracker import Tracker

SETTINGS = {"whiten": False, "window_s": 0.5, "segment": 64}


def detections(flatness: list[Result], stream: Stream) -> dict[str, Mask]:
    """By method, windows × channels."""
    esf, power_db = (np.array([result.fields[name] for result in flatness]) for name in ("esf", "power_db"))
    silent = slice(round(SILENT_S / 0.5))
    white = np.random.default_rng(0).standard_normal((round(stream.rate_hz / 2), 20_000), dtype=np.float32)
    *_, of_white = Engine(DasFlatness, SETTINGS, Stream(stream.rate_hz, 20_000)).run([Block(white, stream.rate_hz)])
    return {
        "plain ESF, threshold from white noise": esf < np.quantile(of_white.fields["esf"], 0.001),
        "plain ESF, threshold from the site": esf < np.quantile(esf[silent], 0.001),
        "power, each channel calibrated (+6 dB)": power_db > np.median(power_db[silent], axis=0) + 6,
    }


def track(detected: Mask, alive: Mask, samples: list[int], rate_hz: float, chainage_m: Doubles) -> Iterator[Result]:
    cells = Cells(chainage_m)
    tracker = Tracker(cells, Clutter(cells, 0.5), 0.5, 45, 60, Tuning(faintest_db=-20, train_db=10))  # All is at 10 dB.
    for sample, active in zip(samples, detected, strict=True):
        level_db = active * np.float32(10)
        profile = cells.profile(Hearing(level_db, level_db, level_db, level_db, active, alive, alive, False), alive)
        profile = replace(profile, places_m=np.zeros(1), sharp_db=np.zeros(1))  # A threshold leaves no flank to fit.
        tracker.step(sample / rate_hz - 0.25, extents_of(profile, cells), profile)
        if (sample + 1) % round(rate_hz) == 0:
            yield from (Result("position", sample, None, records.position(t, 0.25)) for t in tracker.tracks if t.train)
