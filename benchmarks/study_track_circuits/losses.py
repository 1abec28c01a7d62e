"""How soon each criterion finds a lost train: by film, carrier and compensation."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measure import report
from benchmarks.study_track_circuits import lines
from benchmarks.study_track_circuits.runs import Plan, run
from wayside.families.track_circuit.systems import SYSTEMS
from wayside_drivers.track_circuit._solved_line import line_of
from wayside_drivers.track_circuit.relay import reads_clear
from wayside_drivers.track_circuit.scenarios import draw_film
from wayside_drivers.track_circuit.site import Site
from wayside_drivers.traffic import Run, Timetable

_CRITERIA = ("shunt-loss", "coherent-harmonic", "third-harmonic")
_FILMS, _BANDS_HZ = ("rust", "leaves", "linear"), SYSTEMS["um71"].bands_hz
_TRIALS = 40
_LEAST_M, _WITHIN_S, _LOW = 40.0, 2.0, 0.9
_STEP_S = 0.02
_HARDER = {
    "a smooth linear film": {"roughness": 0.0},
    "a linear film under the first train that the box sees": {},
    "rust, level over 90%": {"share": (0.94, 0.99), "film": "rust"},
    "linear film, level over 90%": {"share": (0.94, 0.99)},
}
"""Beyond the target: a contact that never varies, a circuit not yet learnt, and films that barely lower the level."""


class Loss(NamedTuple):
    start_s: float
    end_s: float
    allowed_s: float
    never_dropped: bool


def draw_site(
    seed: int,
    plan: Plan,
    film: str,
    band_hz: float,
    compensated: bool,
    share: tuple[float, float] = (0.35, 0.85),
    **changes: Any,
) -> tuple[Site, float]:
    """One train. The film is a patch inside the circuit, or covers one of its ends, or all of it."""
    random = np.random.default_rng(seed)
    system = ("um71", "tvm300", "zpw2000")[seed % 3]
    circuit = lines.circuit_on(random, plan, system, band_hz)
    assert circuit.network
    circuit.network.capacitor_uf = random.choice([25, 40]) if compensated else 0
    speed_kmh, length_m = lines.log_uniform(random, 15, 160), lines.log_uniform(random, 20, 150)
    from_m = -300 if random.random() < 0.35 else random.uniform(20, circuit.to_m - length_m - 160)
    to_m = (
        circuit.to_m + 300 if random.random() < 0.4 else random.uniform(max(0, from_m) + length_m + 100, circuit.to_m)
    )
    changes["residual_mv"] = random.uniform(*share) * circuit.clear_mv
    circuit.films = [draw_film(random, film, from_m, to_m).model_copy(update=changes)]
    train = Run(at_s=15, at_m=-40, speed_kmh=speed_kmh, length_m=length_m)
    site = lines.site_of(seed, random, plan, system, [circuit], [train])
    return site, train.occupies(0, min(to_m, circuit.to_m + 30))[1] + 4


def losses(site: Site, duration_s: float, under: float) -> Iterator[Loss]:
    """Where a perfect receiver reads clear, with an axle between the tuning units, for over 40 m."""
    time_s, [train] = np.arange(0, duration_s, _STEP_S), site.timetable.runs
    state = line_of(site, 0, site.random(0)).at(time_s)
    clear = reads_clear(state.level_v)
    lost = state.train & clear & (state.level_v < under * state.level_v[0])
    travel_s = _LEAST_M / (train.speed_kmh / 3.6)
    for start, stop in np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2):
        if (stop - start) * _STEP_S > travel_s:
            yield Loss(start * _STEP_S, stop * _STEP_S, max(_WITHIN_S, travel_s), bool(clear[:start].all()))


def study(plan: Plan) -> None:
    rows: dict[str, Counter[str]] = defaultdict(Counter)
    cells: dict[str, Counter[str]] = defaultdict(Counter)
    for index, (film, band_hz, compensated) in enumerate(product(_FILMS, _BANDS_HZ, (False, True))):
        for seed in plan.seeds(_TRIALS, 100 * index):
            site, duration_s = draw_site(seed, plan, film, band_hz, compensated)
            track = "compensated" if compensated else "plain"
            for loss, found in _trial(site, duration_s, _LOW):
                pair = "1700 and 2000 Hz" if band_hz < 2100 else "2300 and 2600 Hz"
                start = "the receiver had not dropped" if loss.never_dropped else "after a drop"
                for row in ("all", film, f"{film}, {pair}, {track}", start):
                    rows[row].update(found)
                cells[f"{film}, {band_hz:g} Hz, {track}"].update(found)
                if "shunt-loss" not in found:
                    [train], [lying] = site.timetable.runs, site.circuits[0].films
                    what = f"{train.length_m:.0f} m at {train.speed_kmh:.0f} km/h, roughness {lying.roughness:.2f}"
                    print(
                        f"       late or missed: seed {seed}, {film}, {band_hz:g} Hz, {track}, {what}, {start}",
                        flush=True,
                    )
    for index, (name, changes) in enumerate(_HARDER.items()):
        for seed in plan.seeds(_TRIALS, 5000 + 100 * index):
            asked: dict[str, Any] = {
                "film": "linear",
                "band_hz": _BANDS_HZ[seed % 4],
                "compensated": seed % 8 > 3,
            } | changes
            for _, found in _trial(*draw_site(seed, plan, **asked), 1.0 if "share" in changes else _LOW, bool(changes)):
                rows[name].update(found)
    print(f"| losses | count | {' | '.join(_CRITERIA)} | shunt-loss, up to 10 s later |\n" + "|---" * 6 + "|")
    for name, row in sorted(rows.items()):
        shares = " | ".join(f"{row[column] / row['losses']:.1%}" for column in (*_CRITERIA, "later"))
        print(f"| {name} | {row['losses']} | {shares} |")
    print("       by carrier:", "; ".join(f"{name}: {n['shunt-loss']} of {n['losses']}" for name, n in cells.items()))
    for film in _FILMS:
        row = rows[film]
        measured, baseline = f"{row['shunt-loss']} of {row['losses']}", f"coherent {row['coherent-harmonic']}"
        report(f"losses on {film} found in time", measured, baseline, "99%", row["shunt-loss"] >= 0.99 * row["losses"])


def _after_two_clean_trains(site: Site) -> dict[str, Any]:
    """What `shunt-loss` has learnt once two trains have entered this circuit before the film came."""
    states: dict[str, Any] = {}
    circuits = [site.circuits[0].model_copy(update={"films": []})]
    for turn, speed_kmh in enumerate((70, 140), 1):
        timetable = Timetable(runs=[Run(at_s=15, speed_kmh=speed_kmh, length_m=40)])
        earlier = site.model_copy(
            update={"circuits": circuits, "timetable": timetable, "seed": site.seed + turn * 10**6}
        )
        run(earlier, 15.9, {"shunt-loss": lines.settings_of(site)}, states=states)
    return states


def _trial(site: Site, duration_s: float, under: float, has_history: bool = True) -> Iterator[tuple[Loss, list[str]]]:
    """Each loss, and the criteria whose alarm was active in time."""
    lost = list(losses(site, duration_s, under))
    if not lost:
        return
    criteria = dict.fromkeys(_CRITERIA, lines.settings_of(site))
    states = _after_two_clean_trains(site) if has_history else {}
    until_s = min(duration_s, lost[-1].start_s + lost[-1].allowed_s + 10)
    results = run(site, until_s, criteria, "loss_of_shunt", states=states)
    raised = {name: lines.alarms(changes, site.rate_hz) for name, changes in results.items()}
    for loss in lost:
        firsts_s = {
            name: min((a for a, b, _ in spans if b > loss.start_s), default=np.inf) for name, spans in raised.items()
        }
        found = [name for name, first_s in firsts_s.items() if first_s <= loss.start_s + loss.allowed_s]
        yield loss, ["losses", *found, *["later"] * bool(firsts_s["shunt-loss"] < loss.end_s)]
