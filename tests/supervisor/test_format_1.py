"""Messages, databases and a config made by version 0.1.0. Every later version must open them: never remake them."""

import shutil
from pathlib import Path

from tests.servers import wait_until
from tests.supervisor.rig import Rig
from wayside.protocol import topics, wire
from wayside_supervisor.config import load

FIXTURES = Path(__file__).parents[1] / "fixtures/format-1"
BOOT, THEN_NS = "0123456789abcdef", 1_790_000_000 * 10**9


def message(name):
    return (FIXTURES / f"wire/{name}.bin").read_bytes()


def replay(rig):
    box = rig.box()
    box.boot = BOOT
    for leaf in (topics.STATUS, topics.SERIES, topics.EVENTS):
        box.publish(leaf, message(leaf))
    wait_until(lambda: sorted(box.acked()) == [0, 1] and any(ack.echo_ns == 5 for ack in box.acks()))
    return box


def assert_holds_the_messages(rig):
    levels = rig.http.get("/api/series?kind=level&channel=0").json()
    assert [(row["time_ns"] - THEN_NS, row["fields"]["rms_mv"]) for row in levels] == [(0, 998.5), (10**9, 41)]
    [trial] = rig.http.get("/api/series?kind=harmonic&shadow=true").json()
    assert (trial["version"], trial["channel"]) == ("1.1.0", None)
    [event] = rig.http.get("/api/events").json()
    assert (event["clock"], event["fields"]) == ("repaired", {"active": True, "cause": "rust on the rail"})
    status = rig.http.get("/api/boxes/b1").json()["status"]
    assert (status["group"], status["sources"][0]["channels"], status["health"]) == ("north", 8, {"cpu_percent": 3.5})


def test_a_box_of_format_1_works_with_this_supervisor(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto, now_ns=lambda: THEN_NS) as rig:
        box = replay(rig)
        assert_holds_the_messages(rig)
        assert {payload[0] for payload in box.received(topics.ACK)} == {1}
        box.publish(topics.STATUS, message("will"))
        wait_until(lambda: rig.supervisor.fleet.get("b1").state == "offline")


def test_a_supervisor_of_format_1_is_understood():
    assert wire.decode(wire.Ack, message("ack")) == wire.Ack(stored={BOOT: [0, 1]}, now_ns=THEN_NS, echo_ns=5)
    assert wire.decode(wire.Hello, message("hello")).now_ns == THEN_NS


def test_databases_of_format_1_open_with_all_that_they_hold(tmp_path, mosquitto):
    shutil.copytree(FIXTURES / "supervisor", tmp_path / "supervisor")
    (tmp_path / "supervisor/admin.token").write_text("fixture-token")
    with Rig(tmp_path, mosquitto, now_ns=lambda: THEN_NS) as rig:
        assert_holds_the_messages(rig)
        assert rig.supervisor.fleet.revoked() == ["b2"]
        assert [entry["action"] for entry in rig.http.get("/api/audit").json()] == ["revoke box", "add user"]
        assert rig.http.get("/api/set-aside/1").json()["series"][0]["fields"] == {"rms_mv": ["high"]}
        assert rig.supervisor.users.by_password("operator", "fixture password").role == "operator"
        replay(rig)
        assert_holds_the_messages(rig)


def test_a_config_of_format_1_loads():
    config = load(FIXTURES / "supervisor/supervisor.toml")
    assert (config.state_dir, config.retention.raw_days) == (FIXTURES / "supervisor/state", 30)
    assert config.influx.password.get_secret_value() == "pässword"
