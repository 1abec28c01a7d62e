import json

import numpy as np
import pytest

from tests.criteria.track_circuit.signals import Run, Track
from wayside import InputError


def receive(seconds, *steps, relay=None, **settings):
    track = Track(seconds, rate_hz=8000)
    relay = None if relay is None else track.steps(*relay)
    return Run("track-circuit", track.volts(track.steps(*steps)), 8000, relay=relay, **settings)


@pytest.mark.parametrize("rate_hz", [32000, 44100, 48000, 96000])
@pytest.mark.parametrize(("level_mv", "tone_hz"), [(50, None), (220, 29), (1000, 10.3)])
def test_the_level_is_within_one_percent_beside_neighbours_and_mains(rate_hz, level_mv, tone_hz):
    track = Track(3, 2300, rate_hz, tone_hz)
    others = Track(3, 2000, rate_hz, jump_rad=0).volts(400) + track.tone(1700, 400) + track.tone(50, 1000) + 0.3
    levels = Run("track-circuit", track.volts(level_mv) + others, rate_hz, carrier_hz=2300).of("level")
    assert [record["rms_mv"] for record in levels] == pytest.approx([level_mv] * 3, rel=0.01)
    assert np.diff([0, *(record["t"] for record in levels)]).max() < 1 + 1e-9


def test_hysteresis():
    run = receive(7, (0, 1000), (1, 163), (2, 157), (3, 217), (4, 223), (5, 163))
    assert [(r["state"], round(r["t"])) for r in run.of("occupancy")] == [("clear", 0), ("occupied", 2), ("clear", 4)]


def test_a_start_between_the_thresholds_is_not_clear():
    assert receive(2, (0, 200)).states("occupancy") == ["occupied"]


def test_thresholds_are_site_settings():
    assert receive(2, (0, 100), drop_mv=50, pick_up_mv=80).states("occupancy") == ["clear"]


def test_a_dead_input_is_unknown_not_occupied():
    track = Track(6, rate_hz=8000)
    volts = track.volts() * track.steps((0, 1), (1, 0), (2, 1), (4, np.nan), (4.01, 1))
    assert Run("track-circuit", volts, 8000).states("occupancy") == ["clear", "unknown", "clear", "unknown", "clear"]


def test_a_clipped_level_is_marked():
    volts = np.clip(Track(2).volts(), -1, 1)
    assert [record["clipped"] for record in Run("track-circuit", volts, full_scale=(1,)).of("level")] == [True, True]


def test_a_poor_shunt_is_over_60_mv():
    assert not receive(8, (0, 1000), (2, 57), (6, 1000)).of("poor_shunt")
    [(raised_s, ended_s)] = receive(8, (0, 1000), (2, 63), (6, 1000)).alarms("poor_shunt")
    assert (raised_s, ended_s) == pytest.approx((2.6, 7), abs=0.2)


def test_a_relay_may_be_late_but_not_absent():
    level = (0, 1000), (2, 20), (7, 1000)
    assert not receive(11, *level, relay=[(0, 1), (2.5, 0), (8.9, 1)]).of("relay_mismatch")
    assert not receive(11, *level, relay=[(0, -1)]).of("relay_mismatch")
    [(raised_s, ended_s)] = receive(11, *level, relay=[(0, 1)]).alarms("relay_mismatch")
    assert (raised_s, ended_s) == pytest.approx((4.3, 7.3), abs=0.2)
    assert receive(6, (0, 1000), relay=[(0, 1), (2, 0)]).alarms("relay_mismatch")


def test_a_passage():
    level = (0, 1000), (2.03, 30), (4, 100), (6, 380), (9, 30), (11.06, 1000)
    [passage] = receive(15, *level, relay=[(0, 1), (2.33, 0), (7, 1), (9.3, 0), (11.96, 1)]).of("passage")
    times = {"start_s": 2.03, "duration_s": 9.03, "drop_delay_s": 0.3, "pick_up_delay_s": 0.9}
    assert {key: passage[key] for key in times} == pytest.approx(times, abs=0.02)
    assert (passage["poor_s"], passage["lost_s"]) == pytest.approx((5, 3), abs=0.15)
    assert (passage["min_mv"], passage["max_mv"]) == pytest.approx((30, 380), rel=0.02)
    assert passage["tags"] == ["high_residual", "lost", "unstable"]
    assert 24 <= len(passage["trace_mv"]) <= 48
    assert max(passage["trace_mv"]) == pytest.approx(380, rel=0.02)


