"""A simulated track circuit through real PortAudio, the agent, Mosquitto and the supervisor, into InfluxDB."""

import numpy as np
import pytest
import soundfile

from tests.boxes import Box, Cloud, accounted_for
from tests.commands import analyse
from tests.deploy.test_calibrate import tone
from tests.servers import InfluxDB, Mosquitto, wait_until
from tests.sound_card import VirtualCard
from wayside_drivers.track_circuit.example import example

FULL_SCALE_V = 5.0


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("servers")
    with (
        Mosquitto(folder / "mosquitto") as broker,
        InfluxDB(folder / "influxdb") as influxdb,
        Cloud(folder / "cloud", broker.url, influxdb.url),
    ):
        yield broker, influxdb


class CardBox(Box):
    def __init__(self, folder, servers, card, name, criteria, settings=(), **options):
        broker, self.influxdb = servers
        source = {"name": "card", "driver": "sound-card", "signal": "track_circuit", **options}
        source["settings"] = {"device": card.device, "channels": card.channels, "full_scale_v": FULL_SCALE_V}
        source["settings"].update(settings)
        source["criterion"] = [{"use": criterion} for criterion in criteria]
        super().__init__(folder, broker.url, [source], name)
        self.env = card.env

    def rows(self, kind, channel=None):
        rows = self.influxdb.query(f"SELECT * FROM \"{kind}\" WHERE box = '{self.name}'")
        return [row for row in rows if channel is None or row["channel"] == str(channel)]

    def states(self, channel=0):
        return [row["state"] for row in self.rows("occupancy", channel)]


def test_a_train_on_rusty_rail_played_into_the_card_ends_as_the_right_events_in_influxdb(tmp_path, servers):
    played = example().block
    contact = 0.3 * np.sin(2 * np.pi * 50 * np.arange(len(played)) / played.rate_hz) * (played.relay[:, 0] == 1)
    sound = tmp_path / "train.wav"
    soundfile.write(sound, np.column_stack([played.samples / FULL_SCALE_V, contact]), int(played.rate_hz), "PCM_16")
    criteria = ["track-circuit", "third-harmonic"]
    with (
        VirtualCard(3) as card,
        CardBox(tmp_path / "box", servers, card, "train", criteria, {"relay_channels": {"0": 2}}) as box,
    ):
        wait_until(lambda: len(box.running()) == 2 and card.is_recorded(), "the box to listen")
        card.play(sound)
        wait_until(lambda: all(box.states(n)[-1:] == ["unknown"] for n in (0, 1)), "the silence after the sound")
        assert box.stop() == 0

    assert box.rows("gap") == []
    clean, rusty = ([row for row in box.rows("occupancy", n) if row["state"] != "unknown"] for n in (0, 1))
    assert [row["state"] for row in clean][:3] == ["clear", "occupied", "clear"]
    # The train is on the rusty circuit from 7.4 s to 14.8 s, and the receiver calls it clear meanwhile.
    assert [row["state"] for row in rusty][:5] == ["clear", "occupied", "clear", "occupied", "clear"]
    raised, ended = box.rows("loss_of_shunt", 1)[-2:]
    assert (raised["active"], ended["active"]) == (True, False)
    assert raised["time"] < rusty[2]["time"] + 1e9 and ended["time"] > rusty[3]["time"] - 1e9
    assert not any(row["active"] for row in box.rows("loss_of_shunt", 0) + box.rows("relay_mismatch"))

    expected = analyse(sound, "--criterion", "track-circuit", "--full-scale", FULL_SCALE_V, "--relay", "0=2")
    changes_s = [[one["t"] for one in expected if (one["kind"], one["channel"]) == ("occupancy", n)] for n in (0, 1)]
    expected_s = np.array(changes_s[0][-2:] + changes_s[1][-4:])
    stored_s = np.array([(row["time"] - clean[1]["time"]) / 1e9 for row in clean[1:3] + rusty[1:5]])
    assert stored_s == pytest.approx(expected_s - expected_s[0], abs=0.25)
    levels_mv = [row["rms_mv"] for row in box.rows("level", 0) if clean[0]["time"] < row["time"] < clean[1]["time"]]
    assert np.median(levels_mv) == pytest.approx(1000, rel=0.02)


@pytest.mark.parametrize(("fault", "cause"), [("vanish", "'testmic' vanished"), ("stall", "stalled")])
def test_a_card_that_fails_gives_a_gap_with_its_cause_then_unknown_then_recovers(tmp_path, servers, fault, cause):
    clear_track = tone(2300, 0.2, 120) + np.random.default_rng(0).normal(0, 0.001, 120 * 32000)
    with VirtualCard() as card, CardBox(tmp_path / "box", servers, card, fault, ["track-circuit"], stall_s=3) as box:
        card.play(clear_track, wait=False)
        wait_until(lambda: box.states()[-1:] == ["clear"], "a clear track")
        getattr(card, fault)()
        (opened,) = wait_until(lambda: box.rows("gap"), "the gap")
        assert opened["active"] and cause in opened["cause"]
        wait_until(lambda: box.states()[-1] == "unknown", "the track to be unknown")
        card.come_back()
        if fault == "vanish":
            card.play(clear_track, wait=False)
        wait_until(lambda: box.states()[-1] == "clear", "the recovery")
        assert len(box.drivers()) == 1
        assert box.stop() == 0
    assert "occupied" not in box.states()
    closed = box.rows("gap")[1]
    assert not closed["active"] and closed["first_sample"] == opened["first_sample"] < closed["end_sample"]
    assert accounted_for(box.rows("judged"), box.rows("gap")) > closed["end_sample"]
