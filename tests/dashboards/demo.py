"""A real InfluxDB with two minutes of the demo in it."""

from contextlib import contextmanager

from tests.commands import wayside
from tests.servers import InfluxDB

NOT_IN_THE_DEMO = {"cause", "doubtful_shunt"}
"""Only a refused release has a cause, and no train stands in a joint."""


@contextmanager
def after_a_demo(folder):
    with InfluxDB(folder) as influxdb:
        done = wayside("demo", "--influx", influxdb.url, "--duration", 110, "--port", 0, timeout=360)
        assert done.returncode == 0, done.stderr
        yield influxdb
