"""Nothing that a shadow or a user's criterion sends changes what another stores or raises. On both stores."""

import json
import shutil
import sqlite3
import time
import zlib
from contextlib import closing

import pytest

from tests.commands import wayside
from tests.releases import push, signed_ticker
from tests.servers import InfluxDB, wait_until
from tests.supervisor.rig import Rig, series
from tests.supervisor.test_format_1 import FIXTURES
from tests.supervisor.test_ingest import stored
from tests.supervisor.test_rollouts import announce, view
from wayside.protocol import topics
from wayside_supervisor.storage.records import DAY_NS

NOW = time.time_ns()
LIVE = {"criterion": "track-circuit"}


@pytest.fixture(scope="module")
def influxdb(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture(params=["sqlite", "influxdb"])
def unstarted(request, tmp_path, mosquitto, influxdb):
    server = influxdb if request.param == "influxdb" else None
    config = {"influx": {"database": tmp_path.name}} if server else {}
    rig = Rig(tmp_path, mosquitto, server, **config)
    rig.raw = server and (lambda text: server.query(text, tmp_path.name))
    return rig


@pytest.fixture
def rig(unstarted):
    with unstarted:
        yield unstarted


def raised(rig, *expected):
    def found():
        return sorted((each["box"], each["condition"], each["active"]) for each in rig.http.get("/api/alarms").json())

    wait_until(lambda: found() == sorted(expected), f"the alarms {expected}")


@pytest.mark.parametrize("whose", [{"shadow": True, **LIVE}, {"criterion": "mine"}], ids=["shadow", "user"])
def test_another_criterions_types_reach_neither_the_alarm_nor_the_store(rig, whose):
    odd, sound = rig.box("odd"), rig.box("sound")
    odd.event("poor_shunt", active=1, residual_mv="high", **whose)
    sound.event("poor_shunt", active=True, residual_mv=80, **LIVE)
    raised(rig, ("sound", "poor_shunt", True))
    assert [row.fields for row in stored(rig, "poor_shunt", shadow=None)] == [
        {"active": 1, "residual_mv": "high"},
        {"active": True, "residual_mv": 80},
    ]
    assert rig.http.get("/api/set-aside").json() == []
    if rig.raw:
        [row] = rig.raw("SELECT active, residual_mv FROM poor_shunt")
        assert row["active"] is True and row["residual_mv"] == 80


def test_a_criterion_in_service_takes_over_a_name_that_a_shadow_had_first(rig):
    box = rig.box()
    box.event("passage", tags=1, shadow=True)
    box.event("passage", tags="[]", **LIVE)
    assert [row.fields for row in stored(rig, "passage", shadow=None)] == [{"tags": 1}, {"tags": "[]"}]
    assert rig.http.get("/api/set-aside").json() == []


@pytest.mark.parametrize("flood", ["fields", "kinds"])
def test_a_shadow_past_its_quota_is_halted_and_the_boxs_alarms_are_stored(tmp_path, mosquitto, flood):
    with Rig(tmp_path, mosquitto) as rig:
        box, whose = announce(rig.box()), {"criterion": "ticker", "version": "2.0.0", "shadow": True}
        release = push(rig, signed_ticker("2.0.0"), "shadow")
        if flood == "fields":
            tables = [series(f"k{n}", [NOW], **{f"f{m}": [1.0] for m in range(50)}, **whose) for n in range(21)]
        else:
            tables = [series(f"k{n % 900}", [NOW], channel=n, v=[1.0], **whose) for n in range(4200)]
        for first in range(0, len(tables), 2100):
            box.send(topics.EVENTS, tables[first : first + 2100])
        box.event("relay_mismatch", active=True, cause="it sticks", **LIVE)

        raised(rig, ("b1", "relay_mismatch", True))
        assert [row.fields for row in stored(rig, "relay_mismatch")] == [{"active": True, "cause": "it sticks"}]
        wait_until(lambda: view(rig, release)["state"] == "halted")
        assert "limits." in view(rig, release)["cause"]
        wait_until(lambda: {each["kind"] for each in rig.http.get("/api/field-types").json()} == {"relay_mismatch"})
        if flood == "fields":
            box.event("late", v=1, **whose)
            assert stored(rig, "late", shadow=True) == []


def test_an_event_that_is_set_aside_is_raised_is_itself_an_alarm_and_can_be_replayed(unstarted):
    unstarted.config.limits.fields_per_box = 1
    with unstarted as rig:
        box = rig.box()
        box.event("note", text="hello")
        box.event("overvoltage", active=True)
        raised(rig, ("b1", "overvoltage", True), ("b1", "set_aside", True))
        assert rig.http.post("/api/set-aside/replay").json()["left"] == 1
        rig.config.limits.fields_per_box = 10
        rig.restart()
        if rig.raw:
            assert rig.http.post("/api/set-aside/1/replay").json()["replayed"] == 1
        else:
            assert "fields_per_box" in wayside("set-aside", "list", "--format", "jsonl", env=rig.env).stdout
            assert wayside("set-aside", "replay", env=rig.env).stdout == "Entries now stored: 1.\n"
        raised(rig, ("b1", "overvoltage", True), ("b1", "set_aside", False))
        assert [row.fields for row in stored(rig, "overvoltage")] == [{"active": True}]
        assert rig.supervisor.events.last_id() == 2


def test_an_alarm_with_an_impossible_date_is_raised(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig:
        rig.box().event("overvoltage", time_ns=NOW + 400 * DAY_NS, active=True)
        raised(rig, ("b1", "overvoltage", True), ("b1", "set_aside", True))
        assert rig.http.delete("/api/set-aside/1").is_success
        raised(rig, ("b1", "overvoltage", True), ("b1", "set_aside", False))


def test_events_that_are_sent_again_while_influxdb_is_down_are_let_go_and_stored_later(tmp_path, mosquitto):
    with InfluxDB(tmp_path / "influxdb") as influxdb, Rig(tmp_path, mosquitto, influxdb) as rig:
        box = rig.box()
        influxdb.kill()
        batch = box.send(topics.EVENTS, [series("overvoltage", [NOW], active=[True])], wait=False)
        wait_until(lambda: rig.supervisor.ingest.delivery.trouble)
        box.send(topics.EVENTS, batch)
        rig.stop()
        influxdb.start()
        rig.start()
        assert wait_until(lambda: influxdb.query("SELECT active FROM overvoltage")) == [{"time": NOW, "active": True}]


def test_a_store_that_an_earlier_version_let_a_shadow_poison_heals(unstarted, influxdb):
    state = unstarted.config.state_dir
    shutil.copytree(FIXTURES / "supervisor", state)
    (state / "admin.token").write_text("fixture-token")
    key = {"box": "b3", "kind": "poor_shunt", **LIVE, "version": "1", "source": "rail", "channel": 0, "shadow": False}
    stripped = {**key, "clock": "synced", "times_ns": [NOW], "fields": {"active": [True]}}
    with closing(sqlite3.connect(state / "supervisor.db")) as db, db:
        db.execute("DELETE FROM events")
        db.execute("INSERT INTO field_types VALUES ('poor_shunt', 'active', 'number', 'b3')")
        db.executemany("INSERT INTO field_types VALUES ('junk', ?, 'number', 'b3')", [[f"f{n}"] for n in range(999)])
        event = [*key.values(), "synced", NOW, '{"residual_mv":80.0}', NOW, "a" * 16, 0, 0]
        db.execute(f"INSERT INTO events VALUES (NULL{', ?' * 14})", event)
        about = ["b3", "a" * 16, 0, "track-circuit", "1", "poor_shunt", "field 'active' is of type number", 1, NOW, 9]
        content = zlib.compress(json.dumps({"series": [stripped]}).encode())
        db.execute(f"INSERT INTO set_aside VALUES (NULL{', ?' * 11})", [*about, content])
    if unstarted.raw:
        database = unstarted.config.influx.database
        influxdb.query(f"CREATE DATABASE {database}")
        influxdb._http.post(
            f"/write?db={database}", content=f"poor_shunt,shadow=true active=1 {NOW}"
        ).raise_for_status()

    with unstarted as rig:
        box = rig.box("b3")
        box.event("relay_mismatch", active=True, **LIVE)
        box.event("poor_shunt", channel=1, active=True, **LIVE)
        raised(rig, *[("b3", "poor_shunt", True)] * 2, ("b3", "relay_mismatch", True))
        wait_until(lambda: rig.http.get("/api/set-aside?box=b3").json() == [])
        assert [row.fields["active"] for row in stored(rig, "poor_shunt", box="b3")] == [True, True]
        [healed] = rig.supervisor.events.query(kind="poor_shunt", channel=0)
        assert healed.fields == {"residual_mv": 80, "active": True}
