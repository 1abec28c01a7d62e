"""Whatever bytes arrive, reading them gives a message or a clear refusal."""

import json
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.supervisor.fuzz_wire import NOW_NS, check, check_skim, values_of
from wayside.errors import NewerFormatError
from wayside.protocol import wire
from wayside_supervisor.ingest.parcel import unpack
from wayside_supervisor.ingest.skim import skim
from wayside_supervisor.messaging.inbox import Letter

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

VALUES = [st.floats(allow_nan=False, allow_infinity=False), st.booleans(), st.text(max_size=20)]
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=5,
)
SERIES = {"kind": "k", "criterion": "c", "version": "1", "source": "s", "steps_ns": [0], "fields": {"a": [1]}}
BATCH = {"boot": "0" * 16, "sequence": 0, "start_ns": 0, "clock": "synced", "series": [SERIES]}


@st.composite
def some_series(draw):
    steps_ns = draw(st.lists(st.integers(-2, 2) | st.integers(-(10**12), 10**12), min_size=1, max_size=5))
    names = draw(st.lists(st.sampled_from(["a", "b_mv", "clock"]), min_size=1, unique=True))
    size = {"min_size": len(steps_ns), "max_size": len(steps_ns)}
    fields = {name: draw(st.lists(draw(st.sampled_from(VALUES)), **size)) for name in names}
    channel, shadow = draw(st.none() | st.integers(0, 1)), draw(st.booleans())
    return wire.Series(**SERIES | {"steps_ns": steps_ns, "fields": fields, "channel": channel, "shadow": shadow})


batches = st.lists(some_series(), max_size=4).map(lambda series: wire.Batch(**BATCH | {"series": series}))


def packed(content):
    return b"\x01" + zlib.compress(json.dumps(content).encode())


@seeded
@given(batches)
def test_a_batch_survives_the_wire_with_its_types(batch):
    assert repr(wire.decode(wire.Batch, wire.encode(batch))) == repr(batch)


@seeded
@given(batches)
def test_every_record_keeps_its_values_and_gets_an_instant_of_its_own(batch):
    tables = unpack(Letter("b1", "series", wire.encode(batch)), NOW_NS).tables

    assert [values_of(table) for table in tables] == [series.fields for series in batch.series]
    assert len({(table.key, time_ns) for table in tables for time_ns in table.times_ns}) == batch.records
    for table, series in zip(tables, batch.series, strict=True):
        assert all(0 <= now - was < batch.records for now, was in zip(table.times_ns, series.times_ns(0), strict=True))


@seeded
@given(batches)
def test_skimming_takes_every_batch_that_a_box_writes(batch):
    assert check_skim(wire.inflate(wire.encode(batch)))


@pytest.mark.parametrize(
    ("column", "skimmed"),
    [
        *((text, True) for text in ("[1]", "[-0.5]", "[1e-7]", "[1E+3]", "[ 2 ]", "[true]", f"[{'9' * 305}]")),
        *((text, False) for text in ("[]", "1", "[1,2]", "[[1]]", "[1e999]", f"[{'9' * 400}]", "[null]", "[NaN]")),
        *((text, False) for text in ("[1.]", "[-]", "[01]", "[1-1]", "[1.2.3]", "[,]", "[.5]", '"[]"')),
    ],
)
def test_skimming_takes_no_numeral_that_the_model_refuses(column, skimmed):
    text = json.dumps(BATCH).replace("[1]", column).encode()
    assert (skim("b1", text) is not None) == check_skim(text) == skimmed


@seeded
@given(batches, st.data())
def test_a_message_cut_short_is_refused(batch, data):
    payload = wire.encode(batch)
    with pytest.raises(wire.MalformedMessageError):
        wire.decode(wire.Batch, payload[: data.draw(st.integers(0, len(payload) - 1))])


@seeded
@given(st.sampled_from([*BATCH, *SERIES, "channel", "shadow"]), ANY_JSON)
def test_any_value_in_any_place_is_stored_or_refused(key, value):
    check(packed(BATCH | ({key: value} if key in BATCH else {"series": [SERIES | {key: value}]})))


@seeded
@given(st.lists(ANY_JSON, min_size=1, max_size=6))
def test_each_value_of_a_mixed_column_is_stored_or_set_aside(column):
    parcel = check(packed(BATCH | {"series": [SERIES | {"steps_ns": [1] * len(column), "fields": {"a": column}}]}))

    tables = [*parcel.tables, *(refusal.table for refusal in parcel.refusals)]
    assert sorted(time_ns for table in tables for time_ns in table.times_ns) == list(range(1, len(column) + 1))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"steps_ns": [0] * 50_001, "fields": {"a": [0] * 50_001}}, "at most 50000 records"),
        ({"fields": {f"f{n}": [0] for n in range(65)}}, "at most 64"),
        ({"fields": {"a": [0] * 500_001}}, "over 500000 values"),
        ({"fields": {"a": [[]] * 100_001}}, "100000 lists"),
        ({"fields": {"a": ["x" * 4097]}}, "fields.a"),
        ({"fields": {"a": ["x" * 5_000_000]}}, "decompresses to more than"),
        ({"fields": {"time": [0]}}, "not allowed"),
        ({"kind": "level\n"}, "kind"),
        ({"source": "a,b=c"}, "source"),
    ],
)
def test_past_a_limit_the_refusal_names_it(content, cause):
    check(packed(BATCH | {"series": [SERIES | content]}))
    with pytest.raises(wire.MalformedMessageError, match=cause):
        wire.decode(wire.Batch, packed(BATCH | {"series": [SERIES | content]}))


def test_a_newer_format_is_told_apart_and_a_newer_key_is_ignored():
    with pytest.raises(NewerFormatError, match="format 2"):
        wire.decode(wire.Batch, b"\x02anything")
    assert wire.decode(wire.Batch, packed(BATCH | {"added_later": 1})).records == 1
