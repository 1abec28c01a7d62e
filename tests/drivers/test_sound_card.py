import json
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from tests.criteria.onboard.runs import pulse_trains, records
from tests.drivers.test_relay import FakeChip
from tests.servers import wait_until
from tests.sound_card import VirtualCard
from wayside import Block, Gap, InputError
from wayside.errors import SensorError
from wayside.settings import validate
from wayside_drivers import sound_card
from wayside_drivers.sound_card import Inbox, SoundCard

LISTEN = """
import json, os, pickle, sys
from wayside.errors import SensorError
from wayside_drivers.sound_card import SoundCard
driver = SoundCard(SoundCard.Settings(**json.loads(sys.argv[1])))
assert "sounddevice" not in sys.modules
try:
    for item in driver.blocks(round(driver.open().rate_hz / 20)):
        pickle.dump(item, sys.stdout.buffer)
        sys.stdout.flush()
except SensorError as error:
    pickle.dump(error, sys.stdout.buffer)
"""


class Listener:
    """The driver in a process of its own, as the agent runs it."""

    def __init__(self, card, **settings):
        settings = {"device": card.device, "channels": card.channels, "rate_hz": card.rate_hz, **settings}
        command = [sys.executable, "-c", LISTEN, json.dumps(settings)]
        self.process = subprocess.Popen(command, env=card.env, stdout=subprocess.PIPE)
        self.items = []
        self.thread = threading.Thread(target=self._collect)

    def _collect(self):
        try:
            while True:
                self.items.append(pickle.load(self.process.stdout))
        except (EOFError, pickle.UnpicklingError):
            self.process.stdout.close()

    def __enter__(self):
        self.thread.start()
        wait_until(lambda: self.items or not self.thread.is_alive(), "the first block")
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.thread.join()

    def heard(self, length):
        """One Block of `length` samples, from the first that is not silence."""

        def whole():
            blocks = list(self.items)
            assert all(isinstance(block, Block) for block in blocks), blocks[-1]
            samples = np.concatenate([block.samples for block in blocks])
            start = int(samples.any(axis=1).argmax())
            if not samples.any() or len(samples) < start + length:
                return None
            side = {name: np.concatenate([block.side[name] for block in blocks]) for name in blocks[0].side}
            return Block(samples, blocks[0].rate_hz, 0, side, blocks[0].full_scale).cut(start, start + length)

        return wait_until(whole, "the sound to arrive", every_s=0.2)


def noise(length, channels):
    return np.random.default_rng(channels).integers(1, 20000, (length, channels)).astype(np.float32) / 32768


