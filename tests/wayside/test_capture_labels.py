import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.captures import label
from wayside import Block, InputError
from wayside.captures.labels import relay_labels, spans_of
from wayside.captures.spans import intersection, union, without
from wayside.captures.table import read_labels

spans = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6)


def seconds(spans):
    return {second for start, end in spans for second in range(start, end)}


@given(spans, spans)
def test_spans_behave_as_sets(one, other):
    assert seconds(union(one)) == seconds(one)
    assert seconds(intersection(union(one), union(other))) == seconds(one) & seconds(other)
    assert seconds(without(union(one), union(other))) == seconds(one) - seconds(other)


def test_a_person_overrules_the_relay_and_clear_gives_way():
    labels = [
        label("clear", 0, 30, 0, automatic=True),
        label("Loss of shunt", 10, 15, 0),
        label("occupied", 20, 28, automatic=True),
        label("clear", 26, 30, 0),
    ]
    assert spans_of(labels, "clear", 0) == [(0, 10), (15, 20), (26, 30)]
    assert spans_of(labels, "occupied", 0) == [(20, 26)]
    assert spans_of(labels, "occupied", 1) == [(20, 28)]
    assert spans_of(labels, "loss_of_shunt", 0) == [(10, 15)]


@pytest.mark.parametrize("size", [7, 1000])
def test_the_relay_proposes_labels_and_a_brief_pick_up_is_a_lost_train(size):
    states = np.repeat([1, 0, 1, 0, 1, -1, 0, 1, 0], [100, 50, 20, 50, 80, 10, 10, 80, 10])
    block = Block(np.zeros(len(states)), 10, 0, {"relay": states.astype(np.int8)})
    labels = relay_labels(block.cut(start, start + size) for start in range(0, len(block), size))
    assert all(one.automatic and one.by == "relay" and one.channel == 0 for one in labels)
    assert [(one.name, one.start_s, one.end_s) for one in labels] == [
        ("clear", 0, 10),
        ("clear", 22, 30),
        ("occupied", 10, 22),
        ("occupied", 31, 32),
        ("occupied", 40, 41),
        ("loss_of_shunt", 15, 17),
        ("doubtful", 32, 40),
    ]


@pytest.mark.parametrize(
    "content",
    [
        b"name,start_s,end_s,channel\nloss_of_shunt,1.5,4,\nclear,4,9,1\n",
        "Label;Start (s);End (s);Channel\r\nLoss of shunt;1,5;4;\r\n\r\n Clear ;4;9;1\r\n".encode("utf-16"),
        b"label,from,to,channel\nloss-of-shunt,1970-01-02T00:00:01.5Z,1970-01-02T00:00:04Z,\n"
        b"clear,1970-01-02T00:00:04Z,1970-01-02T01:00:09+01:00,1\n",
    ],
)
def test_a_table_gives_the_same_labels_however_it_was_saved(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    assert read_labels(tmp_path / "a.csv", 86400) == [label("loss_of_shunt", 1.5, 4), label("clear", 4, 9, 1)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [("clear,5,2,0", "not after"), ("a/b,1,2,0", "name"), ("Total,1,9,0", "totals"), ("x,1,2,0.5", "channel")],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, row, cause):
    (tmp_path / "a.csv").write_text(f"name,start_s,end_s,channel\nclear,0,1,0\n{row}\n")
    with pytest.raises(InputError, match=f"line 3.*{cause}"):
        read_labels(tmp_path / "a.csv", None)


@pytest.mark.parametrize(
    ("between", "name"),
    [
        ([0.5] * 30, "loss_of_shunt"),
        ([0.3, 0.7, *[1] * 26, 0.7, 0.3], "doubtful"),
        (0.3 - 0.1 * np.linspace(-1, 1, 30) ** 2, "doubtful"),
    ],
)
def test_a_close_follower_or_a_reversal_in_a_joint_is_not_labelled_as_a_loss(between, name):
    creeps = between[0] < 0.25
    foot = np.linspace(0.02, 0.2, 30) if creeps else np.full(30, 0.02)
    level = np.repeat(np.concatenate([np.ones(100), np.full(50, 0.02), foot, between, foot[::-1], np.ones(400)]), 100)
    relay = np.repeat(np.int8([1, 0, 1, 0, 1]), [10000, 8000, 3000, 3000, 40000])
    block = Block(level * np.sin(np.arange(len(level)) * np.pi / 5), 1000, 0, {"relay": relay})
    labels = relay_labels(block.cut(start, start + 777) for start in range(0, len(block), 777))
    assert [(one.name, one.start_s) for one in labels if one.name not in ("clear", "occupied")] == [(name, 18)]
