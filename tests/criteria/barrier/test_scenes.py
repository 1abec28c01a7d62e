"""The simulator's scenes, at the level of peaks."""

import json

import numpy as np
import pytest

from tests.criteria.barrier.runs import causes, holds, raised, records, run_scene, simulated, states
from wayside import Block
from wayside_agent.engine import Engine
from wayside_criteria.barrier.ir_barrier import IrBarrier

CUBE = {"along_m": 1.9, "across_m": 6.0}
THICKENING = [{"at_s": 1, "visibility_m": 2000}, {"at_s": 20, "visibility_m": 25}]


def ended(found):
    return [record for record in found if record["kind"] == "obstacle" and not record["active"]]


def test_turned_cubes_anywhere_are_found_in_time_and_lie_in_their_regions():
    rng = np.random.default_rng(5)
    for seed in range(60):
        place = {"along_m": rng.uniform(0.36, 3.39), "across_m": rng.uniform(0.36, 13.64)}
        turn, at_s = rng.uniform(0, 90), rng.uniform(0.1, 0.2)
        found = run_scene(0.35, objects=[{**place, "turned_deg": turn, "at_s": at_s}], snr_db=-6, seed=seed)
        (alarm,) = raised(found)
        assert 0.095 < alarm["t"] - at_s <= 0.12
        assert holds(alarm, **place, half_m=0.25 * (np.cos(np.radians(turn)) + np.sin(np.radians(turn))))


def test_several_obstacles_have_their_own_ids_regions_and_ends():
    first, second = {"along_m": 0.9, "across_m": 1.0}, {"along_m": 2.9, "across_m": 8.0}
    found = run_scene(2, objects=[{**first, "at_s": 0.2, "until_s": 1}, {**second, "at_s": 0.5}])
    one, two = raised(found)
    assert holds(one, **first)
    assert holds(two, **second)
    assert (one["zones"], one["vital"], two["vital"]) == (["emitter-side"], False, True)
    assert [record["id"] for record in ended(found)] == [one["id"]] != [two["id"]]


def test_two_cubes_close_together_are_both_inside_some_region():
    rng = np.random.default_rng(6)
    for _ in range(40):
        places = [(1.2 + rng.uniform(0, 0.25) + step, rng.uniform(0.25, 13.75)) for step in (0, rng.uniform(1, 1.5))]
        alarms = raised(run_scene(0.15, objects=[{"along_m": x, "across_m": y} for x, y in places]))
        assert all(any(holds(alarm, *place) for alarm in alarms) for place in places)


def test_the_sites_own_zones():
    zones = [{"name": "=up", "from_m": 0, "to_m": 2}, {"from_m": 2, "to_m": 14, "vital": False}]
    (alarm,) = raised(run_scene(0.2, {"zones": zones}, objects=[{"along_m": 1.9, "across_m": 1.0}]))
    assert (alarm["zones"], alarm["vital"]) == (["=up", "2"], True)


def test_outer_emitters_narrow_the_region_at_an_end():
    place = {"along_m": 0.36, "across_m": 13.5}
    (alarm,) = raised(run_scene(0.2, {"outer_emitters": True}, outer_emitters=True, objects=[place]))
    assert holds(alarm, **place)
    assert alarm["beams"] == 6


@pytest.mark.parametrize("threshold", ["kalman", "line"])
def test_an_obstacle_stays_while_fog_comes_and_goes(threshold):
    sky = [*THICKENING, {"at_s": 40, "visibility_m": 2000}]
    found = run_scene(45, {"threshold": threshold}, objects=[{**CUBE, "at_s": 0.5, "until_s": 44}], sky=sky)
    assert [record["object"] for record in raised(found)] == ["unclassified", "fixed"]
    assert [round(record["t"]) for record in ended(found)] == [44]


@pytest.mark.parametrize("threshold", ["kalman", "line"])
@pytest.mark.parametrize("snr_db", [-15, 10])
def test_an_obstacle_that_creeps_in_is_not_learnt(threshold, snr_db):
    found = run_scene(62, {"threshold": threshold}, objects=[{**CUBE, "at_s": 1, "creep_s": 60}], snr_db=snr_db)
    assert holds(raised(found)[-1], **CUBE)
    assert states(found)[-1] == "obstacle"


def test_an_alarm_stays_open_while_its_place_is_blinded():
    sky = [{"at_s": 1}, {"at_s": 2, "sun": 300}, {"at_s": 4, "sun": 300}, {"at_s": 5}]
    found = run_scene(6, objects=[{**CUBE, "until_s": 3}], sky=sky)
    (end,) = ended(found)
    assert end["t"] > 4


def test_an_object_out_of_sight_is_not_said_to_lie_still():
    sky = [{"at_s": 1}, {"at_s": 2, "sun": 300}]
    found = run_scene(14, objects=[{**CUBE, "until_s": 3}], sky=sky)
    assert [alarm["object"] for alarm in raised(found)] == ["unclassified"]


