"""An alarm's life follows the times of its events, whenever and however those arrive."""

import random
from contextlib import closing

import pytest

from tests.supervisor.alarms.desk import BOOT, EPOCH_S, Desk, changes
from tests.supervisor.alarms.test_life import pulse
from wayside.protocol import wire
from wayside_supervisor.alarms._occurrences import occurrences_of

RESTARTED = "b" * 16
WINDOW = {"scope": "box", "name": "b1", "reason": "Drop-shunt test", "hours": 1}
WITNESSES = [("loss_of_shunt", "third-harmonic"), ("loss_of_shunt", "shunt-loss"), ("poor_shunt", "track-circuit")]


def loss(desk, from_s, to_s, **rest):
    desk.say("b1", "loss_of_shunt", from_s, active=True, **rest)
    desk.say("b1", "loss_of_shunt", to_s, active=False, **rest)


@pytest.fixture
def told(desk):
    messages = []
    desk.service.annunciator._announce = lambda alarm, change: messages.append((alarm.id, change))
    desk.status("b1")
    return messages


def a_day(chance):
    """Three witnesses on two circuits. Some repeat themselves, some never end, and the agent restarts once."""
    restart_s = chance.uniform(100, 500)
    events = [("gap", restart_s, {"criterion": "agent", "id": "in", "active": False, "boot": RESTARTED})]
    for channel in (0, 1):
        for kind, criterion in WITNESSES:
            at_s, active = chance.uniform(0, 30), True
            while at_s < 590:
                boot = BOOT if at_s < restart_s else RESTARTED
                events.append(
                    (kind, at_s, {"criterion": criterion, "channel": channel, "active": active, "boot": boot})
                )
                at_s += chance.expovariate(1 / chance.choice([2, 5] if active else [4, 20, 120])) + 0.01
                active = active != (chance.random() < 0.85)
    return events


def ending(folder, arrivals):
    with closing(Desk(folder)) as desk:
        for arrives_s, (kind, at_s, rest) in sorted(arrivals, key=lambda each: each[0]):
            if arrives_s > desk.now_s:
                desk.run(arrives_s, step_s=1000)
            desk.say("b1", kind, at_s, **rest)
        desk.run(1500, step_s=100)
        alarms = [desk.alarm(each["id"]) for each in sorted(desk.alarms(), key=lambda each: each["channel"])]
        for alarm in alarms:
            assert alarm["occurrences"] == len(occurrences_of(desk.service.annunciator.store, alarm["id"]))
            alarm["evidence"] = sorted(
                (each["witness"], round(each["start_s"], 3), round(each["end_s"] or 0, 3)) for each in alarm["evidence"]
            )
            alarm |= {name: round(alarm[name], 3) for name in ("first_s", "latest_s")}
            del alarm["id"], alarm["history"], alarm["history_count"]
        return alarms


