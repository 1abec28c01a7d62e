"""Detection against the strength of the harmonic, at one false-alarm rate and a window of 1 s."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from benchmarks.measure import OUT, report
from benchmarks.study_track_circuits.runs import Plan, run
from wayside_drivers.track_circuit.contact import KNEE_V, harmonic_v
from wayside_drivers.track_circuit.site import Circuit, Film, Site, Traction
from wayside_drivers.traffic import Run, Timetable

CHANCE = 1e-3
"""Of a false detection, in one window."""
_REFERENCE_S, _END_S = 30, 124
_LOSSES_DB = np.arange(6, 48, 1.5)
_FULL_MV = 1000 * abs(float(harmonic_v(np.array([0.38]), 1.0, KNEE_V["rust"])[0]))
_COMMON: dict[str, float] = {"carrier_hz": 2000, "reference_s": _REFERENCE_S, "window_s": 1}
_CRITERIA: dict[str, dict[str, float]] = {
    "track-circuit": {"carrier_hz": 2000},
    "third-harmonic": _COMMON,
    "coherent-harmonic": _COMMON | {"false_alarms_per_day": CHANCE * 5 * 86400},
}
_LABELS = {"track-circuit": "receiver", "third-harmonic": "C1", "coherent-harmonic": "coherent"}


def study(plan: Plan) -> None:
    figure = Figure(figsize=(11, 4.2), dpi=100, layout="constrained")
    conditions = {
        "white noise only": (0.0, Traction()),
        "with 0.3% emitter distortion and 5 mV of DC traction": (0.003, Traction(line_mv=5, mains_file=plan.mains)),
    }
    strengths_mv = _FULL_MV * 10 ** (-_LOSSES_DB / 20)
    for axis, (title, condition) in zip(figure.subplots(1, 2, sharey=True), conditions.items(), strict=True):
        # Half of the channels have no harmonic, so the false-alarm rate is measured under the very same traction.
        scores = _scores(plan.seeds(8), np.append(_LOSSES_DB, np.full(len(_LOSSES_DB), 300)), *condition)
        trials = {name: rows[: len(_LOSSES_DB)] for name, rows in scores.items()}
        quiet = {name: rows[len(_LOSSES_DB) :] for name, rows in scores.items()}
        needed_mv = {}
        for name, label in _LABELS.items():
            limit = 1 if name == "track-circuit" else np.quantile(quiet[name], 1 - CHANCE)
            found = (trials[name] > limit).mean(axis=1)
            axis.semilogx(strengths_mv, 100 * found, ".-", label=label)
            needed_mv[name] = _needed_mv(strengths_mv, found)
        axis.set(title=title, xlabel="the contact's third harmonic (mV)")
        axis.xaxis.set_major_formatter("{x:g}")
        axis.grid(alpha=0.3)
        gain_db = 20 * np.log10(needed_mv["third-harmonic"] / needed_mv["coherent-harmonic"])
        measured = f"{needed_mv['coherent-harmonic']:.2f} mV, {gain_db:.1f} dB less"
        baseline = f"C1 {needed_mv['third-harmonic']:.2f} mV"
        report(f"harmonic for 90% detection, {title}", measured, baseline, "6 dB less", gain_db >= 6)
        passed = quiet["coherent-harmonic"] > 1
        print(
            f"       its own threshold, set for {CHANCE:g}, is passed in {passed.mean():.1e} of {passed.size} windows"
        )
    figure.axes[0].set_ylabel("windows with a detection (%)")
    figure.axes[0].legend()
    figure.suptitle(f"A train on rust with a residual of 380 mV: 1 s windows, {CHANCE:.1%} of them false (simulated)")
    figure.savefig(OUT / "harmonic-sensitivity.png")


def _scores(
    seeds: range, losses_db: NDArray[np.float64], distortion: float, traction: Traction
) -> dict[str, NDArray[np.float64]]:
    """By criterion, channels × windows under the train: the value over the threshold."""
    film = Film(from_m=-100, to_m=9000, roughness=0)
    circuits = [
        Circuit(to_m=5000, carrier_hz=2000, films=[film], distortion=distortion, harmonic_loss_db=loss_db)
        for loss_db in losses_db
    ]
    timetable = Timetable(runs=[Run(at_s=_REFERENCE_S + 1)])
    scores: dict[str, list[list[float]]] = defaultdict(lambda: [[] for _ in circuits])
    for seed in seeds:
        site = Site(seed=seed, circuits=circuits, timetable=timetable, traction=traction, noise_mv=20, relay=False)
        for name, results in run(site, _END_S, _CRITERIA, "harmonic", "level").items():
            for result in results:
                if result.sample > (_REFERENCE_S + 4) * site.rate_hz:
                    fields = result.fields
                    score = 160 / fields["rms_mv"] if "rms_mv" in fields else fields["value"] / fields["threshold"]
                    scores[name][result.channel or 0].append(score)
    return {name: np.array(rows) for name, rows in scores.items()}


def _needed_mv(strengths_mv: NDArray[np.float64], found: NDArray[np.float64]) -> float:
    """Where detection first falls through 90%, going from the strongest harmonic down."""
    index = int(np.argmax(found < 0.9))
    if index == 0:
        return np.inf
    pair = [index, index - 1]
    return float(np.exp(np.interp(0.9, found[pair], np.log(strengths_mv[pair]))))