def test_the_fixed_threshold_takes_thick_fog_for_an_obstacle_and_the_others_do_not():
    alarms = {
        threshold: len(raised(run_scene(22, {"threshold": threshold}, sky=THICKENING, snr_db=0)))
        for threshold in ("fixed", "line", "kalman")
    }
    assert alarms.pop("fixed") > 0
    assert alarms == {"line": 0, "kalman": 0}


@pytest.mark.parametrize("rise_s", [0.01, 1, 30])
@pytest.mark.parametrize("sun_on", [None, [5, 6, 7, 8]])
def test_sun_blinds_a_stretch(rise_s, sun_on):
    found = run_scene(rise_s + 3, sky=[{"at_s": 0.5}, {"at_s": 0.5 + rise_s, "sun": 200}], sun_on=sun_on)
    assert not raised(found)
    assert causes(found) == {"sun"}
    last = [record for record in found if record["kind"] == "barrier"][-1]
    assert (last["state"], last["blind"]) == ("unknown", sun_on or list(range(16)))


@pytest.mark.parametrize("at_s", [0, 0.3])
@pytest.mark.parametrize("number", [0, 7])
@pytest.mark.parametrize(
    ("part", "light", "cause"),
    [
        ("emitter", 0, "dead_emitter"),
        ("receiver", 0, "dead_receiver"),
        ("emitter", 0.25, "dirty_lens"),
        ("receiver", 0.25, "dirty_lens"),
        ("receiver", 0.08, "dirty_lens"),
    ],
)
def test_a_failed_part_is_named(at_s, number, part, light, cause):
    found = run_scene(1, defects=[{"part": part, "number": number, "light": light, "at_s": at_s}])
    (fault,) = raised(found, "degraded")
    assert (fault["cause"], fault[f"{part}s"]) == (cause, [number])
    assert not raised(found)
    assert states(found)[-1] == ("clear" if light else "unknown")


def test_neighbouring_dirty_lenses_show_in_the_margins():
    dirt = [{"part": "receiver", "number": number, "light": 0.25, "at_s": 0.5} for number in (6, 7)]
    found = run_scene(11, defects=dirt, spread=0)
    assert not raised(found)
    assert raised(found, "degraded")[0]["receivers"] == [6, 7]
    margins = {record["channel"]: record for record in found if record["kind"] == "margin"}
    # 4L over six standard deviations of the mean of eight peaks, at 6 dB.
    assert margins[10]["axial_db"] == pytest.approx(10 * np.log10(1024 / (6 * 0.25 * 16)), abs=0.7)
    assert margins[10]["margin_db"] - margins[6]["margin_db"] == pytest.approx(6, abs=1)
    assert margins[6]["light"] == pytest.approx(0.25, abs=0.03)
    assert "lower_db" not in margins[0]


def test_a_dead_emitter_and_a_dead_receiver_are_no_obstacle():
    found = run_scene(1, defects=[{"part": "emitter", "number": 5}, {"part": "receiver", "number": 8}])
    assert causes(found) == {"dead_emitter", "dead_receiver"}
    assert not raised(found)


@pytest.mark.parametrize("along_m", np.arange(1.05, 2.6, 0.2).round(2))
@pytest.mark.parametrize("across_m", [0.5, 6.0, 12.0])
def test_a_cube_beside_a_dead_emitter(along_m, across_m):
    place = {"along_m": along_m, "across_m": across_m}
    (alarm,) = raised(run_scene(0.7, defects=[{"part": "emitter", "number": 7}], objects=[{**place, "at_s": 0.5}]))
    assert holds(alarm, **place)


@pytest.mark.parametrize(
    "bird",
    [
        {"along_m": -1, "across_m": 5, "along_mps": 10, "length_m": 0.2},
        {"along_m": 1.9, "across_m": 5, "until_s": 0.52},
        {"along_m": 1.9, "across_m": 5, "until_s": 0.58},
    ],
)
def test_a_passing_bird(bird):
    found = run_scene(7, objects=[{**bird, "at_s": 0.5}])
    assert [(r["cause"], r["active"]) for r in found if r["kind"] == "degraded"] == [("bird", True), ("bird", False)]
    assert states(found) == ["clear"]


def test_a_small_object_that_stays():
    found = run_scene(1, objects=[{"along_m": 2.0, "across_m": 7, "length_m": 0.15, "at_s": 0.2}])
    assert causes(found) == {"small_object"}
    assert not raised(found)


@pytest.mark.parametrize("speed_kmh", [72, -160, 300])
def test_a_train_is_a_train_from_its_first_record(speed_kmh):
    timetable = {"runs": [{"at_s": 1, "at_m": 1004, "speed_kmh": speed_kmh, "length_m": 300}]}
    found = run_scene(18, receivers=32, start_m=1000, timetable=timetable)
    assert {record["object"] for record in raised(found)} == {"train"}
    assert states(found) == ["clear", "obstacle", "clear"]
    assert not causes(found)


