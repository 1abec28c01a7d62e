"""An alarm's life, from a criterion's events to the API."""

import sqlite3
from contextlib import closing
from unittest import mock

import pytest

from tests.supervisor.alarms.desk import EPOCH_S, Desk, changes


def pulse(desk, kind="overvoltage", seconds=1, then=10, box="b1", **rest):
    desk.say(box, kind, active=True, **rest)
    desk.wait(seconds)
    desk.say(box, kind, active=False, **rest)
    desk.wait(then)


def state(desk):
    return desk.only_alarm()["state"]


def test_a_criterion_that_nobody_knows_raises_an_alarm_in_its_own_words(desk):
    desk.say(
        "b1", "over_voltage", channel=3, active=True, peak_v=2.5, cause="the surge arrester fired", check="Its fuse"
    )
    desk.wait(1)
    alarm = desk.only_alarm()
    assert (alarm["title"], alarm["place"], alarm["priority"]) == ("Over voltage", "b1/in/3", "medium")
    assert (alarm["text"], alarm["check"]) == ("The surge arrester fired.", "Its fuse")
    assert alarm["evidence"][0]["fields"]["peak_v"] == 2.5


def test_shadow_records_states_and_ends_raise_nothing(desk):
    desk.say("b1", "loss_of_shunt", active=True, shadow=True)
    desk.say("b1", "obstacle", active=True, shadow=True)
    desk.say("b1", "occupancy", state="occupied")
    desk.say("b1", "loss_of_shunt", active=False)
    desk.wait(10)
    assert desk.alarms() == []


def test_it_closes_once_it_is_both_acknowledged_and_over(desk):
    pulse(desk)
    assert state(desk) == "returned"
    assert desk.act(1, "acknowledge")["state"] == "closed"
    desk.wait(100, step_s=50)
    desk.say("b1", "overvoltage", active=True)
    desk.wait(1)
    assert desk.act(2, "acknowledge", note="On my way")["state"] == "acknowledged"
    desk.say("b1", "overvoltage", active=False)
    desk.wait(3)
    assert desk.alarm(2)["state"] == "acknowledged"
    desk.wait(4)
    assert changes(desk.alarm(2)) == ["raised", "acknowledged", "returned", "closed"]
    assert [(each.who, each.action) for each in desk.supervisor.audit.entries(1)] == [("admin", "alarm acknowledged")]


def test_a_dangerous_side_fault_latches_until_it_is_reset(desk):
    desk.say("b1", "loss_of_shunt", active=True)
    desk.wait(1)
    desk.act(1, "acknowledge")
    refusal = desk.http.post("/api/alarms/1/reset")
    assert (refusal.status_code, "still there" in refusal.text) == (409, True)
    desk.say("b1", "loss_of_shunt", active=False)
    desk.wait(86400, step_s=20000)
    assert state(desk) == "latched"
    pulse(desk, "loss_of_shunt")
    assert (desk.only_alarm()["occurrences"], desk.only_alarm()["acknowledged"]) == (2, False)
    assert desk.act(1, "reset")["state"] == "closed"


def test_each_id_is_an_alarm_of_its_own(desk):
    for fault in ("wet_ballast", "emitter_drift"):
        desk.say("b1", "diagnosis", id=fault, active=True)
    desk.wait(1)
    desk.say("b1", "diagnosis", id="wet_ballast", active=False)
    desk.wait(10)
    assert {each["title"]: each["active"] for each in desk.alarms()} == {"Wet ballast": False, "Emitter drift": True}


def test_chatter_is_one_alarm_that_is_held_until_it_is_quiet(desk):
    for _ in range(20):
        pulse(desk, then=8)
    alarm = desk.only_alarm()
    assert (alarm["occurrences"], alarm["chattering"], alarm["active"]) == (20, True, True)
    assert changes(alarm) == ["raised", "returned", "recurred", "returned", "recurred", "chattering"]
    desk.wait(60)
    assert (state(desk), desk.only_alarm()["chattering"]) == ("returned", False)


def test_a_shelf_covers_recurrences_and_ends_by_itself(desk):
    pulse(desk)
    desk.act(1, "shelve", reason="Arrester on order", hours=1)
    pulse(desk)
    desk.say("b1", "overvoltage", active=True)
    desk.wait(3500, step_s=500)
    assert (desk.alarms("open"), len(desk.alarms("shelved"))) == ([], 1)
    desk.wait(200, step_s=100)
    assert state(desk) == "unacknowledged"
    assert {"change": "shelved", "who": "admin", "note": "Arrester on order"}.items() <= desk.only_alarm()["history"][
        -3
    ].items()


def test_graver_evidence_comes_off_the_shelf(desk):
    pulse(desk, "poor_shunt")
    desk.act(1, "shelve", reason="Leaves", hours=24)
    pulse(desk, "loss_of_shunt")
    assert (state(desk), desk.only_alarm()["title"]) == ("latched", "Loss of shunt")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"hours": 1}, "reason"),
        ({"reason": " ", "hours": 1}, "reason"),
        ({"reason": "x"}, "hours"),
        ({"reason": "x", "hours": 169}, "at most 168"),
    ],
)
def test_a_shelf_needs_a_reason_and_an_end(desk, body, cause):
    pulse(desk)
    reply = desk.http.post("/api/alarms/1/shelve", json=body)
    assert reply.is_client_error and cause in reply.json()["detail"]
    assert state(desk) == "returned"


