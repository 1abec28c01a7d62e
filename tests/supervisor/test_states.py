"""The state at any time, as far as its box was heard: in the API, and in Grafana's queries on a real InfluxDB."""

import re
import time

import pytest

from tests.dashboards.grafana import filled_in
from tests.servers import InfluxDB, wait_until
from tests.supervisor.rig import Rig, series
from wayside.protocol import topics
from wayside_dashboards import catalogue
from wayside_dashboards.names import CONSOLE

START_NS = time.time_ns() // (300 * 10**9) * 300 * 10**9 - 20 * 86400 * 10**9
PANELS = {panel["title"]: panel for board in catalogue.dashboards(CONSOLE) for panel in board["panels"]}


def ns(seconds):
    return START_NS + round(seconds * 1e9)


class Site:
    def __init__(self, rig, influxdb, clock):
        self.rig, self.influxdb, self.clock, self.box = rig, influxdb, clock, rig.box()

    def live(self, until_s, step_s=60):
        """The box reports until then."""
        times_ns = list(range(self.clock[0], ns(until_s) + 1, step_s * 10**9))
        self.clock[0] = ns(until_s)
        self.box.send(topics.SERIES, [series("health", times_ns, uptime_s=[1.0] * len(times_ns))])
        self.box.status()

    def states(self, kind, from_s, to_s):
        asked = {"box": "b1", "kind": kind, "since_ns": ns(from_s), "until_ns": ns(to_s)}
        found = self.rig.http.get("/api/states", params=asked).raise_for_status().json()
        return [(round((each["from_ns"] - START_NS) / 1e9), each["state"]) for each in found]

    def drawn(self, title, from_s, to_s):
        """What a timeline shows in that range: its words, each from its second."""
        panel = PANELS[title]
        words = panel["fieldConfig"]["defaults"]["mappings"][0]["options"]
        text = re.sub(r"\$\{__from\}", str(ns(from_s) // 10**6), panel["targets"][0]["query"])
        text = filled_in(text.replace("${__to}", str(ns(to_s) // 10**6)), {"box": "b1", "channel": ".*"})
        shown = {}
        for row in self.influxdb.query(text, self.rig.config.influx.database):
            if row["time"] <= ns(to_s) and words[row["state"]]["text"] != next(reversed(shown.values()), None):
                shown[max(from_s, round((row["time"] - START_NS) / 1e9))] = words[row["state"]]["text"]
        return list(shown.items())

    def shows(self, title, from_s, to_s, expected):
        wait_until(lambda: self.drawn(title, from_s, to_s) == expected, f"{title} to show {expected}")


@pytest.fixture(scope="module")
def influxdb(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture
def site(tmp_path, mosquitto, influxdb):
    clock = [START_NS]
    with Rig(tmp_path, mosquitto, influxdb, lambda: clock[0], influx={"database": tmp_path.name}) as rig:
        site = Site(rig, influxdb, clock)
        site.box.status()
        site.box.event("occupancy", state="clear")
        yield site


def test_a_stopped_box_is_unknown_in_history_however_long_it_stays_away(site):
    site.live(600)
    site.box.status(online=False)
    site.clock[0] = ns(3 * 86400)
    assert site.states("occupancy", 0, 900) == [(0, "clear"), (601, "unknown")]
    site.shows("Occupancy", 0, 900, [(0, "clear"), (601, "unknown")])
    site.shows("Occupancy", 3 * 86400 - 3600, 3 * 86400, [(3 * 86400 - 3600, "unknown")])
    site.shows("Link to the box", 3 * 86400 - 3600, 3 * 86400, [(3 * 86400 - 3600, "silent")])

    site.box = site.rig.box()
    site.live(3 * 86400 + 60)
    assert site.states("occupancy", 0, 3 * 86400 + 60) == [(0, "clear"), (601, "unknown")]


def test_a_backlog_fills_the_silence_that_it_explains(site):
    site.live(600)
    site.clock[0] = ns(3000)
    site.box.status()
    site.shows("Occupancy", 0, 3000, [(0, "clear"), (601, "unknown"), (3000, "clear")])
    site.clock[0] = ns(600)
    site.live(3000)
    site.box.event("occupancy", time_ns=ns(2000), state="occupied")
    assert site.states("occupancy", 0, 3000) == [(0, "clear"), (2000, "occupied")]
    site.shows("Occupancy", 0, 3000, [(0, "clear"), (2000, "occupied")])


def test_an_old_state_stays_and_a_healthy_box_is_never_silent_until_the_supervisor_stops(site):
    end_s = 8 * 86400 + 290
    site.live(end_s, step_s=120)
    for to_s in range(end_s, end_s + 300, 37):
        site.shows("Occupancy", to_s - 3600, to_s, [(to_s - 3600, "clear")])
        site.shows("Link to the box", to_s - 3600, to_s, [(to_s - 3600, "reporting")])
    site.rig.stop()
    assert site.drawn("Occupancy", end_s + 600, end_s + 4200) == [(end_s + 600, "unknown")]


def test_no_loss_of_shunt_is_not_claimed_while_the_sensor_gives_no_samples(site):
    site.box.event("loss_of_shunt", active=False)
    site.live(600)
    for at_s, active in ((100, True), (200, False)):
        site.box.event("gap", time_ns=ns(at_s), criterion="agent", channel=None, id="rail", active=active)
    assert site.states("loss_of_shunt", 0, 600) == [(0, "false"), (100, "unknown"), (200, "false")]
    site.shows("Loss of shunt", 0, 600, [(0, "none seen"), (100, "unknown"), (200, "none seen")])
