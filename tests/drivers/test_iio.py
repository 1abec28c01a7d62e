import struct
from types import SimpleNamespace

import numpy as np
import pytest

from tests.drivers.fake_iio import FakeIio
from wayside import Gap, InputError
from wayside.errors import SensorError
from wayside_drivers import iio
from wayside_drivers.iio import IioConverter
from wayside_drivers.iio_scan import Element, Scan

CHANNELS = {"voltage0": (0, "le:s12/16>>4"), "voltage1": (3, "be:u24/32>>0"), "timestamp": (9, "le:s64/64>>0")}
ATTRIBUTES = {"sampling_frequency": 1000, "in_voltage_scale": 2.0, "in_voltage1_scale": 0.5, "in_voltage1_offset": -100}


def scan(first, second):
    return struct.pack("<h", first << 4 | 0xF) + b"\xee\xee" + struct.pack(">I", 0xAB << 24 | second)


def driver_of(device, /, **settings):
    return IioConverter(IioConverter.Settings(**{**device.settings, "channels": ["voltage1", "voltage0"], **settings}))


@pytest.fixture
def device(tmp_path):
    device = FakeIio(tmp_path, "adc", CHANNELS, ATTRIBUTES)
    yield device
    device.unplug()


@pytest.mark.parametrize("old_layout", [False, True])
def test_scans_become_volts_in_the_order_asked_for(tmp_path, old_layout):
    device = FakeIio(tmp_path, "adc", CHANNELS, ATTRIBUTES, old_layout)
    driver = driver_of(device, rate_hz=400_000)
    stream = driver.open()
    assert (stream.rate_hz, stream.channels) == (400_000, 2)
    assert stream.full_scale[1] == pytest.approx(4.094)
    assert (device.folder / "sampling_frequency").read_text() == "400000\n"
    assert (device.elements / "in_timestamp_en").read_text() == "0\n"
    assert (device.buffer / "enable").read_text() == "1\n"
    data = scan(-2048, 100) + scan(5, 2100) + scan(2047, 0)
    blocks = driver.blocks(2)
    device.send(data[:19])
    first = next(blocks)
    device.send(data[19:] + scan(0, 100))
    second = next(blocks)
    np.testing.assert_allclose(first.samples, [[0, -4.096], [1, 0.01]], rtol=1e-6)
    np.testing.assert_allclose(second.samples, [[-0.05, 4.094], [0, 0]], rtol=1e-6)
    assert second.first_sample == 2
    driver.close()
    assert (device.buffer / "enable").read_text() == "0\n"
    device.unplug()


def test_the_layout_is_the_kernel_documentations_example():
    types = ["be:u16/16>>0", "be:u32/32>>0", "be:u32/32>>0", "be:u64/64>>0"]
    elements = [Element.parse(text, index) for index, text in enumerate(types)]
    assert Scan(elements).decode(struct.pack(">H2xII4xQ", 1, 2, 3, 4)).tolist() == [[1, 2, 3, 4]]
    assert Scan(elements[::3]).decode(struct.pack(">H6xQ", 1, 4)).tolist() == [[1, 4]]


def test_a_scan_is_padded_to_its_largest_element():
    elements = [Element.parse("le:f32/32>>0", 0), Element.parse("le:s8/8", 1)]
    assert Scan(elements).decode(struct.pack("<fb3xfb3x", 0.5, -1, 1.5, 2)).tolist() == [[0.5, -1], [1.5, 2]]


@pytest.mark.parametrize("text", ["le:s16/16X4>>0", "le:s16/16>>4", "le:s24/24>>0", "le:f8/8", "signed"])
def test_a_format_that_cannot_be_read_is_named(device, text):
    (device.elements / "in_voltage0_type").write_text(text)
    with pytest.raises(InputError, match="in_voltage0_type: the sample format"):
        driver_of(device).open()


def test_a_full_buffer_is_a_gap(device):
    driver = driver_of(device, buffer_s=0.016)
    driver.open()
    device.send(scan(1, 1) * 20)
    blocks = driver.blocks(4)
    before, gap, after = next(blocks), next(blocks), next(blocks)
    assert len(before) == 16
    assert gap == Gap(16, "the buffer of adc overran")
    assert after.first_sample > 16
    driver.close()


def test_a_trigger_is_attached_and_sets_the_rate(device):
    trigger = device.folder.parent / "trigger3"
    for folder in (trigger, device.folder / "trigger"):
        folder.mkdir()
    (trigger / "name").write_text("timer\n")
    (trigger / "sampling_frequency").write_text("100.000000\n")
    driver = driver_of(device, trigger="timer", rate_hz=12.5)
    assert driver.open().rate_hz == 12.5
    assert (device.folder / "trigger" / "current_trigger").read_text() == "timer\n"
    assert (trigger / "sampling_frequency").read_text() == "12.5\n"
    driver.close()


def test_a_stalled_device_and_one_that_vanishes(device):
    driver = driver_of(device, stall_s=0.05)
    driver.open()
    with pytest.raises(SensorError, match="gave nothing"):
        next(driver.blocks(1))
    device.unplug()
    with pytest.raises(SensorError, match="has stopped"):
        next(driver.blocks(1))
    driver.close()


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"device": "adx"}, SensorError, "Did you mean 'adc'"),
        ({"channels": ["voltag1"]}, InputError, "Did you mean 'voltage1'"),
        ({"channels": ["voltage0", "voltage0"]}, InputError, "twice"),
    ],
)
def test_wrong_names(device, settings, error, message):
    with pytest.raises(error, match=message):
        driver_of(device, **settings).open()


def test_a_device_with_no_rate_needs_one(device):
    (device.folder / "sampling_frequency").unlink()
    with pytest.raises(InputError, match="Set rate_hz"):
        driver_of(device).open()


def run_free(device, monkeypatch, rate_hz):
    """Make it a converter with no rate to set, on a clock that advances only as it delivers."""
    (device.folder / "sampling_frequency").unlink()
    now_s = [0.0]

    def wait(readers, *_):
        device.send(scan(1, 1) * 20)
        now_s[0] += 20 / rate_hz
        return readers, [], []

    monkeypatch.setattr(iio, "select", SimpleNamespace(select=wait))
    monkeypatch.setattr(iio, "time", SimpleNamespace(monotonic=lambda: now_s[0]))


def test_a_converter_that_runs_free_does_not_report_the_rate_asked_for(device, monkeypatch):
    run_free(device, monkeypatch, 730)
    with pytest.raises(SensorError, match="cannot be given a rate, and runs at about 730 Hz, not 1000"):
        driver_of(device, rate_hz=1000).open()
    driver = driver_of(device, rate_hz=730)
    assert driver.open().rate_hz == 730
    driver.close()


def test_a_trigger_that_is_already_attached_gives_the_rate(device):
    trigger = device.folder.parent / "trigger3"
    for path, text in {
        trigger / "name": "timer",
        trigger / "sampling_frequency": "250",
        device.folder / "trigger/current_trigger": "timer",
    }.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    driver = driver_of(device)
    assert driver.open().rate_hz == 250
    driver.close()


def test_a_name_needs_no_suffix(device):
    (device.folder / "name").write_text("adis16475-1\n")
    driver = driver_of(device, device="adis16475")
    assert driver.open().rate_hz == 1000
    driver.close()
