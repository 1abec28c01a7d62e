import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import welch

from tests.captures import START_NS, label, steps
from wayside import Block, Gap, InputError, Side, Stream
from wayside.captures import codec as capture_codec
from wayside.captures.file import MAGIC, Capture, DamagedCaptureError, write_capture
from wayside.captures.views import spectrum, waveform
from wayside.errors import NewerFormatError
from wayside.windows import Windows, join_blocks
from wayside_drivers.files.recording import Recording

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-1" / "two-circuits.capture"


def test_reads_format_1():
    capture, n = Capture(FIXTURE), np.arange(3000)
    sides = (Side("relay", "int8", 2), Side("speed_mps"))
    assert capture.stream == Stream(1000, 2, "track_circuit", (2, 2), None, 1780000000123456789, sides, {"unit": "V"})
    before, gap, after = capture.blocks()
    assert gap == Gap(2000, "the card stalled")
    np.testing.assert_array_equal(before.samples * 16384, np.stack([n * 37 % 2001 - 1000, n * n % 255 - 127], 1)[:2000])
    np.testing.assert_array_equal(before.relay[:, 0], n[:2000] < 1200)
    np.testing.assert_array_equal(after.samples, np.float32(n[2500:, None] / np.array([3, -11])))
    np.testing.assert_array_equal(after.side["speed_mps"][:, 0], np.float32(n[2500:] / 7))
    assert capture.header.labels == [label("occupied", 1.2, 2, 0, automatic=True, by="relay")]
    assert capture.header.origin.settings == {"track-circuit": {"carrier_hz": 300}}


@settings(deadline=None, max_examples=60)
@given(arrays(np.float32, st.tuples(st.integers(1, 300), st.integers(1, 10)), elements=st.floats(width=32)))
def test_any_floats_come_back(array):
    np.testing.assert_array_equal(capture_codec.decode(capture_codec.encode(array), *array.shape, np.float32), array)


@pytest.mark.parametrize(("bits", "most_bits_each"), [(16, 8), (24, 16)])
def test_a_converters_counts_come_back_exactly_and_small(bits, most_bits_each):
    volts = np.sin(np.arange(50_000)[:, None] * [0.39, 0.45]) + np.random.default_rng(0).normal(0, 1e-3, (50_000, 2))
    full_scale, top = (3.3, 7.1), 2 ** (bits - 1)
    counts = np.rint(volts / full_scale * top)
    counts[:2] = [[-top], [top - 1]]
    samples = np.float32(counts / top) * np.float32(full_scale)
    data = capture_codec.encode(samples, full_scale)
    np.testing.assert_array_equal(capture_codec.decode(data, *samples.shape, np.float32), samples)
    assert 8 * len(data) / samples.size < most_bits_each


def test_real_fibre_data_comes_back_bit_for_bit(shared_data, tmp_path):
    recording = Recording(Recording.Settings(paths=[shared_data / "das" / "decimated_optodas.hdf5"]))
    stream = recording.open()
    write_capture(tmp_path / "a.capture", stream, recording.blocks(777))
    capture = Capture(tmp_path / "a.capture")
    assert capture.stream == stream
    original, copy = (join_blocks(list(source.blocks(10**6))).samples for source in (recording, capture))
    assert copy.tobytes() == original.tobytes()


def test_a_long_recording_with_gaps_is_read_in_any_part(tmp_path):
    whole = Block(np.arange(1_300_000), 8000, 5000)
    items = [Gap(0, "before the start"), whole.cut(0, 700_000), Gap(705_000, "stalled"), whole.cut(800_000, 1_300_000)]
    write_capture(tmp_path / "a.capture", Stream(8000, 1), items)
    read = list(Capture(tmp_path / "a.capture").blocks(90_001, 500_000, 900_000))
    assert [item for item in read if isinstance(item, Gap)] == [Gap(700_000, "stalled")]
    blocks = [item for item in read if isinstance(item, Block)]
    assert all(len(block) <= 90_001 and block.samples[0, 0] == block.first_sample for block in blocks)
    assert sum(map(len, blocks)) == 300_000


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = steps(tmp_path / "a.capture", [1])
    before = path.read_bytes()
    with pytest.raises(ValueError, match="does not continue"):
        write_capture(path, Stream(10, 1), [Block(np.ones(5), 10, 7), Block(np.ones(5), 10, 9)])
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


