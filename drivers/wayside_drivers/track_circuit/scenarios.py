"""Seeded situations on one circuit. Each seed draws its own carrier, levels, noise and trains."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.random import Generator

from wayside import InputError
from wayside.families.track_circuit.systems import SYSTEMS, FaultName, SystemName
from wayside.settings import nearest, read_toml, validate
from wayside_drivers.track_circuit.site import Circuit, Fault, Film, Network, Site, Traction
from wayside_drivers.traffic import Run, SpeedChange, Timetable

FAULT_AT_S = 420.0
"""A fault starts in the minute after this, once a baseline has been learnt."""


@dataclass(frozen=True)
class Scenario:
    summary: str
    duration_s: float
    build: Callable[[Generator, SystemName], Site]

    def site(self, seed: int, system: SystemName = "um71") -> Site:
        return self.build(np.random.default_rng(seed), system).model_copy(update={"seed": seed, "system": system})


def draw_circuit(random: Generator, system: SystemName, length_m: float) -> Circuit:
    """A healthy circuit on clean rail, with compensation capacitors two times in three."""
    kind = SYSTEMS[system]
    band_hz = random.choice(kind.bands_hz)
    return Circuit(
        to_m=length_m,
        carrier_hz=band_hz + random.choice(kind.offsets_hz),
        tone_hz=random.choice(kind.tones_hz(band_hz)),
        clear_mv=random.uniform(700, 1500),
        network=_draw_network(random),
        distortion=random.uniform(0.001, 0.01),
        phase_jump_rad=random.uniform(0, 0.3) if system == "um71" else 0.0,
        neighbour_mv=random.uniform(2, 20),
        relay_drop_s=random.uniform(0.1, 0.5),
        relay_pick_up_s=random.uniform(0.4, 1.3),
    )


def _draw_network(random: Generator) -> Network:
    return Network(
        capacitor_uf=random.choice([0, 25, 40]),
        capacitor_spacing_m=random.uniform(60, 100),
        ballast_ohm_km=float(np.exp(random.uniform(np.log(5), np.log(100)))),
        rail_mh_km=random.uniform(1.2, 1.4),
        joint_m=random.uniform(26, 32),
        cable_km=random.uniform(3, 10),
        rail_v=random.uniform(1.5, 3),
        axle_ohm=random.uniform(0.015, 0.05),
        receiver_at="from" if random.random() < 0.5 else "to",
    )


def _compensated(circuit: Circuit, capacitor_uf: float) -> None:
    circuit.network = (circuit.network or Network()).model_copy(update={"capacitor_uf": capacitor_uf})


def draw_traction(random: Generator, supply: Literal["dc", "ac"]) -> Traction:
    return Traction(supply=supply, line_mv=random.uniform(2, 20), arcs_per_minute=random.uniform(0, 12))


def draw_film(random: Generator, kind: Literal["rust", "leaves", "linear"], from_m: float, to_m: float) -> Film:
    return Film(
        kind=kind,
        from_m=from_m,
        to_m=to_m,
        residual_mv=random.uniform(280, 480),
        ramp_m=random.uniform(2, 20),
        knee_v=random.uniform(0.2, 0.5) if kind == "rust" else float(np.exp(random.uniform(0, np.log(8)))),
        roughness=random.uniform(0.02, 0.15),
    )


def draw_fault(random: Generator, kind: FaultName) -> Fault:
    fault = partial(Fault, kind=kind, at_s=FAULT_AT_S + random.uniform(0, 60))
    faults = {
        "flicker": fault(duration_s=random.uniform(0.25, 1.0), size=random.uniform(0.92, 1)),
        "endless_occupation": fault(size=random.uniform(0.92, 1)),
        "neighbour_leak": fault(size=random.uniform(70, 250), ramp_s=random.uniform(0, 300)),
        "wet_ballast": fault(size=random.uniform(0.2, 0.5), ramp_s=random.uniform(240, 600), duration_s=800),
        "level_step": fault(size=random.choice([-1, 1]) * random.uniform(0.12, 0.4)),
        "emitter_drift": fault(size=random.choice([-1, 1]) * random.uniform(3, 8), ramp_s=random.uniform(60, 600)),
        "slow_relay": fault(size=random.uniform(0.6, 3), ramp_s=random.uniform(0, 200)),
        "stuck_relay": fault(),
        "failed_capacitor": fault(),
        "traction_interference": fault(size=random.uniform(60, 120), ramp_s=random.uniform(0, 400)),
    }
    return faults[kind]


def _one_train(
    random: Generator,
    system: SystemName,
    film: Literal["rust", "leaves", "linear"] | None = None,
    supply: Literal["dc", "ac"] | None = None,
    intermittent: float = 0.0,
    compensated: bool = False,
    film_m: tuple[float, float] = (30, 280),
) -> Site:
    circuit = draw_circuit(random, system, 300)
    if compensated:
        _compensated(circuit, 40)
    elif film == "rust":
        # Plain rust is the case in which the harmonic arrives: a lower carrier, and no capacitors.
        while SYSTEMS[system].neighbour_of(circuit.carrier_hz or 0) < (circuit.carrier_hz or 0):
            circuit = draw_circuit(random, system, 300)
        _compensated(circuit, 0)
    if film:
        circuit.films = [draw_film(random, film, *film_m).model_copy(update={"intermittent": intermittent})]
    run = Run(at_s=random.uniform(7, 9), speed_kmh=random.uniform(70, 90), length_m=random.uniform(25, 60))
    traction = draw_traction(random, supply) if supply else Traction()
    return Site(circuits=[circuit], timetable=Timetable(runs=[run]), traction=traction, noise_mv=random.uniform(1, 5))


def _service(random: Generator, system: SystemName, fault: FaultName | None = None) -> Site:
    circuit = draw_circuit(random, system, random.uniform(300, 900))
    runs = [
        Run(at_s=at_s + random.uniform(0, 60), speed_kmh=random.uniform(70, 160), length_m=random.uniform(40, 400))
        for at_s in range(60, 1800, 180)
    ]
    if fault:
        circuit.faults = [draw_fault(random, fault)]
    if fault == "failed_capacitor":
        _compensated(circuit, random.choice([25, 40]))
        circuit.faults[0].at_m = random.uniform(0, circuit.to_m)
        runs = [run.model_copy(update={"length_m": runs[0].length_m / 3}) for run in runs]
    if fault == "flicker":
        # A drop under a train shows nothing, so it comes back as a loose connection does.
        circuit.faults += [circuit.faults[0].model_copy(update={"at_s": FAULT_AT_S + at_s}) for at_s in (200, 470, 740)]
    traction = draw_traction(random, "dc" if random.random() < 0.5 else "ac")
    timetable = Timetable(runs=runs, period_s=1800)
    noise_mv = random.uniform(1, 5)
    return Site(circuits=[circuit], timetable=timetable, traction=traction, noise_mv=noise_mv, full_scale_v=10)


def _stop_in_joint(random: Generator, system: SystemName) -> Site:
    """From 36 km/h it needs 20 s and 100 m to stop, which it does with its first axle in the middle of the joint."""
    changes = [SpeedChange(at_s=5, to_kmh=0, rate_mps2=0.5), SpeedChange(at_s=45, to_kmh=60)]
    run = Run(at_s=5, at_m=-random.uniform(108, 114), speed_kmh=36, length_m=50, changes=changes)
    return Site(circuits=[draw_circuit(random, system, 300)], timetable=Timetable(runs=[run]))


def _paper(random: Generator, system: SystemName) -> Site:
    """At 3 m/s the train meets thickening rust at 150 s, and its residual has climbed to 380 mV by 300 s."""
    films = [
        Film(from_m=30, to_m=1100, residual_mv=50, roughness=0.04),
        Film(from_m=330, to_m=1500, residual_mv=380, ramp_m=440, roughness=0.02),
    ]
    circuit = Circuit(to_m=900, films=films, network=Network())
    return Site(circuits=[circuit], timetable=Timetable(runs=[Run(at_s=25, speed_kmh=10.8, length_m=25)]))


SCENARIOS: dict[str, Scenario] = {
    "clean": Scenario("a train on clean rail", 30, _one_train),
    "rust": Scenario(
        "a train that the receiver loses on rust, whose harmonic arrives", 30, partial(_one_train, film="rust")
    ),
    "intermittent": Scenario(
        "rust, with a harmonic that comes and goes", 30, partial(_one_train, film="rust", intermittent=0.5)
    ),
    "compensated": Scenario(
        "rust, on any carrier, with compensation capacitors that filter the harmonic",
        30,
        partial(_one_train, film="rust", compensated=True),
    ),
    "leaves": Scenario("a train that the receiver loses on leaves", 30, partial(_one_train, film="leaves")),
    "never-drops": Scenario(
        "a film on the whole circuit, so that the receiver never drops",
        30,
        partial(_one_train, film="linear", film_m=(-150, 450)),
    ),
    "stop-in-joint": Scenario("clean rail; a train stops in the joint, and goes on", 90, _stop_in_joint),
    "dc-traction": Scenario("clean rail, with DC traction and arcing", 30, partial(_one_train, supply="dc")),
    "ac-traction": Scenario("clean rail, with AC traction and arcing", 30, partial(_one_train, supply="ac")),
    "paper": Scenario("the experiment of Lorang et al.: a residual from 50 to 380 mV", 360, _paper),
    "healthy": Scenario("a train every three minutes, with traction", 1500, _service),
    **{
        fault.replace("_", "-"): Scenario(
            "the same, with this fault from 7 minutes", 1500, partial(_service, fault=fault)
        )
        for fault in get_args(FaultName)
    },
}


def site_of(name_or_path: str, settings: Mapping[str, Any]) -> Site:
    """A scenario, or the site in a TOML file, with these settings in place of its own."""
    if name_or_path in SCENARIOS:
        asked = validate(Site, settings, name_or_path)
        own = SCENARIOS[name_or_path].site(asked.seed, asked.system).model_dump()
    elif Path(name_or_path).suffix.lower() == ".toml":
        own = read_toml(Path(name_or_path))
    else:
        raise InputError(f"{name_or_path!r} is neither a scenario nor a .toml file. {nearest(name_or_path, SCENARIOS)}")
    return validate(Site, {**own, **settings}, name_or_path)
