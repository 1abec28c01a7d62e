import copy
import re

import pytest

from tests.commands import wayside
from tests.dashboards.grafana import PASSWORD, TOKEN, Grafana
from tests.servers import free_port
from wayside_dashboards.names import OLDEST_GRAFANA

INFLUX = ("--influx", "http://127.0.0.1:8086")


@pytest.fixture
def grafana():
    with Grafana("/grafana") as server:
        yield server


def push(url, *arguments, **env):
    return wayside("dashboards", "push", "--grafana", url, *arguments, env={"GRAFANA_TOKEN": TOKEN, **env})


def test_pushing_again_changes_nothing_and_every_call_is_a_route_of_grafana(grafana, shared_data):
    done = push(grafana.url, *INFLUX, WAYSIDE_INFLUX_PASSWORD="hunter2")
    assert done.returncode == 0, done.stderr
    assert "hunter2" not in done.stdout + done.stderr
    state = (grafana.folders, grafana.sources, grafana.dashboards, grafana.groups)
    assert list(map(len, state)) == [1, 2, 7, 1]
    before = copy.deepcopy(state)
    assert push(grafana.url, *INFLUX).returncode == 0
    assert push(grafana.url + "/", GRAFANA_TOKEN="", GRAFANA_PASSWORD=PASSWORD).returncode == 0
    assert state == before
    listed = (shared_data / "grafana/routes-v13.txt").read_text().splitlines()
    routes = "|".join(re.sub(r"\{\w+\}", "[^/]+", line) for line in listed if re.match(r"[A-Z]+ /", line))
    assert [call for call in grafana.calls if not re.fullmatch(routes, " ".join(call))] == []


@pytest.mark.parametrize(
    ("path", "reply", "code", "words"),
    [
        ("/api/folders", (403, {"message": "Permissions needed: folders:create"}), 2, "folder.*folders:create.*Admin"),
        ("/api/dashboards/db", (400, {"message": "Cannot save provisioned dashboard"}), 2, "Barrier.*provisioned"),
        ("/api/datasources", (502, "<h1>Bad Gateway</h1>"), 1, "data source wayside.*502.*Bad Gateway"),
        ("/api/folders/wayside", (200, "<html>a login page</html>"), 1, "did not answer as Grafana does"),
    ],
)
def test_a_refusal_is_named_with_its_cause(grafana, path, reply, code, words):
    grafana.refusals[path] = reply
    done = push(grafana.url, *INFLUX)
    assert done.returncode == code
    assert re.fullmatch(f"wayside: .*{words}.*\n", done.stderr)


def test_a_token_gets_a_user_name_and_a_user_name_is_kept(grafana):
    def users(**env):
        assert push(grafana.url, *INFLUX, **env).returncode == 0
        return {source["user"] for source in grafana.sources.values()}

    assert users() == {""}
    assert users(WAYSIDE_INFLUX_PASSWORD="a token") == {"grafana"}
    assert users(WAYSIDE_INFLUX_USERNAME="reader") == {"reader"}
    assert users(WAYSIDE_INFLUX_PASSWORD="another token") == {"reader"}


def test_a_grafana_that_is_too_old_is_left_as_it_is_and_the_help_names_the_oldest(grafana):
    oldest = ".".join(map(str, OLDEST_GRAFANA))
    for grafana.version in ("9.5.21", "11.5.1+security-01"):
        done = push(grafana.url, *INFLUX)
        assert (done.returncode, f"needs {oldest} or newer" in done.stderr) == (2, True)
    assert {method for method, _ in grafana.calls} == {"GET"}
    for grafana.version in (oldest, ""):
        assert push(grafana.url, *INFLUX).returncode == 0
    assert oldest in wayside("dashboards", "push", "--help").stdout


def test_what_is_missing_or_wrong_on_our_side_is_named(grafana):
    assert "Invalid API key. Check GRAFANA_TOKEN" in push(grafana.url, *INFLUX, GRAFANA_TOKEN="stale").stderr
    assert "set GRAFANA_TOKEN" in push(grafana.url, *INFLUX, GRAFANA_TOKEN="").stderr
    assert "give --influx" in push(grafana.url).stderr
    assert "no answer from Grafana" in push(f"http://127.0.0.1:{free_port()}").stderr
    assert (grafana.folders, grafana.dashboards) == ({}, {})
