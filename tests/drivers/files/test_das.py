import dascore
import numpy as np
import pytest

from tests.commands import analyse, wayside
from tests.criteria.das.test_flatness import by_the_paper
from wayside import Block, Gap, InputError
from wayside_agent.engine import Engine
from wayside_criteria.das.flatness import DasFlatness
from wayside_drivers.files.das import DasReader
from wayside_drivers.files.reader import FileOptions
from wayside_drivers.files.recording import Recording

REFUSED = {"prodml_2.0.h5": "rate of 200 Hz is too low", "terra15_v5_test_file.hdf5": "too short.*one window of 1 s"}


@pytest.fixture
def vendor_files(shared_data):
    files = [path for path in sorted((shared_data / "das").iterdir()) if path.name != "LICENSE"]
    assert len(files) >= 6
    return files


def flatness_of(path, **settings):
    recording = Recording(Recording.Settings(paths=[path]))
    results = Engine(DasFlatness, settings, recording.open()).run(recording.blocks(700))
    return [result for result in results if result.kind == "flatness"]


def test_every_vendor_file_is_analysed_or_refused_with_the_true_cause(vendor_files):
    for path in vendor_files:
        if path.name in REFUSED:
            with pytest.raises(InputError, match=REFUSED[path.name]):
                flatness_of(path)
            assert flatness_of(path, band_hz=[20, 100], window_s=0.5)
            continue
        patch = dascore.read(path)[0].transpose("time", ...)
        rate_hz = round(1 / dascore.to_float(patch.get_coord("time").step))
        whole = np.isfinite(patch.data[:1024]).all(axis=0)
        first = flatness_of(path, whiten=False)[0]
        esf, _ = by_the_paper(patch.data[:rate_hz, whole], rate_hz)
        assert first.fields["esf"][whole] == pytest.approx(esf, abs=1e-4), path.name
        assert first.fields["dead_channels"] == np.count_nonzero(~whole)


def test_reading_in_pieces_gives_the_whole_file(vendor_files):
    for path in vendor_files:
        reader = DasReader(path, FileOptions())
        reader.values_at_once = 333 * reader.stream.channels
        pieces = np.concatenate([block.samples for block in reader.blocks(100)])
        np.testing.assert_array_equal(pieces, dascore.read(path)[0].transpose("time", ...).data, path.name)


def test_the_command_line_reads_and_refuses(shared_data):
    records = analyse(shared_data / "das/decimated_optodas.hdf5", "--criterion", "das-flatness")
    assert [len(record["esf"]) for record in records if record["kind"] == "flatness"] == [51] * 10
    done = wayside("analyse", shared_data / "das/terra15_v5_test_file.hdf5", "--criterion", "das-flatness")
    assert done.returncode == 2
    assert "terra15_v5_test_file.hdf5: the recording (0.640 s) is too short" in done.stderr


def test_a_pause_inside_a_file_is_a_gap_and_feet_are_metres(tmp_path):
    patch = dascore.get_example_patch(shape=(6, 500)).set_units(distance="ft")
    parts = [patch.select(time=limits, samples=True) for limits in ((0, 100), (300, 500))]
    dascore.write(dascore.spool(parts), tmp_path / "two.h5", "DASDAE")
    reader = DasReader(tmp_path / "two.h5", FileOptions())
    items = list(reader.blocks(1000))
    assert [(type(item), item.first_sample) for item in items] == [(Block, 0), (Gap, 100), (Block, 300)]
    np.testing.assert_allclose(items[2].samples, patch.data.T[300:], rtol=1e-6)
    assert reader.stream.spacing_m == pytest.approx(0.3048)


def test_a_file_cut_short_is_refused(vendor_files, tmp_path):
    for path in vendor_files:
        cut = tmp_path / f"cut{path.suffix}"
        cut.write_bytes(path.read_bytes()[:500_000])
        with pytest.raises(InputError, match=f"{cut.name}: not a whole"):
            DasReader(cut, FileOptions())
