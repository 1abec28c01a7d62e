"""The gyro is a fake sysfs tree and a FIFO, and the wheel a fake of gpiod's LineRequest."""

import math
import struct
import time

import numpy as np
import pytest

from tests.drivers.fake_gpio import FakeChip
from tests.drivers.fake_iio import FakeIio
from wayside import InputError
from wayside.errors import SensorError
from wayside.settings import validate
from wayside_drivers.onboard.wheel import Wheel, WheelSettings
from wayside_drivers.registry import find_driver

CHANNELS = {"anglvel_z": (0, "le:s16/16>>0"), "voltage0": (1, "le:u12/16>>0"), "voltage1": (2, "le:u12/16>>0")}
ATTRIBUTES = {"sampling_frequency": 100, "in_anglvel_scale": 0.001, "in_voltage_scale": 1.0}
WHEEL = {"line": 4, "quadrature_line": 5, "pulse_m": 0.5}


@pytest.fixture
def device(tmp_path):
    device = FakeIio(tmp_path, "imu", CHANNELS, ATTRIBUTES)
    yield device
    device.unplug()


def driver_of(device, **settings):
    driver = find_driver("gyro-iio")
    return driver(validate(driver.Settings, {**device.settings, **settings}, "gyro-iio"))


def roll(chip, times_s, positions_m):
    """The edges of two tracks on the wheel, the second a quarter of a pulse behind the first."""
    levels = np.array([(positions_m / WHEEL["pulse_m"] - lag) % 1 > 0.5 for lag in (0, 0.25)]).T
    for step, track in np.argwhere(levels[1:] != levels[:-1]):
        chip.edge(4 + int(track), levels[step + 1, track], round(times_s[step + 1] * 1e9))


def test_a_digital_gyro_with_a_wheel(device, monkeypatch):
    chip, now_s = FakeChip(monkeypatch, active={5}), [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    driver = driver_of(device, wheel=WHEEL)
    stream, blocks = driver.open(), driver.blocks(1000)
    assert (stream.signal, stream.rate_hz, stream.sides[0].name) == ("gyro", 100, "speed_mps")
    for _ in range(25):
        times_s = now_s[0] + np.linspace(0, 0.1, 201)
        roll(chip, times_s, 0.01 + 10 * (times_s - 100))
        now_s[0] += 0.1
        device.send(struct.pack("<h", -100) * 10)
        block = next(blocks)
    assert block.first_sample == 240
    np.testing.assert_allclose(block.samples, math.degrees(-0.1), rtol=1e-6)
    np.testing.assert_allclose(block.side["speed_mps"], 10, rtol=0.03)
    driver.close()
    chip.request.release.assert_called_once()


def test_an_analogue_gyro_with_the_speed_as_a_voltage(device):
    speed = {"channel": "voltage0", "mps_per_v": 20, "zero_v": 1}
    driver = driver_of(device, channel="voltage1", dps_per_v=-40, zero_v=2.5, speed=speed)
    assert driver.open().full_scale == pytest.approx([40 * (4.095 - 2.5)])
    device.send(struct.pack("<4H", 1500, 2400, 500, 4095))
    block = next(driver.blocks(2))
    np.testing.assert_allclose(block.samples[:, 0], [4, -63.8], rtol=1e-4)
    np.testing.assert_allclose(block.side["speed_mps"][:, 0], [10, -10], rtol=1e-5)
    assert block.clipped[:, 0].tolist() == [False, True]
    driver.close()


@pytest.mark.parametrize(
    ("times_s", "positions_m"),
    [([0, 3, 5, 8], [0.01, 20.01, 20.01, -4.99]), (np.arange(9), [0.01, *[0.26, 0.24] * 3, 0.26, 0.01])],
    ids=["forwards, a stop and backwards", "trembling on an edge"],
)
def test_the_speed_sums_to_the_distance(monkeypatch, times_s, positions_m):
    chip = FakeChip(monkeypatch, active={5})
    wheel, run_m = Wheel(WheelSettings(**WHEEL)), [0.01]
    for second in range(11):
        ticks_s = np.linspace(second, second + 1, 1001)
        roll(chip, ticks_s, np.interp(ticks_s, times_s, positions_m))
        run_m.append(run_m[-1] + wheel.speeds_mps(second, second + 1, 100, 100).sum() / 100)
    assert run_m[-1] == pytest.approx(positions_m[-1])
    assert run_m[5] == pytest.approx(np.interp(5, times_s, positions_m), abs=0.3)


def test_edges_that_the_kernel_dropped_still_count(monkeypatch):
    chip = FakeChip(monkeypatch)
    wheel = Wheel(WheelSettings(line=4, pulse_m=0.5))
    chip.edge(4, True, 10**8)
    chip.edge(4, False, 10**9, lost_before=6)
    assert wheel.speeds_mps(0, 4, 400, 100).sum() / 100 == pytest.approx(2)


def test_a_missing_gpio_chip_is_named_and_frees_the_gyro(device, tmp_path):
    with pytest.raises(SensorError, match="no-chip"):
        driver_of(device, wheel={**WHEEL, "chip": tmp_path / "no-chip"}).open()
    assert (device.buffer / "enable").read_text() == "0\n"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "either wheel"),
        ({"wheel": WHEEL, "channel": "voltage0"}, "give dps_per_v"),
        ({"wheel": WHEEL, "dps_per_v": 40}, "leave out dps_per_v"),
        ({"wheel": {**WHEEL, "line": 5}}, "must differ"),
    ],
)
def test_bad_settings_are_named(device, settings, message):
    with pytest.raises(InputError, match=message):
        driver_of(device, **settings)
