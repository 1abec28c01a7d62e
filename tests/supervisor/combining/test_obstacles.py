import pytest

from tests.supervisor.alarms.desk import EPOCH_S, changes
from tests.supervisor.combining.site import Record, Scene, cut_off, play, train

# The default train is on the barrier from 110 to 115.5 s.
QUIET = Scene()
PASSING = Scene([train()])


def obstacle(from_s, to_s, **fields):
    seen = {"id": "1", "active": True, "vital": True, "along_min_m": 4.0, "along_max_m": 4.5, **fields}
    return [
        Record(from_s, "gate", "obstacle", seen, arrives_s=from_s + 0.2),
        Record(to_s, "gate", "obstacle", {"id": seen["id"], "active": False}, arrives_s=to_s + 0.2),
    ]


def test_a_passing_train_is_no_obstacle(site):
    desk = site()
    play(desk, PASSING.records() + obstacle(110.2, 116), 200)
    assert desk.alarms() == []


def test_with_no_layout_the_barriers_own_word_tells_a_train_from_an_obstacle(site):
    desk = site()
    said = (
        obstacle(10, 30, object="unclassified")
        + obstacle(11, 30, object="train")[:1]
        + obstacle(50, 70, object="fixed")
    )
    for record in said:
        record.box = "elsewhere"
    play(desk, said, 45)
    assert desk.alarms() == []
    play(desk, said, 60)
    alarm = desk.only_alarm()
    assert (alarm["place"], alarm["line"], alarm["state"]) == ("elsewhere/in", "", "unacknowledged")


@pytest.mark.parametrize(("vital", "priority"), [(True, "high"), (False, "medium")])
def test_an_obstacle_with_no_train_returns_to_normal(site, vital, priority):
    desk = site()
    play(desk, QUIET.records() + obstacle(50, 51, vital=vital), 100)
    alarm = desk.only_alarm()
    assert (alarm["place"], alarm["priority"], alarm["state"]) == ("Crossing", priority, "returned")


def test_an_approaching_train_makes_it_top_priority_and_asks_again(site):
    desk = site()
    records = Scene([train(), train(240)], until_s=400).records() + obstacle(10, 390)
    play(desk, records, 20)
    assert desk.act(1, "acknowledge")["priority"] == "high"
    play(desk, records, 60)
    alarm = desk.only_alarm()
    assert (alarm["priority"], alarm["state"]) == ("critical", "unacknowledged")
    assert alarm["arrival_s"] - EPOCH_S == pytest.approx(110, abs=0.2)
    desk.act(1, "acknowledge")
    play(desk, records, 200)
    assert desk.only_alarm()["state"] == "acknowledged"
    play(desk, records, 260)
    alarm = desk.only_alarm()
    assert alarm["state"] == "unacknowledged"
    assert alarm["arrival_s"] - EPOCH_S == pytest.approx(310, abs=0.2)
    assert changes(alarm) == ["raised", "acknowledged", "escalated", "acknowledged", "escalated"]


def test_a_train_that_has_passed_is_not_approaching(site):
    desk = site()
    play(desk, PASSING.records() + obstacle(125, 150), 140)
    assert desk.only_alarm()["priority"] == "high"


def test_what_a_train_leaves_behind_is_an_obstacle(site):
    desk = site()
    play(desk, PASSING.records() + obstacle(110.2, 190), 150)
    alarm = desk.only_alarm()
    assert alarm["priority"] == "high"
    assert 115.5 < alarm["first_s"] - EPOCH_S < 120


def test_with_no_fibre_an_occupied_circuit_stands_for_the_train(site):
    desk = site(fibre=False)
    records = PASSING.records() + obstacle(10, 200)
    play(desk, records, 75)
    assert desk.only_alarm()["priority"] == "high"
    play(desk, records, 85)
    alarm = desk.only_alarm()
    assert (alarm["priority"], alarm["arrival_s"]) == ("critical", None)


def test_a_late_fibre_hides_no_obstacle_and_then_takes_back_a_train(site):
    desk = site()
    records = cut_off(PASSING.records(), "das", 10, 170) + obstacle(110.2, 116)
    play(desk, records, 160)
    assert desk.only_alarm()["condition"] == "obstacle"
    play(desk, records, 200)
    alarm = desk.only_alarm()
    assert changes(alarm)[-1] == "withdrawn"
    assert [each["standing"] for each in alarm["evidence"]] == ["withdrawn"]
    assert desk.act(1, "acknowledge")["state"] == "closed"


def test_an_obstacle_whose_end_was_lost_in_a_restart_ends_when_the_barrier_reads_clear(site):
    desk = site()
    clear = Record(60, "gate", "barrier", {"state": "clear", "boot": "b" * 16}, arrives_s=60)
    play(desk, [obstacle(10, 0)[0], clear], 55)
    assert desk.only_alarm()["active"]
    play(desk, [clear], 80)
    assert not desk.only_alarm()["active"]
