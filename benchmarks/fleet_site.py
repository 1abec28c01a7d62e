"""The servers of a fleet benchmark, and what they have used and stored."""

import resource
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.boxes import Cloud
from tests.servers import InfluxDB, Mosquitto, wait_until


@dataclass
class Site:
    folder: Path
    mosquitto: Mosquitto
    influxdb: InfluxDB
    cloud: Cloud

    def stored(self, database="wayside"):
        """How many routine records InfluxDB holds."""
        counts = [f"SELECT count({field}) FROM {kind}" for kind, field in (("level", "rms_mv"), ("harmonic", "value"))]
        return sum(row["count"] for text in counts for row in self.influxdb.query(text, database))


@contextmanager
def site(**config):
    """Real Mosquitto, InfluxDB and `wayside supervisor` on loopback, with default settings but for `config`."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 16384), most))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        mosquitto = stack.enter_context(Mosquitto(folder / "mosquitto"))
        influxdb = stack.enter_context(InfluxDB(folder / "influxdb"))
        cloud = stack.enter_context(Cloud(folder / "cloud", mosquitto.url, influxdb.url, **config))
        wait_until(lambda: cloud.http.get("/healthz").is_success, "the supervisor to be ready")
        yield Site(folder, mosquitto, influxdb, cloud)


def cpu_s(server):
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def memory_mb(server):
    return psutil.Process(server.process.pid).memory_info().rss / 1e6
