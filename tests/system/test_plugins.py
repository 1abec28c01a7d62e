"""Sensors that Wayside has never heard of, and releases from before its modules moved."""

import subprocess
import sys

import pytest

from tests.boxes import ROOT, Box, Cloud
from tests.releases import push
from tests.servers import Process, free_port, is_listening, wait_until
from wayside.protocol.release import open_release

THERMOMETERS = """
import sys
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
registers = SimData(0, values=[573, -42], datatype=DataType.INT16)
StartTcpServer(SimDevice(1, registers), address=("127.0.0.1", int(sys.argv[1])))
"""
DRIVER = """
import numpy as np
from wayside import Block, Stream
from wayside.settings import Strict
from wayside_drivers.driver import Driver

class Gauge(Driver):
    Settings = Strict
    def open(self):
        return Stream(100, 1)
    def blocks(self, size):
        for first in range(0, 10**6, size):
            yield Block(np.ones(size), 100, first)
"""
CRITERION = """
from wayside import Criterion, Result

class Wet(Criterion):
    name, version, signal = "wet", "1.0.0", "water_level"
    def process(self, block):
        if block.first_sample <= 200 < block.end_sample:
            yield Result("degraded", 200, 0, {"active": True})
"""


@pytest.fixture
def example(tmp_path):
    """A folder into which the example is installed."""
    install = ["install", "--quiet", "--no-deps", "--target", tmp_path / "site", ROOT / "examples/rail-temperature"]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    return tmp_path / "site"


def test_the_example_family_gives_series_and_an_alarm_under_its_own_title(
    tmp_path, example, mosquitto, influxdb, monkeypatch
):
    port = free_port()
    source = {
        "name": "rails",
        "driver": "modbus-thermometer",
        "signal": "rail_temperature",
        "settings": {"host": "127.0.0.1", "port": port, "channels": 2, "rate_hz": 5},
        "criterion": [{"use": "hot-rail"}],
    }
    monkeypatch.setenv("PYTHONPATH", str(example))
    box = Box(tmp_path / "box", mosquitto.url, [source])
    box.env["PYTHONPATH"] = str(example)
    server = Process([sys.executable, "-c", THERMOMETERS, port], tmp_path / "modbus.log")
    server.is_ready = lambda: is_listening(port)
    with server, Cloud(tmp_path / "cloud", mosquitto.url, influxdb.url) as cloud, box:
        query = 'SELECT last("temperature_c") FROM "rail" GROUP BY "channel"'
        rows = wait_until(lambda: len(found := influxdb.query(query)) == 2 and found, "the series")
        assert {row["channel"]: row["last"] for row in rows} == {"0": 57.3, "1": -4.2}
        [alarm] = wait_until(lambda: cloud.get("/api/alarms"), "the alarm")
        assert (alarm["title"], alarm["priority"], alarm["channel"]) == ("Rail may buckle", "high", 0)
        assert cloud.get("/api/signals")["rail_temperature"]["unit"] == "°C"
        server.kill()
        gap = wait_until(lambda: [one for one in box.status().sources if one.state == "gap"], "a gap")
        assert "does not answer" in gap[0].cause


def test_no_source_file_names_the_example():
    packages = ("wayside", "drivers", "criteria", "agent", "lab", "supervisor", "dashboards", "deploy")
    files = [file for package in packages for file in (ROOT / package).rglob("*") if file.suffix in (".py", ".js")]
    assert len(files) > 400
    assert not [file for file in files if any(word in file.read_text() for word in ("rail_temperature", "hot_rail"))]


@pytest.mark.parametrize("driver", ["gauge.py", "gauge:Gauge"])
def test_a_driver_beside_the_config_and_a_signal_with_no_family(tmp_path, mosquitto, driver):
    source = {"name": "drain", "driver": driver, "signal": "water_level", "criterion": [{"use": "wet.py"}]}
    box = Box(tmp_path / "box", mosquitto.url, [source])
    (box.folder / "gauge.py").write_text(DRIVER)
    (box.folder / "wet.py").write_text(CRITERION)
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud, box:
        [alarm] = wait_until(lambda: cloud.get("/api/alarms"), "the alarm")
    assert (alarm["title"], alarm["signal"]) == ("Degraded", "water_level")


def test_a_release_signed_by_50ad74d_that_imports_old_paths_still_runs(tmp_path, mosquitto):
    data = (ROOT / "tests/fixtures/promise/50ad74d.release").read_bytes()
    release = open_release(data, trusted=None)
    assert b"from wayside.track_circuit import" in release.manifest.files["criterion.py"]
    source = {"name": "rails", "driver": "track-circuit-simulator", "signal": "track_circuit"}
    box = Box(tmp_path / "box", mosquitto.url, [source], trusted_keys=[release.signer])
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud, box:
        cloud.wait_for_box(box.name)
        push(cloud, data)
        levels = wait_until(lambda: cloud.records("level", criterion="old-receiver"), "its results")
    assert levels[-1]["rms_mv"] > 0
