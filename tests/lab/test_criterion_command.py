import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from tests.captures import label, level_source, passage
from tests.commands import analyse, wayside
from wayside.block import SIGNALS
from wayside.captures.file import Capture
from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN
from wayside_lab.contract import CHECKS, Subject
from wayside_lab.scaffold.writing import scaffold


def test_a_new_criterion_passes_its_own_test_and_is_never_overwritten(tmp_path):
    assert wayside("criterion", "new", "low-level", cwd=tmp_path).returncode == 0
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "low-level"], cwd=tmp_path, capture_output=True, text=True
    )
    assert f"{len(CHECKS) + 1} passed" in done.stdout, done.stdout
    (tmp_path / "low-level" / "criterion.py").write_text("mine")
    again = wayside("criterion", "new", "low-level", cwd=tmp_path)
    assert (again.returncode, (tmp_path / "low-level" / "criterion.py").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("signal", "name"), [*zip(SIGNALS, ["block", "none", "starter", "a-1", "reduction"], strict=True)]
)
def test_the_scaffold_runs_on_each_signal_under_an_awkward_name(tmp_path, signal, name):
    scaffold(tmp_path / "new", name, signal)
    criterion = load_criterion(tmp_path / "new")
    assert (criterion.name, criterion.signal) == (name, signal)
    CHECKS["results"](Subject.on_example(criterion))


@pytest.mark.parametrize("name", ['x"; import os', "../up", "third-harmonic"])
def test_a_name_that_cannot_be_used_is_refused(tmp_path, name):
    assert wayside("criterion", "new", name, "--out", "new", cwd=tmp_path).returncode == 2
    assert not list(tmp_path.iterdir())


def test_check_names_what_fails_on_the_users_own_recording(tmp_path):
    (tmp_path / "level.py").write_text(level_source())
    recording = passage(tmp_path / "a.capture")
    done = wayside(
        "criterion", "check", tmp_path / "level.py", "--recording", recording, "--only", "block_size", "--only", "gaps"
    )
    assert done.returncode == 1
    assert [line.split()[:2] for line in done.stdout.splitlines()] == [["ok", "block_size"], ["FAIL", "gaps"]]


def test_list_shows_every_built_in_with_its_settings():
    text = wayside("criterion", "list").stdout
    for about in json.loads(wayside("criterion", "list", "--json").stdout):
        assert f"{about['name']} {about['version']} ({about['signal']})" in text
        assert all(f"    {key} " in text for key in about["settings"]["properties"])
    assert all(f"\n{name} " in f"\n{text}" for name in BUILT_IN)


def test_a_packed_sound_file_analyses_alike_with_no_flags(tmp_path):
    soundfile.write(tmp_path / "a.wav", 0.1 * np.sin(np.arange(64000) * 2 * np.pi * 2300 / 32000), 32000)
    (tmp_path / "a.csv").write_text("label,start,end\nclear,2026-03-01T09:30:00Z,2026-03-01T09:30:02Z\n")
    options = ("--full-scale", 5, "--labels", "a.csv", "--start", "2026-03-01T10:30:00+01:00")
    done = wayside("pack", "a.wav", "--out", "a.capture", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert Capture(tmp_path / "a.capture").header.labels == [label("clear", 0, 2)]
    records = analyse(tmp_path / "a.capture", "--criterion", "track-circuit")
    assert records == analyse(tmp_path / "a.wav", "--criterion", "track-circuit", *options[:2], *options[4:])
    assert [record["rms_mv"] for record in records if record["kind"] == "level"][-1] == pytest.approx(353.6, rel=0.01)
