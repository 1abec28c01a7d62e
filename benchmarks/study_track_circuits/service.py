"""240 hours of trains, traction and rain: false alarms, and how soon a loss of shunt is found."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from benchmarks.measure import report
from benchmarks.study_track_circuits.runs import Plan, run
from wayside import Result
from wayside.captures.header import Label
from wayside.families.track_circuit.systems import SYSTEMS
from wayside_drivers.track_circuit.scenarios import draw_circuit, draw_film, draw_traction
from wayside_drivers.track_circuit.site import Circuit, Fault, Site
from wayside_drivers.track_circuit.truth import truth
from wayside_drivers.traffic import Run, Timetable

_HOUR_S = 3600
_RAILS = ("clean", "thin rust", "rust", "rust, intermittent", "rust, compensated", "leaves", "leaves", "linear film")
"""One site's circuits. Thin rust makes a harmonic, but the receiver still holds the train."""
_C1_SITES = 4
"""C1 is only the baseline, so it runs on the first few sites."""
_WITHIN_S = 2.0
_GRACE_S = 0.5
_LINGERS_S = 5.0


@dataclass
class Tally:
    delays_s: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """By kind of rail, for each loss; infinite if it was missed."""
    held_s: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    lost_s: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    late: list[str] = field(default_factory=list)
    """The losses on rust that were not found in time."""
    false: int = 0
    """Alarms raised with no train in the circuit."""
    needless: int = 0
    """Alarms raised under a train that a perfect receiver still held."""
    lingering: int = 0

    def add(self, rail: str, labels: list[Label], alarms: list[tuple[float, float]]) -> None:
        losses, trains = ([label for label in labels if label.name == name] for name in ("loss_of_shunt", "occupied"))
        for loss in losses:
            during = [(start, end) for start, end in alarms if start <= loss.end_s + _GRACE_S and end > loss.start_s]
            self.delays_s[rail].append(max(0, during[0][0] - loss.start_s) if during else np.inf)
            if rail.startswith("rust") and self.delays_s[rail][-1] > _WITHIN_S:
                when = f"found after {self.delays_s[rail][-1]:.1f} s" if during else "never found"
                self.late.append(f"{rail}: {loss.end_s - loss.start_s:.1f} s long from {loss.start_s:.0f} s, {when}")
            self.held_s[rail] += sum(max(0, min(end, loss.end_s) - max(start, loss.start_s)) for start, end in during)
            self.lost_s[rail] += loss.end_s - loss.start_s
        for start_s, end_s in alarms:
            if not any(train.start_s <= start_s <= train.end_s + _GRACE_S for train in trains):
                self.false += 1
            elif not any(loss.start_s <= start_s <= loss.end_s + _GRACE_S for loss in losses):
                self.needless += 1
            elif not any(train.start_s <= end_s <= train.end_s + _LINGERS_S for train in trains):
                self.lingering += 1

    def found(self, prefix: str) -> tuple[int, int]:
        delays_s = [delay for rail, delays in self.delays_s.items() if rail.startswith(prefix) for delay in delays]
        return sum(delay_s <= _WITHIN_S for delay_s in delays_s), len(delays_s)


