"""All 144 ZPW-2000A codes in noise, and the time to notice a change."""

import numpy as np

from benchmarks.measure import report
from benchmarks.study_track_circuits.runs import Plan, run
from wayside import Result
from wayside.families.track_circuit.systems import SYSTEMS
from wayside_drivers.track_circuit.site import Circuit, Site

_SYSTEM = SYSTEMS["zpw2000"]
CODES = [
    (round(band_hz + offset_hz, 1), tone_hz)
    for band_hz in _SYSTEM.bands_hz
    for offset_hz in _SYSTEM.offsets_hz
    for tone_hz in _SYSTEM.fixed_tones_hz
]
_BAND_HZ = 80
"""In-band means within 40 Hz of the carrier: the shift and the highest tone, on each side."""
_LEVEL_MV, _RATE_HZ = 500, 32000


def study(plan: Plan) -> None:
    right, trials = _right(plan.seeds(10), 10, 0.5)
    report("codes right from 0.5 s at 10 dB", f"{right} of {trials}", "guessing: 1 in 144", "all", right == trials)
    for duration_s in (0.1, 0.2, 0.3, 0.4, 0.5):
        right, trials = _right(plan.seeds(3, 100), 30, duration_s)
        print(f"       from {duration_s:g} s at 30 dB: {right} of {trials} (a public decoder needs 0.11 s)")
    delays_s, wrong = _changes(plan.seeds(3, 200))
    measured = (
        f"median {np.median(delays_s):.2f} s, worst {max(delays_s):.2f} s of {len(delays_s)}; {wrong} wrong codes"
    )
    report("a change of code at 10 dB", measured, "the window is 0.5 s", "1 s", max(delays_s) <= 1 and not wrong)


def _decode(seed: int, circuits: list[Circuit], snr_db: float, duration_s: float) -> list[list[Result]]:
    noise_mv = _LEVEL_MV * 10 ** (-snr_db / 20) * np.sqrt(_RATE_HZ / 2 / _BAND_HZ)
    site = Site(seed=seed, system="zpw2000", circuits=circuits, noise_mv=noise_mv, full_scale_v=20, relay=False)
    results = run(site, duration_s, {"track-code": {"system": "zpw2000"}}, "code")["track-code"]
    return [[result for result in results if result.channel == channel] for channel in range(len(circuits))]


def _circuits() -> list[Circuit]:
    return [Circuit(carrier_hz=hz, tone_hz=tone_hz, clear_mv=_LEVEL_MV, phase_jump_rad=0) for hz, tone_hz in CODES]


def _codes(results: list[Result]) -> list[tuple[float, float]]:
    return [(result.fields["carrier_hz"], result.fields["tone_hz"]) for result in results]


def _right(seeds: range, snr_db: float, duration_s: float) -> tuple[int, int]:
    right = [
        _codes(results) == [code]
        for seed in seeds
        for code, results in zip(CODES, _decode(seed, _circuits(), snr_db, duration_s), strict=True)
    ]
    return sum(right), len(right)


def _changes(seeds: range) -> tuple[list[float], int]:
    delays_s, wrong = [], 0
    for seed in seeds:
        random, circuits = np.random.default_rng(seed), _circuits()
        for circuit in circuits:
            others_hz = [tone_hz for tone_hz in _SYSTEM.fixed_tones_hz if tone_hz != circuit.tone_hz]
            circuit.tone_changes = [(random.uniform(1, 2), float(random.choice(others_hz)))]
        for circuit, code, results in zip(circuits, CODES, _decode(seed, circuits, 10, 4), strict=True):
            (at_s, tone_hz), codes = circuit.tone_changes[0], _codes(results)
            new = (code[0], tone_hz)
            wrong += sum(found not in (code, new) for found in codes)
            delays_s.append(results[codes.index(new)].sample / _RATE_HZ - at_s if new in codes else np.inf)
    return delays_s, wrong
