import base64

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.releases import KEY, push, signed_ticker
from tests.servers import wait_until
from tests.supervisor.rig import Rig, series
from wayside.protocol import topics, wire
from wayside.protocol.desired import DESIRED, Desired
from wayside.protocol.release import RollbackOrder, sign
from wayside.protocol.wire import CriterionStatus, Refusal, SourceStatus


@pytest.fixture
def rig(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig:
        yield rig


def announce(box, signal="track_circuit", running=None, **fields):
    criteria = [CriterionStatus(name="ticker", version="1", source="s", state="running", release=running or "")]
    sources = [SourceStatus(name="s", signal=signal, state="running")]
    box.status(sources=sources, criteria=criteria if running else [], **fields)
    return box


def view(rig, release):
    return rig.http.get(f"/api/releases/{release}").json()


def chosen(rig, release):
    return [box["box"] for box in view(rig, release)["boxes"]]


def told(box, *releases):
    def latest():
        states = [wire.decode(Desired, payload) for payload in box.received(DESIRED)]
        newest = max(states, key=lambda state: state.generation, default=None)
        return newest and tuple(wanted.release for one in newest.criteria.values() for wanted in one.active)

    wait_until(lambda: latest() == releases, f"{box.name} to be told {releases}")


def refusal(rig, data, stage="fleet", **promotion):
    release = rig.http.post("/api/releases", content=data).json()["id"]
    reply = rig.http.post(f"/api/releases/{release}/promote", json={"stage": stage, **promotion})
    assert reply.status_code == 400
    return reply.json()["detail"]


def test_each_stage_reaches_the_boxes_that_it_should(rig):
    for number in range(10):
        announce(rig.box(f"b{number}"), group="north" if number < 3 else "")
    fibre = announce(rig.box("fibre"), signal="das", group="north")
    data = signed_ticker("1.0.0")
    assert chosen(rig, push(rig, data, "canary", group="north")) == ["b0", "b1", "b2"]
    assert len(chosen(rig, push(rig, data, "canary", share=0.25))) == 3
    assert len(chosen(rig, push(rig, data, "canary"))) == 1
    release = push(rig, data)
    assert chosen(rig, release) == [f"b{number}" for number in range(10)]
    told(announce(rig.box("late")), release)
    assert fibre.received(DESIRED) == []
    assert "no box in the group 'south'" in refusal(rig, data, "canary", group="south")


def test_a_rollback_uncovers_the_release_before_and_is_audited(rig):
    box = announce(rig.box())
    first, second = push(rig, signed_ticker("1.0.0")), push(rig, signed_ticker("2.0.0"))
    told(box, second, first)
    assert rig.http_as("viewer").post(f"/api/releases/{second}/rollback").status_code == 403
    assert rig.http_as("operator").post(f"/api/releases/{second}/rollback").json()["state"] == "rolled_back"
    told(box, first)
    rig.restart()
    told(announce(rig.box("b2")), first)
    entries = [(one["who"], one["action"], one["subject"]) for one in rig.http.get("/api/audit").json()]
    assert ("operator", "release rolled back", "ticker 2.0.0") in entries
    assert ("admin", "release pushed", "ticker 1.0.0") in entries


def test_an_older_release_and_a_reused_version_are_refused(rig):
    box = rig.box()
    old, release = signed_ticker("1.0.0"), push(rig, signed_ticker("2.0.0"))
    announce(box, running=release)
    wait_until(lambda: rig.app.state.rollouts.store.get(release).has_run)
    assert refusal(rig, old).startswith("older")
    assert "give this release a new one" in refusal(rig, signed_ticker("2.0.0", also="pass"))
    push(rig, signed_ticker("2.0.0", Ed25519PrivateKey.generate()))
    old_id = rig.http.post("/api/releases", content=old).json()["id"]
    order = sign(RollbackOrder(release=old_id, newest="2.0.0"), KEY)
    told(box, push(rig, old, order=base64.b64encode(order).decode()))


def test_an_altered_file_is_refused_at_once(rig):
    reply = rig.http.post("/api/releases", content=signed_ticker("1.0.0") + b"x")
    assert (reply.status_code, reply.json()["detail"][:7]) == (400, "altered")


def test_the_policy_asks_for_a_back_test_and_a_shadow_period(tmp_path, mosquitto):
    policy = {"require_backtest": True, "shadow_s": 100, "least_agreement": 0.9}
    with Rig(tmp_path, mosquitto, rollouts=policy) as rig:
        box, data = announce(rig.box()), signed_ticker("1.0.0")
        assert "has not passed a back-test" in refusal(rig, data, "canary")
        rig.app.state.rollouts.backtest_passed = lambda release: True
        assert "0 s in shadow" in refusal(rig, data)
        release = push(rig, data, "shadow")

        def shadowed(compared_s, disagreeing_s, total_s):
            fields = {"release": release, "compared_s": compared_s, "disagreeing_s": disagreeing_s, "disagreements": 1}
            box.send(topics.EVENTS, box.event("shadow", criterion="agent", **fields))
            wait_until(lambda: (view(rig, release)["shadow"] or {}).get("compared_s") == total_s)

        shadowed(100, 20, 100)
        assert "agreed 80.0%" in refusal(rig, data)
        shadowed(300, 0, 400)
        assert view(rig, push(rig, data))["shadow"] == {"compared_s": 400, "agreement": 0.95, "disagreements": 2}


def test_a_canary_is_halted_by_one_failure_and_a_fleet_release_is_not(rig):
    failing, sound = announce(rig.box("b1")), announce(rig.box("b2"))
    good = push(rig, signed_ticker("1.0.0"))
    announce(sound, running=good)
    announce(failing, refusals=[Refusal(release=good, push=1, cause="failed: it hung")])
    wait_until(lambda: view(rig, good)["counts"] == {"refused": 1, "running": 1})
    bad = push(rig, signed_ticker("2.0.0"), "canary", share=1)
    told(sound, bad, good)
    announce(sound, running=bad)
    announce(failing, refusals=[Refusal(release=bad, push=2, cause="failed: it hung")])
    told(sound, good)
    assert (view(rig, bad)["state"], view(rig, bad)["cause"]) == ("halted", "b1: failed: it hung")
    assert view(rig, good)["state"] == "live"


def raise_alarms(rig, box, count, version, shadow=False):
    times_ns = [rig.now_ns() - count + n for n in range(count)]
    box.send(
        topics.EVENTS,
        [series("loss", times_ns, criterion="ticker", version=version, shadow=shadow, active=[True] * count)],
    )
    rig.app.state.rollouts.review()


def test_a_canary_is_halted_by_a_jump_in_alarms_unless_the_rest_of_the_fleet_has_it_too(rig):
    canary, other = announce(rig.box("b1"), group="trial"), announce(rig.box("b2"))
    release = push(rig, signed_ticker("2.0.0"), "canary", group="trial")
    raise_alarms(rig, canary, 3, "2.0.0")
    raise_alarms(rig, canary, 50, "3.0.0", shadow=True)
    assert view(rig, release)["state"] == "live"
    raise_alarms(rig, other, 20, "1.0.0")
    raise_alarms(rig, canary, 20, "2.0.0")
    assert view(rig, release)["state"] == "live"
    raise_alarms(rig, canary, 200, "2.0.0")
    assert view(rig, release)["state"] == "halted"
    assert "a jump in alarm rate: 223 alarms" in view(rig, release)["cause"]


def test_three_versions_shadow_at_once_and_an_older_box_gets_only_the_newest(rig):
    new, old = announce(rig.box("new"), most_shadows=3), announce(rig.box("old"))
    releases = [push(rig, signed_ticker(f"1.0.{number}"), "shadow") for number in range(4)]

    def shadows(box):
        newest = max((wire.decode(Desired, one) for one in box.received(DESIRED)), key=lambda state: state.generation)
        return [wanted.release for wanted in newest.criteria["ticker"].shadows]

    wait_until(lambda: new.received(DESIRED) and shadows(new) == releases[:0:-1], "the three newest")
    wait_until(lambda: old.received(DESIRED) and shadows(old) == releases[3:], "the newest alone")
    assert [view(rig, release)["state"] for release in releases] == ["superseded", "live", "live", "live"]
    assert not any(b"more_shadows" in wire.inflate(payload) for payload in old.received(DESIRED))
