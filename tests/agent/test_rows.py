import numpy as np

from wayside import Criterion, Result, Stream
from wayside_agent.workers.rows import RowMaker
from wayside_agent.workers.shadow import Comparison, Disagreement


class Fibre(Criterion):
    series = ("flatness",)
    by_channel = {"esf": "min", "power_db": "max", "gain": "mean"}  # noqa: RUF012


def rows(result, channels=8, groups=4):
    criterion = Fibre()
    criterion.stream = Stream(1000, channels)
    return RowMaker(criterion, groups).rows([result])


def test_lists_by_channel_are_reduced_to_groups_and_keep_the_extremes():
    values = np.array([1, 2, 3, np.nan, np.nan, np.nan, 7, 8])
    made = rows(Result("flatness", 9, None, {"esf": values, "power_db": values, "gain": list(values), "dead": 3}))
    assert made == [
        ("flatness", 9, 0, {"esf": 1, "power_db": 2, "gain": 1.5}),
        ("flatness", 9, 2, {"esf": 3, "power_db": 3, "gain": 3}),
        ("flatness", 9, 6, {"esf": 7, "power_db": 8, "gain": 7.5}),
        ("flatness", 9, None, {"dead": 3}),
    ]
    assert len(rows(Result("flatness", 9, None, {"esf": np.ones(8000)}), channels=8000, groups=64)) == 64


def test_numbers_become_floats_and_other_lists_text():
    fields = {"n": np.int64(3), "on": np.True_, "zones": ["left"], "trace": np.arange(2), "none": None}
    ((_, _, _, made),) = rows(Result("event", 0, 1, fields))
    assert made == {"n": 3.0, "on": True, "zones": '["left"]', "trace": "[0,1]"}
    assert [type(made[name]) for name in ("n", "on")] == [float, bool]
    assert rows(Result("bare", 0)) == [("bare", 0, None, {"count": 1.0})]


def state(sample, value, kind="occupancy"):
    return kind, sample, 0, {"active" if isinstance(value, bool) else "state": value}


def test_states_that_change_close_together_agree_and_lasting_differences_do_not():
    comparison = Comparison(1, 0)
    comparison.add([state(0, "clear"), state(10, "occupied"), state(20, "clear"), state(50, "occupied")], False)
    comparison.add([state(0, "clear"), state(11, "occupied"), state(21, "clear"), state(60, "occupied")], True)
    found = [one for sample in range(1, 101) for one in comparison.advance(sample)]
    assert found == [Disagreement(50, "occupancy", 0, "occupied", "clear")]
    assert (comparison.compared, comparison.disagreeing) == (100, 8)


def test_an_alarm_or_an_event_on_one_side_alone_is_a_disagreement():
    comparison = Comparison(1, 0)
    comparison.add([state(5, True, "loss"), state(15, False, "loss"), ("spike", 30, 0, {"v": 1.0})], True)
    comparison.add([("spike", 31, 0, {"v": 2.0}), ("spike", 40, 0, {"v": 2.0}), state(0, "on", "own")], False)
    assert comparison.advance(100) == [
        Disagreement(5, "loss", 0, "not active", "active"),
        Disagreement(40, "spike", 0, "spike", "nothing"),
    ]
