import json
import re

import jsonschema
import pytest
import yaml

from tests.boxes import ROOT
from tests.commands import wayside
from wayside_dashboards import catalogue, generate
from wayside_dashboards.names import CONSOLE

BOARDS = catalogue.dashboards(CONSOLE)
each_board = pytest.mark.parametrize("board", BOARDS, ids=[board["uid"] for board in BOARDS])


@pytest.fixture
def check(shared_data):
    def check(value, file, definition):
        definitions = json.loads((shared_data / "grafana" / f"{file}.jsonschema.json").read_text())["definitions"]
        if file == "dashboard":
            # The schema says that these values are objects. Grafana's own overrides hold text and lists there.
            definitions["DynamicConfigValue"]["properties"]["value"] = {}
            definitions["MatcherConfig"]["properties"]["options"] = {}
        jsonschema.Draft7Validator({"$ref": f"#/definitions/{definition}", "definitions": definitions}).validate(value)

    return check


def test_the_committed_json_is_current():
    committed = {path: path.read_text(encoding="utf-8") for path in catalogue.FOLDER.iterdir()}
    assert committed == generate.files(), "run: make docs"


@each_board
def test_a_dashboard_and_its_panels_fit_grafanas_schemas(board, check):
    check(board, "dashboard", "Dashboard")
    for panel in board["panels"]:
        check(panel, "dashboard", "Panel")
        file = panel["type"].replace("-", "")
        check(panel.get("options", {}), file, "Options")
        if custom := panel.get("fieldConfig", {}).get("defaults", {}).get("custom"):
            check(custom, file, "FieldConfig")


def test_the_alert_rules_fit_grafanas_schema(check):
    check(catalogue.rule_group(CONSOLE), "alerting", "RuleGroup")


@each_board
def test_panels_fill_their_rows_without_overlapping(board):
    cells = [
        (x, y)
        for at in (panel["gridPos"] for panel in board["panels"])
        for x in range(at["x"], at["x"] + at["w"])
        for y in range(at["y"], at["y"] + at["h"])
    ]
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(len(cells) // 24)]


@each_board
def test_links_lead_to_pages_that_the_console_has(board):
    routes = (ROOT / "supervisor/wayside_supervisor/console/static/main.js").read_text()
    pages = [path.split("/") for path in re.findall(rf'{CONSOLE}/#/([^"]+)', json.dumps(board))]
    assert pages
    assert [parts for parts in pages if f'["{parts[0]}/{len(parts)}",' not in routes] == []


@each_board
def test_no_length_is_rounded_to_kilometres(board):
    assert "lengthm" not in json.dumps(board)


def test_provisioning_files_name_each_other_and_hold_no_secret(tmp_path):
    out = tmp_path / "costs $5"
    arguments = ("dashboards", "provision", "--out", out, "--console", "https://cloud.example:8470/")
    for _ in range(2):
        assert wayside(*arguments, env={"WAYSIDE_INFLUX_PASSWORD": "hunter2"}).returncode == 0
    sources, providers, alerts = (
        yaml.safe_load((out / name / "wayside.yaml").read_text()) for name in ("datasources", "dashboards", "alerting")
    )
    assert providers["providers"][0]["options"]["path"] == str(tmp_path / "costs $$5/dashboards/wayside")
    texts = [path.read_text() for path in out.rglob("*.*")]
    assert len(texts) == len(BOARDS) + 3
    assert not any("hunter2" in text or CONSOLE in text for text in texts)
    used = {rule["data"][0]["datasourceUid"] for rule in alerts["groups"][0]["rules"]}
    for path in (out / "dashboards/wayside").iterdir():
        board = json.loads(path.read_text())
        assert board["links"][0]["url"].startswith("https://cloud.example:8470/#/")
        used |= {panel["datasource"]["uid"] for panel in board["panels"]}
    assert used == {source["uid"] for source in sources["datasources"]}


@pytest.mark.parametrize(
    "url", ["javascript:alert(1)", "cloud.example", "https://a:b@cloud.example", "https://c/${box}"]
)
def test_a_console_address_that_is_no_plain_url_is_refused(tmp_path, url):
    done = wayside("dashboards", "provision", "--out", tmp_path, "--console", url)
    assert (done.returncode, "the console's URL" in done.stderr, list(tmp_path.iterdir())) == (2, True, [])
