"""The results of García et al., from raw samples."""

import math

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measure import OUT, report
from benchmarks.study_barrier.trial import SEED, run
from wayside.families.barrier.geometry import AXIAL
from wayside_criteria.barrier.correlator import Correlator
from wayside_drivers.barrier.scene import Optics, Scene, Thing
from wayside_drivers.barrier.simulator import BarrierSimulator, SimulatorSettings

IDEAL = {"output": "samples", "spread": 0, "saturation": 1e6, "outer_emitters": True, "seed": SEED}
WEATHER = {
    "fog down to 25 m": [{"at_s": 0.5, "visibility_m": 2000}, {"at_s": 5, "visibility_m": 25}],
    "sun up to 55 times a beam": [{"at_s": 0.5}, {"at_s": 5, "sun": 55}],
}


def correlated(periods: int, **scene: object) -> tuple[np.ndarray, np.ndarray]:
    """The time and the beams' peaks of each period."""
    simulator = BarrierSimulator(SimulatorSettings(**IDEAL, **scene))
    stream = simulator.open()
    correlator = Correlator(simulator.settings, stream.channels)
    ends, peaks = zip(*correlator.feed(next(simulator.blocks(periods * correlator.period))), strict=True)
    return np.array(ends) / stream.rate_hz, np.array(peaks)[:, :3]


def peak_and_period() -> None:
    times_s, peaks = correlated(100, receivers=4, snr_db=120, sky=[{"visibility_m": 1e9}])
    period_ms = np.diff(times_s) * 1e3
    report(
        "the peak for L = 256",
        f"{peaks.min():.1f} to {peaks.max():.1f}, every {period_ms.min():.3f} to {period_ms.max():.3f} ms",
        "the paper",
        "1024 every 5.12 ms",
        np.allclose(peaks, 1024, atol=0.1) and np.allclose(period_ms, 5.12),
    )


def short_code_in_noise() -> None:
    dead = [{"part": "emitter", "number": number} for number in (3, 4, 5)]
    _, peaks = correlated(4000, receivers=8, code_length=64, snr_db=-12, defects=dead)
    cut = np.isin(Scene(receivers=8).emitters(8), (3, 4, 5))
    detected, imagined = (peaks[:, ~cut] > 128).mean(), (peaks[:, cut] > 128).mean()
    error = math.erfc(128 / (0.5 * 10**0.6 * math.sqrt(512)) / math.sqrt(2)) / 2
    report(
        "L = 64 at −12 dB, one period against 2L",
        f"{detected:.2%} of lit beams detected, {imagined:.2%} of cut ones taken for lit",
        f"theory: {1 - error:.2%} and {error:.2%}",
        "99% and 1%",
        detected > 0.99 and imagined < 0.01,
    )
    cubes = [Thing(along_m=0.5 + n / 27, across_m=0.5 + 0.65 * n, at_s=n + 0.5, until_s=n + 0.7) for n in range(20)]
    trial = run(
        20, {"code_length": 64}, receivers=8, code_length=64, snr_db=-12, objects=cubes, output="samples", seed=SEED
    )
    found, false = trial.outcomes()["found"], trial.false_alarms()
    report(
        "L = 64 at −12 dB, the criterion",
        f"{found} of 20 cubes, {false} false",
        "none",
        "all, none",
        (found, false) == (20, 0),
    )


def beams_cut() -> None:
    rng, counts = np.random.default_rng(SEED), []
    for _ in range(2000):
        cube = Thing(
            along_m=rng.uniform(1, 2.75),
            across_m=rng.uniform(0.25, 13.75),
            turned_deg=rng.choice([0, rng.uniform(0, 90)]),
        )
        scene = Scene(receivers=16, objects=[cube])
        counts.append(int((Optics(scene).light(np.zeros(1), 0.0, rng)[0][0] == 0)[scene.beams(16)].sum()))
    report(
        "beams cut by a 50 cm cube",
        f"{min(counts)} to {max(counts)}",
        "2 with axial beams alone",
        "6 or more",
        min(counts) >= 6,
    )


def thresholds() -> None:
    figure = Figure(figsize=(11, 6), dpi=100, layout="constrained")
    cube = Thing(along_m=0.87, across_m=7, at_s=5.5, until_s=6)
    for axes, (name, sky) in zip(figure.subplots(2, sharex=True), WEATHER.items(), strict=True):
        scores = {}
        for threshold in ("fixed", "line", "kalman"):
            looks: list[tuple[float, float, float]] = []

            def note(time_s, view, looks=looks):
                looks.append((time_s, view.peak[AXIAL, 3], view.threshold[AXIAL, 3]))

            scene = {"receivers": 8, "output": "samples", "snr_db": 0, "sky": sky, "objects": [cube], "seed": SEED}
            trial = run(7, {"threshold": threshold}, note, **scene)
            wrong_s = sum(
                end - at - max(0, min(end, cube.until_s + 0.25) - max(at, cube.at_s))
                for at, end, change in trial.states()
                if change["state"] == "obstacle"
            )
            scores[threshold] = (wrong_s, trial.outcomes()["found"])
            times_s, peaks, limits = zip(*looks, strict=True)
            axes.plot(times_s, limits, label=f"{threshold} threshold")
        axes.plot(times_s, peaks, "k.", markersize=3, label="peak")
        axes.set(title=f"{name}, 0 dB, a cube from 5.5 to 6 s (simulated)", ylabel="axial beam of receiver 3")
        axes.legend(loc="upper right", ncols=2)
        told = {
            key: f"{key} {wrong_s:.2f} s falsely cut, cube {'found' if found else 'not told apart'}"
            for key, (wrong_s, found) in scores.items()
        }
        met = scores["fixed"][0] > 0.5 and all(scores[key][0] < 1e-9 and scores[key][1] for key in ("line", "kalman"))
        report(f"{name} at 0 dB", f"{told['kalman']}; {told['line']}", told["fixed"], "only the fixed one fails", met)
    axes.set_xlabel("time (s)")
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / "barrier-thresholds.png")


def main() -> None:
    peak_and_period()
    short_code_in_noise()
    beams_cut()
    thresholds()