def study(plan: Plan) -> None:
    tallies = {"coherent-harmonic": Tally(), "third-harmonic": Tally()}
    seeds = plan.seeds(240 // len(_RAILS))
    for seed in seeds:
        site = draw_site(seed, plan)
        labels = truth(site, _HOUR_S)
        settings = {"system": site.system, "carrier_hz": [circuit.carrier_hz for circuit in site.circuits]}
        names = list(tallies)[: 2 if seed in seeds[:_C1_SITES] else 1]
        results = run(site, _HOUR_S, dict.fromkeys(names, settings), "loss_of_shunt")
        for name in names:
            tally = tallies[name]
            for channel, rail in enumerate(_RAILS):
                changes = [result for result in results[name] if result.channel == channel]
                own = [label for label in labels if label.channel == channel]
                tally.add(rail, own, _alarms(changes, site.rate_hz))
        coherent = tallies["coherent-harmonic"]
        print(
            f"       to seed {seed}: {coherent.false} false; found, of losses on rust: {coherent.found('rust')}",
            flush=True,
        )
        while coherent.late:
            print(f"           {coherent.late.pop(0)}")
    _report(tallies["coherent-harmonic"], tallies["third-harmonic"], len(seeds) * len(_RAILS))


def draw_site(seed: int, plan: Plan) -> Site:
    """An hour of eight circuits in a row, with a train about every five minutes. It rains on two sites in three."""
    random = np.random.default_rng(seed)
    system = list(SYSTEMS)[seed // 2 % len(SYSTEMS)]
    rain = {
        "at_s": random.uniform(100, 1500),
        "duration_s": random.uniform(900, 1500),
        "ramp_s": random.uniform(240, 900),
    }
    circuits: list[Circuit] = []
    for index, rail in enumerate(_RAILS):
        circuit = draw_circuit(random, system, 1)
        if circuits:
            kind = SYSTEMS[system]
            band_hz = kind.neighbour_of(circuits[-1].carrier_hz or 0)
            circuit.carrier_hz = band_hz + kind.offsets_hz[0]
            circuit.tone_hz = float(random.choice(kind.tones_hz(band_hz)))
        circuit.from_m, circuit.to_m = 800.0 * index, 800.0 * (index + 1)
        # A film may start and end inside the circuit, or beyond its ends.
        from_m, to_m = circuit.from_m + random.uniform(-100, 150), circuit.to_m + random.uniform(-150, 100)
        film = draw_film(random, "leaves" if rail == "leaves" else "rust", from_m, to_m)
        film.intermittent = {"rust, intermittent": 0.3, "linear film": 1.0}.get(rail, 0.0)
        if rail == "thin rust":
            film.residual_mv = random.uniform(70, 135)
        circuit.films = [] if rail == "clean" else [film]
        circuit.harmonic_loss_db = random.uniform(6, 18) if rail == "rust, compensated" else 0.0
        circuit.faults = [Fault(kind="wet_ballast", size=random.uniform(0.15, 0.45), **rain)] if seed % 3 else []
        circuits.append(circuit)
    runs = [
        Run(at_s=at_s + random.uniform(0, 40), speed_kmh=random.uniform(80, 140), length_m=random.uniform(25, 200))
        for at_s in range(30, _HOUR_S - 360, 290)
    ]
    traction = draw_traction(random, "dc" if seed % 2 else "ac").model_copy(update={"mains_file": plan.mains})
    return Site(
        seed=seed,
        rate_hz=16000,
        system=system,
        circuits=circuits,
        timetable=Timetable(runs=runs),
        traction=traction,
        noise_mv=random.uniform(1, 5),
        relay=False,
    )


def _alarms(changes: list[Result], rate_hz: float) -> list[tuple[float, float]]:
    times_s = [*(change.sample / rate_hz for change in changes), _HOUR_S]
    return [(times_s[n], times_s[n + 1]) for n, change in enumerate(changes) if change.fields["active"]]


def _report(coherent: Tally, c1: Tally, hours: int) -> None:
    print("| rail | losses | coherent: within 2 s | median delay | share of the time held | C1: within 2 s |")
    print("|---|---|---|---|---|---|")
    for rail, delays_s in coherent.delays_s.items():
        ours, theirs = (np.mean(np.array(tally.delays_s[rail] or [np.inf]) <= _WITHIN_S) for tally in (coherent, c1))
        held = coherent.held_s[rail] / coherent.lost_s[rail]
        print(f"| {rail} | {len(delays_s)} | {ours:.1%} | {np.median(delays_s):.1f} s | {held:.0%} | {theirs:.1%} |")
    measured = str(coherent.false)
    report(
        f"false loss-of-shunt alarms in {hours} h",
        measured,
        f"C1 {c1.false} in {min(hours, _C1_SITES * len(_RAILS))} h",
        "0",
        not coherent.false,
    )
    print(f"       under a train that a perfect receiver still held: {coherent.needless} (C1 {c1.needless})")
    print(f"       still active {_LINGERS_S:g} s after the train left: {coherent.lingering} (C1 {c1.lingering})")
    found, losses = coherent.found("rust")
    measured, baseline = f"{found} of {losses}", "C1 {} of {}".format(*c1.found("rust"))
    report("losses on rust found within 2 s", measured, baseline, "99%", found >= 0.99 * losses)
