"""Seeing a box and changing its config from the desk, with a real broker, supervisor and agent."""

import json
import socket
import tomllib

import pytest

from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, ramp
from tests.orders import Desk
from tests.releases import TRUSTED
from tests.servers import free_port, wait_until
from wayside_agent.config import load_config


@pytest.fixture
def desk(tmp_path, mosquitto):
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud:
        yield Desk(tmp_path, cloud)


@pytest.fixture
def box(tmp_path, mosquitto, desk):
    sources = [ramp(write_ticker(tmp_path))]
    return Box(tmp_path / "box", mosquitto.url, sources, system_keys=[desk.public_key], trusted_keys=TRUSTED)


def settings_in(report):
    return {one["key"]: (one["value"], one["origin"]) for one in report["settings"]}


def test_a_box_shows_itself_without_its_secrets(box, desk, tmp_path):
    (tmp_path / "meter.py").write_text(
        "from pydantic import BaseModel, SecretStr\n"
        "from wayside.errors import SensorError\n"
        "from wayside_drivers.driver import Driver\n"
        "class Meter(Driver):\n"
        "    class Settings(BaseModel):\n"
        "        login: SecretStr\n"
        "        url: str\n"
        "    def open(self):\n"
        "        raise SensorError(f'refused {self.settings.login.get_secret_value()} at {self.settings.url}')\n"
        "    def blocks(self, size):\n"
        "        yield from ()\n"
    )
    settings = {"login": "open-sesame", "url": "tcp://reader:hunter22@meter.invalid"}
    box.config["source"].append(ramp(name="meter", driver=str(tmp_path / "meter.py"), settings=settings))
    box.config["broker"] |= {"username": "box-1", "password": "swordfish"}
    with box:
        wait_until(lambda: box.running() and box.status().sources[1].state == "gap", "the meter to fail")
        desk.cloud.wait_for_box("box-1")
        report = desk.report()
        shown = desk.run("show", "box-1", "--last").stdout
    found = settings_in(report)
    assert found["uplink.flush_s"] == (0.5, str(box.path))
    assert found["uplink.outbox_mb"] == (1024, "default")
    assert found["source.ramp.criterion.ticker.settings.every"] == (100, "default")
    assert found["broker.password"] == found["source.meter.settings.login"] == ("(hidden)", str(box.path))
    assert any("meter: refused (hidden) at tcp://(hidden)@meter.invalid" in line for line in report["log"])
    assert any(line.startswith("FAIL  sensor") for line in report["doctor"])
    assert "Wayside 0.1.0" in shown and "uplink.flush_s" in shown and "FAIL  sensor" in shown
    assert not [secret for secret in ("swordfish", "open-sesame", "hunter22") if secret in json.dumps(report)]


def test_an_order_waits_for_its_box_survives_a_power_cut_and_stays_until_the_file_is_edited(box, desk, tmp_path):
    with box:
        desk.cloud.wait_for_box("box-1")
        sources = tomllib.loads(desk.run("show", "box-1", "--only", "sources").stdout)["source"]
    wait_until(lambda: desk.cloud.box("box-1")["state"] == "offline", "the will")
    sources[0]["settings"]["channels"] = 3
    assert "box-1: offline" in desk.config({"source": sources, "uplink": {"outbox_mb": 64}}).stdout
    with box:
        wait_until(lambda: (status := box.status()) and status.sources[0].channels == 3, "the trial")
    assert load_config(box.path).source[0].settings == {}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path}")
        box.env["NOTIFY_SOCKET"] = f"@{tmp_path}"
        with box:
            assert systemd.recv(100) == b"READY=1"
            desk.wait_for("done")
            found, order = settings_in(desk.report()), desk.cloud.get("/api/orders")[0]["id"]
            assert box.process.poll() is None and box.children("zygote")
    assert found["source.ramp.settings.channels"] == (3, f"config order {order}")
    assert found["uplink.flush_s"] == (0.5, str(box.path))
    actions = [(one["who"], one["action"]) for one in desk.cloud.get("/api/audit")]
    assert {("admin", "config order sent"), ("box-1", "config order done")} <= set(actions)
    box.path.write_text(box.path.read_text().replace("block_s = 0.1", "block_s = 0.2"))
    config = load_config(box.path)
    assert (config.source[0].settings, config.uplink.outbox_mb) == ({}, 64)


def test_a_config_that_loses_the_sensor_or_the_link_goes_back_and_a_bad_one_is_never_tried(box, desk, tmp_path):
    (tmp_path / "out").touch()
    with box:
        desk.cloud.wait_for_box("box-1")
        boot = box.status().boot
        done = desk.config({"source": [ramp(settings={"chanels": 2})]}, "--wait", 200)
        assert done.returncode == 1 and "refused (bad config: source[0].settings: unknown setting" in done.stdout
        assert box.status().boot == boot
        change = {
            "source": [ramp(settings={"unplugged": str(tmp_path / "out")})],
            "broker": {"url": f"mqtt://127.0.0.1:{free_port()}"},
        }
        assert desk.config(change, trial_s=20).returncode == 0
        cause = desk.wait_for("reverted")["cause"]
        assert "the link did not return" in cause and "the source ramp gives no samples" in cause
        wait_until(box.running, "the old criterion")
