"""The simulator against physics, with no criterion involved."""

import numpy as np
import pytest
from scipy.signal import correlate, welch

from wayside import InputError
from wayside.windows import join_blocks
from wayside_drivers.onboard.scenario import GyroModel, Scenario
from wayside_drivers.onboard.sensors import GyroErrors
from wayside_drivers.onboard.simulator import VehicleSimulator, record


def test_the_gyros_noise_has_the_stated_density_and_bandwidth():
    readings = GyroErrors(GyroModel(bias_dps=1), np.random.default_rng(0)).applied_to(np.zeros(400_000))
    hertz, density = welch(readings, 100, nperseg=1000)
    assert np.sqrt(density[(hertz > 0.15) & (hertz < 2)].mean()) == pytest.approx(0.04, rel=0.025)
    assert (readings.mean(), readings.std()) == pytest.approx((1, 0.04 * 25**0.5), rel=0.03)
    assert np.diff(np.unique(readings)).min() == pytest.approx(150 / 1024)


def test_the_yaw_rate_is_the_speed_over_the_radius_and_leads_onto_the_loop():
    quiet = {"noise_dps_rthz": 0.01, "wander_mm": 0}
    _, block = record(Scenario(signal="gyro", switches={"W1": "left"}, speeds=[(0, 36), (26, 36)], gyro=quiet))
    assert block.samples[1620:1780].mean() == pytest.approx(np.degrees(10 / 265), rel=0.01)
    heading_rad = np.radians(np.cumsum(block.samples[:, 0]) / 100)
    assert np.sum(np.sin(heading_rad)) / 10 == pytest.approx(30**2 / 265, abs=0.15)


@pytest.mark.parametrize("kmh", [18, -18])
def test_the_rear_sensor_is_late_by_the_gap_and_the_clamps_set_the_pitch(kmh):
    _, block = record(Scenario(start={"track": "west", "offset_m": 70}, speeds=[(0, kmh), (10, kmh)]))
    front, rear = (block.samples - block.samples.mean(axis=0)).T[:2]
    assert correlate(rear, front).argmax() - len(front) + 1 == pytest.approx(4000 * 0.208 / (kmh / 3.6), abs=1)
    repeats = correlate(front, front)[len(front) - 1 :]
    assert 200 + repeats[200:800].argmax() == pytest.approx(4000 * 0.6 / 5, abs=2)


def test_a_seed_gives_the_same_run_however_it_is_cut():
    scenario = Scenario(speeds=[(0, 40), (1, 40)], seed=4)
    simulator = VehicleSimulator(scenario)
    simulator.open()
    cut, whole = join_blocks(list(simulator.blocks(37))), record(scenario)[1]
    np.testing.assert_array_equal(cut.samples, whole.samples)
    np.testing.assert_array_equal(cut.side["yaw_rate_dps"], whole.side["yaw_rate_dps"])


def test_a_run_beyond_the_buffer_stop_is_refused():
    with pytest.raises(InputError, match="from 0 to 1000 m, but its route"):
        record(Scenario(speeds=[(0, 36), (100, 36)]))
