"""`shunt-loss` and `track-circuit` at joints: on the circuit model, and on signals that share nothing with it."""

import json

import numpy as np
import pytest

from tests.criteria.track_circuit.signals import Run, Track
from wayside_drivers import traffic
from wayside_drivers.track_circuit.simulator import record
from wayside_drivers.track_circuit.site import Circuit, Fault, Film, Network, Site, Traction
from wayside_drivers.track_circuit.truth import truth


def modelled(seconds, *runs, rate_hz=8000, traction=None, **circuit):
    circuit = Circuit(**{"to_m": 300, "clear_mv": 700, "network": Network(), **circuit})
    timetable = traffic.Timetable(runs=runs)
    site = Site(rate_hz=rate_hz, circuits=[circuit], timetable=timetable, traction=traction or Traction(), relay=False)
    return site, record(site, seconds)[1].samples


def train(speed_kmh, at_s=15, length_m=20, at_m=-45, changes=()):
    changes = [traffic.SpeedChange(at_s=at_s, to_kmh=to_kmh, rate_mps2=1) for at_s, to_kmh in changes]
    return traffic.Run(at_s=at_s, at_m=at_m, speed_kmh=speed_kmh, length_m=length_m, changes=changes)


def stops(at_m, then_kmh):
    """From 36 km/h it needs 50 m. It stands for 20 s."""
    brakes_s = 15 + (at_m - 50 + 45) / 10
    return train(36, changes=[(brakes_s, 0), (brakes_s + 30, then_kmh)])


def raised(run, kind="loss_of_shunt"):
    return [record for record in run.of(kind) if record["active"]]


def assert_ordinary(volts, passages=1):
    receiver, watch = Run("track-circuit", volts, 8000), Run("shunt-loss", volts, 8000)
    seen = [(one["tags"], one["lost_s"], one["poor_s"], one["max_mv"] < 30) for one in receiver.of("passage")]
    assert seen == [([], 0, 0, True)] * passages
    assert not receiver.of("poor_shunt") and not raised(watch)
    return watch


@pytest.mark.parametrize("speed_kmh", [5, 15, 300])
def test_a_clean_train_is_ordinary_at_any_speed(speed_kmh):
    _, volts = modelled(20 + 260 / speed_kmh * 3.6, train(speed_kmh), to_m=150)
    assert not raised(assert_ordinary(volts), "doubtful_shunt")


@pytest.mark.parametrize(
    ("at_m", "then_kmh", "passages", "doubts"),
    [
        (-12, 60, 1, 1),
        (-3, 60, 1, 0),
        (-12, -60, 0, 1),
        (332, 60, 1, 1),
        (320, 60, 1, 0),
        (316, -60, 1, 0),
        (321, -60, 1, 0),
    ],
)
def test_a_train_that_stands_in_a_joint_is_at_most_doubtful(at_m, then_kmh, passages, doubts):
    watch = assert_ordinary(modelled(115, stops(at_m, then_kmh))[1], passages)
    assert [one["active"] for one in watch.of("doubtful_shunt")] == [True, False] * doubts


@pytest.mark.parametrize("speed_mps", [1.4, 4, 10])
def test_a_joint_of_another_shape_with_a_rough_curve_is_ordinary_too(speed_mps):
    track = Track(16 + 140 / speed_mps, rate_hz=8000, jump_rad=0)
    head_m = np.round(2 * (track.t - 12) * speed_mps) / 2
    inside = np.clip(np.minimum(head_m, 140 - head_m) / 26, 0, 1)
    assert_ordinary(track.volts(5 + 450 * (1 + np.cos(np.pi * inside))))


def test_trains_of_all_speeds_make_one_baseline():
    speeds = [(120, 12), (120, 30), (120, 48), (15, 66), (300, 175)]
    assert_ordinary(modelled(190, *(train(*each) for each in speeds))[1], 5)


@pytest.mark.parametrize(
    ("kind", "carrier_hz", "capacitor_uf", "roughness"),
    [("rust", 2600, 25, 0.05), ("leaves", 1700, 0, 0.05), ("linear", 2300, 40, 0), ("linear", 2000, 0, 0)],
)
def test_a_lost_train_is_found_in_time_and_held(kind, carrier_hz, capacitor_uf, roughness):
    film = Film(kind=kind, from_m=60, to_m=260, residual_mv=450, roughness=roughness)
    site, volts = modelled(
        36, train(80), carrier_hz=carrier_hz, films=[film], network=Network(capacitor_uf=capacitor_uf)
    )
    [loss] = [label for label in truth(site, 36) if label.name == "loss_of_shunt"]
    watch = Run("shunt-loss", volts, 8000)
    [(raised_s, ended_s)] = watch.alarms("loss_of_shunt")
    assert loss.start_s < raised_s < loss.start_s + 2 and loss.end_s < ended_s < loss.end_s + 1.5
    began, ended = watch.of("loss_of_shunt")[1:]
    assert began["evidence"] and began["cause"] and began["dropped"]
    assert (ended["start_s"], ended["duration_s"]) == pytest.approx((loss.start_s, loss.end_s - loss.start_s), abs=0.4)
    [passage] = Run("track-circuit", volts, 8000).of("passage")
    assert "lost" in passage["tags"] and passage["lost_s"] == pytest.approx(loss.end_s - loss.start_s, abs=0.4)


