"""What else is on the rails: traction current, arcing and noise."""

from functools import cache, lru_cache
from pathlib import Path
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wayside import InputError
from wayside_drivers.track_circuit.site import Traction
from wayside_drivers.track_circuit.wander import Wander

_MAINS_HZ = 50.0
_DRIFT_STEP_S = 0.5
_SUBSAMPLES = 64


@lru_cache(maxsize=4)
def mains_drift_hz(path: Path) -> NDArray[np.float64]:
    """How far a recording of the mains is from 50 Hz, every half second."""
    import soundfile

    try:
        samples, rate_hz = soundfile.read(path, always_2d=True)
    except (OSError, soundfile.LibsndfileError) as error:
        raise InputError(f"mains_file {path}: not a readable sound file ({error})") from None
    size = round(rate_hz * _DRIFT_STEP_S)
    count = len(samples) // size
    mixed = samples[: count * size, 0] * np.exp(-2j * np.pi * _MAINS_HZ / rate_hz * np.arange(count * size))
    phasors = mixed.reshape(count, size) @ np.hanning(size) / np.hanning(size).sum()
    if count < 4 or not np.mean(np.abs(phasors) ** 2) > 0.1 * np.mean(samples[:, 0] ** 2):
        raise InputError(f"mains_file {path}: expected at least 2 s of 50 Hz mains")
    return np.asarray(np.angle(phasors[1:] * phasors[:-1].conj()) * rate_hz / (2 * np.pi * size))


class TractionCurrent:
    """Harmonics of a drifting mains, read frame by frame from one finely sampled period."""

    def __init__(self, traction: Traction, rate_hz: float, frame: int, random: np.random.Generator) -> None:
        self._rate_hz, self._frame = rate_hz, frame
        self._recorded_hz = None if traction.mains_file is None else mains_drift_hz(traction.mains_file)
        self._drift, self._load = Wander(random, 20.0), Wander(random, 15.0)
        self._start_s = 1000 * random.random()
        self._cycle = 0.0
        first, step = (6, 6) if traction.supply == "dc" else (1, 2)
        lines_hz = _MAINS_HZ * np.arange(first, min(9000, rate_hz / 2 - 100) / _MAINS_HZ, step)
        fine = np.arange(_SUBSAMPLES)[:, None] / _SUBSAMPLES + np.arange(int(rate_hz / _MAINS_HZ) + frame + 1)
        period = np.zeros(fine.shape, np.float32)
        for line_hz in lines_hz:
            peak = np.sqrt(2) * 2000 / max(line_hz, 600) * random.uniform(0.7, 1.3)
            period += peak * np.cos((2 * np.pi * (line_hz / rate_hz * fine + random.random())).astype(np.float32))
        self._frames = sliding_window_view(period, frame, axis=1)

    def advance(self, time_s: NDArray[np.float64]) -> NDArray[np.float32]:
        """The frames that start at these times, scaled so that a line near 2 kHz is about 1 V."""
        cycles = self._cycle + np.cumsum((_MAINS_HZ + self._drift_hz(time_s)) * self._frame / self._rate_hz)
        cycles -= np.floor(cycles)
        self._cycle = cycles[-1]
        sample, subsample = np.divmod((cycles * (self._rate_hz / _MAINS_HZ * _SUBSAMPLES)).astype(int), _SUBSAMPLES)
        frames: NDArray[np.float32] = self._frames[subsample, sample]
        frames *= (1 + 0.9 * self._load.at(time_s)).astype(np.float32)[:, None]
        return frames

    def _drift_hz(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        if self._recorded_hz is None:
            return 0.04 * self._drift.at(time_s)
        last = len(self._recorded_hz) - 1
        there_and_back = np.abs((time_s + self._start_s) / _DRIFT_STEP_S % (2 * last) - last)
        return np.asarray(np.interp(there_and_back, np.arange(last + 1), self._recorded_hz))


def add_arcs(samples: NDArray[np.float32], traction: Traction, rate_hz: float, random: np.random.Generator) -> None:
    """Bursts of white noise that start at once and die away in 5 to 100 ms."""
    for _ in range(random.poisson(traction.arcs_per_minute / 60 * len(samples) / rate_hz)):
        burst = samples[random.integers(len(samples)) :][: int(random.uniform(0.005, 0.1) * rate_hz)]
        level_v = traction.arc_mv / 1000 * random.lognormal(0, 0.5)
        burst += level_v * random.standard_normal(len(burst)) * np.exp(-np.linspace(0, 3, len(burst)))


def add_noise(samples: NDArray[np.float32], level_v: float, random: np.random.Generator) -> None:
    """White Gaussian noise, from 12 fresh random bits a sample: several times as fast as drawing normals."""
    bits = random.bit_generator.random_raw(len(samples) // 4 + 1).view(np.uint16)[: len(samples)]
    samples += (_quantiles() * np.float32(level_v)).take(bits >> 4, mode="clip")


@cache
def _quantiles() -> NDArray[np.float32]:
    return np.array([NormalDist().inv_cdf((n + 0.5) / 4096) for n in range(4096)], np.float32)
