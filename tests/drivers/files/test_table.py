import numpy as np
import pytest

from wayside import Block, Gap, InputError
from wayside.windows import join_blocks
from wayside_drivers.files.reader import FileOptions
from wayside_drivers.files.recording import open_reader


def reader_of(tmp_path, rows, header="time_s,yaw_rate_dps,speed_mps"):
    (tmp_path / "run.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return open_reader(tmp_path / "run.csv", FileOptions())


def test_even_rows_are_the_samples(tmp_path):
    reader = reader_of(tmp_path, [(5 + row / 100, row % 7, 10 + row) for row in range(50)])
    block = join_blocks(list(reader.blocks(16)))
    assert (reader.stream.rate_hz, reader.stream.signal, reader.length) == (100, "gyro", 50)
    np.testing.assert_allclose(block.samples[:, 0], np.arange(50) % 7, atol=1e-5)
    np.testing.assert_allclose(block.side["speed_mps"][:, 0], 10 + np.arange(50), atol=1e-4)


def test_uneven_rows_keep_the_heading_and_a_sparse_speed_is_filled_in(tmp_path):
    time_s = np.cumsum([0, *np.random.default_rng(0).uniform(0.002, 0.03, 600)])
    rows = [(t, np.sin(t), 2 * t if row % 50 == 0 else "") for row, t in enumerate(time_s)]
    block = join_blocks(list(reader_of(tmp_path, rows).blocks(100)))
    ticks_s = np.arange(len(block)) / block.rate_hz
    heading_deg = np.cumsum(block.samples[:, 0]) / block.rate_hz
    np.testing.assert_allclose(heading_deg, 1 - np.cos(ticks_s + 0.5 / block.rate_hz), atol=1e-3)
    np.testing.assert_allclose(block.side["speed_mps"][:, 0], 2 * ticks_s, atol=0.03)


def test_a_pause_is_a_gap(tmp_path):
    rows = [(row / 10, 1, 2) for row in (*range(20), *range(70, 90))]
    first, gap, second = reader_of(tmp_path, rows).blocks(100)
    assert isinstance(first, Block) and isinstance(gap, Gap)
    assert (len(first), gap.first_sample, second.first_sample) == (20, 20, 70)
    assert "5.00 s" in gap.cause


def test_dates_give_the_recordings_start(tmp_path):
    reader = reader_of(tmp_path, [(f"2001-09-09T01:46:40.{tenth}Z", 0, 0) for tenth in range(5)])
    assert (reader.stream.start_ns, reader.stream.rate_hz) == (10**18, 10)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(0, 0, 1), (0.2, 0, 1), (0.1, 0, 1)], "line 4: the time goes back"),
        ([(0, 0, 1), (0, 0, 1), (1, 0, 1), (1, 0, 1)], "most times repeat"),
        ([(0, 0, 1), (10, 0, 1), (20, 0, 1)], "time_ms"),
        ([(46095.393669, 0, 1), (46095.393681, 0, 1)], "save them as dates"),
        ([(0, 0, 200), (0.1, 0, 200)], "speed_mps is 200.*unit"),
        ([(0, 0, 1)], "at least two rows"),
    ],
)
def test_impossible_rows_are_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        reader_of(tmp_path, rows)
