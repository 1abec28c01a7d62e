import json

import numpy as np
import pytest

from tests.captures import label, passage, shuffled, simulated
from tests.commands import wayside
from wayside import Block, Stream
from wayside.captures.file import write_capture
from wayside_agent.loading import load_criterion
from wayside_drivers.files.recording import Recording
from wayside_lab.backtest.contest import backtest
from wayside_lab.backtest.corpus import open_corpus
from wayside_lab.backtest.replay import Entrant
from wayside_lab.contract import CHECKS, Subject
from wayside_lab.propose.measuring import measure
from wayside_lab.propose.search import search


@pytest.fixture(scope="module")
def rust(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("rust"), "rust", range(200, 208))


def finding_in(folder, name, against):
    return search(measure(open_corpus([folder]), name, against, jobs=1), name, against)


def test_finds_the_third_harmonic_with_no_hint_and_writes_a_criterion_that_holds_on_other_captures(rust, tmp_path):
    done = wayside("propose", *rust, "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert (found["found"], found["label"]) == (True, "loss_of_shunt")
    assert (found["rules"][0]["band"], found["rules"][0]["above"]) == (3, True)
    simulated(tmp_path / "unseen", "rust", range(300, 304))
    simulated(tmp_path / "unseen", "clean", range(310, 312))
    result = backtest(open_corpus([tmp_path / "unseen"]), Entrant(str(tmp_path / "proposed")), jobs=1)
    score = result.candidates[0][1].score
    assert (score.hits, score.misses, score.false_alarms) == (4, 0, 0)
    subject = Subject.on_example(load_criterion(tmp_path / "proposed"))
    for check in CHECKS.values():
        check(subject)


def test_finds_nothing_in_shuffled_labels_and_writes_nothing(rust, tmp_path):
    done = wayside("propose", shuffled(rust, tmp_path / "shuffled", seed=0), "--jobs", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Found nothing" in done.stdout
    assert not (tmp_path / "proposed").exists()


def tones(folder, make):
    """Eight captures of a 500 Hz tone in noise. `make` gives each one's labels and what is added to it."""
    time_s = np.arange(80_000) / 8000
    for index in range(8):
        random = np.random.default_rng(index)
        labels, added = make(index, time_s, random)
        volts = np.sin(2 * np.pi * 500 * time_s) + random.normal(0, 0.02, len(time_s)) + added
        block = Block(volts * random.uniform(0.1, 10), 8000)
        write_capture(folder / f"{index}.capture", Stream(8000, 1, "track_circuit"), [block], labels)
    return folder


@pytest.mark.parametrize("tone_hz", [1000, 2500, 1780])
def test_finds_whatever_was_planted_at_any_gain(tmp_path, tone_hz):
    def make(index, time_s, random):
        return [label("clear", 0, 5), label("fault", 5, 10)], 0.05 * np.sin(2 * np.pi * tone_hz * time_s) * (time_s > 5)

    finding = finding_in(tones(tmp_path, make), "fault", "clear")
    rule = finding.rules[0]
    raised = rule.band if rule.above else rule.over
    assert finding.is_real
    assert raised == tone_hz // 500 if tone_hz % 500 == 0 else raised[0] < tone_hz < raised[1]


def test_what_only_tells_the_captures_apart_is_not_a_finding(tmp_path):
    def make(index, time_s, random):
        own = sum(random.uniform(0, 0.3) * np.sin(2 * np.pi * hz * time_s) for hz in range(700, 3900, 230))
        return [label("fault" if index % 2 else "clear", 0, 10)], own

    finding = finding_in(tones(tmp_path, make), "fault", "clear")
    assert finding.rules[0].accuracy > 0.99
    assert not finding.is_real


def test_finds_nothing_in_real_fibre_noise_labelled_in_turn(shared_data, tmp_path):
    recording = Recording(Recording.Settings(paths=[shared_data / "das" / "prodml_2.0.h5"]))
    rate_hz = recording.open().rate_hz
    samples = next(recording.blocks(10**6)).samples
    for index in range(12):
        labels = [label(name, 6 * half, 6 * half + 6) for half, name in enumerate("ab" if index % 2 else "ba")]
        block = Block(samples[:, 40 * index : 40 * index + 4], rate_hz)
        write_capture(tmp_path / f"{index}.capture", Stream(rate_hz, 4, "das"), [block], labels)
    assert not finding_in(tmp_path, "a", "b").is_real


def test_too_few_captures_are_refused(tmp_path):
    done = wayside("propose", *(passage(tmp_path / f"{n}.capture") for n in range(2)), "--jobs", 1, cwd=tmp_path)
    assert done.returncode == 2
    assert "at least 3 are needed" in done.stderr
