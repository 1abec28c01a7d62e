import io
import os
import threading
import time
from itertools import islice

import dascore
import numpy as np
import pytest

from wayside import Gap
from wayside.errors import SensorError
from wayside_drivers.das.folder import WatchedFolder

START = np.datetime64("2026-03-01T12:00:00", "ns")


def ramp(first, rows=500, channels=4):
    return np.arange(first * channels, (first + rows) * channels, dtype=np.float32).reshape(rows, channels)


def npy(first, **shape):
    file = io.BytesIO()
    np.save(file, ramp(first, **shape))
    return file.getvalue()


@pytest.fixture
def dated(tmp_path_factory):
    """The bytes of a file that holds one second at 500 Hz, and says when."""

    def make(second):
        times = START + np.arange(500 * second, 500 * second + 500) * np.timedelta64(2, "ms")
        coords = {"time": times, "distance": np.arange(4) * 5.0}
        path = tmp_path_factory.mktemp("made") / "one.h5"
        dascore.write(dascore.Patch(data=ramp(500 * second), coords=coords, dims=("time", "distance")), path, "DASDAE")
        return path.read_bytes()

    return make


def put(folder, files):
    """In this order of last change, as one tick of the file system's clock could hold them all."""
    for index, (name, content) in enumerate(files.items()):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
        os.utime(folder / name, (time.time() - 100 + index,) * 2)


def watch(folder, **settings):
    defaults = {"settle_s": 0.1, "timeout_s": 20, "backlog": True, "rate_hz": 500, "spacing_m": 5}
    return WatchedFolder(WatchedFolder.Settings(folder=folder, **defaults | settings))


def take(driver, count):
    driver.open()
    return list(islice(driver.blocks(500), count))


def starts(items):
    return [("gap" if isinstance(item, Gap) else "block", item.first_sample) for item in items]


def test_files_follow_one_another_into_the_next_days_folder(tmp_path, dated):
    put(tmp_path, {"1/235959.h5": dated(0), "2/000000.h5": dated(1), "2/000001.h5": dated(2)})
    driver = watch(tmp_path, rate_hz=None, spacing_m=None)
    stream = driver.open()
    blocks = list(islice(driver.blocks(500), 3))
    assert (stream.rate_hz, stream.channels, stream.spacing_m) == (500, 4, 5)
    assert [block.first_sample for block in blocks] == [0, 500, 1000]
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), ramp(0, 1500))


def test_a_missing_file_is_a_gap_of_its_length(tmp_path, dated):
    put(tmp_path, {"a.h5": dated(0), "d.h5": dated(3)})
    items = take(watch(tmp_path), 3)
    assert starts(items) == [("block", 0), ("gap", 500), ("block", 1500)]
    assert items[1].cause == "no file before d.h5"


@pytest.mark.parametrize("suffix", ["h5", "npy"])
def test_a_half_written_file_is_waited_for(tmp_path, dated, suffix):
    first, second = (dated(0), dated(1)) if suffix == "h5" else (npy(0), npy(500))
    put(tmp_path, {f"a.{suffix}": first, f"b.{suffix}": second[: len(second) // 2]})
    driver = watch(tmp_path)
    driver.open()
    finish = threading.Timer(0.8, (tmp_path / f"b.{suffix}").write_bytes, [second])
    finish.start()
    items = list(islice(driver.blocks(500), 2))
    finish.join()
    assert starts(items) == [("block", 0), ("block", 500)]
    np.testing.assert_array_equal(items[1].samples, ramp(500))


def test_a_half_written_tdms_file_loses_nothing(tmp_path, shared_data):
    """TDMS is written as a stream, and DASCore reads its first half without complaint."""
    path = shared_data / "das/iDAS005_tdms_example.626.tdms"
    whole = path.read_bytes()
    put(tmp_path, {"a.tdms": whole[: len(whole) // 2]})
    finish = threading.Timer(1.5, (tmp_path / "a.tdms").write_bytes, [whole])
    finish.start()
    items = take(watch(tmp_path, rate_hz=None, spacing_m=None), 2)
    finish.join()
    samples = np.concatenate([block.samples for block in items])
    np.testing.assert_array_equal(samples, dascore.read(path)[0].transpose("time", ...).data)


def test_a_file_that_grows_after_it_was_read_is_read_on(tmp_path):
    put(tmp_path, {"a.npy": npy(0, rows=200)})
    driver = watch(tmp_path)
    driver.open()
    blocks = driver.blocks(500)
    items = [next(blocks)]
    put(tmp_path, {"a.npy": npy(0), "b.npy": npy(500)})
    items += islice(blocks, 2)
    assert starts(items) == [("block", 0), ("block", 200), ("block", 500)]
    np.testing.assert_array_equal(np.concatenate([block.samples for block in items]), ramp(0, 1000))


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("suffix", ["h5", "npy"])
def test_a_file_that_is_never_finished_is_a_gap_that_names_it(tmp_path, dated, suffix, kept):
    files = [dated(second) if suffix == "h5" else npy(500 * second) for second in range(3)]
    files[1] = files[1][: round(len(files[1]) * kept)]
    put(tmp_path, {f"{name}.{suffix}": content for name, content in zip("abc", files, strict=True)})
    driver = watch(tmp_path)
    driver.open()
    items = driver.blocks(500)
    first, gap = next(items), next(items)
    after = next(item for item in items if not isinstance(item, Gap))
    assert (first.first_sample, gap.first_sample, after.first_sample) == (0, 500, 1000)
    assert f"b.{suffix}" in gap.cause
    np.testing.assert_array_equal(after.samples, ramp(1000))


def test_old_hidden_and_foreign_files_are_left_alone(tmp_path):
    put(tmp_path, {"das-old.npy": npy(0)})
    new = {".das-copy.npy": npy(1), "das.log": b"started", "other.npy": npy(2), "das-new.npy": npy(3)}
    later = threading.Timer(0.5, put, [tmp_path, new])
    later.start()
    [block] = take(watch(tmp_path, backlog=False, pattern="*das*"), 1)
    later.join()
    np.testing.assert_array_equal(block.samples, ramp(3))


def test_a_new_layout_stops_the_driver_so_that_it_is_restarted(tmp_path):
    put(tmp_path, {"a.npy": npy(0), "b.npy": npy(0, channels=6)})
    with pytest.raises(SensorError, match=r"b\.npy has 6 channels at 500 Hz, after files with 4"):
        take(watch(tmp_path), 2)


def test_an_interrogator_that_stops_is_an_error_with_the_last_cause(tmp_path):
    put(tmp_path, {"a.npy": b""})
    with pytest.raises(SensorError, match=r"no whole file came .* for 0.5 s.*a\.npy: the file is empty"):
        watch(tmp_path, timeout_s=0.5).open()


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(SensorError, match="unmounted: No such file"):
        watch(tmp_path / "unmounted").open()
