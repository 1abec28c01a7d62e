from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from tests.criteria.onboard.runs import drive, records
from wayside_criteria.onboard.classifier import Classifier, Find, best_chain
from wayside_criteria.onboard.switch_tables import Sequencer, mark_of

ADJACENT, OPEN, CROSSING, GUARD = "adjacent_blade", "non_adjacent_blade", "crossing", "guard_rail"


def read(*places):
    """Each place is what the right and the left rail have there. They lie 20 m apart."""
    sequencer, readings = Sequencer(60), []
    for index, place in enumerate(places):
        finds = [component and Find(component, 20.0 * index, 5.0, 0.95, None) for component in place]
        if mark := mark_of(*finds, *[None] * (2 - len(finds)), both_rails=len(place) == 2):
            readings += sequencer.add(mark)
    return [(one.approach, one.set_to, one.error) for one in (*readings, *sequencer.pass_by(1000))]


@pytest.mark.parametrize(
    ("right", "left", "switch"),
    [
        ((ADJACENT, CROSSING), (OPEN, GUARD), ("facing", "left")),
        ((OPEN, GUARD), (ADJACENT, CROSSING), ("facing", "right")),
        ((GUARD, OPEN), (CROSSING, ADJACENT), ("trailing", "left")),
        ((CROSSING, ADJACENT), (GUARD, OPEN), ("trailing", "right")),
    ],
)
def test_both_of_the_papers_tables(right, left, switch):
    assert read(*zip(right, left, strict=True)) == read(*zip(right, strict=True)) == [(*switch, "")]
    assert read(*((None, part) for part in left)) == [(*switch, "one_rail_only")]


@pytest.mark.parametrize(
    ("places", "errors"),
    [
        ([(ADJACENT, ADJACENT), (CROSSING, GUARD)], ["rails_disagree"]),
        ([(ADJACENT, OPEN), (GUARD, CROSSING)], ["wrong_sequence"]),
        ([(ADJACENT, OPEN)], ["no_crossing"]),
        ([(CROSSING, GUARD)], ["no_blade"]),
        ([(GUARD, GUARD)], []),
        ([(GUARD,)], []),
    ],
)
def test_any_other_sequence_is_an_error_and_a_lone_guard_rail_is_nothing(places, errors):
    assert [error for *_, error in read(*places)] == errors


@pytest.mark.parametrize("seed", range(5))
def test_the_best_chain_is_the_best_of_all_subsets(seed):
    draws = np.random.default_rng(seed).uniform([0, 4, 0], [25, 7, 100], (9, 3))
    finds = [Find(GUARD, middle_m, length_m, 0.9, None, evidence) for middle_m, length_m, evidence in draws]
    finds.sort(key=lambda find: find.middle_m)
    subsets = (subset for count in range(10) for subset in combinations(finds, count))
    apart = [subset for subset in subsets if all(a.to_m <= b.from_m for a, b in pairwise(subset))]
    assert tuple(best_chain(finds)) == max(apart, key=lambda subset: sum(find.evidence for find in subset))


def switches(stream, block, **settings):
    found = records("eddy-switch", stream, block, "switch", **settings)
    return [(one.get("switch"), one["approach"], one["set_to"], one["error"]) for one in found], found


@pytest.mark.parametrize(("side", "other", "both_rails"), [("left", "right", True), ("right", "left", False)])
def test_reads_the_sample_line_and_takes_no_switch_from_its_bridge(side, other, both_rails):
    run = {"switches": {"W1": side, "W3": other}, "speeds": [(0, 90), (18, 30), (40, 90)], "rate_hz": 2000}
    simulator, block = drive(eddy={"both_rails": both_rails}, **run)
    kinds, found = switches(simulator.stream, block, map="sample", start="west")
    assert kinds == [("W1", "facing", side, ""), ("W2", "trailing", other, ""), ("W3", "facing", other, "")]
    toes_m = [toe_m for toe_m, _ in simulator.journey.route.passages()]
    np.testing.assert_allclose([one["distance_m"] for one in found], toes_m, atol=1.5)


def test_backing_out_reads_the_same_switch_as_trailing_whatever_the_gain_and_polarity():
    speeds = [(0, 50), (13, 50), (21, 0), (24, 0), (32, -50), (40, -50)]
    simulator, block = drive(switches={"W1": "left"}, speeds=speeds, rate_hz=2000)
    kinds, _ = switches(simulator.stream, replace(block, samples=-7 * block.samples))
    assert kinds == [(None, "facing", "left", ""), (None, "trailing", "left", "")]


def test_sensors_over_the_left_rail():
    simulator, block = drive(switches={"W1": "left"}, speeds=[(0, 80), (10, 80)], rate_hz=2000)
    assert switches(simulator.stream, block, rail="left")[0] == [(None, "facing", "right", "")]


@pytest.mark.parametrize(("run_m", "expected"), [(179, [(None, "facing", "left", "")]), (165, [])])
def test_a_recording_that_ends_just_past_the_crossing_or_before_it(run_m, expected):
    simulator, block = drive(switches={"W1": "left"}, speeds=[(0, 36), (run_m / 10, 36)], rate_hz=2000)
    assert switches(simulator.stream, block)[0] == expected


@pytest.mark.parametrize("kmh", [5, 200])
def test_a_sound_cards_high_pass_filter_does_no_harm(kmh):
    run = {"start": {"track": "west", "offset_m": 125}, "switches": {"W1": "left"}, "rate_hz": max(500, 20 * kmh)}
    simulator, block = drive(speeds=[(0, kmh), (3.6 * 80 / kmh, kmh)], **run)
    block = replace(block, samples=lfilter(*butter(1, 5, "high", fs=block.rate_hz), block.samples, axis=0))
    assert switches(simulator.stream, block)[0] == [(None, "facing", "left", "")]
    assert records("eddy-speed", simulator.stream, block, "speed")[-1]["speed_kmh"] == pytest.approx(kmh, rel=0.005)


def test_a_blade_whose_find_slips_on_one_rail_is_one_part(monkeypatch):
    """As where blades lie toe to toe: the other rail's find is 3 m further on, and weaker."""
    settle = Classifier.add

    def slipped(classifier, values):
        finds = settle(classifier, values)
        moved = {"non_adjacent_blade": lambda one: one._replace(middle_m=one.middle_m + 3, evidence=0.0)}
        return [(rail, moved.get(find.component, lambda one: one)(find)) for rail, find in finds]

    monkeypatch.setattr(Classifier, "add", slipped)
    simulator, block = drive(switches={"W1": "left"}, speeds=[(0, 80), (12, 80)], rate_hz=2000)
    [(_, approach, set_to, _)], [found] = switches(simulator.stream, block)
    assert (approach, set_to, found["distance_m"]) == ("facing", "left", pytest.approx(150, abs=1.5))


@pytest.mark.parametrize("eddy", [{"design": "cast_crossing"}, {"part_size": 1.5}])
def test_a_design_that_was_not_learnt_gives_an_error_code_and_no_wrong_side(eddy):
    simulator, block = drive(switches={"W1": "left"}, speeds=[(0, 80), (14, 80)], rate_hz=2000, eddy=eddy)
    kinds, _ = switches(simulator.stream, block)
    assert kinds
    assert all(error for *_, error in kinds)
