import tomllib

import numpy as np
import pytest

from tests.commands import wayside
from tests.sound_card import VirtualCard
from wayside import Block, InputError
from wayside_deploy.box.calibration import full_scale_v

RATE_HZ = 32000
CONFIG = """\
box = "km-12"

[[source]]
name = "circuits"
driver = "sound-card"
signal = "track_circuit"
settings = { device = "testmic", channels = 2, full_scale_v = 3.0 }  # divider 10:1
"""


def tone(hz, rms, seconds=3):
    """Keyed by 11 Hz either way, as a track circuit's carrier is."""
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    frequency_hz = hz + 11 * np.sign(np.sin(2 * np.pi * hz / 128 * time_s))
    return rms * np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(frequency_hz) / RATE_HZ)


def recording(samples):
    return Block(samples, RATE_HZ, full_scale=(1.0,))


def test_the_meter_s_volts_end_up_in_the_config_for_that_channel_alone(tmp_path):
    path = tmp_path / "box.toml"
    path.write_text(CONFIG.replace("\n", "\r\n"), encoding="utf-8-sig")
    path.chmod(0o640)
    with VirtualCard(2) as card:
        card.play(np.column_stack([tone(1700, 0.4, 60), tone(2300, 0.2, 60)]), wait=False)
        card.wait_for_sound()
        done = wayside("calibrate", "--config", path, "--channel=1", "--rms-v=1.5", "--seconds=1", env=card.env)
    assert done.returncode == 0, done.stderr
    volts = tomllib.loads(path.read_text())["source"][0]["settings"]["full_scale_v"]
    assert volts == [3.0, pytest.approx(7.5, rel=1e-3)]
    assert "# divider 10:1" in path.read_text()
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_plain_meter_counts_everything_but_the_offset_and_a_selective_one_only_its_carrier():
    mixed = recording(tone(2300, 0.2) + tone(1700, 0.15) + 0.1)
    assert full_scale_v(mixed, 0, 1.0) == pytest.approx(1 / 0.25, rel=2e-3)
    assert full_scale_v(mixed, 0, 1.0, selective_hz=2300) == pytest.approx(1 / 0.2, rel=2e-3)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.clip(tone(2300, 0.8), -1, 1), "clips"),
        (tone(2300, 0.001), "almost no signal"),
        (tone(2300, 0.2) * np.linspace(1, 0.9, 3 * RATE_HZ), "moved by 9%"),
    ],
)
def test_a_signal_that_would_give_wrong_volts_is_refused(samples, cause):
    with pytest.raises(InputError, match=cause):
        full_scale_v(recording(samples), 0, 1.0)


@pytest.mark.parametrize(
    ("option", "cause"),
    [("--channel=2", "not a circuit"), ("--rms-v=nan", "above 0"), ("--source=circuit", "Did you mean 'circuits'")],
)
def test_a_bad_choice_leaves_the_config_alone(tmp_path, option, cause):
    (tmp_path / "box.toml").write_text(CONFIG)
    done = wayside("calibrate", "--config", tmp_path / "box.toml", "--rms-v=1", option)
    assert (done.returncode, cause in done.stderr, (tmp_path / "box.toml").read_text()) == (2, True, CONFIG)
