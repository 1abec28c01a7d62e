from contextlib import closing

import pytest
from scipy import stats

from tests.releases import push, signed_ticker
from tests.supervisor.alarms.desk import BOOT, EPOCH_S, ns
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
    start,
)

KEEN = ("detector", "3.0.0", True)


def trial(desk, losses=12):
    """BLIND finds one loss. KEEN finds all, and one on T2 that the incumbent misses, and raises one false alarm."""
    trains = [one for n in range(losses) for one in lossy(100 + 100 * n, LIVE, KEEN, *[BLIND] * (n == 0))]
    trains += [one for n in range(20) for one in occupation(150 + 100 * n)]
    trains += [*lossy(130, KEEN, channel=1), *alarm(KEEN, 300, 303, channel=1)]
    desk.tell(in_order([*start(0, LIVE, BLIND, KEEN), *trains]))


def review(desk, most=1000):
    for one in desk.passages(lone_alarms=True)[:most]:
        if not one["train"] or one["lost"]:
            desk.judge(one["id"], "real" if one["train"] else "false")


def test_a_blind_shadow_is_shown_by_the_losses_that_it_missed(desk):
    trial(desk)
    blind, keen = desk.get("trial/comparisons")
    assert [tuple(one.values()) for one in blind["circuits"]] == [("T1", 1, 0, 11, 20), ("T2", 0, 0, 0, 1)]
    assert [tuple(one.values()) for one in keen["circuits"]] == [("T2", 0, 2, 0, 0), ("T1", 12, 0, 0, 20)]
    for one in (blind, keen):
        for outcome in ("both", "candidate_only", "incumbent_only", "neither"):
            assert len(desk.passages(candidate=one["candidate"], outcome=outcome)) == one[outcome]


def test_the_policy_holds_back_a_release_by_those_counts(tmp_path):
    policy = {"least_events": 12, "most_missed": 0, "most_extra": 1}
    with closing(TrialDesk(tmp_path, layout("T1", "T2"), rollouts=policy)) as desk:
        blind, keen, unseen = (push(desk, signed_ticker(f"{n}.0.0", name="detector"), "shadow") for n in (2, 3, 4))
        trial(desk)

        def promoting(release):
            return desk.http.post(f"/api/releases/{release}/promote", json={"stage": "fleet"}).json().get("detail")

        assert desk.get(f"releases/{blind}")["events"]["incumbent_only"] == 11
        assert "missed 11 losses that the incumbent found" in promoting(blind)
        assert "has met 0 losses in shadow" in promoting(unseen)
        assert "alone found 2 losses" in promoting(keen)
        review(desk)
        assert promoting(keen) is None


def test_the_report_concludes_only_as_far_as_the_verdicts_go(desk):
    def report():
        return desk.get("report", format="json", criterion=["detector@1.0.0", "detector@2.0.0"])

    trial(desk)
    assert report()["preferred"] is None
    assert "too little to choose" in report()["conclusions"][0]
    review(desk, most=18)
    assert (report()["preferred"], report()["contests"][0]["conclusion"]) == (None, "open")
    review(desk)
    found = report()
    assert found["preferred"] == "detector@1.0.0"
    assert found["contests"][0]["p_value"] == pytest.approx(stats.binomtest(11, 11).pvalue)
    assert [(one["hits"], one["misses"], one["false_alarms"]) for one in found["criteria"]] == [(12, 1, 0), (1, 12, 0)]
    assert found["criteria"][0]["hit_rate_bounds"] == pytest.approx(tuple(stats.binomtest(12, 13).proportion_ci()))
    assert (found["summary"]["without_verdict"], found["summary"]["to_review"]) == (20, 0)
    everyone = desk.get("report", format="json")
    assert everyone["criteria"][2]["false_alarms"] == 1
    assert everyone["preferred"] is None  # The incumbent and KEEN differ on two passages, one each.


def test_coverage_adds_up_by_cause(desk):
    second = "b" * 16
    desk.tell(
        [
            *start(3600, LIVE),
            record(7200, "occupancy", state="unknown", cause="the input is dead"),
            record(9000, "occupancy", state="clear"),
            of_agent(11_000, "gap", active=False, first_sample=5, duration_s=360, cause="the card stalled"),
            *start(18_000, LIVE, boot=second),
            of_agent(18_000, "gap", active=False, duration_s=3600, cause="the agent was not running", boot=second),
            *run(21_600, ("track-circuit", "1.0.0", False), running=False, boot=second),
        ]
    )
    for boot, from_s, to_s in ((BOOT, 3600, 14_400), (second, 18_000, 25_200)):
        desk.supervisor.db.execute("INSERT INTO heard VALUES ('b1', ?, ?, ?)", [boot, ns(from_s), ns(to_s - 1)])
    desk.now_s = 36_000
    found = desk.get("report", format="json", circuit="T1", since_ms=1000 * EPOCH_S)
    assert {(one["state"], one["cause"]): round(one["hours"], 3) for one in found["coverage"]["causes"]} == {
        ("missing", "before the circuit was first watched"): 1,
        ("unknown", "the input is dead"): 0.5,
        ("missing", "the card stalled"): 0.1,
        ("missing", "the agent was not running"): 1,
        ("missing", "no criterion was running"): 1,
        ("missing", "the box was not heard"): 3,
    }
    assert found["coverage"]["watched_h"] == pytest.approx(3.4)
    assert "watched for only 3" in found["cautions"][0]


def test_the_page_needs_no_other_file_and_keeps_users_text_as_text(tmp_path):
    name = "<script>$x^$</script>"
    with closing(TrialDesk(tmp_path, layout(name, "T2"))) as desk:
        assert "too little for any conclusion" in desk.http.get("/api/report").text
        trial(desk, losses=2)
        desk.judge(desk.passages(disputed=True)[-1]["id"], "real", "<img src=//example.org>")
        page = desk.http.get("/api/report").text
    assert "&lt;script&gt;$x^$" in page
    assert "Note: &lt;img" in page
    assert "<script" not in page
    assert page.count("<img") == page.count('src="data:image/svg+xml') >= 4
