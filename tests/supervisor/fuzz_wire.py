"""What must hold for any payload, and a fuzzer for it: pip install atheris; python -m tests.supervisor.fuzz_wire."""

import contextlib
import math
import sys
import tempfile
import zlib
from pathlib import Path

NOW_NS = 1_800_000_000 * 10**9


def values_of(table):
    return {name: list(column) for name, column in table.fields.items()}


def check_skim(text):
    """Whether it was skimmed. If so, the model takes it too, and reads the same."""
    from wayside.protocol import wire
    from wayside_supervisor.ingest.skim import skim

    if (skimmed := skim("b1", text)) is None:
        return False
    batch, (head, tables) = wire.parse(wire.Batch, text), skimmed
    assert head == batch.model_copy(update={"series": []})
    for table, series in zip(tables, batch.series, strict=True):
        assert table.key[1:] == tuple(getattr(series, name) for name in table.key._fields[1:])
        assert (table.times_ns, values_of(table)) == (series.times_ns(batch.start_ns), series.fields)
    return True


def check(payload):
    """Gives the parcel, if the payload opens as one."""
    from wayside.errors import InputError
    from wayside.protocol import wire
    from wayside_supervisor.ingest.parcel import unpack
    from wayside_supervisor.messaging.inbox import Letter
    from wayside_supervisor.series.lines import to_lines

    for model in (wire.Status, wire.Ack, wire.Hello):
        with contextlib.suppress(InputError):
            message = wire.decode(model, payload)
            assert model.model_validate_json(message.model_dump_json()) == message
    try:
        parcel = unpack(Letter("b1", "series", payload), NOW_NS)
    except InputError as refusal:
        assert 0 < len(str(refusal)) < 1000
        return None
    check_skim(wire.inflate(payload))
    assert parcel.unread or parcel.refusals or parcel.tables or not parcel.fault
    for table in parcel.tables:
        assert all(abs(time_ns) < 2**63 - 2 for time_ns in table.times_ns)
        for column in table.fields.values():
            assert len(column) == len(table) and {type(value) for value in column} in ({float}, {bool}, {str})
            assert type(column[0]) is not float or all(map(math.isfinite, column))
    texts = [value for table in parcel.tables for column in table.fields.values() for value in column]
    breaks = sum(text.count("\n") for text in texts if type(text) is str)
    assert to_lines(parcel.tables).count(b"\n") == parcel.records + breaks
    return parcel


def main():
    import atheris

    with atheris.instrument_imports(include=["wayside", "wayside_supervisor"]):
        import wayside_supervisor.ingest.parcel
        import wayside_supervisor.series.lines  # noqa: F401

    def one(data):
        check(data)
        # Changes to compressed bytes almost never get past zlib's checksum.
        check(b"\x01" + zlib.compress(data, 1))

    with tempfile.TemporaryDirectory() as corpus:
        for path in (Path(__file__).parents[1] / "fixtures/format-1/wire").glob("*.bin"):
            Path(corpus, path.name).write_bytes(zlib.decompress(path.read_bytes()[1:]))
        atheris.Setup([*sys.argv, corpus], one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
