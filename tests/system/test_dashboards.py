"""Every query of Grafana's, on the real InfluxDB, after two minutes of the demo."""

import re

import pytest

from tests.dashboards.demo import NOT_IN_THE_DEMO, after_a_demo
from tests.dashboards.grafana import filled_in
from wayside_dashboards import catalogue
from wayside_dashboards.names import CONSOLE

pytestmark = pytest.mark.timeout(420)

BOARDS = catalogue.dashboards(CONSOLE)
RULES = {rule["title"]: rule for rule in catalogue.rule_group(CONSOLE)["rules"]}
DATABASES = {source["uid"]: source["jsonData"]["dbName"] for source in catalogue.data_sources("", "wayside", "", None)}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with after_a_demo(tmp_path_factory.mktemp("influxdb")) as influxdb:
        yield influxdb


@pytest.mark.parametrize("board", BOARDS, ids=[board["uid"] for board in BOARDS])
def test_every_panel_has_rows_with_the_choices_that_the_dashboard_opens_on(stored, board):
    chosen = {}
    for variable in board["templating"]["list"]:
        database = DATABASES[variable["datasource"]["uid"]]
        offered = sorted(row["value"] for row in stored.query(filled_in(variable["query"], chosen), database))
        assert offered, variable["name"]
        chosen[variable["name"]] = variable.get("allValue") or re.escape(offered[0])
    for panel in board["panels"]:
        range_s, step = (180 * 86400, "6h") if "timeFrom" in panel else (3600, panel.get("interval", "2s"))
        for target in panel["targets"]:
            text = filled_in(target["query"], chosen, range_s, step)
            rows = stored.query(text, DATABASES[panel["datasource"]["uid"]])
            if not rows and any(f"'{name}'" in text for name in NOT_IN_THE_DEMO):
                continue
            assert rows, text
            empty = {name for name in rows[0] if all(row[name] is None for row in rows)}
            assert empty <= NOT_IN_THE_DEMO, text
            if mappings := panel.get("fieldConfig", {}).get("defaults", {}).get("mappings"):
                shown = {str(list(row.values())[-1]).lower() for row in rows}
                assert shown - {"none"} <= set(mappings[0]["options"]), text
    marks = stored.query(filled_in(board["annotations"]["list"][0]["target"]["query"], {"box": ".*"}))
    released = {(name, "running") for name in ("coherent-harmonic", "third-harmonic")}
    assert {(mark["heading"], mark["mark"]) for mark in marks} == released


def firing(influxdb, rule, shift=""):
    query, _, threshold = rule["data"]
    text = filled_in(query["model"]["query"], {}, query["relativeTimeRange"]["from"])
    rows = influxdb.query(re.sub(r"\d+ms", lambda time: time[0] + shift, text))
    last = {row["box"]: value for row in rows if (value := list(row.values())[-1]) is not None}
    assert last, text
    test = threshold["model"]["conditions"][0]["evaluator"]
    sign = {"gt": 1, "lt": -1}[test["type"]]
    return {box for box, value in last.items() if sign * value > sign * test["params"][0]}


def test_the_alert_rules_fire_for_what_the_demo_shows_and_nothing_else(stored):
    fired = {title: boxes for title, rule in RULES.items() if (boxes := firing(stored, rule))}
    assert fired == {"Loss of shunt": {"cabinet-1"}, "Urgent alarm": {"cabinet-1", "cabinet-2"}}


def test_a_quarter_of_an_hour_later_every_box_is_silent(stored):
    assert firing(stored, RULES["Box silent"], " + 15m") == {"cabinet-1", "cabinet-2", "vehicle-1"}
