"""A new version takes over on a moving vehicle."""

import json

import pytest

from tests.criteria.onboard.runs import drive
from wayside.track_map import load_map
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion

ON_MAP = {"map": "sample", "start": "west"}
LISTED = {
    "turnouts": [
        {"id": "W1", "at_m": 150, "radius_m": 265, "arc_m": 30, "side": "left"},
        {"id": "far", "at_m": 250, "radius_m": 265, "arc_m": 30, "side": "left"},
    ]
}
RING_S = 6


@pytest.fixture(scope="module")
def journey():
    """W1 is passed at 7.5 s, W2 at 19.5 s and W3 at 27.5 s."""
    simulator, block = drive(switches={"W1": "left", "W3": "right"}, speeds=[(0, 72), (35, 72)], rate_hz=2000)
    return simulator.stream, block


def saved_at(journey, name, settings, time_s):
    stream, block = journey
    engine = Engine(load_criterion(name), settings, stream)
    engine.feed(block.cut(0, round(time_s * stream.rate_hz)))
    return json.loads(json.dumps(engine.save_state()))


def results(journey, name, settings, kind, state=None, from_s=0, after_s=0):
    stream, block = journey
    made = Engine(load_criterion(name), settings, stream, state).run([block.cut(round(from_s * 2000), len(block))])
    # The extra `location` at a switch may come one window sooner or later.
    regular = (one for one in made if one.kind != "location" or (one.sample + 1) % 2000 == 0)
    return [one.fields for one in regular if one.kind == kind and one.sample >= after_s * 2000]


@pytest.mark.parametrize("swap_s", [8.3, 16.1])
@pytest.mark.parametrize(
    ("name", "settings", "kind", "fields"),
    [
        ("train-location", ON_MAP, "location", ("track", "offset_m")),
        ("eddy-switch", ON_MAP, "switch", ("switch", "set_to", "distance_m")),
        ("eddy-speed", {}, "speed", ("distance_m",)),
        ("gyro-turnout", ON_MAP, "turnout", ("id", "diverted")),
        ("gyro-turnout", LISTED, "turnout", ("id", "diverted")),
    ],
)
def test_it_goes_on_as_its_predecessor_would_have(journey, swap_s, name, settings, kind, fields):
    state = saved_at(journey, name, settings, swap_s)
    unbroken = results(journey, name, settings, kind, after_s=swap_s)
    swapped = results(journey, name, settings, kind, state, swap_s - RING_S, swap_s)
    assert len(swapped) == len(unbroken) > 0
    for field in fields:
        assert [one[field] for one in swapped] == pytest.approx([one[field] for one in unbroken], abs=0.5)


def test_a_place_saved_before_the_ring_begins_is_not_replaced_by_the_start(journey):
    state = saved_at(journey, "train-location", ON_MAP, 2)
    assert results(journey, "train-location", ON_MAP, "location", state, 12)[0] == {"confidence": 0.0}
    state = saved_at(journey, "gyro-turnout", ON_MAP, 2)
    assert (
        results(journey, "gyro-turnout", ON_MAP, "gyro", state, 12)[-1]["cause"] == "it has lost its place on the map"
    )
    assert results(journey, "gyro-turnout", ON_MAP, "turnout", state, 12) == []


def test_a_new_start_overrules_the_saved_place(journey):
    state = saved_at(journey, "train-location", ON_MAP, 2)
    settings = {"map": "sample", "start": {"track": "loop", "offset_m": 90}}
    assert results(journey, "train-location", settings, "location", state, 12)[0]["track"] == "loop"


def test_a_place_from_another_run_is_not_taken(journey):
    simulator, block = drive(speeds=[(0, 20), (6, 20)], rate_hz=2000, seed=1)
    state = saved_at((simulator.stream, block), "train-location", ON_MAP, 5)
    fresh = results(journey, "train-location", ON_MAP, "location")
    assert results(journey, "train-location", ON_MAP, "location", state) == fresh


def test_a_place_that_the_new_map_lacks_is_unknown(journey):
    state = saved_at(journey, "train-location", ON_MAP, 16)
    renamed = json.loads(load_map("sample").model_dump_json().replace('"loop"', '"relief"'))
    settings = {**ON_MAP, "map": renamed}
    assert results(journey, "train-location", settings, "location", state, 10, 16.5)[0] == {"confidence": 0.0}
