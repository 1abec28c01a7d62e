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


@pytest.mark.parametrize(
    ("search", "places"),
    [
        ("Loss of shunt at T2", ["T2"]),
        ("loss t2", ["T2", "T21"]),
        ('"t2", SHUNT', ["T2", "T21"]),
        ("overvoltage at écluse", ["Écluse [1]"]),
        ("éCLUSE [1]", ["Écluse [1]"]),
        ("é*", []),
        ("%", []),
        ("loss écluse", []),
    ],
)
def test_a_search_takes_words_in_any_order_or_a_headline_as_listed(tmp_path, search, places):
    site = layout(fibre=False)
    site["line"][0]["circuit"][0]["name"], site["line"][0]["circuit"][1]["name"] = "Écluse [1]", "T21"
    with closing(Desk(tmp_path, site)) as desk:
        for channel, kind in enumerate(("overvoltage", "loss_of_shunt", "loss_of_shunt")):
            desk.say("west", kind, channel=channel, active=True)
        desk.wait(1)
        assert sorted(each["place"] for each in desk.alarms(search=search)) == places


def test_the_api_refuses_in_sentences(desk):
    refused = [
        desk.http.get("/api/states", params={"box": "Gare du Nord", "kind": "occupancy"}),
        desk.http.post("/api/alarms/1/shelve", json={"reason": " ", "hours": "long"}),
        desk.http.get("/api/alarms", params={"priority": "urgent"}),
    ]
    box, shelf, priority = (reply.json()["detail"] for reply in refused)
    assert box.startswith("the box must be up to 64 letters, digits,")
    assert shelf == "the reason must not be empty; the value of 'hours' must be a number"
    assert priority == "the priority must be 'critical', 'high', 'medium' or 'low'"


def test_a_vehicle_with_no_map_is_placed_by_its_latitude_and_longitude(desk):
    for second, latitude in enumerate((50.0, 50.001)):
        desk.routine("car", "location", second, track="a", offset_m=0, latitude=latitude, longitude=4.0)
    desk.routine("car", "location", 2, confidence=0)
    found = desk.http.get("/api/console/vehicles/car", params={"since_ns": 0, "until_ns": 2**62}).json()
    south, north, lost = (each["at"] for each in found["route"])
    assert (north[0] - south[0], north[1] - south[1]) == pytest.approx((0, 111.2), abs=0.2)
    assert (lost, found["tracks"]) == (None, [])


def test_a_vehicles_alarm_has_its_name_from_the_layout(tmp_path):
    with closing(Desk(tmp_path, {"vehicle": [{"name": "Measuring car", "box": "car"}]})) as desk:
        desk.status("car", sources=[wire.SourceStatus(name="in", signal="gyro", state="running")])
        desk.say("car", "rough_ride", active=True)
        desk.wait(1)
        (alarm,) = desk.http.get("/api/console/boxes/car/alarms", params={"place": "Measuring car"}).json()
        assert alarm["title"] == "Rough ride"
