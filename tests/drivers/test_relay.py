"""The GPIO tests run on a fake of gpiod's LineRequest, with gpiod's own settings and event types."""

import numpy as np
import pytest
from gpiod.line import Clock, Edge

from tests.drivers.fake_gpio import FakeChip
from wayside.errors import SensorError
from wayside_drivers.relay_channels import Contact
from wayside_drivers.relay_gpio import GpioRelays, GpioSettings

RATE_HZ = 32000
INDEX = np.arange(RATE_HZ)
CLOSED = (INDEX >= 8000) & (INDEX < 20000)


def states(signal, size):
    contact = Contact(RATE_HZ, 0.1)
    return np.concatenate([contact.states(signal[at : at + size]) for at in range(0, len(signal), size)])


def switched(supply_hz):
    noise = np.random.default_rng(0).normal(0, 0.01, RATE_HZ)
    return (0.4 * np.cos(2 * np.pi * supply_hz * INDEX / RATE_HZ) * CLOSED + noise).astype(np.float32)


def test_both_edges_of_a_direct_voltage_are_exact():
    relay = states(switched(0), 1600)
    assert (relay[:384] == -1).all()
    np.testing.assert_array_equal(relay[384:], CLOSED[384:])


@pytest.mark.parametrize("supply_hz", [50, 60, 1000, 2300])
def test_an_alternating_supply_gives_one_pickup_and_one_drop(supply_hz):
    pickup, drop = np.flatnonzero(np.diff(states(switched(supply_hz), 1600)[400:])) + 401
    assert 0 <= pickup - 8000 <= 0.002 * RATE_HZ
    assert 0 <= drop - 20000 <= 0.012 * RATE_HZ


@pytest.mark.parametrize("supply_hz", [0, 30, 50, 2300])
def test_the_states_do_not_depend_on_the_block_size(supply_hz):
    signal = switched(supply_hz)
    for size in (7, 383, 1600):
        np.testing.assert_array_equal(states(signal, size), states(signal, RATE_HZ))


def next_block(relays, first_sample):
    """Five samples of three circuits, at one sample a microsecond."""
    relay = np.full((5, 3), -1, dtype=np.int8)
    relays.fill(relay, lambda time_ns: time_ns // 1000 - first_sample)
    return relay.T.tolist()


def test_edges_land_on_the_samples_of_their_time_stamps(monkeypatch):
    chip = FakeChip(monkeypatch, active={17})
    relays = GpioRelays(GpioSettings(lines={0: 17, 3: 27}), {0: 0, 2: 1, 3: 2})
    (wanted,) = chip.request_lines.call_args.kwargs["config"].values()
    assert (wanted.edge_detection, wanted.event_clock, wanted.active_low) == (Edge.BOTH, Clock.MONOTONIC, True)
    chip.edge(17, False, 2000)
    chip.edge(27, True, 3000)
    chip.edge(17, True, 7000)
    assert next_block(relays, 0) == [[1, 1, 0, 0, 0], [-1] * 5, [0, 0, 0, 1, 1]]
    chip.edge(27, False, 4000)  # reported late: it counts from the next block's start
    chip.edges.sort(key=lambda edge: edge.timestamp_ns)
    assert next_block(relays, 5)[0] == [0, 0, 1, 1, 1]
    assert next_block(relays, 10) == [[1] * 5, [-1] * 5, [0] * 5]


def test_edges_that_the_kernel_dropped_leave_the_state_unknown(monkeypatch):
    chip = FakeChip(monkeypatch, active={17})
    relays = GpioRelays(GpioSettings(lines={0: 17}), {0: 0})
    chip.edge(17, True, 3000, lost_before=5)
    assert next_block(relays, 0)[0] == [-1, -1, -1, 1, 1]


def test_a_chip_that_goes_away_is_a_sensor_error(monkeypatch):
    chip = FakeChip(monkeypatch)
    relays = GpioRelays(GpioSettings(lines={0: 17}), {0: 0})
    chip.request.wait_edge_events.side_effect = OSError(19, "No such device")
    with pytest.raises(SensorError, match=r"gpiochip0 stopped answering.*No such device"):
        next_block(relays, 0)


def test_the_real_library_s_refusal_names_the_chip(tmp_path):
    with pytest.raises(SensorError, match=r"lines \[17\] of .*gpiochip9.*No such file"):
        GpioRelays(GpioSettings(chip=tmp_path / "gpiochip9", lines={0: 17}), {0: 0})
