import pytest

from tests.supervisor.alarms.desk import EPOCH_S, changes
from tests.supervisor.combining.site import Record, Scene, play, train


def test_a_circuit_that_stays_occupied_behind_a_train(site):
    desk = site()
    records = Scene([train(), train(200)], dropped=[(2, 90, 2500)], until_s=2600).records()
    play(desk, records, 2400)
    alarm = desk.only_alarm()
    assert (alarm["condition"], alarm["place"], alarm["state"]) == ("broken_rail", "T2", "unacknowledged")
    assert alarm["first_s"] - EPOCH_S == pytest.approx(107.5, abs=1)
    play(desk, records, 2600)
    assert changes(desk.only_alarm()) == ["raised", "returned"]
    assert desk.only_alarm()["state"] == "latched"


@pytest.mark.parametrize(
    ("fibre", "alarms"),
    [
        ({"state": "ok"}, 1),
        ({"state": "degraded", "blind_m": "[0, 100]"}, 1),
        ({"state": "degraded", "blind_m": "[0, 100, 900, 950]"}, 0),
        ({"state": "unknown"}, 0),
    ],
)
def test_only_a_fibre_that_can_hear_the_circuit_says_that_no_train_is_there(site, fibre, alarms):
    desk = site()
    play(desk, [*Scene(dropped=[(2, 50, 999)]).records(), Record(5, "das", "fibre", fibre, arrives_s=6)], 200)
    assert len(desk.alarms()) == alarms


def test_a_train_that_stops_and_falls_silent_is_no_broken_rail(site):
    records = Scene([train()], dropped=[(2, 90, 9999)], lost=[(3, 0, 9999), (4, 0, 9999)], until_s=1500).records()
    desk = site()
    play(desk, [each for each in records if each.kind != "position" or each.at_s < 95], 1500)
    assert desk.alarms() == []
