import csv
import io
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from tests.agent.samples import write_ticker
from tests.commands import analyse, wayside

PEAK = """
from collections.abc import Iterator
from pydantic import BaseModel
from wayside import Block, Criterion, Result

class Loudest(Criterion):
    name, version, signal = "loudest", "0.1", "track_circuit"

    class Settings(BaseModel):
        above_v: float = 1.5
        note: str = ""

    def process(self, block: Block) -> Iterator[Result]:
        if (volts := float(abs(block.samples).max())) > self.settings.above_v:
            yield Result("loud", block.first_sample, 0, {"volts": volts, "note": self.settings.note})
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "loudest.py").write_text(PEAK)
    soundfile.write(tmp_path / "a.wav", np.repeat([0.1, 0.9], 32000), 32000, subtype="FLOAT")
    return tmp_path


def test_a_user_s_criterion_gives_flat_json_lines_and_several_files_are_one_recording(folder):
    records = analyse(folder / "a.wav", folder / "a.wav", "--criterion", folder / "loudest.py", "--full-scale", 2)
    assert list(records[0]) == ["t", "kind", "criterion", "channel", "volts", "note"]
    assert [(one["t"], one["criterion"], one["volts"]) for one in records] == [
        (t, "loudest", pytest.approx(1.8)) for t in (1, 3)
    ]


def test_an_array_gives_the_same_results_at_any_block_size(tmp_path):
    np.save(tmp_path / "ramp.npy", np.asfortranarray(np.arange(2000).repeat(2).reshape(-1, 2)))
    command = (tmp_path / "ramp.npy", "--rate", 1000, "--criterion", write_ticker(tmp_path))
    assert analyse(*command, "--block-size", 7) == (whole := analyse(*command))
    assert [one["value"] for one in whole] == list(range(0, 2000, 100))


def test_text_stays_text_in_a_spreadsheet_and_on_the_terminal(folder):
    command = ["analyse", folder / "a.wav", "--criterion", folder / "loudest.py", "--set", "above_v=0.5", "--set"]
    (row,) = csv.DictReader(io.StringIO(wayside(*command, 'note==SUM(A1,"x")', "--format", "csv").stdout))
    assert row["note"] == '\'=SUM(A1,"x")'
    summary = wayside(*command, "note=[bold]\x1b[2J", "--plot", folder / "plot.png").stdout
    assert "[bold]\\x1b[2J" in summary
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")


def slow_wav(path):
    soundfile.write(path, np.zeros(8000), 8000)


@pytest.mark.parametrize(
    ("name", "make", "options", "message"),
    [
        ("gone.wav", lambda path: None, [], "gone.wav: No such file"),
        ("empty.wav", lambda path: path.touch(), [], "empty.wav: the file is empty"),
        ("bare.wav", lambda path: soundfile.write(path, [], 32000), [], "bare.wav: the recording is empty"),
        ("notes.pdf", lambda path: path.write_text("%PDF"), [], "notes.pdf: not a kind of recording"),
        ("text.wav", lambda path: path.write_text("hello"), [], "text.wav: not a"),
        ("slow.wav", slow_wav, [], "8000 Hz"),
        ("a.npy", lambda path: np.save(path, np.zeros(9)), [], "--rate"),
        ("a.npy", lambda path: np.save(path, np.array([{}])), ["--rate", 1], "a.npy: not a whole .npy array"),
        ("slow.wav", slow_wav, ["--set", "carier_hz=2000"], "Did you mean 'carrier_hz'?"),
        ("slow.wav", slow_wav, ["--criterion", "third-harmonik"], "Did you mean 'third-harmonic'?"),
    ],
)
def test_bad_input_exits_2_with_its_cause(tmp_path, name, make, options, message):
    make(tmp_path / name)
    done = wayside("analyse", tmp_path / name, "--criterion", "third-harmonic", *options)
    assert (done.returncode, done.stdout, "Traceback" in done.stderr) == (2, "", False)
    assert message in done.stderr


def test_a_criterion_s_exception_is_shown_with_its_line(folder):
    done = wayside("analyse", folder / "a.wav", "--criterion", write_ticker(folder, also="1 / 0"))
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "ZeroDivisionError: division by zero (ticker-1.0.0.py, line" in done.stderr


def test_a_missing_extra_names_the_command_that_installs_it(tmp_path):
    (tmp_path / "fibre.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    without = "import sys; sys.modules['dascore'] = sys.modules['h5py'] = None; from wayside.cli import main; main()"
    command = [sys.executable, "-c", without, "analyse", tmp_path / "fibre.h5", "--criterion", "das-flatness"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "pip install '.[das]'" in done.stderr) == (2, True)


def test_every_command_has_a_summary_and_help():
    listed = [line.split(maxsplit=1) for line in wayside("--help").stdout.splitlines() if line.startswith("  ")]
    assert len(listed) > 20
    assert all(len(entry) == 2 for entry in listed)
    each = "from importlib.metadata import entry_points\nfor one in entry_points(group='wayside.commands'):\n"
    each += "    one.load()(['--help'], standalone_mode=False)"
    assert subprocess.check_output([sys.executable, "-c", each], text=True).count("Usage:") == len(listed)
