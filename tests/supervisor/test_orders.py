"""Stages, retirement and the layout, on a real supervisor and broker, with boxes that only speak the wire format."""

import base64
import hashlib
import time

import pytest
import tomli_w

from tests.commands import wayside
from tests.releases import KEY
from tests.servers import wait_until
from tests.supervisor.rig import Rig
from wayside.protocol import wire
from wayside.protocol._remote import ORDERS, ConfigOrder, Orders, SoftwareOrder, Wheel, sign_order
from wayside.protocol.release import release_id

WHEEL = b"not opened by the supervisor"
DIGEST = hashlib.sha256(WHEEL).hexdigest()


def write_layout(folder, *circuits):
    rows = [
        {"name": name, "box": box, "from_m": 500 * n, "to_m": 500 * n + 500} for n, (name, box) in enumerate(circuits)
    ]
    (folder / "site.toml").write_text(tomli_w.dumps({"line": [{"name": "Up", "circuit": rows}]}))
    return folder / "site.toml"


@pytest.fixture
def rig(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto, layout=write_layout(tmp_path, ("1T", "a"), ("2T", "b"))) as rig:
        yield rig


def say(box, order=None, state=None, cause=""):
    orders = [wire._Outcome(order=order, state=state, cause=cause)] if order else []
    source = wire.SourceStatus(name="rail", signal="track_circuit", state="running", channels=1)
    box.status(software="0.1.0", sources=[source], remote=wire._Remote(build="", orders=orders))
    return box


def send(rig, order=None, http=None, **aim):
    wheel = Wheel(file="x-1-py3-none-any.whl", sha256=DIGEST, size=len(WHEEL), unpacked_size=1, content=DIGEST)
    target = {"build": "0.2.0-x", "architecture": "aarch64", "python": "3.11", "wheels": [wheel]}
    signed = sign_order(order or SoftwareOrder(issued_ns=time.time_ns(), **target), KEY)
    return (http or rig.http).post("/api/orders", json={"signed": base64.b64encode(signed).decode(), **aim})


def upgrade(rig, **aim):
    rig.http.put(f"/api/wheels/{DIGEST}", content=WHEEL).raise_for_status()
    return send(rig, **aim).raise_for_status().json()["id"]


def until_states(rig, order, **wanted):
    def states():
        return {one["box"]: one["state"] for one in rig.http.get(f"/api/orders/{order}").json()["boxes"]}

    wait_until(lambda: states() == wanted, str(wanted))


def given(box):
    return {release_id(one) for payload in box.received(ORDERS) for one in wire.decode(Orders, payload).signed}


def test_an_upgrade_goes_to_the_fleet_only_after_a_canary_and_halts_when_a_box_goes_back(rig):
    a, b, c = (say(rig.box(name)) for name in "abc")
    assert "lacks x-1-py3-none-any.whl" in send(rig).json()["detail"]
    assert rig.http.put(f"/api/wheels/{DIGEST}", content=b"other").status_code == 400
    order = upgrade(rig, boxes=["a"])
    assert "no box runs 0.2.0-x yet" in rig.http.post(f"/api/orders/{order}/promote").json()["detail"]
    say(a, order, "done")
    until_states(rig, order, a="done")
    assert not given(b)
    rig.restart()
    say(b), say(c)
    rig.http.post(f"/api/orders/{order}/promote").raise_for_status()
    wait_until(lambda: given(b) == given(c) == {order}, "the fleet to be told")
    say(b, order, "reverted", "the link did not return")
    until_states(rig, order, a="done", b="reverted", c="halted")
    wait_until(lambda: not wire.decode(Orders, c.received(ORDERS)[-1]).signed, "the order to be withdrawn")


def test_sent_to_the_fleet_at_once_it_still_tries_one_box_first_and_a_later_one_replaces_it(rig):
    a, _ = (say(rig.box(name)) for name in "ab")
    order = upgrade(rig, stage="fleet")
    until_states(rig, order, a="sent", b="waiting")
    say(a, order, "done")
    until_states(rig, order, a="done", b="sent")
    later = upgrade(rig, boxes=["b"])
    until_states(rig, order, a="done", b="replaced")
    rig.http.post(f"/api/orders/{later}/cancel").raise_for_status()
    until_states(rig, later, b="cancelled")


def test_an_order_needs_an_admin_and_a_box_that_exists_and_takes_orders(rig):
    say(rig.box("box-a"))
    rig.box("old").status(software="0.1.0")

    def to(box, **how):
        return send(rig, ConfigOrder(issued_ns=1, boxes=[box], values={"group": "x"}), **how)

    assert to("box-a", http=rig.http_as("operator")).status_code == 403
    assert "no box 'boxa'. Did you mean 'box-a'?" in to("boxa").json()["detail"]
    assert "one last 'wayside install box'" in to("old").json()["detail"]
    assert rig.http.get("/api/orders").json() == []


def alarms(rig, **query):
    return [(one["place"], one["state"]) for one in rig.http.get("/api/alarms", params=query).json()]


def test_a_retired_box_leaves_the_fleet_and_its_alarms_close_but_its_history_stays(rig):
    for name in "ab":
        say(rig.box(name)).event("relay_mismatch", active=True)
    wait_until(lambda: len(alarms(rig)) == 2, "the alarms")
    done = wayside("remote", "retire", "a", "--reason", "cabinet removed", env=rig.env)
    assert "Alarms closed: 1" in done.stdout and "1T (Up)" in done.stdout, done.stderr
    rig.restart()
    assert [box["name"] for box in rig.http.get("/api/boxes").json()] == ["b"]
    assert sorted(alarms(rig, view="all")) == [("1T", "closed"), ("2T", "unacknowledged")]
    assert len(rig.http.get("/api/events", params={"box": "a", "kind": "relay_mismatch"}).json()) == 1
    assert rig.http.get("/api/maintenance/choices").json()["box"] == ["b"]
    assert "retire box" in [one["action"] for one in rig.http.get("/api/audit").json()]
    assert rig.http.post("/api/boxes/nobody/retire").status_code == 404
    rig.http.post("/api/boxes/a/reinstate").raise_for_status()
    assert rig.http.get("/api/maintenance/choices").json()["sensor"] == ["1T", "2T"]


def test_the_layout_is_read_again_with_no_restart_and_a_bad_one_changes_nothing(rig, tmp_path):
    write_layout(tmp_path, ("1T", "a"), ("1T", "c"))
    done = wayside("remote", "reload-layout", env=rig.env)
    assert done.returncode == 2 and "are named '1T'" in done.stderr
    assert rig.http.get("/api/maintenance/choices").json()["sensor"] == ["1T", "2T"]
    write_layout(tmp_path, ("1T", "a"), ("3T", "c"))
    assert rig.http.post("/api/layout/reload").json() == {"added": ["3T (Up)"], "removed": ["2T (Up)"], "changed": []}
    say(rig.box("c")).event("relay_mismatch", active=True)
    assert wait_until(lambda: alarms(rig), "the alarm") == [("3T", "unacknowledged")]
