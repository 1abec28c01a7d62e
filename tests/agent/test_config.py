import pytest

from tests.boxes import Box, ramp
from tests.commands import wayside
from wayside import InputError
from wayside_agent.config import check_plugins, load_config

GOOD = """
box = "km-12"
[broker]
url = "mqtt://127.0.0.1:1883"
[[source]]
name = "rails"
driver = "sound-card"
signal = "track_circuit"
settings = { channels = 2 }
[[source.criterion]]
use = "track-circuit"
settings = { carrier_hz = 2300 }
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "agent.toml"
    path.write_text(text, encoding=encoding, newline="")
    config = load_config(path)
    check_plugins(config, path)
    return config


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('box = "km-12"', "", "the setting 'box' is required"),
        ('"km-12"', '"km/12"', "box: it must be up to 64 letters, digits"),
        ("url =", "uri =", r"unknown setting 'broker.uri'. Did you mean 'url'\?"),
        ("127.0.0.1", "broker.example", "needs mqtts://, or allow_plaintext"),
        ("sound-card", "soundcard", r"source\[0\].driver: .* Did you mean 'sound-card'"),
        ("channels = 2", "chanels = 2", r"source\[0\].settings: unknown setting 'chanels'. Did you mean 'channels'"),
        ("2300", '"high"', r"source\[0\].criterion\[0\].settings: carrier_hz"),
        ('"track-circuit"', '"das-trains"', "needs a das signal"),
        ("[broker]", "[broker", "not valid TOML.*line 3"),
        ("[broker]", 'trusted_keys = ["abc"]\n[broker]', r"trusted_keys\[0\]: not a public key"),
        ("[broker]", "format = 2\n[broker]", "has format 2"),
    ],
)
def test_an_error_names_the_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, GOOD.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_the_same(tmp_path, encoding):
    assert load(tmp_path, GOOD.replace("\n", "\r\n"), encoding) == load(tmp_path, GOOD)


def test_check_touches_nothing(tmp_path):
    path = tmp_path / "agent.toml"
    path.write_text(GOOD)
    done = wayside("agent", "--config", path, "--check")
    assert (done.returncode, list(tmp_path.iterdir())) == (0, [path])
    assert "rails (sound-card): track-circuit" in done.stdout
    path.write_text(GOOD.replace("carrier_hz", "carrier"))
    done = wayside("agent", "--config", path)
    assert (done.returncode, "Traceback" in done.stderr, "'carrier_hz'" in done.stderr) == (2, False, True)


def test_two_agents_cannot_share_a_state_folder(tmp_path, mosquitto):
    with Box(tmp_path, mosquitto.url, [ramp()]) as box:
        done = wayside("agent", "--config", box.path, env=box.env)
    assert (done.returncode, "another agent is using it" in done.stderr) == (2, True)