def test_maintenance_holds_alarms_and_announces_those_that_outlast_it(desk):
    desk.status("b1")
    window = {"scope": "box", "name": "b1", "reason": "Drop-shunt test", "hours": 1}
    assert desk.http.post("/api/maintenance", json=window).is_success
    assert "Did you mean 'b1'" in desk.http.post("/api/maintenance", json=window | {"name": "b11"}).json()["detail"]
    pulse(desk, "loss_of_shunt")
    desk.say("b1", "overvoltage", active=True)
    desk.say("b2", "overvoltage", active=True)
    desk.wait(1)
    assert [desk.alarm(id)["state"] for id in (1, 2, 3)] == ["closed", "out_of_service", "unacknowledged"]
    desk.wait(3600, step_s=600)
    assert desk.alarm(2)["state"] == "unacknowledged"


def test_ending_a_window_early_releases_its_alarms(desk):
    desk.status("b1")
    desk.http.post("/api/maintenance", json={"scope": "box", "name": "b1", "reason": "Rewiring", "hours": 8})
    desk.say("b1", "overvoltage", active=True)
    desk.wait(1)
    assert state(desk) == "out_of_service"
    assert desk.http.delete("/api/maintenance/1").is_success
    assert state(desk) == "unacknowledged"


def test_a_flood_suppresses_minor_alarms_only_and_gives_them_back(desk):
    for number in range(30):
        desk.say(f"b{number}", "overvoltage", active=True)
    desk.say("b99", "loss_of_shunt", active=True)
    desk.wait(1)
    assert [each["title"] for each in desk.alarms("open", priority="high")] == ["Alarm flood", "Loss of shunt"]
    assert (len(desk.alarms("open")), len(desk.alarms("held"))) == (12, 20)
    desk.say("b29", "overvoltage", active=False)
    desk.wait(700, step_s=50)
    assert (len(desk.alarms("open", priority="medium")), desk.alarms("held")) == (29, [])
    assert desk.alarms(search="flood")[0]["state"] == "returned"


def test_a_bird_needs_no_acknowledgement(desk):
    pulse(desk, "degraded", id="bird")
    assert state(desk) == "closed"


def test_a_site_can_set_its_own_priorities(tmp_path):
    with closing(Desk(tmp_path, alarms={"priorities": {"overvoltage": "critical"}})) as desk:
        pulse(desk)
        assert (desk.only_alarm()["priority"], state(desk)) == ("critical", "latched")


@pytest.mark.parametrize(
    ("order", "active"), [((2, 1), False), ((1, 3, 2), True), ((3, 2, 1), True), ((4, 1, 3, 2), False)]
)
def test_events_that_overtake_each_other_leave_the_right_state(desk, order, active):
    desk.run(10)
    for at_s in order:
        desk.say("b1", "overvoltage", at_s, active=at_s % 2 == 1)
        desk.wait(1)
    desk.wait(100, step_s=20)
    assert desk.only_alarm()["active"] is active


def test_a_box_with_no_date_gets_the_time_of_arrival(desk):
    desk.run(50, step_s=50)
    desk.say("b1", "overvoltage", -EPOCH_S + 9, clock="unset", active=True)
    desk.wait(1)
    assert desk.only_alarm()["first_s"] == EPOCH_S + 50


def test_an_alarm_that_a_restarted_agent_forgot_does_not_stand_for_ever(desk):
    for source in ("in", "other"):
        desk.say("b1", "overvoltage", source=source, active=True)
    desk.wait(30)
    desk.say("b1", "gap", criterion="agent", boot="b" * 16, active=False, cause="the agent was not running")
    desk.wait(10)
    assert {each["source"]: each["active"] for each in desk.alarms()} == {"in": False, "other": True}


def test_only_an_admin_dismisses_and_a_new_report_raises_it_again(desk):
    desk.say("b1", "overvoltage", active=True)
    desk.wait(1)
    assert desk.http_as("operator").post("/api/alarms/1/dismiss", json={"reason": "Gone"}).status_code == 403
    assert desk.http_as("viewer").post("/api/alarms/1/acknowledge").status_code == 403
    assert desk.act(1, "dismiss", reason="Sensor taken out")["state"] == "closed"
    desk.wait(100, step_s=50)
    desk.say("b1", "overvoltage", active=True)
    desk.wait(1)
    assert [each["id"] for each in desk.alarms("open")] == [2]


def test_a_failed_pass_loses_and_repeats_nothing(desk, monkeypatch):
    desk.say("b1", "overvoltage", active=True)
    with monkeypatch.context() as patch, pytest.raises(sqlite3.OperationalError):
        patch.setattr(
            desk.service.annunciator.store, "move_cursor", mock.Mock(side_effect=sqlite3.OperationalError("disk full"))
        )
        desk.wait(1)
    assert desk.alarms() == []
    desk.wait(1)
    assert changes(desk.only_alarm()) == ["raised"]


def test_only_old_closed_alarms_expire(desk):
    pulse(desk, box="b1")
    pulse(desk, box="b2")
    desk.act(1, "acknowledge")
    desk.service.annunciator.store.expire(EPOCH_S + 5)
    assert len(desk.alarms()) == 2
    desk.service.annunciator.store.expire(EPOCH_S + 1000)
    assert [each["box"] for each in desk.alarms()] == ["b2"]
    assert desk.http.get("/api/alarms/1").status_code == 404
