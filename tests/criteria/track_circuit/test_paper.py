"""The experiment of Lorang et al., in simulation."""

import pytest

from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_drivers.track_circuit.scenarios import SCENARIOS
from wayside_drivers.track_circuit.simulator import record
from wayside_drivers.track_circuit.truth import truth


def test_the_receiver_loses_the_train_as_the_residual_goes_from_50_to_380_mv_and_the_harmonic_holds_it():
    site = SCENARIOS["paper"].site(seed=7)
    stream, block = record(site, 345)
    [train] = [label for label in truth(site, 345) if label.name == "occupied"]

    def records(name, kind, field, **settings):
        results = Engine(load_criterion(name), settings, stream).run([block])
        return {result.sample / stream.rate_hz: result.fields[field] for result in results if result.kind == kind}

    levels_mv = {round(time_s): mv for time_s, mv in records("track-circuit", "level", "rms_mv").items()}
    assert (levels_mv[150], levels_mv[300]) == pytest.approx((50, 380), rel=0.1)
    occupancy = records("track-circuit", "occupancy", "state")
    assert list(occupancy.values()) == ["clear", "occupied", "clear"]
    lost_s = max(occupancy)
    assert 150 < lost_s < 300 < train.end_s
    # The level is good to 1%, so the alarm may come once the residual is that close to the pick-up level.
    nearly_lost_s = max(records("track-circuit", "occupancy", "state", pick_up_mv=220 / 1.01))

    for name in ("third-harmonic", "coherent-harmonic", "shunt-loss"):
        alarm = records(name, "loss_of_shunt", "active")
        assert list(alarm.values()) == [False, True, False]
        _, raised_s, ended_s = alarm
        assert nearly_lost_s <= raised_s < lost_s + 2
        # The rust goes on through the joint, which takes this train 10 s.
        assert train.end_s < ended_s < train.end_s + 13
