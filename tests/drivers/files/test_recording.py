"""Several files on one clock."""

import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import soundfile

from wayside import InputError
from wayside_drivers.files._dates import start_in_name
from wayside_lab import read

RATE = 1000
NIGHT = np.random.default_rng(0).uniform(-0.5, 0.5, 60 * RATE).astype(np.float32)
TEN = datetime(2026, 11, 3, 10, tzinfo=UTC)


def part(path, from_s, to_s, made=None, reference_s=None, gain=1):
    """That part of the night. With `made` it is a Broadcast WAV."""
    soundfile.write(path, gain * NIGHT[round(from_s * RATE) : round(to_s * RATE)], RATE, subtype="FLOAT")
    if made:
        reference = round(RATE * (36000 + from_s if reference_s is None else reference_s))
        body = (bytes(320) + made.encode() + struct.pack("<Q", reference)).ljust(602, b"\0")
        rest = b"WAVEbext" + struct.pack("<I", 602) + body + path.read_bytes()[12:]
        path.write_bytes(b"RIFF" + struct.pack("<I", len(rest)) + rest)
    return path


def test_hourly_files_in_a_folder_keep_their_hours(tmp_path):
    for hour in (13, 11, 12):
        part(tmp_path / f"site_2026-11-03_{hour + (hour == 13)}-00-00.wav", 0, 2)
    (tmp_path / "notes.txt").write_text("It rained.")
    (tmp_path / "._site.wav").write_text("a resource fork")
    found = read(tmp_path, timezone="Europe/Paris")
    assert found.start == TEN
    assert [(a / RATE, b / RATE) for a, b, _ in found.gaps] == [(2, 3600), (3602, 10800)]


def test_files_out_of_order_that_overlap_give_each_sample_once(tmp_path, caplog):
    spans = [(20.25, 30), (0, 10.5), (10.25, 20.25), (22, 25), (40, 41), (40, 41)]
    found = read([part(tmp_path / f"{k}.wav", *span, "2026-11-0310:00:00") for k, span in enumerate(spans)])
    assert (found.start, found.shape, [gap[:2] for gap in found.gaps]) == (TEN, (41_000, 1), [(30_000, 40_000)])
    np.testing.assert_array_equal(found[:30_000, 0], NIGHT[:30_000])
    assert all(words in caplog.text for words in ("out of order", "by 0.25 s", "is read once", "--timezone"))


@pytest.mark.parametrize("spans", [[(0, 2.5), (2.5, 5), (5, 7.5), (7.5, 10)], [(0, 3.5), (3, 6.5), (6, 10)]])
def test_names_that_give_whole_seconds_neither_lose_nor_repeat_a_sample(tmp_path, spans):
    for span in spans:
        part(tmp_path / f"20261103_1000{int(span[0]):02}.wav", *span)
    np.testing.assert_array_equal(read(tmp_path)[:, 0], NIGHT[:10_000])


def test_tracks_of_a_take_are_channels_and_one_may_be_a_relay(tmp_path):
    for take, span in enumerate([(0, 2), (5, 6)]):
        for name, gain in (("left", 1), ("right", 0)):
            part(tmp_path / f"{take}-{name}.wav", *span, "2026-11-0310:00:00", gain=gain)
    found = read(tmp_path)
    assert (found.shape, found.gaps[0][:2]) == ((6000, 2), (2000, 5000))
    np.testing.assert_array_equal(found[5000:], NIGHT[5000:6000, None] * [1, 0])
    with_relay = read(tmp_path, relay_channels={0: 1})
    assert (with_relay.shape, set(with_relay.side["relay"][100:2000, 0])) == ((6000, 1), {0})


def test_real_tracks_and_their_time_reference(shared_data):
    folder = shared_data / "instruments/field-recorder"
    found = read(sorted(folder.glob("*_Tr?.WAV")))
    assert (found.shape, found.rate_hz, found.names) == ((528_000, 2), 48000, ("BOOM", "MID"))
    assert found.start == datetime(2019, 2, 13, tzinfo=UTC) + timedelta(seconds=3917280000 / 48000)
    assert read(folder / "A101_3.WAV", channel="boom").shape == (48044, 1)


@pytest.mark.parametrize(
    ("made", "reference_s", "start"),
    [
        ("2026:11:0310.00.00", 0, TEN),
        ("2026-11-0310:00:00", 3600, TEN),
        ("2026-11-0400:00:02", 86399, TEN + timedelta(hours=14, seconds=-1)),
        ("0000-00-0000:00:00", 5, None),
    ],
)
def test_a_time_reference_counts_only_if_it_is_a_time_of_day(tmp_path, made, reference_s, start):
    assert read(part(tmp_path / "a.wav", 0, 1, made, reference_s)).start == start


@pytest.mark.parametrize(
    ("stem", "late_s"),
    [
        ("20261103_100000", 0),
        ("rx2_2026-11-03T10-00-01.250_a", 1.25),
        ("20261103100002", 2),
        ("2026-11-03 10.01", 60),
        ("2026-11-03_10h02m03s", 123),
        ("20261103T110000+0100", 0),
        ("2026-11-03T11", 3600),
        ("2026-11-03_01", None),
        ("20260231_100000", None),
        ("take_000123", None),
    ],
)
def test_dates_in_names(stem, late_s):
    start = start_in_name(stem, None)
    assert (start and (start.ns - int(TEN.timestamp()) * 10**9) / 1e9) == late_s


def test_undated_files_are_joined_in_natural_order_with_a_warning(tmp_path, caplog):
    for number, from_s in ((2, 0), (10, 1)):
        part(tmp_path / f"take{number}.wav", from_s, from_s + 1)
    found = read(tmp_path, start="2026-11-03 11:00", timezone="Europe/Paris")
    assert found.start == TEN and "do not state their times" in caplog.text
    np.testing.assert_array_equal(found[:, 0], NIGHT[:2000])
    with pytest.raises(InputError, match="'Paris' is not known"):
        read(tmp_path, timezone="Paris")
    (tmp_path / "take3.wav").touch()
    with pytest.raises(InputError, match=r"take3\.wav: the file is empty"):
        read(tmp_path)


def test_a_broken_file_among_dated_ones_is_a_gap(tmp_path, caplog):
    for second in (0, 1, 2):
        part(tmp_path / f"20261103_10000{second}.wav", second, second + 1)
    (tmp_path / "20261103_100001.wav").write_bytes(b"RIFF")
    assert [gap[:2] for gap in read(tmp_path).gaps] == [(1000, 2000)]
    assert "left out" in caplog.text


def test_a_logger_that_counts_on_from_file_to_file(tmp_path):
    for name, first in (("a", 300), ("b", 0)):
        (tmp_path / f"{name}.csv").write_text("Time (ms),U\n" + "".join(f"{first + k},1.5\n" for k in range(100)))
    assert [gap[:2] for gap in read(tmp_path).gaps] == [(100, 300)]
