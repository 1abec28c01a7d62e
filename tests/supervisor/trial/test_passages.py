import csv
import io
import json
import random
from contextlib import closing

import pyarrow.parquet
import pytest
import tomli_w

from tests.supervisor.alarms.desk import EPOCH_S
from tests.supervisor.combining import site
from tests.supervisor.trial.trial_desk import (
    BLIND,
    LIVE,
    TrialDesk,
    alarm,
    in_order,
    layout,
    lossy,
    occupation,
    of_agent,
    record,
    run,
    said,
    start,
)
from wayside_supervisor._trial import listing
from wayside_supervisor._trial.points import export_points
from wayside_supervisor.storage.records import Selection

A_MORNING = in_order(
    [
        *start(0, LIVE, BLIND),
        *occupation(100),
        *lossy(200, LIVE),
        *alarm(LIVE, 300, 318),  # The receiver never drops.
        *occupation(400, 5),  # It is lost altogether for 20 s, so the receiver takes it for two trains.
        *alarm(LIVE, 405.5, 426),
        *occupation(425, 5),
        *alarm(BLIND, 500, 503),
        *run(550, BLIND, running=False),
        *occupation(600, channel=1),
        *occupation(700, 4000),  # It stands for over an hour.
        *alarm(LIVE, 705, 710),
    ]
)


def brief(passages):
    names = ("circuit", "start", "duration_s", "max_mv", "lost_s", "train", "dropped", "found_by")
    return [(*(one[name] for name in names), said(one)) for one in passages]


def words(live, shadow=None, receiver="quiet"):
    return {"detector 1.0.0": live, "track-circuit 1.0.0": receiver} | ({"detector 2.0.0": shadow} if shadow else {})


EXPECTED = [
    ("T1", "2027-01-15T08:01:40.000Z", 20, 30, 0, True, True, [], words("quiet", "quiet")),
    (
        "T1",
        "2027-01-15T08:03:20.000Z",
        20,
        400,
        8,
        True,
        True,
        ["detector", "track-circuit"],
        words("found", "quiet", "found"),
    ),
    ("T1", "2027-01-15T08:05:00.000Z", 18, 400, 18, True, False, ["detector"], words("found", "quiet")),
    ("T1", "2027-01-15T08:06:40.000Z", 30, 400, 20, True, True, ["detector"], words("found", "quiet")),
    ("T1", "2027-01-15T08:08:20.000Z", 3, None, 0, False, False, [], words("quiet", "found")),
    ("T2", "2027-01-15T08:10:00.000Z", 20, 30, 0, True, True, [], words("quiet")),
    ("T1", "2027-01-15T08:11:40.000Z", 4000, 30, 0, True, True, ["detector"], words("found")),
]


def test_each_train_has_one_row_with_what_each_criterion_said(desk):
    desk.tell(A_MORNING, one_by_one=True)
    assert brief(desk.passages(lone_alarms=True)) == EXPECTED
    assert brief(desk.passages()) == [row for row in EXPECTED if row[5]]


@pytest.mark.parametrize("seed", range(6))
def test_the_rows_and_their_totals_do_not_depend_on_the_order_of_arrival(desk, seed):
    desk.now_s = 5000
    desk.tell(random.Random(seed).sample(A_MORNING, len(A_MORNING)), one_by_one=seed > 0)
    assert brief(desk.passages(lone_alarms=True)) == EXPECTED
    desk.judge(desk.passages()[1]["id"], "real")
    counts = [tuple(row) for row in desk.supervisor.db.rows("SELECT * FROM passage_counts")]
    desk.app.state.passages.store.recount()
    assert counts == [tuple(row) for row in desk.supervisor.db.rows("SELECT * FROM passage_counts")]


def test_late_data_amends_a_row_which_keeps_its_id_and_verdict(desk):
    desk.tell([*start(0, LIVE, BLIND), *lossy(100, LIVE)])
    (before,) = desk.passages()
    desk.judge(before["id"], "real", "leaves")
    desk.now_s = 90 * 86_400
    desk.tell(alarm(BLIND, 107, 114))
    (after,) = desk.passages()
    assert (said(before)["detector 2.0.0"], said(after)["detector 2.0.0"]) == ("quiet", "found")
    assert (after["id"], after["verdict"], after["note"]) == (before["id"], "real", "leaves")


