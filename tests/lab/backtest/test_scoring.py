import numpy as np
import pytest
from scipy import stats

from tests.captures import label
from wayside import InputError, Result
from wayside.captures.header import Header
from wayside_lab.backtest import bounds
from wayside_lab.backtest.detection import Detection
from wayside_lab.backtest.replay import Outcome
from wayside_lab.backtest.scoring import Marks, Question

LABELS = [label("clear", 0, 20), label("occupied", 20, 60), label("loss_of_shunt", 30, 40), label("clear", 60, 100)]


def holds(kind, field, on, off, *spans, channel=0):
    changes = [(time_s, value) for span in spans for time_s, value in zip(span, (on, off), strict=False)]
    return [Result(kind, round(10 * time_s), channel, {field: value}) for time_s, value in changes]


def alarm(*spans, **more):
    return holds("loss_of_shunt", "active", True, False, *spans, **more)


def score(events, labels=LABELS, name="loss_of_shunt", chunks=((0, 1000),), channels=1):
    header = Header(rate_hz=10, channels=channels, chunks=chunks, labels=labels)
    return Marks.of([header], [Outcome(events)], Detection.guess(events, name), Question(name)).score


def test_a_hit_has_its_delay_and_trailing_a_label_is_not_false():
    found = score(alarm((31.5, 41.5)))
    assert (found.hits, found.misses, found.false_alarms, found.delay_s) == (1, 0, 0, 1.5)
    assert found.judged_hours * 3600 == pytest.approx(18 + 38 + 6 + 16)


def test_a_receiver_that_only_touches_the_edges_misses_but_is_not_false():
    found = score(holds("occupancy", "state", "occupied", "clear", (20, 30.8), (39.5, 60.5)))
    assert (found.hits, found.misses, found.false_alarms) == (0, 1, 0)
    assert score(holds("occupancy", "state", "occupied", "clear", (20, 60.5))).delay_s == 0


def test_false_alarms_count_on_clear_track_and_under_a_good_shunt():
    found = score(alarm((5, 6), (45, 50), (70, 71), (80, 82)))
    assert found.false_alarms == 4
    assert found.false_alarms_per_hour == pytest.approx(4 * 3600 / 78)
    assert found.falsely_active_share == pytest.approx(9 / 78)


def test_always_on_is_exposed():
    assert score(alarm((0,))).falsely_active_share == pytest.approx(1)


def test_time_in_a_gap_is_neither_missed_nor_judged():
    found = score(alarm((5, 6)), chunks=[(0, 100), (900, 100)])
    assert (found.hits, found.misses, found.hit_rate) == (0, 0, None)
    assert found.judged_hours * 3600 == pytest.approx(20)


def test_an_event_that_does_not_hold_counts_where_it_falls():
    labels = [label("clear", 0, 20), label("diverted", 20, 30), label("diverted", 50, 60), label("clear", 60, 100)]
    found = score([Result("turnout", sample, None, {"snr_db": 30}) for sample in (100, 310)], labels, "diverted")
    assert (found.hits, found.misses, found.false_alarms, found.delay_s) == (1, 1, 1, 11)


def test_channels_are_scored_apart():
    found = score(
        alarm((30, 40), channel=1), [label("loss_of_shunt", 30, 40, 0), label("clear", 0, 100, 1)], channels=2
    )
    assert (found.hits, found.misses, found.false_alarms) == (0, 1, 1)


def test_alarms_with_ids_hold_until_the_last_ends():
    changes = [(10, "a", True), (20, "b", True), (30, "a", False), (40, "b", False)]
    events = [Result("obstacle", sample, None, {"id": name, "active": active}) for sample, name, active in changes]
    assert Detection.parse("obstacle").times(events, None, 10, 9) == ([(1, 4)], [])


def test_a_detection_is_parsed():
    assert Detection.parse("turnout.diverted=true") == Detection(("turnout",), "diverted", True)
    with pytest.raises(InputError, match="KIND"):
        Detection.parse("a b")


@pytest.mark.parametrize(("hits", "cases"), [(0, 7), (3, 7), (7, 7), (121, 125)])
def test_bounds_agree_with_scipy(hits, cases):
    test = stats.binomtest(hits, cases)
    assert bounds.share_bounds(hits, cases) == pytest.approx(tuple(test.proportion_ci()))
    assert bounds.chance_of_split(hits, cases - hits) == pytest.approx(test.pvalue)
    low, high = bounds.rate_bounds(hits, 2.0)
    assert stats.poisson.cdf(hits, 2 * high) == pytest.approx(0.025)
    assert stats.poisson.sf(hits - 1, 2 * low) == pytest.approx(0.025 if hits else 1)


def test_median_bounds_agree_with_scipy():
    values = np.random.default_rng(0).exponential(size=31)
    assert bounds.median_bounds(values) == tuple(stats.quantile_test(values).confidence_interval())
    assert bounds.median_bounds(values[:5]) is None


@pytest.mark.parametrize(("off_s", "overrun_s", "falsely_on_s"), [(33.2, 2.2, 0), (30, 0, 0), (55, 24, 12)])
def test_the_tail_of_a_hit_is_overrun_and_no_false_alarm(off_s, overrun_s, falsely_on_s):
    labels = [label("clear", 0, 20), label("occupied", 20, 45), label("loss_of_shunt", 25, 31), label("clear", 45, 100)]
    found = score(alarm((25.6, off_s)), labels)
    assert (found.hits, found.false_alarms, found.overrun_s) == (1, 0, pytest.approx(overrun_s))
    assert found.falsely_active_share * found.judged_hours * 3600 == pytest.approx(falsely_on_s - 2 * (off_s > 47))


def test_an_alarm_that_comes_again_after_a_hit_is_false():
    found = score(alarm((31, 43), (50, 52)))
    assert (found.hits, found.false_alarms, found.overrun_s) == (1, 1, 3)
