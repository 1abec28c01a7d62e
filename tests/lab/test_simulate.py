import csv

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.commands import analyse, wayside
from wayside import Block, Stream
from wayside.captures.file import Capture
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_drivers.track_circuit.example import example
from wayside_drivers.track_circuit.scenarios import SCENARIOS
from wayside_lab.plots.plot import plot_for


def test_a_capture_and_a_wav_give_the_same_alarm_which_their_labels_bear_out(tmp_path):
    for name in ("rust.capture", "rust.wav"):
        done = wayside("simulate", "rust", "--seed", 5, "--set", "system=tvm300", "--out", tmp_path / name)
        assert done.returncode == 0, done.stderr
    [loss] = [label for label in Capture(tmp_path / "rust.capture").header.labels if label.name == "loss_of_shunt"]
    with (tmp_path / "rust.labels.csv").open() as table:
        assert ["loss_of_shunt", str(loss.start_s), str(loss.end_s), "0"] in list(csv.reader(table))
    options = ("--criterion", "coherent-harmonic")
    from_capture = analyse(tmp_path / "rust.capture", *options, "--plot", tmp_path / "rust.png")
    from_wav = analyse(tmp_path / "rust.wav", *options, "--full-scale", 5)
    [raised_s], [also_s] = ([r["t"] for r in records if r.get("active")] for records in (from_capture, from_wav))
    assert loss.start_s < raised_s == also_s < loss.start_s + 2
    assert (tmp_path / "rust.png").read_bytes().startswith(b"\x89PNG")


def test_a_site_of_ones_own(tmp_path):
    (tmp_path / "site.toml").write_text("[[circuits]]\nclear_mv = 500\n[[circuits]]\n", encoding="utf-8-sig")
    assert wayside("simulate", "site.toml", "--duration", 1, cwd=tmp_path).returncode == 0
    levels = [
        r["rms_mv"] for r in analyse(tmp_path / "site.capture", "--criterion", "track-circuit") if r["kind"] == "level"
    ]
    assert levels == pytest.approx([500, 1000], rel=0.01)


def test_the_list_names_every_scenario():
    assert [line.split()[0] for line in wayside("simulate").stdout.splitlines()] == list(SCENARIOS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rusty"], "Did you mean 'rust'?"),
        (["rust", "--out", "a.mp3"], "must end in .capture, .wav or .flac"),
        (["rust", "--out", "nowhere/a.wav"], "there is no folder nowhere"),
        (["rust", "--set", "noise=3"], "Did you mean 'noise_mv'?"),
        (["rust", "--duration", "nan"], "--duration must be"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, arguments, message):
    done = wayside("simulate", *arguments, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in done.stderr


def drawn(name, stream, block):
    engine = Engine(load_criterion(name), {}, stream)
    plot, figure = plot_for(engine.criterion), Figure()
    plot.see(block, engine.feed(block))
    plot.end(engine.end())
    plot.draw(figure)
    return figure


@pytest.mark.parametrize(
    "name", ["track-circuit", "third-harmonic", "coherent-harmonic", "track-code", "track-diagnosis"]
)
def test_the_plot_shows_level_and_harmonic_with_thresholds_whichever_criterion_runs(name):
    rusty = example()
    figure = drawn(name, rusty.stream, rusty.block)
    *_, level, harmonic = figure.axes
    assert {160, 220, 60} <= {line.get_ydata()[0] for line in level.lines}
    value, threshold = (line.get_ydata() for line in harmonic.lines)
    assert 2 <= np.count_nonzero(value > threshold) <= 5
    witness = name if name.endswith("harmonic") else "shunt-loss"
    assert f"while {witness} showed a train (simulated)" in figure.get_suptitle()


def test_the_plot_of_silence_at_a_rate_too_low_for_a_harmonic_has_the_level_alone():
    [level] = drawn("track-circuit", Stream(8000, 1), Block(np.zeros(16000), 8000)).axes
    assert "unknown" in [text.get_text() for text in level.texts]
