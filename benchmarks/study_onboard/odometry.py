"""Speed and distance from simulated eddy-current sensors."""

import numpy as np

from benchmarks.measure import report
from wayside_agent.engine import Engine
from wayside_criteria.onboard.eddy_speed import EddySpeed
from wayside_drivers.onboard.scenario import Scenario
from wayside_drivers.onboard.simulator import record

LINE = {"geographic": False, "tracks": [{"id": "line", "points": [[0, 0], [20_000, 0]]}]}
SPEEDS_KMH = (5, 10, 20, 40, 80, 108, 140, 200)
"""At 108 km/h, clamps 0.6 m apart pass at the 50 Hz of the hum."""
_JOURNEY = [(0, 0), (3, 0), (40, 110), (120, 110), (150, 30), (170, 30), (180, 0), (190, 0), (260, 200), (305, 200)]


def speeds_of(speeds: list[tuple[float, float]], seed: int, outages: list[dict] | None = None):
    """Each record's time, its fields, and the true distance and speed. The criterion is not told the clamp spacing."""
    generator = np.random.default_rng([seed, 3])
    eddy = {"clamp_spacing_m": generator.uniform(0.56, 0.68), "noise": generator.uniform(0.05, 0.3)}
    length_m = 100 + float(np.trapezoid(*np.transpose(speeds)[::-1])) / 3.6
    scenario = {"map": LINE, "speeds": speeds, "length_m": length_m, "seed": seed}
    eddy |= {"both_rails": False, "outages": outages or []}
    simulator, block = record(Scenario.model_validate({**scenario, "eddy": eddy}))
    results = [result for result in Engine(EddySpeed, {}, simulator.stream).run([block]) if result.kind == "speed"]
    times_s = np.array([result.sample for result in results]) / block.rate_hz
    return times_s, [result.fields for result in results], *simulator.journey.at(times_s)


def speed_errors(kmh: float, seed: int, one_sensor: bool) -> np.ndarray:
    """Of every record of a steady run: from 3 s on, or from the moment that one sensor fails, after 60 m."""
    from_s = max(5.0, 3.6 * 60 / kmh) if one_sensor else 3.0
    outages = [{"channel": seed % 2, "from_s": from_s}] if one_sensor else []
    times_s, records, _, true_mps = speeds_of([(0, kmh), (from_s + 20, kmh)], seed, outages)
    errors = np.array([fields["speed_kmh"] for fields in records]) / (3.6 * true_mps) - 1
    # A record that is missing counts as wholly wrong.
    return np.concatenate([errors[times_s >= from_s], np.ones(max(0, 99 - int(np.sum(times_s >= from_s))))])


def distance_error(seed: int) -> tuple[float, float]:
    """Metres run and metres wrong, from rest to rest with a stop on the way."""
    _, records, true_m, _ = speeds_of([*_JOURNEY, (390, 0), (394, 0)], seed)
    return float(true_m[-1]), records[-1]["distance_m"] - float(true_m[-1])


def throttle_error_kmh(seed: int, one_sensor: bool) -> float:
    """The worst record as the vehicle goes from 30 km/h to 60 and back at 0.8 m/s², with no easing."""
    speeds = [(0, 30), (14, 30), (24.4, 60), (30, 60), (40.4, 30), (46, 30)]
    times_s, records, _, true_mps = speeds_of(speeds, seed, [{"channel": 1, "from_s": 8}] * one_sensor)
    return float(np.abs([fields["speed_kmh"] for fields in records] - 3.6 * true_mps)[times_s > 3].max())


def run(runs: int = 10, first_seed: int = 200_000) -> None:
    for one_sensor, limit in ((False, 0.005), (True, 0.02)):
        errors = {
            kmh: np.concatenate([speed_errors(kmh, first_seed + 100 * kmh + run, one_sensor) for run in range(runs)])
            for kmh in SPEEDS_KMH
        }
        worst, every = {kmh: np.abs(found).max() for kmh, found in errors.items()}, np.concatenate([*errors.values()])
        report(
            f"speed from {'one sensor' if one_sensor else 'two sensors'}, worst of {len(every)} records (simulated)",
            f"{max(worst.values()):.2%}, RMS {np.sqrt(np.mean(every**2)):.3%}; by km/h: "
            + ", ".join(f"{kmh}: {error:.2%}" for kmh, error in worst.items()),
            "the simulator's truth",
            f"{limit:.1%}",
            max(worst.values()) <= limit,
        )
        lag_kmh = max(throttle_error_kmh(first_seed + run, one_sensor) for run in range(runs))
        print(f"       just after a sudden change of throttle (simulated): {lag_kmh:.1f} km/h at worst", flush=True)
    journeys = [distance_error(seed) for seed in range(first_seed, first_seed + runs)]
    run_m, wrong_m = max(journeys, key=lambda journey: abs(journey[1]))
    report(
        f"distance over {run_m / 1000:.1f} km, worst of {runs} journeys (simulated)",
        f"{abs(wrong_m) / run_m:.3%} ({wrong_m:+.1f} m)",
        "the simulator's truth",
        "0.1% over 10 km",
        abs(wrong_m) <= 0.001 * run_m and run_m >= 10_000,
    )
