"""Random double-track lines, each with four trains, road traffic and the usual faults of a fibre."""

import numpy as np

from wayside_drivers.das.scene import SpeedChange, Vehicle
from wayside_drivers.das.simulator import DasSimulator

SILENT_S = 12.0
"""No vehicle is heard before this, so the paper's methods can be calibrated."""
_LINE_M = 4000
_MIXED_TRAINS = (((90, 600), (22, 37)), ((45, 90), (22, 32)), ((20, 45), (22, 32)))
"""The lengths and levels of long trains, of light units, and of single railcars."""
_SHARES = (0.45, 0.4, 0.15)
_MIXED_ROAD = (("car", (4, 6), (15, 28)), ("car", (8, 15), (22, 34)), ("lorry", (14, 19), (24, 37)))
"""Cars, buses and rigid lorries, and articulated lorries."""


def scene(seed: int, mixed: bool = False) -> DasSimulator.Settings:
    """In a plain scene, every train is long and is louder than every car. In a `mixed` one, the two overlap."""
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
        first = _train(rng, direction, ends_m, SILENT_S + rng.uniform(10, 40), mixed)
        second = _train(rng, direction, ends_m, first.at_s, mixed)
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
    draw, count = (_road_vehicle, 12) if mixed else (_car, 5)
    settings.vehicles += [draw(rng, ends_m, settings.duration_s) for _ in range(count)]
    return settings


def _train(rng: np.random.Generator, direction: int, ends_m: tuple[float, float], at_s: float, mixed: bool) -> Vehicle:
    lengths_m, levels_db = _MIXED_TRAINS[rng.choice(3, p=_SHARES)] if mixed else ((60, 600), (27, 37))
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
        length_m=float(np.exp(rng.uniform(*np.log(lengths_m)))),
        offset_m=4.0 if direction > 0 else 8.5,
        level_db=rng.uniform(*levels_db),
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


def _road_vehicle(rng: np.random.Generator, ends_m: tuple[float, float], duration_s: float) -> Vehicle:
    kind, lengths_m, levels_db = _MIXED_ROAD[rng.integers(3)]
    body = {"kind": kind, "length_m": rng.uniform(*lengths_m), "level_db": rng.uniform(*levels_db)}
    return Vehicle.model_validate(_car(rng, ends_m, duration_s).model_dump() | body)


def convoy_scene(seed: int) -> DasSimulator.Settings:
    """1.5 km with two pairs of road vehicles that keep 2 to 4 s apart, and then a light train of 45 to 90 m."""
    rng, vehicles = np.random.default_rng(seed), []
    for at_s in (SILENT_S, SILENT_S + 25):
        speed_kmh = vehicles[0].speed_kmh if vehicles else rng.uniform(55, 90)
        for after_s in (0.0, rng.uniform(2, 4)):
            run = {"at_s": at_s + after_s, "at_m": 0, "speed_kmh": speed_kmh}
            vehicles.append(Vehicle.model_validate(_road_vehicle(rng, (0, 1500), 100).model_dump() | run))
    light = {"length_m": rng.uniform(45, 90), "level_db": rng.uniform(22, 32), "offset_m": rng.choice([4.0, 8.5])}
    vehicles.append(Vehicle(at_s=SILENT_S + 50, speed_kmh=speed_kmh, **light))
    spacing_m = float(rng.choice([5.0, 8.0, 10.0, 10.0]))
    cable = {"channels": round(1500 / spacing_m), "spacing_m": spacing_m}
    return DasSimulator.Settings(seed=seed, vehicles=vehicles, duration_s=SILENT_S + 50 + 5800 / speed_kmh, **cable)
