import random
import re
import sqlite3

import pytest

from wayside.errors import NewerFormatError
from wayside.protocol import wire
from wayside.protocol.wire import Batch
from wayside_agent.delivery.batching import BatchBuilder, Origin
from wayside_agent.delivery.outbox import Outbox
from wayside_agent.delivery.parcel import Parcel
from wayside_agent.delivery.spool import FILE_NAME, Spool

ORIGIN = Origin("tc", "peak", "1.0.0")


def parcel(sequence, is_event=False, records=100):
    builder, chance = BatchBuilder(), random.Random(sequence)
    for index in range(records):
        builder.add(ORIGIN, "level", 0, index * 10**9, {"rms_mv": chance.random()})
    return Parcel.of(builder.take("0" * 16, sequence, 1_800_000_000 * 10**9, "synced"), is_event)


class Notes:
    def __init__(self):
        self.dropped, self.damage = [], []

    def free_space(self):
        return False

    def on_dropped(self, is_event, records, cause):
        self.dropped.append((is_event, records, cause))

    def on_damaged(self, cause):
        self.damage.append(cause)


def sequences(spool, is_event):
    return [one.sequence for one in spool.after(is_event, 0, 10_000)]


def middle(data):
    """The start of the page that holds the file's middle batch."""
    places = [match.start() for match in re.finditer(b"WAYSIDE:", data)]
    return places[len(places) // 2] // 4096 * 4096


def test_two_records_at_one_instant_get_times_of_their_own():
    builder = BatchBuilder()
    for train in (1.0, 2.0):
        builder.add(ORIGIN, "position", None, 5_000_123, {"train": train})
    first = builder.take("0" * 16, 0, 0, "synced")
    builder.add(ORIGIN, "position", None, 5_000_123, {"train": 3.0, "other": True})
    second = wire.decode(Batch, wire.encode(builder.take("0" * 16, 1, 0, "synced")))
    times = [batch.series[0].times_ns(batch.start_ns) for batch in (first, second)]
    assert times == [[5_000_000, 5_000_001], [5_000_002]]


def test_a_full_batch_fits_in_a_message_even_if_it_does_not_compress():
    chance = random.Random(0)
    for fields in (
        lambda: {"text": chance.randbytes(2000).hex()},
        lambda: {"x": chance.gauss() * 10 ** chance.randint(-99, 99)},
    ):
        builder = BatchBuilder()
        while not builder.is_full:
            builder.add(ORIGIN, "noise", chance.randrange(50), chance.randrange(10**12), fields())
        assert wire.decode(Batch, wire.encode(builder.take("0" * 16, 0, 0, "synced"))).records > 30


def test_only_what_was_acknowledged_is_gone_after_a_restart(tmp_path):
    spool = Spool(tmp_path, 2**24, Notes())
    stored = spool.add([parcel(n) for n in range(5)])
    spool.remove(stored[1])
    assert spool.records == 400
    spool.close()
    assert sequences(Spool(tmp_path, 2**24, Notes()), False) == [0, 2, 3, 4]


def test_a_disk_that_is_full_for_one_write_costs_nothing(tmp_path):
    class Hiccuping(Outbox):
        commits = 0

        def commit(self, *changes):
            self.commits += 1
            if self.commits == 3:
                error = sqlite3.OperationalError("database or disk is full")
                error.sqlite_errorcode = sqlite3.SQLITE_FULL
                raise error
            return super().commit(*changes)

    notes = Notes()
    spool = Spool(tmp_path, 2**24, notes, Hiccuping)
    for n in range(5):
        spool.add([parcel(n)])
    assert (sequences(spool, False), notes.dropped) == ([0, 1, 2, 3, 4], [])


def test_at_its_limit_old_series_go_first_and_events_last_and_all_are_counted(tmp_path):
    notes = Notes()
    spool = Spool(tmp_path, 2**18, notes)
    for n in range(600):
        spool.add([parcel(n, is_event=n % 20 == 0)])
    assert sequences(spool, True) == list(range(0, 600, 20))
    assert sequences(spool, False)[0] > 300
    assert sequences(spool, False)[-1] == 599
    for n in range(600, 1000):
        spool.add([parcel(n, is_event=True)])
    spool.add([parcel(1000, records=3000)])
    assert sequences(spool, False) == []
    assert sequences(spool, True)[-1] == 999
    assert spool.records + sum(records for _, records, _ in notes.dropped) == 103_000
    spool.close()
    assert (tmp_path / FILE_NAME).stat().st_size <= 2**18
    counters = Spool(tmp_path, 2**18, Notes()).counters
    assert counters["dropped_series"] + counters["dropped_events"] == sum(records for _, records, _ in notes.dropped)


@pytest.mark.parametrize(
    ("damage", "least"),
    [
        (lambda data: bytes(100) + data[100:], 200),
        (lambda data: data[:4096] + bytes(4096) + data[8192:], 200),
        (lambda data: data[: middle(data)] + b"\xff" * 8192 + data[middle(data) + 8192 :], 190),
        (lambda data: data[: middle(data)], 80),
    ],
    ids=["header", "root page", "two pages", "cut short"],
)
def test_a_corrupt_outbox_is_set_aside_salvaged_and_reported(tmp_path, damage, least):
    originals = [parcel(n, is_event=n % 2 == 0) for n in range(200)]
    spool = Spool(tmp_path, 2**24, Notes())
    spool.add(originals)
    spool.close()
    damaged = damage((tmp_path / FILE_NAME).read_bytes())
    (tmp_path / FILE_NAME).write_bytes(damaged)

    spool = Spool(tmp_path, 2**24, notes := Notes())
    saved = [*spool.after(True, 0, 1000), *spool.after(False, 0, 1000)]
    assert len({one.sequence for one in saved}) == len(saved) >= least
    assert all((one.payload, one.is_event) == (originals[one.sequence].payload, one.sequence % 2 == 0) for one in saved)
    assert "set aside" in notes.damage[0]
    assert notes.damage[1].startswith(f"{100 * len(saved)} records were salvaged")
    assert next(tmp_path.glob(f"damaged-outbox-*/{FILE_NAME}")).read_bytes() == damaged
    assert spool.add([parcel(200)])


def test_batches_wait_in_memory_while_the_disk_fails(tmp_path):
    class Failing(Outbox):
        is_failing = True

        def commit(self, *arguments):
            if Failing.is_failing:
                raise sqlite3.OperationalError("disk I/O error")
            return super().commit(*arguments)

    spool = Spool(tmp_path, 2**24, Notes(), Failing)
    assert spool.add([parcel(0), parcel(1)]) == []
    assert (spool.records, spool.trouble) == (200, "disk I/O error")
    Failing.is_failing = False
    spool.close()
    assert sequences(Spool(tmp_path, 2**24, Notes()), False) == [0, 1]


def test_an_outbox_of_a_newer_format_is_refused_and_left_untouched(tmp_path):
    Spool(tmp_path, 2**24, Notes()).close()
    db = sqlite3.connect(tmp_path / FILE_NAME)
    db.execute("PRAGMA user_version = 2")
    db.close()
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(NewerFormatError, match="format 2"):
        Spool(tmp_path, 2**24, Notes())
    assert (tmp_path / FILE_NAME).read_bytes() == before
