import json
import sys

import pytest
from playwright.sync_api import sync_playwright

from tests.captures import START_NS, label, level_source, passage, simulated, steps
from tests.commands import wayside
from tests.servers import Process, free_port, is_listening
from wayside.captures.file import Capture
from wayside_lab.backtest.corpus import open_corpus


@pytest.fixture
def folder(tmp_path):
    """Eight passages. Three leave a residual that a limit of 0.2 V does not see."""
    (tmp_path / "captures").mkdir()
    for index, residual in enumerate([0.05] * 5 + [0.3] * 3):
        passage(tmp_path / "captures" / f"{index}.capture", residual, seed=index)
    (tmp_path / "level.py").write_text(level_source())
    return tmp_path


def backtest(folder, *arguments, candidate="level.py"):
    done = wayside("backtest", "captures", "--candidate", candidate, *arguments, "--json", cwd=folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_sweep_ranks_settings_against_the_incumbent_alike_on_one_core_and_several(folder):
    arguments = ("--sweep", "limit=0.2,0.5,2", "--incumbent", "level.py")
    report = backtest(folder, *arguments, "--jobs", 1)
    rows = [(one["settings"]["limit"], one["hits"], one["false_alarms"]) for one in report["candidates"]]
    assert rows == [(0.5, 8, 0), (0.2, 5, 0), (2, 8, 16)]
    assert report["label"] == "occupied"
    assert report["incumbent"]["misses"] == 3
    assert report["candidates"][0]["delay_s"] == pytest.approx(0.499)
    assert [(case["capture"], case["candidate_right"]) for case in report["differences"]] == [
        (f"captures/{index}.capture", True) for index in (5, 6, 7)
    ]
    assert backtest(folder, *arguments, "--jobs", 2) == report


def test_a_dask_cluster_gives_the_same_without_sharing_the_files(folder, tmp_path_factory):
    port, elsewhere = free_port(), tmp_path_factory.mktemp("cluster")
    script = (
        f"import distributed, os, signal; os.chdir({str(elsewhere)!r})\n"
        "cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, protocol='tcp://',"
        f" host='127.0.0.1', scheduler_port={port}, dashboard_address=None, local_directory='.',"
        " scheduler_kwargs=dict(dashboard_address='127.0.0.1:0'), worker_dashboard_address='127.0.0.1:0')\n"
        "signal.pause()"
    )
    cluster = Process([sys.executable, "-c", script], elsewhere / "log")
    cluster.is_ready = lambda: is_listening(port)
    with cluster:
        assert backtest(folder, "--scheduler", f"tcp://127.0.0.1:{port}") == backtest(folder, "--jobs", 1)


def test_the_page_plots_the_differences_and_keeps_names_as_text(folder):
    name = '<img src=x onerror="document.title=1">$\\x$.capture'
    (folder / "captures" / "7.capture").rename(folder / "captures" / name)
    backtest(folder, "--set", "limit=0.5", "--incumbent", "level.py", "--page", "page.html", "--jobs", 1)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path="/usr/bin/chromium").new_page()
        page.goto((folder / "page.html").as_uri())
        assert page.locator("h3").all_inner_texts() == ["5.capture", "6.capture", name]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1100] * 3


def test_a_crash_on_one_capture_is_reported_and_counts_as_missed(folder):
    passage(folder / "captures" / "0.capture", start_ns=None)
    (folder / "level.py").write_text(level_source(0.5, on_start="stream.start_ns + 1"))
    [candidate] = backtest(folder, "--jobs", 1)["candidates"]
    assert (candidate["hits"], candidate["misses"]) == (7, 1)
    assert "TypeError" in candidate["errors"]["captures/0.capture"]


def test_a_passage_that_two_triggers_saved_counts_once(tmp_path):
    for name, box, late_s in (("a", "b1", 0), ("b", "b1", 5), ("c", "b1", 25), ("d", "b2", 0)):
        passage(tmp_path / f"{name}.capture", start_ns=START_NS + late_s * 10**9, box=box)
    assert [capture.path.stem for capture in open_corpus([tmp_path, tmp_path / "a.capture"])] == ["a", "c", "d"]


def test_the_third_harmonic_holds_trains_that_the_receiver_loses(tmp_path):
    simulated(tmp_path / "captures", "rust", range(100, 103))
    report = backtest(tmp_path, "--incumbent", "track-circuit", "--jobs", 1, candidate="third-harmonic")
    assert report["label"] == "loss_of_shunt"
    assert (report["candidates"][0]["hits"], report["incumbent"]["hits"]) == (3, 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["captures", "--label", "ocupied"], "Did you mean 'occupied'"),
        (["captures", "--sweep", "limt=1,2"], "Did you mean 'limit'"),
        (["captures", "--detects", "ocupancy"], "Did you mean 'occupancy'"),
        (["captures", "--incumbent", "third-harmonic"], "captures/0.capture"),
        (["bare.capture"], "has a label"),
        (["level.py"], "level.py: not a capture"),
    ],
)
def test_bad_input_exits_2_with_its_cause(folder, arguments, cause):
    steps(folder / "bare.capture", [1])
    done = wayside("backtest", *arguments, "--candidate", "level.py", "--jobs", 1, cwd=folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


def test_losses_that_are_only_doubtful_are_not_scored_against_another_label(tmp_path):
    (tmp_path / "captures").mkdir()
    for path in simulated(tmp_path / "made", "rust", range(2)):
        capture = Capture(path)
        capture.header.labels = [label("clear", 0, 5), label("occupied", 5, 10), label("doubtful", 10, 18)]
        capture.copy_to(tmp_path / "captures" / path.name, capture.header)
    done = wayside("backtest", "captures", "--candidate", "third-harmonic", "--jobs", 1, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "none of the 2 captures has the label 'loss_of_shunt'" in done.stderr
    assert "2 intervals (16 s) are labelled doubtful" in done.stderr
    asked = backtest(tmp_path, "--label", "occupied", "--jobs", 1, candidate="third-harmonic")
    assert (asked["label"], asked["unlabelled"]["doubtful"], asked["unlabelled"]["doubtful_s"]) == ("occupied", 2, 16)
