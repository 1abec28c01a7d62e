"""What each panel would show, by Grafana's own npm packages on a real InfluxDB. `make grafana` runs this file.

The demo gives every panel data. What it is too short for comes from a real supervisor with a clock that the test sets.
"""

import random
import re
import time
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.dashboards.demo import NOT_IN_THE_DEMO, after_a_demo
from tests.dashboards.screen import BOARDS, Screen
from tests.servers import wait_until
from tests.supervisor.alarms.desk import EPOCH_S
from tests.supervisor.rig import Rig
from tests.supervisor.test_states import START_NS, Site, ns
from tests.supervisor.trial import trial_desk
from tests.supervisor.trial.trial_desk import BLIND, LIVE, TrialDesk, in_order, lossy, occupation
from wayside_dashboards.names import CONSOLE
from wayside_supervisor._trial.points import export_points

pytestmark = pytest.mark.timeout(420)

DAY_S = 86400
GREY = "#808080"
SILENT, REPORTING, UNKNOWN, CLEAR = ("silent", "red"), ("reporting", "green"), ("unknown", GREY), ("clear", "green")
NO_LOSS, LOSS = ("none seen", "green"), ("LOSS OF SHUNT", "red")


@pytest.fixture(scope="module")
def screen():
    with Screen() as opened:
        yield opened


@pytest.fixture(scope="module")
def demo(tmp_path_factory, screen):
    """Every dashboard as it opens when the demo has just ended."""
    began_s = time.time()
    with after_a_demo(tmp_path_factory.mktemp("influxdb")) as influxdb:
        shown = {title: screen.show(title, influxdb.url) for title in sorted(BOARDS, key=lambda one: one != "Fleet")}
        one_circuit = screen.show("Track circuit", influxdb.url, box="cabinet-1", channel=["1", "3"])
    return shown | {"two circuits": one_circuit, "began_s": began_s}


