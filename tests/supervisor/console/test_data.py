"""What the pages are given, with no browser."""

import base64
import hashlib
import re
from contextlib import closing

import pytest

from tests.supervisor.alarms.desk import Desk
from tests.supervisor.combining.site import Record, Scene, layout, play, train
from wayside.protocol import wire


@pytest.fixture
def desk(tmp_path):
    with closing(Desk(tmp_path, layout())) as opened:
        yield opened


def states(desk):
    return {each["name"]: each["state"] for each in desk.http.get("/api/site").json()["lines"][0]["sensors"]}


def test_the_schematic_shows_a_state_only_while_its_box_vouches_for_it(desk):
    assert set(states(desk).values()) == {"unknown"}
    for box in ("west", "east", "das", "gate"):
        desk.status(box, interval_s=100)
    passing = [("barrier", {"state": "obstacle"}), ("obstacle", {"id": "1", "active": True, "object": "train"})]
    play(desk, Scene([train()]).records() + [Record(88, "gate", *each, arrives_s=88) for each in passing], 90)
    expected = dict.fromkeys(["T0", "T1", "T3", "T4"], "clear") | {
        "T2": "occupied",
        "F1": "listening",
        "Crossing": "train",
    }
    assert states(desk) == expected
    (seen,) = desk.http.get("/api/site").json()["lines"][0]["trains"]
    assert (seen["from_m"], seen["to_m"]) == pytest.approx((900, 1000))
    desk.status("west", online=False)
    desk.status("east", boot="b" * 16)
    assert states(desk) == expected | dict.fromkeys(["T0", "T1", "T2", "T3", "T4"], "unknown")


def test_the_fleet_is_listed_worst_first(desk):
    desk.status("a-well")
    desk.status("b-deaf", sources=[wire.SourceStatus(name="in", signal="das", state="gap", cause="unplugged")])
    desk.status("c-gone", online=False)
    page = desk.http.get("/api/console/fleet").json()
    found = [(each["name"], each["condition"], each["problems"]) for each in page["boxes"]]
    assert found == [("c-gone", "offline", []), ("b-deaf", "degraded", ["in: unplugged"]), ("a-well", "online", [])]
    assert desk.http.get("/api/console/fleet?search=WELL").json()["total"] == 1


def test_a_boxs_sensors_include_those_that_the_layout_leaves_out(desk):
    desk.status("east", sources=[wire.SourceStatus(name="in", signal="track_circuit", state="running", channels=3)])
    sensors = desk.http.get("/api/console/boxes/east").json()["sensors"]
    assert [each["name"] for each in sensors] == ["T3", "T4", "east/in/2"]


def test_the_page_allows_only_its_own_files_and_the_chart_library_by_its_hash(desk):
    page = desk.http.get("/")
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    pinned = re.findall(r'(?:href|src)="([^"]+)"\s+integrity="sha384-([^"]+)"', page.text)
    assert len(pinned) == 2
    for path, digest in pinned:
        assert base64.b64encode(hashlib.sha384(desk.http.get(path).content).digest()).decode() == digest
    assert desk.http.get("/console/uplot/__init__.py").status_code == 404
