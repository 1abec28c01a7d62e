"""A day of changing weather, with a cube now and then to show that the barrier is awake."""

from collections import Counter

import numpy as np

from benchmarks.measure import report
from benchmarks.study_barrier.placements import RECEIVERS, random_cube
from benchmarks.study_barrier.trial import SEED, Record, Trial, run

SKIES = {
    "clear": {"visibility_m": (6000, 60_000), "sun": (0.1, 10)},
    "fog": {"visibility_m": (9, 300)},
    "rain": {"visibility_m": (300, 4000), "flicker": (0.03, 0.2)},
    "snow": {"visibility_m": (40, 1000), "flicker": (0.05, 0.2), "flakes_hz": (0.5, 10)},
    "low sun": {"visibility_m": (3000, 60_000), "sun": (10, 160)},
    "sun through fog": {"visibility_m": (30, 500), "sun": (5, 60)},
}
"""Each range is drawn evenly in its logarithm."""


def weather(seconds: float, spell_s: float, rng: np.random.Generator) -> list[Record]:
    """Spells of one kind, within which it gusts: each change takes from a 3000th to a fifth of a spell."""
    sky: list[Record] = [{}]
    at_s = 1.0
    for spell, kind in enumerate(rng.permutation(np.resize(list(SKIES), round(seconds / spell_s))), 1):
        while at_s < spell * spell_s:
            at_s += spell_s * np.exp(rng.uniform(np.log(1 / 3000), np.log(1 / 5)))
            sky.append({"at_s": at_s} | {key: np.exp(rng.uniform(*np.log(ends))) for key, ends in SKIES[kind].items()})
    return sky


def scene_of(seconds: float, spell_s: float, cubes: int) -> Record:
    rng = np.random.default_rng(SEED)
    starts_s = (np.arange(cubes) + rng.uniform(0.3, 0.6, cubes)) * seconds / cubes
    objects = [random_cube(rng).model_copy(update={"at_s": at_s, "until_s": at_s + 0.5}) for at_s in starts_s]
    sky = weather(seconds, spell_s, rng)
    return {
        "receivers": RECEIVERS,
        "snr_db": 0,
        "sky": sky,
        "sun_on": list(range(3, 13)),
        "objects": objects,
        "seed": SEED,
    }


def summary(trial: Trial) -> str:
    outcomes = ", ".join(f"{count} {name}" for name, count in sorted(trial.outcomes().items()))
    return f"{trial.false_alarms()} false, unknown {trial.share_of('unknown'):.1%} of the time; cubes: {outcomes}"


def whole_day() -> None:
    trial = run(86_400, **scene_of(86_400, 900, 288))
    met = trial.false_alarms() == 0 and not trial.outcomes()["missed"]
    report("24 hours of weather", summary(trial), "the thresholds below", "none false, none missed", met)
    print(f"       degraded: {dict(Counter(alarm['cause'] for alarm in trial.alarms('degraded')))}")


def compare_thresholds() -> None:
    scene = scene_of(1800, 60, 180)
    for threshold in ("fixed", "line", "kalman"):
        trial = run(1800, {"threshold": threshold}, **scene)
        print(f"       30 minutes of weather 15 times as fast, {threshold}: {summary(trial)}")


def against_raw_samples() -> None:
    scene = scene_of(72, 12, 36)
    raw, peaks = (run(72, output=output, **scene) for output in ("samples", "peaks"))
    times_s = np.arange(0.1, 72, 0.01)
    states = []
    for trial in (raw, peaks):
        starts_s, _, changes = zip(*trial.states(), strict=True)
        states.append(np.array([change["state"] for change in changes])[np.searchsorted(starts_s, times_s) - 1])
    agreement = np.mean(states[0] == states[1])
    report(
        "72 s of weather 75 times as fast, from raw samples",
        f"{summary(raw)}; the same state as from peaks {agreement:.1%} of the time",
        f"from peaks: {summary(peaks)}",
        "none false, 95% the same",
        raw.false_alarms() == 0 and agreement >= 0.95,
    )


def an_hour() -> None:
    cube = {"along_m": 1.9, "across_m": 6.0, "at_s": 5}
    scene = scene_of(3700, 300, 1)
    stays = run(3700, **scene | {"objects": [cube | {"until_s": 3605}]})
    ends_s = [record["t"] for record in stays.records if record["kind"] == "obstacle" and not record["active"]]
    measured = f"raised at {stays.alarms()[0]['t']:.2f} s, ended at {', '.join(f'{end_s:.2f}' for end_s in ends_s)} s"
    met = len(ends_s) == 1 and ends_s[0] > 3605
    report("a cube from 5 to 3605 s, in that weather", measured, "none", "one unbroken alarm", met)
    creeps = run(3700, receivers=RECEIVERS, snr_db=0, objects=[cube | {"creep_s": 3600}], seed=SEED)
    covered = (creeps.alarms()[0]["t"] - 5) / 3600 if creeps.alarms() else np.inf
    met = creeps.states()[-1][2]["state"] == "obstacle"
    report("a cube that creeps in over an hour", f"raised with {covered:.0%} of the light gone", "none", "raised", met)


def main() -> None:
    against_raw_samples()
    compare_thresholds()
    an_hour()
    whole_day()
