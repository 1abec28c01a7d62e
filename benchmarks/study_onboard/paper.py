"""The figures of Broquetas et al. beside ours. All of ours are simulated or from theory."""

import math

import numpy as np

from benchmarks.measure import report
from wayside_agent.engine import Engine
from wayside_criteria.onboard.gyro_turnout import GyroTurnout
from wayside_criteria.onboard.listed_turnouts import ListedTurnouts
from wayside_criteria.onboard.matched_filter import Errors, tail
from wayside_criteria.onboard.plain_threshold import PlainThreshold, filtered_sigma_dps, sigmas_for
from wayside_criteria.onboard.turnouts import TurnoutSettings
from wayside_drivers.onboard.scenario import GyroModel, Scenario
from wayside_drivers.onboard.sensors import GYRO_RATE_HZ, GyroErrors
from wayside_drivers.onboard.simulator import record

NOISE = 0.04
TURNOUT = {"id": "W1", "at_m": 60.0, "radius_m": 265.0, "arc_m": 30.0, "side": "left", "straight_m": 0.0}
_RUN_M = 170.0
_SIMULATED_DB = {(5, "ideal"): 36.68, (5, "sign"): 36.19, (50, "ideal"): 46.5, (50, "sign"): 46.0}


def _db(ratio: float) -> float:
    return 20 * math.log10(ratio)


def into_the_loop(kmh: float, seed: int, **gyro: float):
    run = {"start": {"track": "west", "offset_m": 90}, "switches": {"W1": "left"}, "seed": seed}
    speeds = [(0, kmh), (3.6 * _RUN_M / kmh, kmh)]
    return record(
        Scenario.model_validate({"signal": "gyro", "speeds": speeds, "gyro": {"wander_mm": 0, **gyro}, **run})
    )


def decide(kmh: float, detector: str, seed: int, **gyro: float) -> dict:
    simulator, block = into_the_loop(kmh, seed, **gyro)
    results = Engine(GyroTurnout, {"turnouts": [TURNOUT], "detector": detector}, simulator.stream).run([block])
    (fields,) = [result.fields for result in results if result.kind == "turnout"]
    return fields


def theory_db(kmh: float) -> float:
    """2E/N0 of the template: the yaw rate of two arcs, seen by a body on bogies 10 m apart."""
    step_m, speed_mps = 0.05, kmh / 3.6
    heading_deg = TurnoutSettings(turnouts=[TURNOUT]).turnouts[0].heading_deg(np.arange(0, 80, step_m), 10.0)
    yaw_dps = np.diff(heading_deg) / step_m * speed_mps
    return 10 * math.log10(2 * np.sum(yaw_dps**2) * step_m / speed_mps / NOISE**2)


def output_noise(kmh: float, detector: str, runs: int, seed: int) -> float:
    """The RMS of the filter's output, in expected peaks, over the windows of trains that stay on the straight."""
    settings, squares = TurnoutSettings(turnouts=[TURNOUT], detector=detector), []
    gyro, step_s = GyroErrors(GyroModel(), np.random.default_rng(seed)), 1 / GYRO_RATE_HZ
    steps_m = np.full(round(3.6 * _RUN_M / kmh / step_s), kmh / 3.6 * step_s)
    for _ in range(runs):
        watch = ListedTurnouts(settings, 1, GYRO_RATE_HZ)
        watch.add(steps_m, gyro.applied_to(0 * steps_m) * step_s, step_s)
        (decision,) = watch.decide(watch.due(False), Errors(NOISE, 0.0, 3.0, 1.0))
        assert decision.diverted is False
        squares.append(np.mean(decision.output.values**2))
    return math.sqrt(np.mean(squares))


def simulated_db(kmh: float, detector: str, runs: int, seed: int) -> float:
    """As in the paper: the peak of a diverted train over the noise at the filter's output."""
    peak = np.mean([decide(kmh, detector, seed + run)["peak"] for run in range(max(2, runs // 50))])
    return _db(peak / output_noise(kmh, detector, runs, seed))


def plain_figures(seconds: int, seed: int) -> list[tuple[str, float, float, float, str]]:
    """What, ours as measured, ours in theory, the paper's, and the unit."""
    gyro, plain = GyroErrors(GyroModel(), np.random.default_rng(seed)), PlainThreshold(GYRO_RATE_HZ)
    sigma = float(np.std([plain.low_pass(gyro.applied_to(np.zeros(100))) for _ in range(seconds)]))
    # From 12 to 28 m beyond the toe the whole body is on the first arc.
    on_arc = slice(round(72 / 5 * 3.6 * GYRO_RATE_HZ), round(88 / 5 * 3.6 * GYRO_RATE_HZ))
    signal = float(np.mean([into_the_loop(5, seed + run)[1].samples[on_arc] for run in range(seconds // 200)]))
    z = sigmas_for(1e-9)
    measured, theory = (
        (noise, z * noise, rate, _db(rate / noise), tail(rate / noise - z), _db(2 * z), 5 * 2 * z * noise / rate)
        for noise, rate in ((sigma, signal), (filtered_sigma_dps(NOISE), math.degrees(5 / 3.6 / 265)))
    )
    names = ("σ", "threshold for 1e-9", "signal", "S/N", "miss chance", "S/N for 1e-9 both ways", "speed for that")
    paper, units = (0.0317, 0.19, 0.3, 19.52, 2.6e-4, 21.58, 6.3), ("°/s", "°/s", "°/s", "dB", "", "dB", "km/h")
    return list(zip(names, measured, theory, paper, units, strict=True))


def apart_db(ours: float, paper: float, unit: str) -> float:
    """Two chances are as far apart as the margins over the noise that give them."""
    if unit == "dB":
        return abs(ours - paper)
    return abs(_db(ours / paper if unit else sigmas_for(ours) / sigmas_for(paper)))


def run(runs: int = 1500, seed: int = 100_000) -> None:
    for what, measured, theory, paper, unit in plain_figures(20_000, seed):
        report(
            f"plain threshold at 5 km/h, {what}",
            f"{measured:.4g} {unit} simulated, {theory:.4g} in theory",
            f"the paper's {paper:g}",
            "within 1 dB",
            max(apart_db(measured, paper, unit), apart_db(theory, paper, unit)) <= 1,
        )
    for kmh, paper in ((5, 36.87), (50, 46.87)):
        ours = theory_db(kmh)
        what = f"matched filter in theory, {kmh} km/h"
        report(what, f"{ours:.2f} dB", f"the paper's {paper}", "within 1 dB", abs(ours - paper) <= 1)
    for (kmh, detector), paper in _SIMULATED_DB.items():
        ours, own = simulated_db(kmh, detector, runs, seed + kmh), theory_db(kmh) - 0.5 * (detector == "sign")
        report(
            f"{detector} filter, {kmh} km/h (simulated)",
            f"{ours:.2f} dB; its record says {decide(kmh, detector, seed)['expected_snr_db']:.2f}",
            f"the paper's {paper}; our template's {own:.2f}",
            "within 1 dB and 0.5 dB",
            abs(ours - paper) <= 1 and abs(ours - own) <= 0.5,
        )
    field_db = np.mean([decide(28.8, "sign", seed + run, wander_mm=2.0)["snr_db"] for run in range(20)])
    print(f"       sign filter, 28.8 km/h (simulated): {field_db:.1f} dB | the paper's field trial: 41.3", flush=True)