def seconds(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def number(text, unit):
    return float(re.fullmatch(rf"(-?[\d.]+) ?{unit}", text)[1])


@pytest.mark.parametrize(
    ("board", "model"),
    [pytest.param(title, one, id=f"{title}: {one['title']}") for title in BOARDS for one in BOARDS[title]["panels"]],
)
def test_after_the_demo_every_panel_shows_readable_values(demo, board, model):
    panel = demo[board][model["title"]]
    assert panel.frames
    for column in (column for frame in panel.frames for column in frame):
        texts = [cell["text"] for cell in column["cells"] if cell["value"] is not None]
        assert texts or column["name"] in NOT_IN_THE_DEMO, column["name"]
        assert [
            text for text in [column["name"], *texts] if re.search(r"NaN|undefined|Invalid|\[object|\$", text)
        ] == []
    if model["type"] == "stat":
        assert len(panel.figures) == 1
        assert re.match(r"\d", panel.figures[0][0])
    elif model["type"] in ("table", "geomap"):
        times_s = [seconds(row[name]) for row in panel.rows for name in row.keys() & {"Time", "last heard"}]
        assert model["type"] == "geomap" or all(demo["began_s"] < one < time.time() for one in times_s)
    else:
        assert not panel.is_covered
        assert len(panel.series) == len(panel.frames), "two series have one name"
    if model["type"] == "state-timeline":
        words = {one["text"] for one in model["fieldConfig"]["defaults"]["mappings"][0]["options"].values()}
        assert {text for texts in panel.texts.values() for text in texts} <= words


def test_the_demos_fleet(demo):
    fleet = demo["Fleet"]
    assert fleet["Boxes reporting"].figures[0][0] == "3"
    assert {(row["title"], row["place"]) for row in fleet["Alarms"].rows} >= {("Loss of shunt", "T2")}
    assert all(seconds(row["last heard"]) > demo["began_s"] + 90 for row in fleet["Boxes"].rows)
    [boxes] = [column["cells"] for column in fleet["Boxes"].frames[0] if column["name"] == "box"]
    names = ("cabinet-1", "cabinet-2", "vehicle-1")
    assert {one["text"]: one["links"] for one in boxes} == {name: [f"{CONSOLE}/#/boxes/{name}"] for name in names}


def test_the_demos_rusty_circuit_loses_both_trains_and_the_others_none(demo):
    panels = demo["Track circuit"]
    losses = [panels["Loss of shunt"].bands[f"circuit {channel}, shunt-loss"].count(LOSS) for channel in range(4)]
    assert losses == [0, 2, 0, 0]
    assert all(("watching", "green") in panels["Watch for a loss"].bands[f"circuit {one}"] for one in range(4))
    rows = [row for row in panels["Losses of shunt"].rows if row["criterion"] == "shunt-loss"]
    assert [(row["channel"], row["active"]) for row in rows] == [("1", "false"), ("1", "true")] * 2
    assert all(220 < number(row["residual_mv"], "mV") < number(row["clear_mv"], "mV") for row in rows[1::2])
    assert sorted(demo["two circuits"]["Level"].series) == ["circuit 1", "circuit 3"]
    worst, *others = demo["Trial"]["Worst circuits"].rows
    assert [worst[name] for name in ("circuit", "passages", "losses", "share lost")] == ["T2", "2", "2", "100%"]
    assert [row["losses"] for row in others] == ["0"] * 3


def test_the_demos_trains_barrier_vehicle_and_release(demo):
    speeds_kmh = [number(row["speed_kmh"], "km/h") for row in demo["Fibre"]["Trains"].rows]
    assert speeds_kmh == pytest.approx([90, 90], abs=5)
    assert 1000 < max(number(text, "m") for text in demo["Fibre"]["Trains by chainage"].texts["head"]) < 1500
    assert ("OBSTACLE", "red") in demo["Barrier"]["Barrier"].bands["barrier"]
    assert demo["On board"]["Turnouts, from the gyro"].rows[-1]["id"] == "W1"
    assert len({row["longitude"] for row in demo["On board"]["Route"].rows}) > 10
    started = demo["Rollouts"]["Last release to start on each box"].bands["cabinet-1"]
    assert started == [("in shadow", "orange"), ("in service", "green")]


class WatchedSite(Site):
    def __init__(self, screen, *rest):
        super().__init__(*rest)
        self._screen = screen

    def show(self, title, from_s, to_s):
        span_s = ns(from_s) / 1e9, ns(to_s) / 1e9
        return self._screen.show(title, self.influxdb.url, self.rig.config.influx.database, span_s)

    def circuit(self, from_s, to_s):
        """The bands of the link and of the circuit, which no notice may cover."""
        panels = self.show("Track circuit", from_s, to_s)
        link, occupancy = panels["Link to the box"], panels["Occupancy"]
        return None if link.is_covered or occupancy.is_covered else (link.bands, occupancy.bands)


@pytest.fixture
def site(tmp_path, mosquitto, influxdb, screen):
    clock = [START_NS]
    with Rig(tmp_path, mosquitto, influxdb, lambda: clock[0]) as rig:
        site = WatchedSite(screen, rig, influxdb, clock)
        site.box.status()
        site.box.event("level", rms_mv=1004)
        site.box.event("occupancy", state="clear")
        yield site


def test_a_box_that_is_dead_for_longer_than_the_range_is_red_and_its_circuit_grey(site):
    site.live(600)
    site.box.status(online=False)
    site.clock[0] = ns(3 * DAY_S)
    hour = 3 * DAY_S - 3600, 3 * DAY_S
    wait_until(lambda: site.circuit(*hour) == ({"b1": [SILENT]}, {"circuit 0": [UNKNOWN]}), "a red row", every_s=0.5)
    fleet = site.show("Fleet", *hour)
    assert fleet["Link to the box"].bands == {"b1": [SILENT]}
    assert fleet["Boxes reporting"].figures == [("0", "red")]


def test_a_healthy_box_is_silent_at_no_refresh_and_a_state_of_eight_days_stays(site):
    end_s, healthy = 8 * DAY_S + 290, ({"b1": [REPORTING]}, {"circuit 0": [CLEAR]})
    site.live(end_s, step_s=120)
    wait_until(lambda: site.circuit(end_s - 3600, end_s) == healthy, "the states to be written", every_s=0.5)
    for to_s in range(end_s, end_s + 300, 13):
        assert site.circuit(to_s - 3600, to_s) == healthy
    assert site.circuit(end_s - 120, end_s - 60) == healthy, "a range between two points"


def test_the_fleets_table_says_when_each_box_was_last_heard(site):
    site.live(600)
    site.box = site.rig.box("b2")
    site.live(30_000)
    rows = site.show("Fleet", 30_000 - 3600, 30_030)["Boxes"].rows
    assert {row["box"]: seconds(row["last heard"]) - START_NS / 1e9 for row in rows} == {"b1": 600, "b2": 30_000}


def test_chainage_is_shown_to_the_metre_and_a_level_to_the_millivolt(site):
    site.box.event("fibre", channel=None, state="ok")
    site.box.event("position", channel=None, head_m=112_345.4, tail_m=111_999.6)
    site.box.event("train", channel=None, from_m=98_765.2, to_m=1_112_345.0, length_m=1250.3)
    panels = site.show("Fibre", -60, 60)
    assert panels["Trains by chainage"].texts == {"head": ["112345 m"], "tail": ["112000 m"]}
    [train] = panels["Trains"].rows
    assert [train[name] for name in ("from_m", "to_m", "length_m")] == ["98765 m", "1112345 m", "1250 m"]
    assert site.show("Track circuit", -60, 60)["Level"].texts == {"circuit 0": ["1004 mV"]}


def test_a_doubt_a_blind_watch_and_a_train_that_never_drops_the_receiver_are_shown(site):
    site.box.event("shunt_watch", criterion="shunt-loss", state="watching")
    site.box.event("loss_of_shunt", criterion="shunt-loss", active=False)
    site.live(600)
    for at_s, kind, fields in (
        (100, "loss_of_shunt", {"active": True, "dropped": False}),
        (118, "loss_of_shunt", {"active": False, "dropped": False, "duration_s": 18}),
        (200, "doubtful_shunt", {"active": True}),
        (230, "doubtful_shunt", {"active": False}),
        (300, "shunt_watch", {"state": "unknown"}),
    ):
        site.box.event(kind, time_ns=ns(at_s), criterion="shunt-loss", **fields)
    watch = {
        "circuit 0": [("watching", "green"), UNKNOWN],
        "circuit 0, doubt": [UNKNOWN, ("doubtful shunt", "orange"), ("no doubt", "green")],
    }
    wait_until(lambda: site.show("Track circuit", 1, 600)["Watch for a loss"].bands == watch, "the watch", every_s=0.5)
    panels = site.show("Track circuit", 0, 600)
    assert panels["Loss of shunt"].bands["circuit 0, shunt-loss"][:3] == [NO_LOSS, LOSS, NO_LOSS]
    rows = [(row["active"], row["dropped"], row["duration_s"]) for row in panels["Losses of shunt"].rows]
    assert rows == [("false", "false", "18 s"), ("true", "false", "")]


def test_five_months_of_trial_show_what_happened_and_what_the_console_says(tmp_path, influxdb, screen):
    """The shadow misses every second loss. Of the first twelve losses, a reviewer calls three false and nine real."""
    names, draw = ("T1", '<b>T2 "$box"</b>', "T3"), random.Random(1)
    times_s = sorted(draw.sample(range(100, 150 * DAY_S, 100), 240))
    trains = [(at_s, channel := draw.randrange(3), draw.random() < (0.1, 0.5, 0.25)[channel]) for at_s in times_s]
    flagged = [(at_s, channel) for at_s, channel, is_lost in trains if is_lost]
    records = trial_desk.start(0, LIVE, BLIND, channels=range(3))
    records += [one for at_s, channel, is_lost in trains if not is_lost for one in occupation(at_s, channel=channel)]
    for index, (at_s, channel) in enumerate(flagged):
        records += lossy(at_s, *((LIVE,) if index % 2 else (LIVE, BLIND)), channel=channel)
    config = {"influx": {"url": influxdb.url}, "retention": {"raw_days": 0, "history_days": 0}}
    with closing(TrialDesk(tmp_path, trial_desk.layout(*names), **config)) as desk:
        desk.supervisor.series.prepare()
        desk.tell(in_order(records))
        export_points(desk.app.state.passages, desk.supervisor.series)
        for index, passage in enumerate([one for one in desk.passages() if one["found_by"]][:12]):
            desk.judge(passage["id"], "false" if index < 3 else "real")
        desk.settle()
        export_points(desk.app.state.passages, desk.supervisor.series)
        ranking = desk.get("trial/ranking")

    span_s, lost = (EPOCH_S, EPOCH_S + 151 * DAY_S), flagged[3:]
    panels = screen.show("Trial", influxdb.url, span_s=span_s)
    counts = [panels[title].figures[0][0] for title in ("Passages", "Losses of shunt", "To review")]
    assert counts == ["240", str(len(lost)), str(len(flagged) - 12)]

    worst = panels["Worst circuits"]
    shown = [(row["circuit"], int(row["passages"]), int(row["losses"])) for row in worst.rows]
    assert shown == [(row["circuit"], row["passages"], row["losses"]) for row in ranking]
    assert [(name, losses) for name, _, losses in shown] == Counter(names[one] for _, one in lost).most_common()
    values = {column["name"]: [cell["value"] for cell in column["cells"]] for column in worst.frames[0]}
    assert values["time lost"] == pytest.approx([row["lost_s"] for row in ranking], abs=0.05)
    assert values["mean residual"] == pytest.approx([row["mean_mv"] for row in ranking], abs=0.05)

    def week(time_s):
        return datetime.fromtimestamp(time_s, UTC).isocalendar()

    bars = {week(time_ms / 1000): cell["text"] for time_ms, cell in panels["Losses over months"].series["losses"]}
    by_week = Counter(week(EPOCH_S + at_s)[:2] for at_s, _ in lost)
    assert bars == {(*week(EPOCH_S + one)[:2], 1): str(by_week[week(EPOCH_S + one)[:2]]) for one in times_s}

    rows = {
        (row["version"], row["role"]): row for row in panels["Criteria compared"].rows if row["criterion"] == LIVE[0]
    }
    columns = ("passages judged", "losses found", "hits", "misses", "false alarms")
    assert {key: [int(row[name]) for name in columns] for key, row in rows.items()} == {
        ("1.0.0", "in service"): [240, len(flagged), 9, 0, 3],
        ("2.0.0", "in shadow"): [240, len(flagged[::2]), 4, 5, 2],
    }
    assert [
        row["circuit"] for row in screen.show("Trial", influxdb.url, span_s=span_s, channel="2")["Worst circuits"].rows
    ] == ["T3"]
