"""What must hold of the table reader for any bytes. To fuzz it, with atheris installed:

python -m tests.wayside.tables.fuzz_tables -max_total_time=60
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

SEEDS = [
    b"time_s,speed_mps,note\n0,1.5,a\n0.1,,b\n",
    b'Run 7\n\nTime (ms);Speed [km/h];Note\n1.000,5;3,6;"x;y"\n# end\n',
    b"time\tspeed\tnote\ns\tmph\t\n1e3\t-1 234.5\tz\n",
    b"timestamp,speed_kmh\n2026-03-14T09:26:53.5+01:00,4\n2026-03-14 09:26:54Z,nan\n",
    b"time|v (m/s)\n14/03/2026 9:26:53 PM|1\n15.03.2026, 00:00|2\n",
    "time_s speed_mps\n23:59:59 1\n00:00:01 2\n".encode("utf-16"),
]


def check(data):
    """A table of finite values in columns of one length, or an InputError that names the file."""
    from wayside import InputError
    from wayside.tables import Number, Text, Time, parse_table

    columns = [
        Time("time_s", aliases=("timestamp",)),
        Number("speed_mps", aliases=("v",), blanks=True),
        Text("note", required=False, blanks=True),
    ]
    try:
        table = parse_table(data, columns, source="run.csv")
    except InputError as error:
        assert str(error).startswith("run.csv: ")
        return
    assert {len(cells) for cells in (*table.numbers.values(), *table.texts.values())} == {len(table)}
    assert np.isfinite(table.numbers["time_s"]).all()
    assert not np.isinf(table.numbers["speed_mps"]).any()
    assert table.lines == sorted(set(table.lines))


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["wayside.tables"]):
        import wayside.tables  # noqa: F401
    logging.disable()
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(SEEDS):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, corpus], check)
        atheris.Fuzz()
