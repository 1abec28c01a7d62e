"""Most signals here come from plain formulas in `runs`, which share nothing with the simulator or the templates."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.criteria.onboard.runs import drive, gyro_run, records, siding
from wayside import Gap, InputError
from wayside_criteria.onboard.matched_filter import false_alarm_chance, tail

TURNOUT = {"id": "7", "at_m": 150, "radius_m": 265, "arc_m": 30, "side": "left"}


def steady(kmh, length_m=320):
    return [(0, kmh), (3.6 * length_m / kmh, kmh)]


def straight(at_m):
    return 0 * at_m


def decide(speeds, curvature, run=None, turnout=None, **settings):
    stream, block = gyro_run(speeds, curvature, **(run or {}))
    (record,) = records("gyro-turnout", stream, block, "turnout", turnouts=[TURNOUT | (turnout or {})], **settings)
    return record


@pytest.mark.parametrize("detector", ["ideal", "sign", "threshold"])
@pytest.mark.parametrize("kmh", [10, 50])
def test_tells_the_siding_from_the_main_line(detector, kmh):
    assert decide(steady(kmh), siding(150), detector=detector)["diverted"] is True
    assert decide(steady(kmh), straight, detector=detector)["diverted"] is False


@pytest.mark.parametrize(("kmh", "paper_db"), [(5, 36.87), (50, 46.87)])
def test_the_signal_to_noise_ratio_is_the_papers_to_a_decibel(kmh, paper_db):
    record = decide(steady(kmh), siding(150))
    assert record["expected_snr_db"] == pytest.approx(paper_db, abs=1)
    assert record["snr_db"] == pytest.approx(record["expected_snr_db"], abs=0.5)


def test_a_noisier_gyro_than_stated_lowers_the_ratio():
    quiet, noisy = (decide(steady(10), siding(150), {"noise": noise})["snr_db"] for noise in (0.04, 0.16))
    assert quiet - noisy == pytest.approx(12, abs=1.5)


MOTIONS = {
    "braking": [(0, 70), (6, 70), (20, 10), (70, 10)],
    "a stop inside": [(0, 36), (15, 36), (21, 0), (80, 0), (86, 36), (100, 36)],
    "setting back inside": [(0, 36), (17, 36), (21, 0), (25, -18), (29, 0), (33, 36), (50, 36)],
}


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("diverted", [True, False])
def test_copes_with_any_motion_and_a_bias(motion, diverted):
    record = decide(MOTIONS[motion], siding(150) if diverted else straight, {"bias_dps": 0.8})
    assert record["diverted"] is diverted
    assert record["peak"] == pytest.approx(float(diverted), abs=0.1)


def test_a_turnout_behind_the_start_is_faced_in_reverse():
    speeds, turnout = [(0, -30), (38, -30)], {"at_m": -160}
    assert decide(speeds, lambda at_m: -siding(160)(-at_m), turnout=turnout)["diverted"] is True
    assert decide(speeds, straight, turnout=turnout)["diverted"] is False


MAIN_LINES = {
    "a steady curve": lambda at_m: 0 * at_m + 1 / 400,
    "a curve the other way": lambda at_m: 0 * at_m - 1 / 300,
    "a transition": lambda at_m: np.clip((at_m - 140) / 60, 0, 1) / 400,
    "a curve that ends": lambda at_m: (at_m < 180) / 300,
}


@pytest.mark.parametrize("main_line", MAIN_LINES)
def test_a_curved_main_line_need_not_be_known(main_line):
    curve = MAIN_LINES[main_line]
    assert decide(steady(30), curve)["diverted"] is False
    assert decide(steady(30), lambda at_m: curve(at_m) + siding(150)(at_m))["diverted"] is True


def test_a_turn_to_the_other_side_is_no_diversion():
    assert decide(steady(30), siding(150), turnout={"side": "right"})["diverted"] is False


def test_the_window_allows_for_position_error_and_no_more():
    assert decide(steady(30), siding(175))["shift_m"] == pytest.approx(25, abs=2)
    assert decide(steady(30, 400), siding(240))["diverted"] is False


def test_the_false_alarm_chance_adds_up_over_the_window():
    assert false_alarm_chance(2, 72) == pytest.approx(1 - (1 - 0.0227501) ** 3, rel=1e-5)
    record = decide(steady(5), straight, {"noise": 0.4}, noise_dps_rthz=0.4)
    once = tail(0.5 * 10 ** (record["expected_snr_db"] / 20))
    assert record["false_alarm_chance"] == pytest.approx(1 - (1 - once) ** (60 / 24), rel=0.03)


def test_calibrates_bias_on_a_straight_and_scale_on_a_curve():
    stream, block = gyro_run(steady(36, 900), lambda at_m: (at_m > 400) / 300, bias_dps=-0.6, scale=1.06)
    curves = [{"from_m": 0, "to_m": 390}, {"from_m": 420, "to_m": 900, "radius_m": 300}]
    last = records("gyro-turnout", stream, block, "gyro_calibration", turnouts=[TURNOUT], known_curves=curves)[-1]
    assert last["bias_dps"] == pytest.approx(-0.6, abs=0.02)
    assert last["scale"] == pytest.approx(1.06, abs=0.015)


def test_a_gap_over_the_switch_is_no_decision():
    stream, block = gyro_run(steady(36), siding(150))
    items = [block.cut(0, 1400), Gap(1400, "unplugged"), block.cut(2300, 3200)]
    assert not records("gyro-turnout", stream, items, "turnout", turnouts=[TURNOUT])
    assert [one["id"] for one in records("gyro-turnout", stream, items, "turnout_missed", turnouts=[TURNOUT])] == ["7"]


@pytest.mark.parametrize("settings", [{"turnouts": [TURNOUT]}, {"map": "sample", "start": "west"}])
@pytest.mark.parametrize("value", [0.0, 0.7])
def test_a_dead_gyro_does_not_say_that_the_train_stayed(settings, value):
    stream, block = gyro_run(steady(36), siding(150))
    dead = replace(block, samples=np.where(np.arange(len(block))[:, None] > 1400, value, block.samples))
    assert not records("gyro-turnout", stream, dead, "turnout", **settings)
    assert (
        records("gyro-turnout", stream, dead, "turnout_missed", **settings)[0]["cause"] == "the gyro repeats one value"
    )
    assert records("gyro-turnout", stream, dead, "gyro", **settings)[-1]["state"] == "unknown"


@pytest.mark.parametrize("first", ["left", "right"])
@pytest.mark.parametrize("last", ["left", "right"])
def test_templates_come_from_the_map(first, last):
    run = {"speeds": steady(30, 730), "switches": {"W1": first, "W3": last}, "gyro": {"bias_dps": 0.4}}
    simulator, block = drive(signal="gyro", **run)
    found = records("gyro-turnout", simulator.stream, block, "turnout", map="sample", start="west")
    assert [(one["id"], one["set_to"], one["diverted"]) for one in found] == [
        ("W1", first, first == "left"),
        ("W3", last, last == "right"),
    ]


@pytest.mark.parametrize(("side", "diverted"), [("right", False), ("left", True)])
def test_on_a_mapped_curve_the_main_line_is_the_branch_that_keeps_curving(side, diverted):
    def arc(from_m, to_m):
        return [[500 * math.sin(m / 500), 500 * (math.cos(m / 500) - 1)] for m in range(from_m, to_m + 1, 5)]

    tracks = {"in": arc(-200, 0), "left": [[0, 0], [300, 0]], "right": arc(0, 300)}
    switch = {"id": "W", "toe": ["in", "end"], "left": ["left", "start"], "right": ["right", "start"]}
    track_map = {"geographic": False, "tracks": [{"id": k, "points": v} for k, v in tracks.items()]}
    track_map["switches"] = [switch]
    simulator, block = drive(signal="gyro", map=track_map, switches={"W": side}, speeds=steady(40, 450))
    (found,) = records("gyro-turnout", simulator.stream, block, "turnout", map=track_map, start="in")
    assert (found["set_to"], found["diverted"]) == (side, diverted)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "either turnouts"),
        ({"map": "sample"}, "give start too"),
        ({"map": "sample", "start": "wset"}, "no track 'wset'.*west"),
        ({"turnouts": [TURNOUT | {"radius_m": 0}]}, "radius_m"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        records("gyro-turnout", *gyro_run(steady(50, 20), straight), "turnout", **settings)


def rough_ride(diverted_at_m=None):
    """Turnouts every 200 m of a line whose curvature wanders over some 40 m, far beyond the gyro's noise."""
    knots_m = np.arange(-40.0, 6300, 40)
    wander = np.random.default_rng(0).normal(0, 1e-4, len(knots_m))
    turn = siding(diverted_at_m) if diverted_at_m else straight
    stream, block = gyro_run(steady(120, 6200), lambda at_m: np.interp(at_m, knots_m, wander) + turn(at_m))
    turnouts = [TURNOUT | {"id": at_m, "at_m": at_m} for at_m in range(400, 6001, 200)]
    return records("gyro-turnout", stream, block, "turnout", turnouts=turnouts)


def test_the_noise_of_a_rough_ride_is_measured_on_the_ride():
    found = rough_ride()
    smooth = decide(steady(120), straight)
    assert not any(one["diverted"] for one in found)
    assert 1 < np.median([one["snr_db"] for one in found]) < 5
    assert np.median([one["expected_snr_db"] for one in found]) < smooth["expected_snr_db"] - 6
    assert np.median([one["false_alarm_chance"] for one in found]) > smooth["false_alarm_chance"] > 0


def test_a_diversion_does_not_count_as_noise_for_the_turnouts_after_it():
    stayed, found = rough_ride(), rough_ride(3000)
    assert [one["id"] for one in found if one["diverted"]] == [3000]
    assert max(abs(a["expected_snr_db"] - b["expected_snr_db"]) for a, b in zip(stayed, found, strict=True)) < 4
