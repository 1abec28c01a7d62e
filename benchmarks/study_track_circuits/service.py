"""240 hours of trains, traction and rain: false alarms, and how soon a loss of shunt is found."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from benchmarks.measure import report
from benchmarks.study_track_circuits.runs import Plan, run
from wayside import Result
from wayside.capture import Label
from wayside.track_circuit import SYSTEMS
from wayside_drivers.track_circuit.scenarios import draw_circuit, draw_film, draw_traction
from wayside_drivers.track_circuit.site import Fault, Site
from wayside_drivers.track_circuit.truth import truth
from wayside_drivers.traffic import Run, Timetable

_HOUR_S = 3600
_RAILS = ("clean", "thin rust", "rust", "rust, intermittent", "rust, compensated", "leaves", "leaves", "linear film")
"""One site's circuits. Thin rust makes a harmonic, but the receiver still holds the train."""
_WITHIN_S = 2.0
_GRACE_S = 0.5
_LINGERS_S = 5.0


@dataclass
class Tally:
    delays_s: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """By kind of rail, for each loss; infinite if it was missed."""
    held_s: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    lost_s: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    false: int = 0
    lingering: int = 0

    def add(self, rail: str, losses: list[Label], alarms: list[tuple[float, float]]) -> None:
        for loss in losses:
            during = [(start, end) for start, end in alarms if start <= loss.end_s + _GRACE_S and end > loss.start_s]
            self.delays_s[rail].append(max(0, during[0][0] - loss.start_s) if during else np.inf)
            self.held_s[rail] += sum(max(0, min(end, loss.end_s) - max(start, loss.start_s)) for start, end in during)
            self.lost_s[rail] += loss.end_s - loss.start_s
        for start_s, end_s in alarms:
            if not any(loss.start_s <= start_s <= loss.end_s + _GRACE_S for loss in losses):
                self.false += 1
            elif not any(loss.start_s <= end_s <= loss.end_s + _LINGERS_S for loss in losses):
                self.lingering += 1

    def found(self, prefix: str) -> tuple[int, int]:
        delays_s = [delay for rail, delays in self.delays_s.items() if rail.startswith(prefix) for delay in delays]
        return sum(delay_s <= _WITHIN_S for delay_s in delays_s), len(delays_s)


def study(plan: Plan) -> None:
    tallies = {"coherent-harmonic": Tally(), "third-harmonic": Tally()}
    seeds = plan.seeds(240 // len(_RAILS))
    for seed in seeds:
        site = draw_site(seed, plan)
        losses = [label for label in truth(site, _HOUR_S) if label.name == "loss_of_shunt"]
        results = run(site, _HOUR_S, {name: {"system": site.system} for name in tallies}, "loss_of_shunt")
        for name, tally in tallies.items():
            for channel, rail in enumerate(_RAILS):
                changes = [result for result in results[name] if result.channel == channel]
                tally.add(rail, [loss for loss in losses if loss.channel == channel], _alarms(changes, site.rate_hz))
    _report(*tallies.values(), hours=len(seeds) * len(_RAILS))


def draw_site(seed: int, plan: Plan) -> Site:
    """An hour of eight circuits in a row, with a train about every five minutes. It rains on two sites in three."""
    random = np.random.default_rng(seed)
    system = list(SYSTEMS)[seed // 2 % len(SYSTEMS)]
    rain = {
        "at_s": random.uniform(100, 1500),
        "duration_s": random.uniform(900, 1500),
        "ramp_s": random.uniform(240, 900),
    }
    circuits = []
    for index, rail in enumerate(_RAILS):
        circuit = draw_circuit(random, system, 1)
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
        ours, theirs = (np.mean(np.array(tally.delays_s[rail]) <= _WITHIN_S) for tally in (coherent, c1))
        held = coherent.held_s[rail] / coherent.lost_s[rail]
        print(f"| {rail} | {len(delays_s)} | {ours:.1%} | {np.median(delays_s):.1f} s | {held:.0%} | {theirs:.1%} |")
    measured = f"{coherent.false}, and {coherent.lingering} that outlast their loss by {_LINGERS_S:g} s"
    report(f"false loss-of-shunt alarms in {hours} h", measured, f"C1 {c1.false}", "0", not coherent.false)
    found, losses = coherent.found("rust")
    measured, baseline = f"{found} of {losses}", f"C1 {c1.found('rust')[0]}"
    report("losses on rust found within 2 s", measured, baseline, "99%", found >= 0.99 * losses)
