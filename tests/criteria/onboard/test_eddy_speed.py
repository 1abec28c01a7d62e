"""`pulse_trains` is a second model of the signal, with another gap, pulse and rate than the simulator's."""

from dataclasses import replace

import numpy as np
import pytest

from tests.criteria.onboard.runs import motion, on_straight, pulse_trains, records
from wayside import Block, InputError, Stream
from wayside.windows import Windows
from wayside_criteria.onboard import open_loop
from wayside_criteria.onboard.odometer import Odometer, OdometerSettings
from wayside_criteria.onboard.open_loop import Lock
from wayside_criteria.onboard.speed_filter import SpeedFilter


def of_pulses(speeds, **model):
    return records("eddy-speed", *pulse_trains(speeds, **model), "speed", sensor_gap_m=model.get("gap_m", 0.3))


def column(found, name, from_s=0, to_s=np.inf):
    values = [one[name] for one in found if from_s <= one["t"] < to_s]
    assert values
    return values


@pytest.mark.parametrize("kmh", [5, 23, 90, 200, -40])
def test_speed_direction_and_distance(kmh):
    found = of_pulses([(0, kmh), (8, kmh)])
    np.testing.assert_allclose(column(found, "speed_kmh", 3), kmh, rtol=0.005)
    assert found[-1]["distance_m"] == pytest.approx(8 * kmh / 3.6, rel=0.005)
    assert [found[0]["mode"], found[-1]["mode"]] == ["open_loop", "closed_loop"]
    assert np.diff(column(found, "t")).max() <= 0.5


@pytest.mark.parametrize("gap_m", [0.2, 0.6, 0.75, 1.3])
def test_does_not_lock_on_the_wrong_clamp(gap_m):
    found = of_pulses([(0, 60), (5, 60)], gap_m=gap_m, spacing_m=0.63, uneven=0.05, noise=0.2)
    np.testing.assert_allclose(column(found, "speed_kmh", 2), 60, rtol=0.005)


def test_stops_stands_and_reverses():
    speeds = [(0, 30), (4, 30), (12, 0), (18, 0), (26, -30), (30, -30)]
    found = of_pulses(speeds)
    assert set(column(found, "mode", 14, 18)) == {"standstill"}
    assert set(column(found, "speed_kmh", 14, 18)) == {0}
    assert np.ptp(column(found, "distance_m", 14, 18)) == 0
    assert found[-1]["speed_kmh"] == pytest.approx(-30, rel=0.005)
    assert found[-1]["distance_m"] == pytest.approx(motion(speeds, 1000)[0][-1], abs=1)


@pytest.mark.parametrize("failed", [0, 1])
def test_falls_back_to_one_sensor_with_the_learnt_spacing_and_returns(failed):
    eddy = {"clamp_spacing_m": 0.67, "outages": [{"channel": failed, "from_s": 6, "to_s": 14}]}
    simulator, block = on_straight([(0, 50), (7, 50), (13, 62), (18, 62)], eddy=eddy, seed=failed)
    found = records("eddy-speed", simulator.stream, block, "speed")
    assert column(found, "clamp_spacing_m", 5)[0] == pytest.approx(0.67, rel=0.005)
    assert set(column(found, "mode", 7, 14)) == {"single_sensor"}
    # One sensor takes a second or two to notice the change of throttle at 7 s.
    for from_s, to_s, limit in ((3, 7, 0.02), (7, 10, 0.045), (10, 13, 0.02), (15, 18, 0.005)):
        true_kmh = 3.6 * simulator.journey.at(column(found, "t", from_s, to_s))[1]
        np.testing.assert_allclose(column(found, "speed_kmh", from_s, to_s), true_kmh, rtol=limit)
    states = records("eddy-speed", simulator.stream, block, "odometer")[-3:]
    assert [one["state"] for one in states] == ["two_sensors", "one_sensor", "two_sensors"]
    assert states[1]["working_channel"] == 1 - failed


def test_a_recording_of_one_channel_uses_the_stated_spacing():
    stream, block = pulse_trains([(0, 70), (6, 70)], spacing_m=0.65)
    one = replace(block, samples=block.samples[:, 0])
    found = records("eddy-speed", replace(stream, channels=1), one, "speed", clamp_spacing_m=0.65)
    np.testing.assert_allclose(column(found, "speed_kmh", 2), 70, rtol=0.02)


def test_losing_both_sensors_at_speed_is_not_a_stop():
    outages = [{"channel": channel, "from_s": 4} for channel in (0, 1)]
    simulator, block = on_straight([(0, 80), (9, 80)], eddy={"outages": outages})
    assert records("eddy-speed", simulator.stream, block, "odometer")[-1]["state"] == "unknown"
    assert min(column(records("eddy-speed", simulator.stream, block, "speed"), "speed_kmh")) > 75


def test_hum_at_rest_is_no_speed():
    time_s = np.arange(24_000)[:, None] / 4000
    volts = 0.02 * np.sin(2 * np.pi * 50 * time_s) + np.random.default_rng(0).normal(0, 0.002, (24_000, 2))
    assert set(column(records("eddy-speed", Stream(4000, 2), Block(volts, 4000), "speed"), "speed_kmh")) == {0}


def test_too_low_a_rate_is_refused():
    with pytest.raises(InputError, match="100 Hz is too slow"):
        records("eddy-speed", Stream(100, 2), Block(np.zeros((10, 2)), 100), "speed")


@pytest.mark.parametrize("clamps", [2, 3])
def test_one_sensor_that_takes_every_second_or_third_clamp_for_the_next_is_not_believed(monkeypatch, clamps):
    """As beside a fishplate: the closed loop lets go for a step, and the search offers a fraction of the speed."""
    _, block = pulse_trains([(0, 20), (14, 20)], rate_hz=2000)
    odometer = Odometer(OdometerSettings(), Stream(2000, 1), 1)
    *before, last = Windows(odometer.step_samples).of(block)
    for window in before:
        odometer.step(window)
    slow = Lock(SpeedFilter(odometer.history.newest_s, 20 / 3.6 / clamps, 0.0), 0, 0, 1.0)
    monkeypatch.setattr(odometer, "_follow_one", lambda: False)
    monkeypatch.setattr(open_loop, "search", lambda *_: slow)
    odometer.step(last)
    assert odometer.speed_mps == pytest.approx(20 / 3.6, rel=0.02)
