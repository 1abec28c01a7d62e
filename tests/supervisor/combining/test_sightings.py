"""What the fibre cannot tell from road traffic. At 54 km/h the railcar is in T2 from 93 to 122 s."""

import pytest

from tests.supervisor.combining.site import Scene, play, train
from tests.supervisor.combining.test_shunt import found

RAILCAR = train(speed_kmh=54, length_m=25)


def test_a_railcar_is_no_broken_rail(site):
    desk = site()
    play(desk, Scene([RAILCAR], unsure=[RAILCAR]).records(), 260)
    assert found(desk) == []


def test_a_railcar_that_has_worked_the_circuits_accuses_one_that_loses_it(site):
    desk = site()
    play(desk, Scene([RAILCAR], lost=[(2, 100, 110)], unsure=[RAILCAR]).records(), 260)
    assert found(desk) == [("loss_of_shunt", "T2", ["fibre", "order"])]


@pytest.mark.parametrize("trains", [[], [train(40)], [train(60, 100)], [train(20, -72)]])
def test_a_lorry_accuses_no_circuit_whatever_trains_pass_it(site, trains):
    desk, lorry = site(), train(40, 70, 18)
    play(desk, Scene(trains, unseen=[lorry], unsure=[lorry]).records(), 260)
    assert found(desk) == []


def test_lorries_that_pass_do_not_hide_a_broken_rail(site):
    desk, lorries = site(), [train(at_s, 60, 18) for at_s in range(10, 200, 15)]
    play(desk, Scene(dropped=[(2, 50, 999)], unseen=lorries, unsure=lorries).records(), 100)
    assert found(desk) == [("broken_rail", "T2", ["fibre"])]


def test_a_train_is_judged_from_its_first_sighting(site):
    desk, records = site(), Scene([train()], lost=[(0, 0, 52)]).records()
    for record in records:
        if record.kind == "position":
            record.rest["sighting"] = 7
            if record.at_s < 55:
                record.kind = "sighting"
                del record.rest["train"]
    play(desk, records, 58)
    assert found(desk) == [("loss_of_shunt", "T0", ["fibre"])]
