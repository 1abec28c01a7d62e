import re
import time
from collections import namedtuple
from datetime import UTC, datetime

import numpy as np
import pytest
import tomli_w

from tests.commands import wayside
from tests.deploy.cloud_site import CloudSite
from tests.deploy.test_calibrate import tone
from tests.servers import Mosquitto, free_port
from tests.sound_card import VirtualCard
from wayside.errors import SensorError
from wayside.protocol.broker import Broker
from wayside_agent import sandbox
from wayside_agent.clock import SystemClock, monotonic_ns
from wayside_agent.config import AgentConfig
from wayside_deploy.box import listening
from wayside_deploy.doctor import connection, system
from wayside_drivers.sound_card import SoundCard

SOURCE = {"name": "circuits", "driver": "sound-card", "signal": "track_circuit"}


def config(**values):
    return AgentConfig.model_validate({"box": "km-12", "source": [SOURCE], **values})


def examine(tmp_path, card, broker_url, **settings):
    source = {**SOURCE, "settings": {"device": card.device, "channels": card.channels, **settings}}
    (tmp_path / "box.toml").write_text(
        tomli_w.dumps({"box": "km-12", "broker": {"url": broker_url}, "source": [source]})
    )
    done = wayside("doctor", "--config", tmp_path / "box.toml", env=card.env)
    assert len(re.findall(r"^(?:FAIL|warn) ", done.stdout, re.M)) == done.stdout.count(" Fix: "), done.stdout
    return done


def only(findings):
    (finding,) = (finding for finding in findings if finding.verdict != "ok")
    assert finding.fix
    return f"{finding.verdict} {finding.text} {finding.fix}"


def test_each_channel_s_level_is_judged(tmp_path, mosquitto):
    sound = np.column_stack(
        [tone(2300, rms, 40) for rms in (0.2, 0.2, 0.9, 0.5, 0.002, 0, 0.3)] + [np.zeros(40 * 32000)]
    )
    with VirtualCard(8) as card:
        card.play(sound, wait=False)
        card.wait_for_sound()
        done = examine(
            tmp_path, card, mosquitto.url, full_scale_v=[5, 1, 5, 5, 5, 5, 5, 5], relay_channels={"0": 6, "1": 7}
        )
    assert done.returncode == 1
    for line in (
        r"ok +level +channel 0: 1000 mV RMS, peak -11 dB",
        r"warn +level +channel 1: .*not calibrated\n +Fix: .*wayside calibrate --channel 1",
        r"FAIL +level +channel 2 clips",
        r"warn +level +channel 3: .*will clip",
        r"warn +level +channel 4: .*faint",
        r"FAIL +level +channel 5 is dead",
        r"ok +relay +channel 6 .*picked up",
        r"ok +relay +channel 7 .*dropped",
        r"ok +broker",
    ):
        assert re.search(line, done.stdout), done.stdout


def test_a_missing_card_and_broker_are_both_reported(tmp_path):
    with VirtualCard() as card:
        done = examine(tmp_path, card, f"mqtt://127.0.0.1:{free_port()}", device="Scarlett")
    assert done.returncode == 1
    assert re.search(r"FAIL +sound card .*'Scarlett'.*Free inputs: .*'testmic'", done.stdout)
    assert re.search(r"FAIL +broker .*Connection refused", done.stdout)


def test_a_card_that_stalls_does_not_hang_the_caller(monkeypatch):
    monkeypatch.setattr(listening, "_PATIENCE_S", 0.1)
    monkeypatch.setattr(SoundCard, "open", lambda self: time.sleep(600))
    with pytest.raises(SensorError, match="stalled"):
        listening.listen(SoundCard.Settings(), 0.1)


def test_a_bad_config_is_a_finding(tmp_path):
    (tmp_path / "box.toml").write_text(tomli_w.dumps({"box": "b", "source": [{**SOURCE, "settings": {"chanels": 2}}]}))
    done = wayside("doctor", "--config", tmp_path / "box.toml")
    assert (done.returncode, "Did you mean 'channels'" in done.stdout) == (1, True)


@pytest.mark.parametrize(
    ("year", "synced", "verdict"), [(1970, False, "FAIL"), (2030, False, "warn"), (2030, True, "ok")]
)
def test_the_clock_is_judged(year, synced, verdict):
    clock = SystemClock()
    clock.offset_ns = lambda: round(datetime(year, 1, 2, tzinfo=UTC).timestamp() * 1e9) - monotonic_ns()
    clock.is_synced = lambda: synced
    assert [finding.verdict for finding in system.check_clock(clock)] == [verdict]


def test_a_disk_that_is_small_full_or_unusable_is_reported(tmp_path, monkeypatch):
    assert "less than the outbox" in only(system.check_disk(config(state_dir=tmp_path, uplink={"outbox_mb": 1e12})))
    (tmp_path / "file").touch()
    assert "cannot be written" in only(system.check_disk(config(state_dir=tmp_path / "file/state")))
    monkeypatch.setattr(system.shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(5e6))
    assert only(system.check_disk(config(state_dir=tmp_path))).startswith("FAIL 5 MB free")


def test_a_kernel_with_no_landlock_is_reported_only_if_it_has_no_namespaces_either(tmp_path, monkeypatch):
    box = config(state_dir=tmp_path, trusted_keys=["ed25519:" + "A" * 43 + "="])
    monkeypatch.setattr(sandbox, "_landlock_abi", lambda: 0)
    assert [finding.verdict for finding in system.check_sandbox(box)] == ["ok"]
    monkeypatch.setattr(sandbox, "_namespaces_work", lambda: False)
    assert "user.max_user_namespaces" in only(system.check_sandbox(box))


def test_each_fault_of_a_certificate_is_named(tmp_path):
    site, now = CloudSite(tmp_path), datetime.now(UTC)
    good, exposed = site.aged("km-12", 200), site.aged("km-12", 200)
    exposed.key_file.chmod(0o644)
    assert [finding.verdict for finding in connection.check_certificate(config(broker=good), now)] == ["ok"]
    for broker, expected in (
        (Broker(), "warn the box has none"),
        (site.aged("km-12", 20), "warn it expires on"),
        (site.aged("km-12", -1), "FAIL it expired on"),
        (site.aged("km-13", 200), "FAIL it names km-13"),
        (exposed, "FAIL every user can read its key"),
        (good.model_copy(update={"key_file": exposed.key_file}), "FAIL cert_file"),
    ):
        assert only(connection.check_certificate(config(broker=broker), now)).startswith(expected)
    with site.services["broker"]:
        stranger = good.model_copy(update={"ca_file": CloudSite(tmp_path / "other").ca_file})
        assert "ca_file its authority" in only(connection.check_broker(config(broker=stranger), None))
        assert "FAIL" in only(connection.check_broker(config(broker=site.aged("km-12", -1)), None))


def test_a_broker_that_refuses_the_box_gives_its_reason(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous false\n") as broker:
        assert "Not authorized" in only(connection.check_broker(config(broker={"url": broker.url}), None))