def test_a_train_that_is_lost_until_it_leaves_is_one_passage():
    [passage] = receive(12, (0, 1000), (2, 30), (5, 380), (9, 1000)).of("passage")
    assert (passage["duration_s"], passage["lost_s"]) == pytest.approx((7, 4), abs=0.2)


def test_passages_cut_by_the_ends_of_a_recording_say_so():
    passages = receive(12, (0, 30), (2, 1000), (4, 30), (6, 1000), (9, 30)).of("passage")
    assert [passage["complete"] for passage in passages] == [False, True, False]


def test_tags_come_from_the_circuits_own_baseline_which_survives_a_restart_and_learns_no_fault():
    def trains(*pairs, state=None):
        steps, at_s = [(0, 1000)], 2
        for duration_s, residual_mv in pairs:
            steps += [(at_s, residual_mv), (at_s + duration_s, 1000)]
            at_s += duration_s + 2
        run = receive(at_s, *steps, state=state)
        return [passage["tags"] for passage in run.of("passage")], json.loads(json.dumps(run.engine.save_state()))

    tags, state = trains(*[(6, 15)] * 3)
    assert tags == [[]] * 3
    assert trains((6, 45))[0] == [[]]
    tags, _ = trains(*[(6, 45)] * 5, (1.7, 15), (20, 15), state=state)
    assert tags == [["high_residual"]] * 5 + [["too_short"], ["too_long"]]


@pytest.mark.parametrize(("system", "carrier_hz"), [("um71", 1700), ("tvm300", 2600), ("ti21", 2146), ("ti21", 1848)])
def test_the_carrier_is_found_and_kept_under_a_train_that_leaves_the_neighbour_strongest(system, carrier_hz):
    track = Track(8, carrier_hz, 8000)
    volts = track.volts(track.steps((0, 20), (1, 900), (3, 20), (6, 900))) + track.tone(2300, 120)
    run = Run("track-circuit", volts, 8000, system=system)
    assert [record["carrier_hz"] for record in run.of("carrier")] == [carrier_hz]
    assert run.states("occupancy") == ["occupied", "clear", "occupied", "clear"]
    assert run.of("level")[4]["rms_mv"] < 23


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"carrier_hz": [1700, 2000]}, "lists 2 carriers, but there are 1 channels"),
        ({"carrier_hz": 2.3}, "given in hertz"),
        ({"carrier_hz": 5000}, "8000 Hz is too low"),
        ({"drop_mv": 300}, "pick_up_mv must not be below drop_mv"),
        ({"system": "um72"}, "um71"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        receive(1, (0, 1000), **settings)


def test_the_time_at_a_low_level_is_given_before_a_drop_and_after_a_pick_up():
    sound = [step for at_s in (1, 5, 9) for step in ((at_s + 0.03, 20), (at_s + 2.57, 1000))]
    run = receive(21, (0, 1000), *sound, (14.02, 350), (14.34, 20), (17.06, 400), (17.5, 1000))
    *usual, late = [one for one in run.of("occupancy") if one["state"] == "occupied"]
    assert [one.get("fall_s") for one in usual] == [None] * 3
    assert (late["fall_s"], late["usual_edge_s"]) == pytest.approx((0.32, 0), abs=0.025)
    assert [one["rise_s"] for one in run.of("passage")] == pytest.approx([0, 0, 0, 0.44], abs=0.025)


def test_a_joint_that_draws_every_passage_out_is_learnt():
    track = Track(26, rate_hz=8000)
    passages = [(at_s + s, mv) for at_s in range(1, 25, 6) for s, mv in ((0, 1000), (1, 20), (3, 20), (4, 1000))]
    run = Run("track-circuit", track.volts(track.ramps(*passages)), 8000)
    last = run.of("occupancy")[-2]
    assert last["fall_s"] == pytest.approx(last["usual_edge_s"], abs=0.03)
    assert last["fall_s"] == pytest.approx(0.65, abs=0.05)
