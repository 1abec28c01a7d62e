import socket
import time

import pytest

from tests.servers import wait_until
from tests.supervisor.rig import Rig, series
from wayside.protocol import topics, wire
from wayside_supervisor.storage.records import SECOND_NS, Selection


@pytest.fixture
def clock():
    return [time.time_ns()]


@pytest.fixture
def rig(tmp_path, mosquitto, clock):
    with Rig(tmp_path, mosquitto, now_ns=lambda: clock[0]) as rig:
        yield rig


def shown(rig, name="b1"):
    return rig.http.get(f"/api/boxes/{name}").json()


def test_a_box_is_online_then_stale_then_offline_by_its_last_will(rig, clock):
    box = rig.box()
    box.status(interval_s=10, software="0.1.0")
    assert box.acks()[0].now_ns == clock[0]
    clock[0] += 24 * SECOND_NS
    assert shown(rig)["state"] == "online"
    clock[0] += 2 * SECOND_NS
    assert shown(rig)["state"] == "stale"

    box.client.on_disconnect = lambda client, *_: client.loop_stop()
    box.client.socket().shutdown(socket.SHUT_RDWR)
    wait_until(lambda: shown(rig)["state"] == "offline")
    rig.restart()
    assert (shown(rig)["state"], shown(rig)["status"]["software"]) == ("offline", "0.1.0")
    assert rig.http.get("/api/boxes/b2").status_code == 404


def test_a_restart_is_no_conflict_and_the_old_last_will_changes_nothing(rig):
    box = rig.box()
    box.status(boot="a" * 16)
    box.status(boot="b" * 16)
    box.status(boot="a" * 16, online=False)
    rig.box("b2").status()

    assert (shown(rig)["state"], shown(rig)["conflict"]) == ("online", False)


def test_fault_21_two_boxes_with_one_name_are_shown_and_neither_loses_records(rig, clock):
    twins = [rig.box("b1", client_id=f"twin-{n}") for n in range(2)]
    for turn in range(4):
        twins[turn % 2].status()
        twins[turn % 2].event("passage", turn=turn)
        twins[turn % 2].send(topics.SERIES, [series("level", [clock[0] + turn], turn=[float(turn)])])
    rig.restart()

    assert shown(rig)["conflict"]
    for kind in ("passage", "level"):
        assert [row.fields["turn"] for row in rig.supervisor.series.query(Selection(kind=kind))] == [0, 1, 2, 3]
    clock[0] += 3601 * SECOND_NS
    assert not shown(rig)["conflict"]


def test_a_revoked_box_is_ignored_on_its_open_connection_and_after_a_restart(rig):
    box = rig.box()
    box.status()
    assert rig.http_as("operator").post("/api/boxes/b1/revoke").status_code == 403
    assert rig.http.post("/api/boxes/b1/revoke").status_code == 204
    for _ in range(2):
        batch = box.send(topics.EVENTS, [series("obstacle", [1], active=[True])], wait=False)
        box.publish(topics.STATUS, wire.encode(wire.Status(boot=box.boot)))
        wait_until(lambda: shown(rig)["counts"].get("ignored") == 2)
        assert (shown(rig)["state"], rig.supervisor.events.last_id(), len(box.acks())) == ("offline", 0, 1)
        rig.restart()

    rig.http.post("/api/boxes/b1/reinstate")
    box.send(topics.EVENTS, batch)
    assert [entry["action"] for entry in rig.http.get("/api/audit").json()] == ["reinstate box", "revoke box"]


def test_a_retained_status_is_not_believed(rig):
    box = rig.box()
    rig.stop()
    box.client.publish(
        topics.up("ghost", "status"), wire.encode(wire.Status(boot=box.boot)), 1, True
    ).wait_for_publish()
    rig.start()
    box.status()
    assert [box["name"] for box in rig.http.get("/api/boxes").json()] == ["b1"]


def test_it_outlives_the_broker_and_says_hello_on_subscribing(rig, mosquitto):
    mosquitto.kill()
    wait_until(lambda: rig.client().get("/healthz").json() == {"broker": False, "store": True})
    mosquitto.start()
    wait_until(lambda: rig.client().get("/healthz").status_code == 200)
    box = rig.box()
    rig.restart()
    assert wire.decode(wire.Hello, wait_until(lambda: box.received("hello"))[0]).now_ns == rig.now_ns()
