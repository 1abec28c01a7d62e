import numpy as np
import pytest

from tests.criteria.das.runs import Run, fibre, simulate
from wayside import Block
from wayside_drivers.das.scene import FixedSource, SpeedChange, Vehicle


@pytest.mark.parametrize(("rear_m", "rate_mps2"), [(120, 0.8), (120, 0.15), (48, 0.5), (120, 50)])
def test_a_train_that_parts(rear_m, rate_mps2):
    front = Vehicle(at_s=5, length_m=168)
    rear = Vehicle(at_s=5, at_m=-168, length_m=rear_m, changes=[SpeedChange(at_s=40, to_kmh=0, rate_mps2=rate_mps2)])
    run = simulate(115, vehicles=[front, rear], channels=200)
    assert run.alarms() == [("train_parted", True), ("train_parted", False)]
    alarm = run.of("train_parted")[0]
    assert alarm["train"] == 1
    assert alarm["at_m"] == pytest.approx(front.head_m(alarm["t"]) - 168, abs=30)
    assert 0 < front.head_m(alarm["t"]) - 168 - rear.head_m(alarm["t"]) < 300
    assert run.of("train", train=1)[0]["length_m"] == pytest.approx(168, abs=20)


@pytest.mark.parametrize("duration_s", [0.1, 2.5])
def test_an_impact_with_no_train(duration_s):
    run = simulate(40, sources=[FixedSource(at_m=700, from_s=15.2, duration_s=duration_s, level_db=35)])
    assert run.alarms() == [("impact", True), ("impact", False)]
    assert run.of("impact")[0]["at_m"] == pytest.approx(700, abs=15)
    assert run.of("impact")[0]["t"] < 15.2 + duration_s + 4
    assert run.of("position") == []


def test_a_knock_under_a_train_is_no_impact():
    run = simulate(50, vehicles=[Vehicle(at_s=5)], sources=[FixedSource(at_m=480, from_s=30, level_db=45)])
    assert run.alarms() == []


@pytest.mark.parametrize("beat_s", [None, 1.5])
def test_sustained_activity_at_one_place(beat_s):
    run = simulate(80, sources=[FixedSource(at_m=420, from_s=10, duration_s=45, beat_s=beat_s, level_db=20)])
    assert run.alarms() == [("activity", True), ("activity", False)]
    raised, ended = run.of("activity")
    assert raised["at_m"] == pytest.approx(420, abs=15)
    assert 24 < raised["t"] < 30 < 55 < ended["t"]
    assert raised["id"] == ended["id"]
    assert run.of("position") == run.of("vehicle") == []


@pytest.mark.parametrize(("cut_db", "channel"), [(-25, 90), (25, 90), (25, 20), (-800, 140)])
def test_a_cut_fibre_with_its_position(cut_db, channel):
    run = simulate(30, {"from_m": 1000}, cut_s=12.3, cut_channel=channel, cut_db=cut_db)
    assert run.alarms() == [("fibre_cut", True)]
    assert run.of("fibre_cut")[0]["at_m"] == 1000 + 10 * channel - 5
    assert run.of("fibre_cut")[0]["t"] < 17
    assert run.of("fibre")[-1]["blind_m"] == [1000 + 10 * channel - 5, 2490]


def test_a_cut_is_found_with_a_train_beyond_it():
    run = simulate(45, vehicles=[Vehicle(at_s=4, at_m=1490, speed_kmh=-72)], cut_s=25, cut_channel=60)
    assert run.alarms() == [("fibre_cut", True)]
    assert run.of("fibre_cut")[0]["first_dead_channel"] == 60


def test_a_cut_outlives_a_restart_and_ends_when_mended():
    state = simulate(20, cut_s=8, cut_channel=90).engine.save_state()
    assert Run(*fibre(15, cut_s=0, cut_channel=90), state=state).alarms() == [("fibre_cut", True)]
    mended = Run(*fibre(25), state=state)
    assert mended.alarms() == [("fibre_cut", True), ("fibre_cut", False)]
    assert mended.of("fibre")[-1]["state"] == "ok"


def test_hot_channels_and_common_pulses_are_masked_and_reported():
    train = Vehicle(at_s=25, length_m=150)
    run = simulate(75, vehicles=[train], hot=[30, 77], pulses_s=[10.2, 20.2, 40.2, 55.2], drift_db=6)
    assert run.alarms() == []
    assert run.of("fibre")[-1]["first_hot"] == [30, 77]
    assert sum(row["common_pulses"] for row in run.of("waterfall")) == 4
    assert len(run.of("train")) == 1
    assert run.head_errors_m(1, train).max() < 20


@pytest.mark.parametrize("gain", [0.1, 10])
def test_a_step_in_the_whole_fibres_gain_is_learnt(gain):
    train = Vehicle(at_s=35, length_m=150)
    stream, blocks = fibre(65, vehicles=[train], channels=200)
    samples = np.concatenate([block.samples for block in blocks])
    samples[15 * 500 :] *= gain
    run = Run(stream, [Block(samples, 500)])
    assert run.alarms() == []
    assert run.of("fibre")[-1]["state"] == "ok"
    assert [one["speed_kmh"] for one in run.of("train")] == [pytest.approx(72, abs=2)]


def test_silence_is_unknown():
    stream, blocks = fibre(20)
    samples = np.concatenate([block.samples for block in blocks])
    samples[5000:] = 0
    run = Run(stream, [Block(samples, 500)])
    assert [one["state"] for one in run.of("fibre")] == ["unknown", "ok", "unknown"]
    assert set(run.of("waterfall")[-1]["levels"]) == {"-"}


def test_trains_far_away_do_not_hide_an_impact():
    trains = [
        Vehicle(at_s=5, at_m=at_m, changes=[SpeedChange(at_s=3, to_kmh=72, rate_mps2=50)], speed_kmh=0)
        for at_m in range(200, 2000, 500)
    ]
    run = simulate(25, vehicles=trains, sources=[FixedSource(at_m=2800, from_s=16.2, level_db=35)], channels=300)
    assert run.alarms() == [("impact", True)]
