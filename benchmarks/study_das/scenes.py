"""Random double-track lines, each with four trains, road traffic and the usual faults of a fibre."""

import numpy as np

from wayside_drivers.das.scene import SpeedChange, Vehicle
from wayside_drivers.das.simulator import DasSimulator

SILENT_S = 12.0
"""No vehicle is heard before this, so the paper's methods can be calibrated."""
_LINE_M = 4000


def scene(seed: int) -> DasSimulator.Settings:
    rng = np.random.default_rng(seed)
    spacing_m = float(rng.choice([5.0, 8.0, 10.0, 10.0]))
    channels = round(_LINE_M / spacing_m)
    loops = [round(channels * at) for at in (rng.uniform(0.15, 0.3), rng.uniform(0.7, 0.85))]
    dead = round(channels * rng.uniform(0.4, 0.6))
    settings = DasSimulator.Settings(
        seed=seed,
        channels=channels,
        spacing_m=spacing_m,
        from_m=20_000,
        reversed=bool(rng.integers(2)),
        noise=("optodas", "febus", "idas")[seed % 3],
        slack=[(first, first + round(rng.uniform(30, 80) / spacing_m)) for first in loops],
        dead=[(dead, dead + round(rng.uniform(30, 150) / spacing_m))],
        hot=rng.integers(channels, size=3).tolist(),
        pulses_s=rng.uniform(SILENT_S, 300, 4).tolist(),
    )
    ends_m = (float(settings.chainage_m().min()), float(settings.chainage_m().max()))
    times_s = np.arange(0, 1500.0)
    for direction in (1, -1):
        first = _train(rng, direction, ends_m, SILENT_S + rng.uniform(10, 40))
        second = _train(rng, direction, ends_m, first.at_s)
        # Signalling keeps the second train 500 m behind the first for as long as both are on the line.
        while np.any(
            (direction * (first.head_m(times_s) - second.head_m(times_s)) < first.length_m + 500)
            & (np.abs(second.head_m(times_s) - np.mean(ends_m)) < _LINE_M / 2 + 300)
        ):
            later = [change.model_copy(update={"at_s": change.at_s + 10}) for change in second.changes]
            second = Vehicle(**{**second.model_dump(), "at_s": second.at_s + 10, "changes": later})
        settings.vehicles += [first, second]
    settings.duration_s = 15 + max(
        float(times_s[np.abs(train.head_m(times_s) - train.at_m) < _LINE_M + train.length_m][-1])
        for train in settings.vehicles
    )
    settings.vehicles += [_car(rng, ends_m, settings.duration_s) for _ in range(5)]
    return settings


def _train(rng: np.random.Generator, direction: int, ends_m: tuple[float, float], at_s: float) -> Vehicle:
    speed_kmh = rng.uniform(45, 160)
    change = SpeedChange(
        at_s=at_s + rng.uniform(800, 2500) / speed_kmh * 3.6,
        to_kmh=direction * float(np.clip(speed_kmh + rng.choice([-1, 1]) * rng.uniform(15, 45), 35, 175)),
        rate_mps2=rng.uniform(0.2, 0.7),
    )
    return Vehicle(
        at_s=at_s,
        at_m=ends_m[direction < 0],
        speed_kmh=direction * speed_kmh,
        length_m=float(np.exp(rng.uniform(np.log(60), np.log(600)))),
        offset_m=4.0 if direction > 0 else 8.5,
        level_db=rng.uniform(27, 37),
        changes=[change] if rng.random() < 1 / 3 else [],
    )


def _car(rng: np.random.Generator, ends_m: tuple[float, float], duration_s: float) -> Vehicle:
    direction = int(rng.choice([-1, 1]))
    return Vehicle(
        kind="car",
        at_s=rng.uniform(SILENT_S + 15, duration_s - 30),
        at_m=ends_m[direction < 0],
        speed_kmh=direction * rng.uniform(40, 100),
        length_m=rng.uniform(4, 12),
        offset_m=rng.uniform(6, 12),
        level_db=rng.uniform(15, 26),
    )