def test_labels_do_not_change_the_fingerprint_but_samples_and_time_do(tmp_path):
    def fingerprint(levels, labels=(), start_ns=START_NS):
        return Capture(steps(tmp_path / "a.capture", levels, labels, start_ns=start_ns)).fingerprint()

    assert fingerprint([1]) == fingerprint([1], [label("clear", 0, 1)])
    assert len({fingerprint([1]), fingerprint([2]), fingerprint([1], start_ns=1)}) == 3


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "a").write_bytes(MAGIC + b"\2" + FIXTURE.read_bytes()[8:])
    with pytest.raises(NewerFormatError, match="format 2"):
        Capture(tmp_path / "a")


def test_damage_is_named_and_never_read_as_other_samples(tmp_path):
    data, path, random = FIXTURE.read_bytes(), tmp_path / "a.capture", np.random.default_rng(0)
    expected, refused = Capture(FIXTURE).fingerprint(), 0
    flipped = [data[:at] + bytes([data[at] ^ 0x41]) + data[at + 1 :] for at in random.integers(8, len(data), 150)]
    for damaged in [b"", b"RIFF....WAVE", *(data[:end] for end in range(8, len(data), 499)), *flipped]:
        path.write_bytes(damaged)
        try:
            list(Capture(path).blocks())
            assert Capture(path).fingerprint() == expected
        except DamagedCaptureError as error:
            refused += str(path) in str(error)
    assert refused > 140


@pytest.mark.parametrize(
    "change",
    [{"chunks": [[0, 2**40]]}, {"chunks": [[0, 1999]]}, {"chunks": [[9, 5], [0, 5]]}, {"channels": 1}, {"rate_hz": 0}],
)
def test_a_header_that_misstates_the_samples_is_refused(tmp_path, change):
    with (tmp_path / "a").open("wb") as file, zipfile.ZipFile(FIXTURE) as old:
        file.write(MAGIC + b"\1")
        with zipfile.ZipFile(file, "w") as new:
            for name in old.namelist():
                data = old.read(name)
                new.writestr(name, json.dumps(json.loads(data) | change) if name == "header.json" else data)
    with pytest.raises(DamagedCaptureError):
        list(Capture(tmp_path / "a").blocks())


def test_an_archive_of_countless_parts_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "a").open("wb") as file:
        file.write(MAGIC + b"\1")
        with zipfile.ZipFile(file, "w") as archive:
            for index in range(150):
                archive.writestr(f"{index:060000}", b"")
    with pytest.raises(DamagedCaptureError, match="too many parts"):
        Capture(tmp_path / "a")


def test_the_waveform_keeps_peaks_and_shows_gaps():
    view = waveform(Capture(FIXTURE), 0, points=6)
    first = next(Capture(FIXTURE).blocks()).samples[:, 0].reshape(4, 500)
    np.testing.assert_allclose(view.max[:4], first.max(axis=1))
    np.testing.assert_allclose(view.rms[:4], np.sqrt((first**2).mean(axis=1)), rtol=1e-5)
    np.testing.assert_array_equal(view.relay, [1, 1, 0, 0, np.nan, 0])
    assert np.isnan(view.min).tolist() == [False] * 4 + [True, False]
    with pytest.raises(InputError, match="no channel 2"):
        waveform(Capture(FIXTURE), 2, 6)


def test_the_spectrum_agrees_with_scipy(tmp_path):
    capture = Capture(steps(tmp_path / "a.capture", [1] * 10))
    _, density = welch(next(capture.blocks()).samples[:, 0].astype(float), 1000, nperseg=1024, noverlap=0)
    np.testing.assert_allclose(spectrum(capture, 0, 1000).power_db, 10 * np.log10(density[1:-1]), atol=0.01)
    coarse = spectrum(capture, 0, 20)
    assert coarse.frequency_hz[coarse.power_db.argmax()] == pytest.approx(100, abs=1)


@given(st.integers(0, 50), st.lists(st.integers(1, 25), min_size=1, max_size=12), st.integers(0, 12))
def test_windows_lie_on_the_sample_index_and_leave_out_what_a_gap_cuts(first, sizes, lost):
    windows, found, present = Windows(7), [], set()
    for index, size in enumerate(sizes):
        if index != lost:
            values = np.arange(first, first + size, dtype=np.float32)
            found += [window.samples[:, 0].tolist() for window in windows.of(Block(values, 1, first))]
            present.update(range(first, first + size))
            values[:] = -1
        first += size
    assert found == [list(range(k, k + 7)) for k in range(0, first, 7) if present >= set(range(k, k + 7))]
