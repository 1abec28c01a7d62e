import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.wayside.tables.fuzz_tables import SEEDS, check
from wayside import InputError
from wayside.tables import Number, Text, parse_table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NOTES = st.text("ab1 ,;\t|\"'#=é線.\n", min_size=1, max_size=8).map(str.strip)


@seeded
@given(
    rows=st.lists(st.tuples(st.integers(-(10**9), 10**9), NOTES), min_size=1, max_size=6),
    decimals=st.integers(0, 5),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u202f", ","), ("'", ".")]),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    title=st.sampled_from(["", "Length and note\n\n"]),
    ending=st.sampled_from(["\n", "\r\n"]),
)
def test_a_saved_table_is_read_right_or_called_ambiguous(rows, decimals, marks, delimiter, encoding, title, ending):
    values, file = [whole / 10**decimals for whole, _ in rows], io.StringIO()
    spelt = [f"{value:,.{decimals}f}".translate({ord(","): marks[0], ord("."): marks[1]}) for value in values]
    writer = csv.writer(file, delimiter=delimiter, lineterminator=ending)
    writer.writerows([("length_m", "note"), *zip(spelt, (note for _, note in rows), strict=True)])
    try:
        table = parse_table((title + file.getvalue()).encode(encoding), [Number("length_m"), Text("note", blanks=True)])
    except InputError as error:
        assert "is ambiguous" in str(error)
        assert decimals in (0, 3)
        return
    assert table.texts["note"] == [note for _, note in rows]
    # Without semicolons or anything else to show that the point groups thousands, 1.234 is a decimal.
    if not (marks[0] == "." and decimals == 0 and delimiter != ";" and max(map(abs, values)) < 1e6):
        np.testing.assert_array_equal(table.numbers["length_m"], values)


@seeded
@given(st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 90), st.integers(0, 4), st.binary(max_size=3))))
def test_a_damaged_table_is_read_or_refused(data, edits):
    for at, cut, new in edits[:4]:
        data = data[:at] + new + data[at + cut :]
    check(data)
