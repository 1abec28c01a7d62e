import pytest

from tests.supervisor.alarms.desk import EPOCH_S, changes
from tests.supervisor.combining.site import Record, Scene, play, train

# With the default train, T2 is occupied from 80 to 105 s.
LOSS = Scene([train()], lost=[(2, 88, 96)])


def found(desk):
    return [(alarm["condition"], alarm["place"], alarm["witnesses"]) for alarm in desk.alarms()]


@pytest.mark.parametrize("direction", ["both", "increasing"])
def test_ordinary_trains_raise_no_alarm(site, direction):
    desk = site(direction=direction)
    trains = [train(30), train(75, 72, 20), train(200, 160, 400), train(330, -50), train(560, 15, 700)]
    play(desk, Scene(trains, until_s=1400).records(), 1400)
    assert found(desk) == []


def test_a_loss_with_no_harmonic_is_one_latched_alarm_with_both_witnesses(site):
    desk = site()
    play(desk, LOSS.records(), 92)
    assert desk.only_alarm()["state"] == "unacknowledged"
    play(desk, LOSS.records(), 260)
    alarm = desk.only_alarm()
    assert (alarm["place"], alarm["state"], alarm["occurrences"]) == ("T2", "latched", 1)
    assert alarm["witnesses"] == ["fibre", "order"]
    on_fibre = next(each for each in alarm["evidence"] if each["witness"] == "fibre")
    assert on_fibre["start_s"] - EPOCH_S == pytest.approx(88)
    assert on_fibre["fields"]["lost_s"] == pytest.approx(8)
    assert "100 m long at 72 km/h" in alarm["text"]


def test_the_harmonic_and_a_poor_shunt_join_the_same_alarm(site):
    desk = site()
    said = [
        ("poor_shunt", 85, True),
        ("loss_of_shunt", 89, True),
        ("loss_of_shunt", 96, False),
        ("poor_shunt", 99, False),
    ]
    own = [Record(at_s, "west", kind, {"channel": 2, "active": on}, arrives_s=at_s) for kind, at_s, on in said]
    play(desk, LOSS.records() + own, 260)
    alarm = desk.only_alarm()
    assert (alarm["title"], alarm["priority"], alarm["occurrences"]) == ("Loss of shunt", "high", 1)
    assert alarm["witnesses"] == ["fibre", "order", "third-harmonic"]
    assert changes(alarm) == ["raised", "escalated", "returned"]


@pytest.mark.parametrize("fibre", [True, False])
@pytest.mark.parametrize(("speed_kmh", "circuit"), [(72, 2), (72, 3), (72, 4), (-72, 1), (-72, 0)])
def test_a_circuit_that_never_sees_the_train_is_the_one_blamed(site, fibre, speed_kmh, circuit):
    desk = site(fibre=fibre)
    play(desk, Scene([train(40, speed_kmh)], lost=[(circuit, 0, 260)]).records(), 260)
    assert found(desk) == [("loss_of_shunt", f"T{circuit}", ["fibre", "order"] if fibre else ["order"])]


@pytest.mark.parametrize("direction", ["both", "increasing"])
@pytest.mark.parametrize("span", [(88, 96), (82, 96), (88, 110), (70, 92)])
def test_the_order_alone_places_a_loss_in_any_part_of_the_circuit(site, direction, span):
    desk = site(fibre=False, direction=direction)
    play(desk, Scene([train()], lost=[(2, *span)]).records(), 260)
    assert found(desk) == [("loss_of_shunt", "T2", ["order"])]


@pytest.mark.parametrize(("lost_s", "alarms"), [(2.0, 1), (1.2, 0)])
def test_an_early_clearing_counts_if_the_train_ran_further_than_a_joint_meanwhile(site, lost_s, alarms):
    desk = site()
    passage = Record(106, "west", "passage", {"channel": 2, "lost_s": lost_s}, arrives_s=106)
    play(desk, [*Scene([train()], lost=[(2, 105 - lost_s, 105)]).records(), passage], 160)
    assert found(desk) == [("loss_of_shunt", "T2", ["fibre"])] * alarms