@pytest.mark.parametrize("along_m", [1.9, 2.0, 2.07])
def test_a_person_crossing(along_m):
    found = run_scene(13, objects=[{"along_m": along_m, "across_m": 0, "across_mps": 1.3, "at_s": 0.5}])
    alarms = raised(found)
    assert [alarms[0]["vital"], alarms[-1]["object"]] == [False, "person"]
    assert {alarm["object"] for alarm in alarms} == {"unclassified", "person"}
    assert any(alarm["vital"] for alarm in alarms)
    assert len(ended(found)) == 1


def test_what_a_train_leaves_behind_is_not_a_train():
    timetable = {"runs": [{"at_s": 1, "length_m": 40}]}
    found = run_scene(15, receivers=32, timetable=timetable, objects=[{**CUBE, "at_s": 2}])
    assert raised(found)[-1]["object"] == "fixed"
    assert holds(raised(found)[-1], **CUBE)
    assert states(found) == ["clear", "obstacle"]


def test_a_restart_remembers_clear_air_and_open_alarms():
    stream, before = simulated(1, objects=[CUBE])
    engine = Engine(IrBarrier, {}, stream)
    engine.feed(before)
    state = json.loads(json.dumps(engine.save_state()))
    _, after = simulated(1, sky=[{"visibility_m": 30}])
    found = records(Engine(IrBarrier, {}, stream, state).run([after]), stream.rate_hz)
    assert causes(found) == {"fog"}
    assert [record["id"] for record in ended(found)] == ["1"]
    elsewhere = records(Engine(IrBarrier, {"pitch_m": 0.2}, stream, state).run([after]), stream.rate_hz)
    assert not causes(elsewhere)


@pytest.mark.parametrize("receivers", [32, 100])
def test_wagons_with_light_between_them_are_a_train(receivers):
    wagons = [
        {"along_m": -12 - 15 * n, "across_m": 7, "length_m": 14, "depth_m": 2.9, "along_mps": 22} for n in range(4)
    ]
    found = run_scene(5, receivers=receivers, objects=wagons)
    assert {record["object"] for record in raised(found)} == {"train"}
    assert states(found) == ["clear", "obstacle", "clear"]


@pytest.mark.parametrize("across_m", [0.1, 7, 13.9])
def test_an_obstacle_that_grows_beam_by_beam_is_not_taken_for_failed_parts(across_m):
    slices = [
        {"along_m": 2 + n / 4, "across_m": across_m, "length_m": 0.2, "depth_m": 0.2, "at_s": 1 + n} for n in (0, 1)
    ]
    found = run_scene(3, objects=slices)
    (alarm,) = raised(found)
    assert 2.1 < alarm["t"] <= 2.12
    assert holds(alarm, 2.0, across_m, 0.1)
    assert holds(alarm, 2.25, across_m, 0.1)


@pytest.mark.parametrize("fall_s", [0.15, 0.5, 3])
@pytest.mark.parametrize("seed", range(3))
def test_fog_that_falls_through_the_noise_is_no_obstacle(fall_s, seed):
    sky = [{"at_s": 0.5, "visibility_m": 40}, {"at_s": 0.5 + fall_s, "visibility_m": 9}]
    found = run_scene(fall_s + 2, sky=sky, snr_db=0, seed=seed)
    assert states(found) == ["clear", "unknown"]


def test_a_noisy_receiver_is_unknown():
    stream, block = simulated(1)
    peaks = block.samples.reshape(-1, 5, 16).copy()
    peaks[100:, :3, 4] += np.random.default_rng(0).normal(0, 900, (len(peaks) - 100, 3))
    peaks[100:, 3, 4] = 900
    noisy = Block(peaks.reshape(len(peaks), -1), stream.rate_hz)
    found = records(Engine(IrBarrier, {}, stream).run([noisy]), stream.rate_hz)
    assert [(fault["cause"], fault["receivers"]) for fault in raised(found, "degraded")] == [("weak_signal", [4])]
    assert states(found) == ["clear", "unknown"]


@pytest.mark.parametrize("size", [1, 7, 100])
def test_pieces_give_what_the_whole_gives(size):
    objects = [{**CUBE, "at_s": 0.5, "until_s": 1.5}, {"along_m": 3, "across_m": 2, "at_s": 2.2, "until_s": 2.23}]
    stream, whole = simulated(4, objects=objects, sky=[{"at_s": 2.5}, {"at_s": 4, "visibility_m": 8}])
    pieces = [whole.cut(start, start + size) for start in range(0, len(whole), size)]
    one, many = (records(Engine(IrBarrier, {}, stream).run(items), stream.rate_hz) for items in ([whole], pieces))
    assert causes(one) == {"bird", "fog"}
    assert many == one
