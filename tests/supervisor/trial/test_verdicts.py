import pytest

from tests.captures import steps
from tests.supervisor.alarms.desk import ns
from tests.supervisor.trial.trial_desk import BLIND, LIVE, alarm, in_order, lossy, occupation, record, start
from wayside.captures.header import Label
from wayside.captures.labels import spans_of


def add_capture(desk, tmp_path):
    """From 90 to 130 s, with the relay of `lossy(100)`."""
    relay = [1] * 10 + [0] * 6 + [1] * 8 + [0] * 6 + [1] * 10
    path = steps(tmp_path / "one.capture", [0.1 + up for up in relay], relay=relay, start_ns=ns(90), source="in")
    return desk.app.state.captures.add(path, "b1", "0" * 64)[0].id


def truth(desk, capture, name):
    labels = [Label(**{k: v for k, v in one.items() if k != "id"}) for one in desk.get(f"captures/{capture}")["labels"]]
    return spans_of(labels, name, 0)


@pytest.mark.parametrize("capture_comes_first", [True, False])
def test_a_verdict_labels_the_capture_is_audited_and_can_be_changed(desk, tmp_path, capture_comes_first):
    desk.tell(in_order([*start(0, LIVE), *lossy(100, LIVE)]))
    id = desk.passages()[0]["id"]
    capture = capture_comes_first and add_capture(desk, tmp_path)
    desk.judge(id, "real", "leaves on the rail")
    capture = capture or add_capture(desk, tmp_path)
    assert desk.passages()[0]["capture"] == capture
    assert (truth(desk, capture, "loss_of_shunt"), truth(desk, capture, "occupied")) == ([(16, 24)], [(10, 30)])
    desk.judge(id, "false")
    assert (truth(desk, capture, "loss_of_shunt"), truth(desk, capture, "doubtful")) == ([], [])
    assert truth(desk, capture, "clear") == [(0, 10), (16, 24), (30, 40)]
    assert desk.passages(lost=True) == []
    assert desk.judge(id, None)["verdict"] is None
    assert all(one["automatic"] for one in desk.get(f"captures/{capture}")["labels"])
    entries = [one for one in desk.supervisor.audit.entries() if one.action == "verdict"][::-1]
    assert [(one.who, one.details["verdict"], one.details.get("was")) for one in entries] == [
        ("admin", "real", None),
        ("admin", "false", "real"),
        ("admin", None, "false"),
    ]


def test_only_an_operator_judges_and_only_what_exists(desk):
    desk.tell([*start(0, LIVE), *occupation(100)])
    path = f"/api/passages/{desk.passages()[0]['id']}/verdict"
    assert desk.http_as("viewer").post(path, json={"verdict": "real"}).status_code == 403
    assert desk.http.post(path, json={"verdict": "maybe"}).status_code == 422
    assert desk.http.post("/api/passages/99/verdict", json={"verdict": "real"}).status_code == 404


def test_an_occurrence_of_a_loss_shares_its_passages_verdict_and_any_other_has_its_own(desk, tmp_path):
    capture = add_capture(desk, tmp_path)
    desk.tell(
        in_order([*start(0, LIVE), *lossy(100, LIVE), *alarm(LIVE, 92, 95, "overvoltage"), *lossy(400, LIVE)]), True
    )
    ids = {one["condition"]: one["id"] for one in desk.alarms()}
    first, _ = desk.get(f"alarms/{ids['loss_of_shunt']}/occurrences")
    desk.act(ids["loss_of_shunt"], "verdict", verdict="unsure", occurrence=first["id"])
    desk.act(ids["loss_of_shunt"], "verdict", verdict="false")
    assert [one["verdict"] for one in desk.passages()] == ["unsure", "false"]
    assert desk.act(ids["overvoltage"], "verdict", verdict="real", note="surge")["note"] == "surge"
    assert truth(desk, capture, "overvoltage") == [(2, 5)]


def test_an_occurrence_under_a_train_that_is_still_there_must_wait(desk):
    desk.tell(
        [*start(0, LIVE), record(100, "occupancy", state="occupied"), record(105, "loss_of_shunt", LIVE, active=True)]
    )
    reply = desk.http.post(f"/api/alarms/{desk.only_alarm()['id']}/verdict", json={"verdict": "real"})
    assert (reply.status_code, "no passage yet" in reply.text) == (400, True)


def test_the_review_takes_disagreements_first_and_passes_over_ordinary_trains(desk):
    trains = [*lossy(100, LIVE), *lossy(200, LIVE, BLIND), *occupation(300), *alarm(BLIND, 400, 403)]
    desk.tell(in_order([*start(0, LIVE, BLIND), *trains]))
    missed, agreed, _, lone = (one["id"] for one in desk.passages(lone_alarms=True))
    assert desk.get("review") == {"waiting": 3, "disputed": 2, "next": lone}
    assert desk.get("review", skip=1)["next"] == missed
    order = []
    while id := desk.get("review")["next"]:
        order.append(desk.judge(id, "unsure")["id"])
    assert order == [lone, missed, agreed]