@pytest.mark.parametrize(
    ("low_s", "usual", "alarms"),
    [
        (0.4, {"usual_edge_s": 0.0}, 1),
        (0.1, {"usual_edge_s": 0.0}, 0),
        (1.2, {"usual_edge_s": 0.6}, 0),
        (1.8, {"usual_edge_s": 0.6}, 1),
        (1.2, {}, 0),
    ],
)
@pytest.mark.parametrize("end", ["entry", "exit"])
def test_a_low_level_at_a_joint_is_judged_by_what_is_usual_there(site, end, low_s, usual, alarms):
    desk = site()
    records = Scene([train()], lost=[(2, 80, 80 + low_s) if end == "entry" else (2, 105 - low_s, 105)]).records()
    if end == "entry":
        (drop,) = [one for one in records if one.rest == {"channel": 2, "state": "occupied"}]
        drop.rest |= {"fall_s": low_s, **usual}
    else:
        records.append(Record(106, "west", "passage", {"channel": 2, "rise_s": low_s, **usual}, arrives_s=106))
    play(desk, records, 160)
    assert found(desk) == [("loss_of_shunt", "T2", ["fibre"])] * alarms


def test_a_train_may_leave_by_a_turnout(site):
    scene = Scene([train()], lost=[(3, 0, 260), (4, 0, 260)])
    for turnout, expected in ((2, []), (None, [("loss_of_shunt", "T3", ["order"])])):
        desk = site(fibre=False, turnout=turnout)
        play(desk, scene.records(), 260)
        assert found(desk) == expected


def test_a_train_that_backs_out_has_not_vanished(site):
    desk = site(fibre=False)
    play(desk, Scene(dropped=[(0, 10, 35), (1, 30, 120), (2, 50, 90), (0, 115, 140)]).records(), 260)
    assert found(desk) == []


def test_a_circuit_that_drops_by_itself_is_no_vanished_train(site):
    desk = site()
    play(desk, Scene(dropped=[(2, 50, 50.5), (2, 80, 90)]).records(), 260)
    assert found(desk) == []


def test_a_train_on_the_other_track_accuses_no_circuit(site):
    scene = Scene(unseen=[train(40, -72)])
    for direction, alarms in (("increasing", 0), ("both", 5)):
        desk = site(direction=direction)
        play(desk, scene.records(), 260)
        assert len(found(desk)) == alarms


@pytest.mark.parametrize(("doubt", "alarms"), [({}, 4), ({"motion": "coasting"}, 0), ({"tail_sigma_m": 80}, 0)])
def test_only_where_a_train_surely_is_accuses_a_circuit(site, doubt, alarms):
    records = Scene([train()], until_s=140).records()
    for record in records:
        if record.kind == "position":
            record.rest |= {"tail_m": record.rest["tail_m"] - 150, **doubt}
    desk = site()
    play(desk, records, 140)
    assert len(found(desk)) == alarms


def test_a_reversed_fibre_gives_the_same_alarm(site):
    records = LOSS.records()
    for record in records:
        if record.kind == "position":
            record.rest |= {name: 5000 - record.rest[name] for name in ("head_m", "tail_m")} | {"speed_kmh": -72}
    desk = site(direction="increasing", reversed=True, offset_m=5000)
    play(desk, records, 260)
    assert found(desk) == [("loss_of_shunt", "T2", ["fibre", "order"])]


@pytest.mark.parametrize("tag", [{"shadow": True}, {"clock": "unset"}])
def test_shadow_records_and_those_with_no_date_are_not_combined(site, tag):
    records = LOSS.records()
    for record in records:
        record.rest |= tag
    desk = site()
    play(desk, records, 260)
    assert found(desk) == []
