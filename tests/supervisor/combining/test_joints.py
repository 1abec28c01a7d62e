"""A slow train, or one that stops, is ordinary at a joint."""

import pytest

from tests.supervisor.combining.site import Scene, play
from wayside_drivers.traffic import Run, SpeedChange


@pytest.mark.parametrize(("climb", "alarms"), [({"climb_s": 2.2}, 0), ({}, 1)])
def test_a_slow_railcar_may_take_long_over_the_dead_zone_of_a_joint(site, climb, alarms):
    desk = site(fibre=False)
    records = Scene(dropped=[(0, 10, 42), (1, 40, 100), (2, 106, 400)]).records()
    (cleared,) = [one for one in records if one.kind == "occupancy" and one.at_s == 100]
    cleared.rest |= climb
    play(desk, records, 160)
    assert len(desk.alarms()) == alarms


def test_a_train_that_stands_in_a_joint_has_not_run_far_at_a_low_level(site):
    """Its head stands 2 m inside T1 from 85 to 115 s."""
    changes = [SpeedChange(at_s=65, to_kmh=0, rate_mps2=1), SpeedChange(at_s=115, to_kmh=72, rate_mps2=1)]
    run = Run(at_s=65, at_m=202, changes=changes)
    records = Scene([run], lost=[(1, 0, 119)], until_s=170).records()
    for one in records:
        if one.kind == "position":
            one.rest["speed_kmh"] = 3.6 * (run.head_m(one.at_s + 0.5) - run.head_m(one.at_s - 0.5))
        elif one.rest == {"channel": 1, "state": "occupied"}:
            one.rest["fall_s"] = 37.0
    desk = site()
    play(desk, records, 160)
    assert desk.alarms() == []
