from contextlib import closing

import pytest

from tests.supervisor.alarms.desk import Desk

LAYOUT = {"line": [{"name": "Main", "circuit": [{"name": "T1", "box": "b1", "from_m": 0, "to_m": 100}]}]}


@pytest.fixture
def desk(tmp_path):
    with closing(Desk(tmp_path, LAYOUT, alarms={"silence_s": 30})) as opened:
        yield opened


def test_a_box_whose_status_is_overdue_is_an_alarm_until_it_speaks(desk):
    desk.status("b1", interval_s=10)
    desk.run(50)
    assert desk.alarms() == []
    desk.run(62)
    assert (desk.only_alarm()["title"], desk.only_alarm()["box"]) == ("Box is silent", "b1")
    desk.status("b1", interval_s=60)
    desk.wait(10)
    assert desk.only_alarm()["state"] == "returned"


def test_a_quick_restart_of_a_box_is_no_alarm_and_a_lasting_stop_is(desk):
    desk.status("b1", online=False)
    desk.wait(20)
    desk.status("b1", boot="b" * 16)
    desk.wait(20)
    assert desk.alarms() == []
    desk.status("b1", boot="b" * 16, online=False)
    desk.wait(40)
    assert "connection" in desk.only_alarm()["text"]
    desk.supervisor.fleet.revoke("b1")
    desk.wait(10)
    assert not desk.only_alarm()["active"]


def test_a_box_of_the_layout_that_never_spoke_is_an_alarm(desk):
    desk.run(200, step_s=5)
    assert "never been heard" in desk.only_alarm()["text"]


def test_the_supervisors_own_downtime_is_not_held_against_a_box(desk):
    desk.status("b1")
    desk.now_s = 5000
    desk.restart()
    desk.wait(100, step_s=5)
    assert desk.alarms() == []
    desk.wait(60, step_s=5)
    assert desk.only_alarm()["active"]