def test_a_criterion_that_could_not_judge_is_not_taken_for_quiet(desk):
    blind = [
        record(90, "shunt_watch", LIVE, state="unknown", cause="learning"),
        record(110, "shunt_watch", LIVE, state="watching"),
    ]
    desk.tell(in_order([*start(0, LIVE), *blind, *run(112, BLIND), *occupation(100), *occupation(200)]))
    assert [said(one) for one in desk.passages()] == [words("unknown", "unknown"), words("quiet", "quiet")]


@pytest.mark.parametrize("backwards", [False, True])
def test_a_criterion_may_report_a_loss_as_a_state_as_the_tutorials_does(desk, backwards):
    mine = ("half-shunt", "0.1.0", True)
    states = [(1, "ok"), (206, "loss_of_shunt"), (214, "ok")]
    told = [record(at_s, "half_shunt", mine, state=state) for at_s, state in states]
    desk.tell(in_order([*start(0), *run(0, mine), *occupation(100), *lossy(200), *occupation(300)]))
    desk.tell(told[:: -1 if backwards else 1], one_by_one=True)
    assert [said(one)["half-shunt 0.1.0"] for one in desk.passages()] == ["quiet", "found", "quiet"]


def test_a_box_that_dies_under_a_train_leaves_an_incomplete_row(desk):
    desk.tell([*start(0, LIVE), record(100, "occupancy", state="occupied")])
    assert desk.passages() == []
    desk.tell(start(9000, LIVE, boot="b" * 16))
    assert [(one["start"], one["tags"]) for one in desk.passages()] == [("2027-01-15T08:01:40.000Z", ["incomplete"])]


def test_a_box_that_reports_no_runs_has_them_worked_out(desk):
    """As 50ad74d sends them: a shadow is known by its `release` and `shadow` records."""
    about = {"of": "detector", "of_version": "2.0.0", "in_shadow": True}
    old = [one for one in start(0, LIVE) if one[1].key.kind != "run"]
    old += [of_agent(150, "release", change="running", **about), of_agent(260, "shadow", compared_s=110, **about)]
    desk.tell(in_order([*old, *lossy(100, LIVE), *lossy(200, LIVE), *lossy(300, LIVE)]), one_by_one=True)
    assert [said(one).get("detector 2.0.0") for one in desk.passages()] == [None, "quiet", None]


def test_the_fibre_gives_speed_and_length_and_a_row_to_a_train_that_no_criterion_saw(tmp_path):
    scene = site.Scene([site.train(40, 72, 100)], lost=[(2, 0, 260)])
    records = scene.records()
    for index in (0, 1, 3, 4):
        box, channel = site.address(index)
        fields = {"channel": channel, "criterion": "track-circuit", "duration_s": 25, "max_mv": 20, "lost_s": 0}
        records.append(site.Record(66 + 20 * index, box, "passage", fields, arrives_s=66.2 + 20 * index))
    with closing(TrialDesk(tmp_path, site.layout())) as desk:
        site.play(desk, site.cut_off(records, "das", 0, 200), 190)
        desk.settle()
        assert {one["speed_kmh"] for one in desk.passages()} == {None}
        site.play(desk, records, 260)
        desk.settle()
        rows = desk.passages()
    assert [(one["circuit"], one["dropped"]) for one in rows] == [(f"T{n}", n != 2) for n in range(5)]
    assert {(one["speed_kmh"], one["length_m"]) for one in rows} == {(72, 100)}
    assert [one["found_by"] for one in rows] == [[], [], ["fibre", "order"], [], []]


def test_a_renamed_circuit_keeps_its_history_and_its_open_alarm(desk):
    desk.tell([*start(0, LIVE), *lossy(100, LIVE)])
    first = desk.only_alarm()
    desk.config.layout.write_text(tomli_w.dumps(layout("T2", "T1")))
    desk.restart()
    desk.tell(lossy(300, LIVE))
    again = desk.only_alarm()
    assert (first["place"], again["place"], again["id"], again["occurrences"]) == ("T1", "T2", first["id"], 2)
    assert (len(desk.passages(circuit="T2")), desk.passages(circuit="T1")) == (2, [])