@pytest.mark.parametrize(("channels", "rate_hz"), [(8, 32000), (1, 44100), (7, 48000), (3, 96000), (2, 192000)])
def test_every_channel_arrives_bit_for_bit_in_its_own_volts(channels, rate_hz):
    sound = noise(rate_hz // 2, channels)
    sound[100, -1] = -1.0
    volts = [1.5 + channel for channel in range(channels)]
    with VirtualCard(channels, rate_hz) as card, Listener(card, full_scale_v=volts) as listener:
        card.play(sound, wait=False)
        block = listener.heard(len(sound))
    np.testing.assert_array_equal(block.samples, sound * np.float32(volts))
    assert np.argwhere(block.clipped).tolist() == [[100, channels - 1]]


def test_a_relay_on_a_spare_channel_is_aligned_to_the_samples():
    sound = noise(16000, 2)
    picked = np.arange(16000) < 9001
    sound[:, 0] = 0.5 * picked
    with VirtualCard(2) as card, Listener(card, relay_channels={1: 0}, full_scale_v=[1, 2]) as listener:
        card.play(sound, wait=False)
        block = listener.heard(len(sound))
    np.testing.assert_array_equal(block.samples, 2 * sound[:, 1:])
    np.testing.assert_array_equal(block.relay[:, 0], picked)


def test_eddy_current_sensors_give_the_speed_through_the_card():
    stream, run = pulse_trains([(0, 90), (2, 90)], rate_hz=48000)
    with VirtualCard(2, 48000) as card, Listener(card, full_scale_v=[1, 1]) as listener:
        card.play(run.samples / 2, wait=False)
        block = listener.heard(len(run) - 10)
    speeds = records("eddy-speed", stream, block, "speed", sensor_gap_m=0.3)
    assert speeds[-1]["speed_kmh"] == pytest.approx(90, rel=0.005)


def test_a_card_that_vanishes_is_a_sensor_error_and_opens_again_when_it_is_back():
    with VirtualCard() as card:
        with Listener(card) as listener:
            card.vanish()
            wait_until(lambda: isinstance(listener.items[-1], SensorError), "the error")
            assert "'testmic' vanished" in str(listener.items[-1])
        with Listener(card) as listener:
            assert "unplugged" in str(listener.items[0])
        card.come_back()
        with Listener(card) as listener:
            assert isinstance(listener.items[0], Block)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"device": "Scarlett"}, "'testmic'"),
        ({"channels": 200}, "channels, not 200"),
        ({"rate_hz": 5_000_000}, "Rates that it offers for them: 8000, 16000, 32000"),
    ],
)
def test_a_refusal_says_what_there_is_instead(settings, cause):
    with VirtualCard() as card, Listener(card, **settings) as listener:
        assert isinstance(listener.items[0], SensorError)
        assert cause in str(listener.items[0])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channels": 2, "full_scale_v": [1.0]}, "1 values for 2 channels"),
        ({"relay_channels": {"0": 1}}, "names channel 1"),
        ({"relay_gpio": {"lines": {"1": 17}}}, "not a circuit"),
        ({"channels": 2, "relay_channels": {"0": 1}, "relay_gpio": {"lines": {"0": 17}}}, "in both"),
        ({"channels": 2, "relay_gpio": {"lines": {"0": 17, "1": 17}}}, "same line"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        validate(SoundCard.Settings, settings, "box.toml")


def driven(monkeypatch, deliveries, most_periods=10**6, **settings):
    """What the driver makes of periods of 100 samples at 1 kHz, each given as (time in ms, overflowed).

    PulseAudio never reports an overflow, and has no crystal, so these stand in for PortAudio's calls.
    """
    inbox = Inbox(1000, most_periods)
    monkeypatch.setattr(sound_card, "_find_device", lambda settings: {"name": "card"})
    monkeypatch.setattr(SoundCard, "_start", lambda self, size: inbox)
    driver = SoundCard(SoundCard.Settings(rate_hz=1000, **settings))
    driver.open()
    items = driver.blocks(100)
    for burst in deliveries:
        for time_ms, overflowed in burst:
            inbox.put(bytes(400), 100, overflowed, round(time_ms * 1e6))
        for _ in burst[:most_periods]:
            while isinstance(item := next(items), Gap):
                yield item
            yield item


def test_an_overflow_is_a_gap_as_long_as_the_clock_says(monkeypatch):
    _, _, gap, block = driven(monkeypatch, [[(100, False), (230, False), (1850, True)]])
    assert (gap.first_sample, block.first_sample) == (200, 1750)
    assert "overflowed" in gap.cause


def test_a_reader_that_falls_behind_loses_a_known_stretch(monkeypatch):
    bursts = [[(100 * n, False) for n in range(1, 6)], [(600, False)]]
    _, _, gap, block = driven(monkeypatch, bursts, most_periods=2)
    assert (gap.first_sample, block.first_sample) == (200, 500)
    assert "not collected in time" in gap.cause


@pytest.mark.parametrize("drift", [-200e-6, 200e-6])
def test_gpio_edges_stay_aligned_through_drift_and_late_periods(monkeypatch, drift):
    chip = FakeChip(monkeypatch)
    chip.edge(4, True, round((5000 + 250_037 * (1 + drift)) * 1e6))
    late_ms = np.random.default_rng(3).exponential(5, 3000)
    periods = [(5000 + 100 * (n + 1) * (1 + drift) + late_ms[n], False) for n in range(3000)]
    blocks = driven(monkeypatch, [periods], relay_gpio={"lines": {0: 4}})
    assert abs(np.concatenate([block.relay for block in blocks]).argmax() - 250_037) <= 2
