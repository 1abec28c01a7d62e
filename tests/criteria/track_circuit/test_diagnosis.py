import json

import numpy as np
import pytest

from tests.criteria.track_circuit.signals import Run, Track
from wayside_criteria.track_circuit.level_history import LevelHistory
from wayside_criteria.track_circuit.relay_timing import RelayTiming

RATE_HZ, SECONDS = 6000, 300
TRAINS_S = (41, 51, 61, 251, 271)


def circuit(gain=((0, 1),), late_s=0, stuck=False, neighbour_mv=0, traction_mv=0, drift_hz=0, **settings):
    """Five minutes with five short trains. Whatever is wrong starts at 130 s."""
    track = Track(SECONDS, rate_hz=RATE_HZ)
    after = track.t > 130
    track.phase += 2 * np.pi * drift_hz * (track.t - 130) * after
    level_mv = track.steps((0, 1000), *(step for at_s in TRAINS_S for step in ((at_s, 20), (at_s + 4, 1000))))
    level_mv *= track.ramps(*gain)
    relay = np.where(after, np.roll(level_mv, round((0.3 + late_s) * RATE_HZ)), np.roll(level_mv, 1800)) > 200
    volts = track.volts(level_mv)
    for hz, mv in ((2600, neighbour_mv), (1200, traction_mv), (2400, traction_mv / 2), (2700, traction_mv / 2)):
        volts += track.tone(hz, mv * after) if mv else 0
    settings = {"learn_s": 30, "longest_occupation_s": 60} | settings
    return Run("track-diagnosis", volts, RATE_HZ, relay=relay & ~(stuck & after), **settings)


def step(share):
    return (130, 1), (130.01, share)


def test_a_healthy_circuit():
    run = circuit(carrier_hz=2000)
    assert not run.of("diagnosis")
    assert run.states("diagnosis_watch") == ["unknown", "watching"]
    assert [(record["score"], "hours_to_limit" in record) for record in run.of("circuit_health")] == [(100, False)] * 5


def test_lost_trains_cost_health_though_the_circuit_has_no_fault():
    rust = [((at_s + 1, 1), (at_s + 1.01, 19), (at_s + 3, 19), (at_s + 3.01, 1)) for at_s in TRAINS_S[-2:]]
    run = circuit(gain=((0, 1), *rust[0], *rust[1]), carrier_hz=2000)
    assert [record["score"] for record in run.of("circuit_health")] == [100, 100, 100, 100, 100 - 60 * 2 / 5]


@pytest.mark.parametrize(
    ("fault", "conditions"),
    [
        ("flicker", {"gain": (*step(0.02), (130.4, 0.02), (130.41, 1))}),
        ("endless_occupation", {"gain": step(0.01)}),
        ("neighbour_leak", {"neighbour_mv": 80}),
        ("neighbour_leak", {"neighbour_mv": 80, "carrier_hz": 2000}),
        ("wet_ballast", {"gain": ((70, 1), (300, 0.55))}),
        ("level_step", {"gain": step(0.7)}),
        ("level_step", {"gain": step(1.15)}),
        ("emitter_drift", {"drift_hz": -3}),
        ("slow_relay", {"late_s": 0.7}),
        ("stuck_relay", {"stuck": True}),
        ("traction_interference", {"traction_mv": 120}),
    ],
)
def test_each_fault_is_named_alone(fault, conditions):
    run = circuit(**conditions)
    [diagnosis] = run.of("diagnosis")
    assert (diagnosis["id"], diagnosis["active"]) == (fault, True)
    assert diagnosis["t"] > 130 and diagnosis["cause"] and diagnosis["check"]
    assert run.of("circuit_health")[-1]["score"] <= 80


def test_a_baseline_survives_a_restart_and_does_not_learn_the_fault_until_recommissioned():
    state = json.loads(json.dumps(circuit(gain=step(0.7)).engine.save_state()))
    still = circuit(gain=((0, 0.7),), state=state)
    assert not still.of("diagnosis")
    assert still.of("circuit_health")[-1]["baseline_mv"] == pytest.approx(1000, rel=0.01)
    assert still.of("circuit_health")[-1]["score"] < 50
    assert [(r["id"], r["active"]) for r in circuit(state=state).of("diagnosis")] == [("level_step", False)]
    adjusted = circuit(gain=((0, 0.7),), state=state, commissioned="new tuning unit")
    assert adjusted.of("circuit_health")[-1]["score"] == 100


def test_a_step_under_a_train_is_found_on_a_busy_line():
    track = Track(600, rate_hz=RATE_HZ)
    level_mv = np.where(track.t % 150 > 140, 20, np.where(track.t < 145, 1000, 650))
    run = Run("track-diagnosis", track.volts(level_mv), RATE_HZ, learn_s=30)
    assert [record["id"] for record in run.of("diagnosis")] == ["level_step"]


def test_traction_that_hides_a_train_is_blamed_on_neither_the_relay_nor_the_emitter():
    track = Track(240, rate_hz=RATE_HZ)
    train = (track.t > 200) & (track.t < 220)
    lines = sum(track.tone(hz, mv) for hz, mv in ((1150.2, 300), (1250.2, 300), (2050.4, 280)))
    volts = track.volts(np.where(train, 20, 800)) + lines * (track.t > 45)
    run = Run("track-diagnosis", volts, RATE_HZ, relay=~train, learn_s=30)
    assert [record["id"] for record in run.of("diagnosis")] == ["traction_interference"]


def history_of(days, level):
    """The faults that a level, as a function of the day, goes through."""
    history, faults = LevelHistory(1000.0), [None]
    noise = np.random.default_rng(0)
    for time_s in range(0, days * 86400, 300):
        history.add(time_s, 1000 * level(time_s / 86400) + noise.normal(0, 2))
        faults += [history.fault] * (history.fault != faults[-1])
    return history, faults[1:]


def shower(day):
    return 1 - 0.4 * max(0, 1 - abs(day % 3 - 1) / 0.3)


def test_rain_comes_and_goes_and_leaves_the_baseline():
    history, faults = history_of(9, shower)
    assert faults == ["wet_ballast", None] * 3
    assert history.baseline_mv == 1000


def test_a_level_that_falls_day_after_day_is_the_emitter_and_is_forecast():
    history, faults = history_of(12, lambda day: 1 - 0.01 * day)
    assert faults == ["emitter_drift"]
    assert history.hours_to(220) == pytest.approx(66 * 24, rel=0.03)


def test_a_drifting_emitter_shows_through_showers():
    assert history_of(12, lambda day: (1 - 0.01 * day) * shower(day))[1][-1] == "emitter_drift"


def test_a_fast_fall_is_forecast():
    history = LevelHistory(1000.0)
    for time_s in range(0, 600, 10):
        history.add(time_s, 1000 - time_s / 3)
    assert history.hours_to(220) == pytest.approx((780 * 3 - 590) / 3600, rel=0.01)


def test_a_baseline_learnt_on_wet_ballast_rises_as_it_dries():
    history, faults = history_of(8, lambda day: min(1.4, 1 + day))
    assert not faults
    assert history.baseline_mv == pytest.approx(1400, rel=0.03)


def test_a_relay_that_wears_slowly_is_not_learnt_and_one_late_passage_is_no_fault():
    timing = RelayTiming(2.0)
    for pick_up_s in (0.8, 0.8, 1.6, 0.8):
        timing.add(0.3, pick_up_s)
        assert not timing.slow
    for pick_up_s in np.linspace(0.8, 1.3, 1000):
        timing.add(0.3, pick_up_s)
    assert timing.slow
