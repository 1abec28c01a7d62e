import random

import pytest

from tests.supervisor.alarms.desk import changes
from tests.supervisor.combining.site import Scene, cut_off, play, train


def standing(desk):
    """The evidence that has not been withdrawn."""
    pieces = ((alarm, each) for alarm in desk.alarms() for each in desk.alarm(alarm["id"])["evidence"])
    return sorted(
        (alarm["place"], each["condition"], each["witness"], round(each["start_s"]))
        for alarm, each in pieces
        if each["standing"] == "valid"
    )


@pytest.mark.parametrize("box", ["west", "east", "das"])
def test_a_box_that_is_cut_off_causes_no_alarm_then_or_later(site, box):
    desk = site()
    play(desk, cut_off(Scene([train()], until_s=400).records(), box, 30, 300), 400)
    assert desk.alarms() == []


@pytest.mark.parametrize("back_s", [300, 2000])
@pytest.mark.parametrize("box", ["west", "das"])
def test_a_fault_is_found_when_its_data_arrives(site, box, back_s):
    scene = Scene([train()], lost=[(2, 88, 96)], dropped=[(1, 150, 220)], until_s=back_s + 60)
    on_time, late = site(), site()
    play(on_time, scene.records(), 300)
    records = cut_off(scene.records(), box, 30, back_s)
    play(late, records, back_s - 1)
    assert not any(witness == "fibre" for _, _, witness, _ in standing(late))
    play(late, records, back_s + 60)
    assert standing(late) == standing(on_time)
    assert len(standing(late)) == 3
    assert [alarm["occurrences"] for alarm in late.alarms()] == [1, 1]


def test_late_evidence_joins_an_alarm_that_has_been_closed(site):
    desk = site()
    records = cut_off(Scene([train()], lost=[(2, 88, 96)], until_s=500).records(), "das", 30, 400)
    play(desk, records, 200)
    desk.act(1, "reset")
    play(desk, records, 500)
    alarm = desk.only_alarm()
    assert (alarm["state"], alarm["witnesses"]) == ("closed", ["fibre", "order"])


def test_a_lost_batch_that_comes_again_withdraws_the_alarm_that_its_absence_caused(site):
    records = Scene([train()]).records()
    for record in records:
        if (record.kind, record.box, record.rest.get("channel")) == ("occupancy", "west", 2) and record.at_s > 0:
            record.arrives_s = 200
    desk = site()
    play(desk, records, 190)
    assert desk.only_alarm()["state"] == "latched"
    play(desk, records, 260)
    assert standing(desk) == []
    assert changes(desk.only_alarm())[-1] == "withdrawn"
    assert desk.only_alarm()["state"] == "returned"


def test_the_time_that_an_agent_was_not_running_is_not_clear(site):
    records = [each for each in Scene([train()]).records() if each.box != "west" or not 30 < each.at_s < 160]
    for record in Scene().records():
        if record.box == "west" and record.kind == "occupancy":
            record.at_s, record.arrives_s, record.rest["boot"] = 150, 150.2, "b" * 16
            records.append(record)
    desk = site()
    play(desk, records, 260)
    assert desk.alarms() == []


@pytest.mark.parametrize("seed", range(4))
def test_the_verdict_does_not_depend_on_the_order_of_arrival(site, seed):
    scene = Scene([train(), train(150, 100)], lost=[(2, 88, 96), (3, 150, 260)], dropped=[(1, 260, 320)], until_s=480)
    in_order, shuffled = site(), site()
    play(in_order, scene.records(), 480)
    records, chance = scene.records(), random.Random(seed)
    for record in records:
        record.arrives_s += chance.uniform(0, 60)
    play(shuffled, records, 540)
    assert standing(shuffled) == standing(in_order)
    assert len(standing(in_order)) == 5


@pytest.mark.parametrize("restart_s", [85, 92, 120])
def test_a_restart_of_the_supervisor_neither_loses_nor_repeats_an_alarm(site, restart_s):
    desk = site()
    records = Scene([train()], lost=[(2, 88, 96)]).records()
    play(desk, records, restart_s)
    desk.restart()
    play(desk, records, 260)
    alarm = desk.only_alarm()
    assert (changes(alarm), len(alarm["evidence"])) == (["raised", "returned"], 2)


def test_memory_holds_only_the_last_minutes(site):
    desk = site()
    play(desk, Scene([train(40 + 150 * n, 144) for n in range(12)], until_s=1900).records(), 1900)
    (history,) = desk.service.feed.histories
    assert 0 < len(history.trains) <= 7
    assert len(history.circuits["T0"].changes) <= 15
