"""One fibre beside two lines. T0 to T4 are on the main line, and R0 to R4 are level with them on the relief line."""

from contextlib import closing
from dataclasses import replace

import pytest

from tests.supervisor.alarms.desk import Desk
from tests.supervisor.combining.site import Scene, cut_off, layout, play, train
from tests.supervisor.combining.test_shunt import found
from wayside_supervisor.captures.witnesses import _tells_the_line
from wayside_supervisor.combining._lines import is_elsewhere
from wayside_supervisor.site.layout import Layout


def two_lines(main="both", relief="both", shift_m=0, turnout=None):
    site, (other,) = layout(main, turnout=turnout), layout(relief, turnout=turnout, offset_m=shift_m)["line"]
    for circuit in other["circuit"]:
        circuit |= {"name": circuit["name"].replace("T", "R"), "box": f"relief-{circuit['box']}"}
    for sensor in (*other["circuit"], *other["fibre"]):
        sensor |= {"from_m": sensor["from_m"] + shift_m, "to_m": sensor["to_m"] + shift_m}
    return site | {"line": [*site["line"], other | {"name": "Relief", "barrier": []}]}


def records(main, relief):
    theirs = [replace(one, box=f"relief-{one.box}") for one in relief.records() if one.box != "das"]
    return replace(main, unseen=[run for run in relief.trains if run not in main.trains]).records() + theirs


@pytest.fixture
def alarms(tmp_path):
    def after(played, until_s=260, **options):
        with closing(Desk(tmp_path, two_lines(**options))) as desk:
            play(desk, played, until_s)
            return [(condition, place) for condition, place, witnesses in found(desk) if "fibre" in witnesses]

    return after


@pytest.mark.parametrize("lines", [{}, {"shift_m": 7000}, {"main": "increasing", "relief": "decreasing"}])
@pytest.mark.parametrize("speed_kmh", [72, -72])
def test_a_train_on_the_next_track_raises_nothing(alarms, lines, speed_kmh):
    assert alarms(records(Scene(), Scene([train(40, speed_kmh)])), **lines) == []


@pytest.mark.parametrize("other", [train(40, -72), train(20, -72), train(41, 100), train(60, 130), train(40, 73)])
def test_trains_that_meet_or_overtake_raise_nothing(alarms, other):
    assert alarms(records(Scene([train()]), Scene([other]))) == []


@pytest.mark.parametrize("lost", [(2, 88, 96), (2, 0, 999), (0, 0, 999)])
@pytest.mark.parametrize("others", [[], [train(45, -90)]])
def test_a_loss_is_laid_at_the_line_that_the_train_is_on(alarms, lost, others):
    assert alarms(records(Scene(others), Scene([train()], [lost]))) == [("loss_of_shunt", f"R{lost[0]}")]


def test_a_train_against_its_lines_direction_is_judged_on_that_line(alarms):
    played = records(Scene(), Scene([train()], [(2, 88, 96)]))
    assert alarms(played, main="increasing", relief="decreasing") == [("loss_of_shunt", "R2")]


def test_a_train_that_drops_nothing_is_on_the_one_line_that_runs_its_way(alarms):
    played = records(Scene([train()], [(index, 0, 999) for index in range(5)]), Scene())
    assert sorted(alarms(played, main="increasing", relief="decreasing")) == [
        ("loss_of_shunt", f"T{n}") for n in range(5)
    ]


def test_a_train_changes_lines_at_a_crossover(alarms):
    """Its head is at the middle of T2 at 90 s, and its tail at 95 s."""
    main = Scene([train()], [(2, 95, 999), (3, 0, 999), (4, 0, 999)])
    relief = Scene([train()], [(0, 0, 999), (1, 0, 999), (2, 0, 90), (4, 128, 136)])
    assert alarms(records(main, relief), turnout=2) == [("loss_of_shunt", "R4")]


def test_the_other_lines_data_may_come_long_after(alarms):
    played = records(Scene(), Scene([train()], [(2, 88, 96)]))
    for box in ("relief-west", "relief-east"):
        cut_off(played, box, 10, 1000)
    assert alarms(played, 1010) == [("loss_of_shunt", "R2")]


def test_a_track_that_is_not_in_the_layout(site):
    desk = site(hears_other_tracks=True)
    play(desk, Scene([train()], [(2, 88, 96)], unseen=[train(20, -72), train(70, 90)]).records(), 260)
    assert [(condition, place) for condition, place, _ in found(desk)] == [("loss_of_shunt", "T2")]


@pytest.mark.parametrize(("until_s", "lines"), [(35, ["Main", "Relief"]), (70, ["Relief"])])
def test_a_train_is_drawn_on_both_lines_until_it_drops_a_circuit(tmp_path, until_s, lines):
    with closing(Desk(tmp_path, two_lines())) as desk:
        play(desk, records(Scene(), Scene([train()])), until_s)
        histories = desk.service.feed.histories
        drawn = [one.line.name for one in histories for heard in one.trains.items() if not is_elsewhere(one, *heard)]
    assert drawn == lines


@pytest.mark.parametrize(("relief", "tells"), [("decreasing", True), ("both", False), ("increasing", False)])
def test_the_fibre_labels_a_capture_only_where_the_direction_tells_the_line(relief, tells):
    site = Layout.model_validate(two_lines("increasing", relief))
    assert _tells_the_line(site, site.line[0], site.line[0].fibre[0]) is tells