def test_a_train_that_never_drops_the_receiver_is_found_and_sooner_where_clean_trains_have_passed():
    film = Film(kind="linear", from_m=-200, to_m=600, residual_mv=500)
    _, volts = modelled(40, train(80, length_m=120), films=[film])
    assert Run("track-circuit", volts, 8000).states("occupancy") == ["clear"]
    _, began, ended = Run("shunt-loss", volts, 8000).of("loss_of_shunt")
    assert (began["active"], ended["active"], ended["dropped"]) == (True, False, False)
    learnt = Run("shunt-loss", modelled(65, train(80), train(80, 50))[1], 8000).engine.save_state()
    [sooner] = raised(Run("shunt-loss", volts, 8000, state=json.loads(json.dumps(learnt))))
    assert sooner["evidence"] == "approach" and sooner["t"] < min(began["t"], 20.5)


def test_the_harmonic_finds_a_train_that_barely_lowers_the_level():
    track = Track(16, rate_hz=16000)
    there = (track.t > 6) & (track.t < 12)
    [found] = raised(Run("shunt-loss", track.volts(1000 - 60 * there, 15 * there, 0.002), 16000))
    assert found["evidence"] == "harmonic" and found["t"] < 7.5


@pytest.mark.parametrize("at_s", [5, 22])
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "level_step", "size": 0.35},
        {"kind": "failed_capacitor", "at_m": 110},
        {"kind": "wet_ballast", "size": 0.3, "ramp_s": 90},
    ],
)
def test_rain_a_step_and_a_failed_capacitor_are_no_loss_even_if_they_come_under_a_train(fault, at_s):
    traction, network = Traction(supply="ac", line_mv=10, arcs_per_minute=6), Network(capacitor_uf=40)
    runs, faults = (train(60), train(90, 70)), [Fault(at_s=at_s, **fault)]
    _, volts = modelled(95, *runs, rate_hz=16000, traction=traction, network=network, faults=faults, distortion=0.01)
    assert not raised(Run("shunt-loss", volts, 16000))
    assert [one["tags"] for one in Run("track-circuit", volts, 16000).of("passage")] == [[], []]


@pytest.mark.parametrize(
    ("settings", "rate_hz", "state", "cause"),
    [
        ({"carrier_hz": 1700}, 16000, "expected", "passes it"),
        ({"carrier_hz": 1700}, 8000, "not_expected", "sampling rate"),
        ({"carrier_hz": 1700, "compensated": [True]}, 16000, "not_expected", "compensation"),
        ({"carrier_hz": 2300}, 16000, "not_expected", "tuning unit"),
        ({"carrier_hz": 2300, "system": "fsk"}, 16000, "unknown", "not used"),
    ],
)
def test_each_circuit_says_whether_its_harmonic_can_arrive(settings, rate_hz, state, cause):
    volts = Track(3, settings["carrier_hz"], rate_hz).volts()
    [reach] = Run("shunt-loss", volts, rate_hz, **settings).of("harmonic_reach")
    assert reach["state"] == state and cause in reach["cause"]


def test_a_circuit_whose_every_passage_is_tagged_says_why_it_has_no_baseline():
    track = Track(40, rate_hz=8000)
    residuals = zip(range(2, 38, 6), [100] * 3 + [20] * 3, strict=True)
    steps = [step for at_s, mv in residuals for step in ((at_s, mv), (at_s + 3, 1000))]
    run = Run("track-circuit", track.volts(track.steps((0, 1000), *steps)), 8000)
    assert run.states("baseline") == ["missing", "learnt"]
    assert "3 of the last 3 were over poor_shunt_mv" in run.of("passage")[2]["no_baseline"]


@pytest.mark.parametrize("at_m", [200, 600])
def test_a_failed_capacitor_is_named_and_placed_by_the_passages(at_m):
    runs = [train(160, at_s, 40) for at_s in (12, 40, 68, 96, 140, 168, 196, 224)]
    faults, network = [Fault(kind="failed_capacitor", at_s=133, at_m=at_m)], Network(capacitor_uf=25, axle_ohm=0.1)
    _, volts = modelled(255, *runs, to_m=800, faults=faults, network=network, phase_jump_rad=0.3)
    found = Run("track-diagnosis", volts, 8000, carrier_hz=2000).of("diagnosis")[-1]
    assert found["id"] == "failed_capacitor" and found["place_share"] == pytest.approx(at_m / 800, abs=0.11)


@pytest.mark.parametrize(("kind", "named"), [("failed_capacitor", ["failed_capacitor"]), ("level_step", [])])
def test_with_no_train_a_failed_capacitor_is_told_by_the_turn_of_the_phase(kind, named):
    faults, network = [Fault(kind=kind, at_s=15.03, at_m=200, size=0.2)], Network(capacitor_uf=25)
    _, volts = modelled(22, to_m=800, faults=faults, network=network, phase_jump_rad=0)
    assert [one["id"] for one in Run("track-diagnosis", volts, 8000).of("diagnosis")] == named