def test_every_format_has_the_same_rows_and_users_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "_ROWS_A_PIECE", 3)
    name = '=cmd|"Ü", x'
    with closing(TrialDesk(tmp_path, layout(name, "T2"))) as desk:
        trains = [one for n in range(5) for channel in (0, 1) for one in lossy(100 * n + 50, LIVE, channel=channel)]
        desk.tell(in_order([*start(0, LIVE), *trains]))
        desk.judge(desk.passages()[0]["id"], "real", "@SUM(1)\nsecond line")
        rows = desk.passages()
        files = {ending: desk.http.get(f"/api/passages.{ending}").content for ending in ("jsonl", "csv", "parquet")}
    assert len(rows) == 10
    assert [json.loads(line) for line in files["jsonl"].splitlines()] == rows
    stored = pyarrow.parquet.read_table(io.BytesIO(files["parquet"])).to_pylist()
    assert [one | {"start": one["start"].isoformat(timespec="milliseconds")[:-6] + "Z"} for one in stored] == rows
    cells = list(csv.DictReader(io.StringIO(files["csv"].decode("utf-8-sig"), newline="")))
    assert [int(one["id"]) for one in cells] == [one["id"] for one in rows]
    assert (cells[0]["circuit"], cells[0]["note"]) == ("'" + name, "'@SUM(1)\nsecond line")
    assert cells[0]["criteria"] == "detector@1.0.0=found track-circuit@1.0.0=found"


def test_totals_agree_with_the_rows_for_any_period(desk):
    draw = random.Random(1)
    times_s = sorted(draw.sample(range(100, 30 * 86_400, 100), 150))
    trains = [lossy(at_s, LIVE) if at_s % 300 == 0 else occupation(at_s) for at_s in times_s]
    desk.tell([*start(0, LIVE), *(one for train in trains for one in in_order(train))])
    for _ in range(10):
        from_s, to_s = sorted(draw.sample([*times_s, 57_600, 230_400], 2))
        inside = [at_s for at_s in times_s if from_s <= at_s < to_s]
        period = {"since_ms": 1000 * (EPOCH_S + from_s), "until_ms": 1000 * (EPOCH_S + to_s)}
        (worst,) = desk.get("trial/ranking", circuit="T1", **period)
        assert (worst["passages"], worst["losses"]) == (len(inside), sum(at_s % 300 == 0 for at_s in inside))
        trends = desk.get("trial/trends", **period)
        hours = [(EPOCH_S + at_s) // 3600 % 24 for at_s in inside]
        assert [one["passages"] for one in trends["hours"]] == [hours.count(hour) for hour in range(24)]
        assert [sum(one["losses"] for one in trends[by]) for by in ("weeks", "days")] == [worst["losses"]] * 2


def test_grafana_gets_one_point_for_a_passage_however_often_it_is_amended(desk):
    def points(kind, shadow=False):
        export_points(desk.app.state.passages, desk.supervisor.series)
        return [one.fields for one in desk.supervisor.series.query(Selection(kind=kind, shadow=shadow))]

    desk.tell([*start(0, LIVE, BLIND), *occupation(100, 5), *occupation(125, 5)])
    assert [(one["train"], one["lost"]) for one in points("trial_passage")] == [(1, 0), (1, 0)]
    desk.tell(alarm(LIVE, 105, 126))
    desk.judge(desk.passages()[0]["id"], "real")
    assert [(one["train"], one["lost"], one["lost_s"]) for one in points("trial_passage")] == [(1, 1, 20), (0, 0, 0)]
    assert [(one["said"], one["miss"]) for one in points("trial_opinion", True)] == [("quiet", 1), ("unknown", 0)]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("circuit=T11", "no circuit 'T11'. Choose from: T1, T2"),
        ("since_ms=5&until_ms=1", "must end after"),
        ("outcome=both&candidate=detecter", "Did you mean 'detector'"),
        ("outcome=both", "go together"),
    ],
)
def test_a_filter_that_can_match_nothing_is_refused_before_an_export_begins(desk, query, words):
    desk.tell([*start(0, LIVE), *occupation(100)])
    reply = desk.http.get(f"/api/passages.csv?{query}")
    assert reply.status_code == 400
    assert words in reply.json()["detail"]
