"""What the agent's benchmarks share: the servers, and track circuits with a train now and then."""

import contextlib
import itertools
import tempfile
from pathlib import Path
from types import SimpleNamespace

from pydantic import BaseModel

from tests.boxes import Box, Cloud
from tests.servers import InfluxDB, Mosquitto, wait_until
from wayside_drivers.driver import Driver
from wayside_drivers.track_circuit.simulator import record
from wayside_drivers.track_circuit.site import Site

BOTH = ("track-circuit", "third-harmonic")
ALL = (*BOTH, "coherent-harmonic", "track-code", "track-diagnosis")
DEFAULT_UPLINK = {"flush_s": 20, "status_s": 60, "resend_s": 5}


def line(circuits, period_s, length_m=200):
    """The simulator's settings for circuits in a row, with a train over them all in each period."""
    return {
        "seed": 7,
        "circuits": [{"from_m": length_m * n, "to_m": length_m * (n + 1)} for n in range(circuits)],
        "timetable": {"runs": [{"at_s": 8, "speed_kmh": 108, "length_m": 90}], "period_s": period_s},
    }


def source(driver, settings, criteria, **options):
    criterion = [{"use": name} for name in criteria]
    return {
        "name": "circuits",
        "driver": driver,
        "signal": "track_circuit",
        "settings": settings,
        "criterion": criterion,
        **options,
    }


class Looped(Driver):
    """One simulated period, again and again: far cheaper than simulating a week."""

    class Settings(BaseModel):
        circuits: int
        period_s: int

    def open(self):
        stream, self._block = record(
            Site(**line(self.settings.circuits, self.settings.period_s)), self.settings.period_s
        )
        return stream

    def blocks(self, size):
        for first in itertools.count(0, size):
            start = first % len(self._block)
            yield self._block.cut(start, start + size).moved_to(first)


@contextlib.contextmanager
def servers(in_memory=False, mosquitto_config="allow_anonymous true\n"):
    with tempfile.TemporaryDirectory(dir="/dev/shm" if in_memory else None) as name:
        folder = Path(name)
        with (
            Mosquitto(folder / "mosquitto", mosquitto_config) as broker,
            InfluxDB(folder / "influxdb") as influxdb,
            Cloud(folder / "cloud", broker.url, influxdb.url) as cloud,
        ):
            yield SimpleNamespace(folder=folder, broker=broker, influxdb=influxdb, cloud=cloud)


def box_on(site, name, sources, folder=None, **config):
    """A box with the product's own defaults, not those of the tests."""
    config["uplink"] = DEFAULT_UPLINK | config.get("uplink", {})
    return Box((folder or site.folder) / name, site.broker.url, sources, name, **config)


def wait_until_running(box):
    def is_running():
        status = box.status()
        return status.health["connected"] and all(one.state == "running" for one in (*status.sources, *status.criteria))

    wait_until(is_running, f"{box.name} to run", 120)