@pytest.mark.parametrize("seed", range(4))
def test_however_events_are_delayed_duplicated_or_reordered_the_alarms_end_the_same(tmp_path, seed):
    chance = random.Random(seed)
    events = a_day(chance)
    expected = ending(tmp_path / "prompt", [(event[1], event) for event in events])
    assert [alarm["occurrences"] > 1 for alarm in expected] == [True, True]
    again = [*events, *chance.sample(events, len(events) // 4)]
    delayed = [(event[1] + chance.choice([0, 3, 90, 400]) * chance.random(), event) for event in again]
    assert ending(tmp_path / "delayed", delayed) == expected
    assert ending(tmp_path / "shuffled", [(600 + chance.randrange(10), event) for event in again]) == expected


def test_trains_that_a_paused_broker_delivers_together_do_not_chatter(desk, told):
    desk.run(135, step_s=50)
    for at_s in (10, 70, 130):
        loss(desk, at_s, at_s + 4)
    desk.wait(10)
    for at_s in (190, 250):
        assert (desk.only_alarm()["state"], desk.only_alarm()["chattering"]) == ("latched", False)
        desk.act(1, "acknowledge")
        desk.run(at_s, step_s=20)
        pulse(desk, "loss_of_shunt", seconds=4)
        assert not desk.only_alarm()["acknowledged"]
    assert (desk.only_alarm()["occurrences"], desk.act(1, "reset")["state"]) == (5, "closed")


def test_the_next_ordinary_train_ends_real_chatter_and_asks_for_acknowledgement(desk, told):
    for _ in range(3):
        pulse(desk, "loss_of_shunt", then=1)
    assert desk.act(1, "acknowledge")["chattering"]
    desk.run(64)
    pulse(desk, "loss_of_shunt")
    assert [desk.only_alarm()[name] for name in ("state", "chattering", "acknowledged")] == ["latched", False, False]


@pytest.mark.parametrize("action", ["acknowledge", "reset"])
def test_a_late_second_witness_is_no_new_occurrence(desk, told, action):
    pulse(desk, "loss_of_shunt", seconds=4, then=90)
    before = desk.act(1, action)
    told.clear()
    for at_s, active in ((1, True), (5, False)):
        desk.say("b1", "loss_of_shunt", at_s, criterion="shunt-loss", active=active)
        desk.wait(3)
    desk.wait(100, step_s=10)
    after = desk.only_alarm()
    assert (after["occurrences"], after["state"], changes(after), told) == (1, before["state"], changes(before), [])
    assert after["witnesses"] == ["shunt-loss", "third-harmonic"]


def test_a_late_witness_whose_condition_goes_on_is_believed(desk, told):
    pulse(desk, "loss_of_shunt", seconds=4, then=90)
    desk.act(1, "reset")
    desk.say("b1", "loss_of_shunt", 1, criterion="shunt-loss", active=True)
    desk.wait(40, step_s=10)
    assert (desk.only_alarm()["state"], told[-1]) == ("unacknowledged", (1, "recurred"))


def test_a_gap_from_an_earlier_run_does_not_end_a_newer_alarm(desk):
    desk.run(100, step_s=50)
    desk.say("b1", "overvoltage", boot=RESTARTED, active=True)
    desk.say("b1", "gap", 20, criterion="agent", active=False)
    desk.wait(20)
    assert desk.only_alarm()["active"]


def test_a_loss_in_a_window_is_not_announced_and_leaves_the_latched_alarm_alone(desk, told):
    pulse(desk, "loss_of_shunt")
    latched = desk.act(1, "acknowledge")
    told.clear()
    desk.http.post("/api/maintenance", json=WINDOW)
    pulse(desk, "loss_of_shunt")
    desk.wait(4000, step_s=1000)
    assert (told, desk.alarm(1), changes(desk.alarm(2))[:2]) == ([], latched, ["raised", "out_of_service"])
    pulse(desk, "loss_of_shunt")
    assert (told[0], [each["id"] for each in desk.alarms("open")]) == ((1, "recurred"), [1])


@pytest.mark.parametrize("ends", ["unshelve", "expiry"])
def test_a_shelf_that_ends_in_a_window_waits_for_the_window(desk, told, ends):
    desk.say("b1", "loss_of_shunt", active=True)
    desk.wait(1)
    desk.act(1, "shelve", reason="Booked", hours=0.1)
    desk.http.post("/api/maintenance", json=WINDOW)
    told.clear()
    desk.act(1, "unshelve") if ends == "unshelve" else desk.wait(400, step_s=100)
    desk.say("b1", "loss_of_shunt", active=False)
    desk.wait(100, step_s=20)
    assert (desk.only_alarm()["state"], told) == ("out_of_service", [])
    desk.wait(3600, step_s=1000)
    assert (desk.only_alarm()["state"], told) == ("latched", [(1, "released")])


def test_unshelving_a_returned_alarm_puts_it_back_on_the_list(desk):
    pulse(desk)
    desk.act(1, "shelve", reason="Arrester on order", hours=1)
    assert desk.act(1, "unshelve")["state"] == "returned"
    assert desk.act(1, "acknowledge")["state"] == "closed"


def test_an_obstacle_on_a_signal_of_ones_own_is_an_alarm_like_any_other(desk):
    desk.status("b1", sources=[wire.SourceStatus(name="in", signal="lidar", state="running")])
    desk.say("b1", "obstacle", criterion="lidar", channel=0, active=True, cause="a rock on the line")
    desk.say("b1", "obstacle", criterion="lidar", channel=1, active=True)
    desk.say("b1", "obstacle", 0.5, criterion="lidar", channel=1, active=False)
    desk.restart()
    desk.wait(20)
    found = [(each["place"], each["text"], each["active"], each["first_s"] - EPOCH_S) for each in desk.alarms()]
    assert sorted(found) == [("b1/in/0", "A rock on the line.", True, 0), ("b1/in/1", "Reported by lidar.", False, 0)]
