"""`wayside das`, on simulated recordings."""

import re

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.commands import analyse, wayside
from tests.criteria.das.runs import fibre
from wayside import InputError
from wayside.families.das.geometry import TiePoints
from wayside_drivers.das.cable import Cable
from wayside_drivers.das.scene import SpeedChange, Vehicle
from wayside_lab.commands.das import app

CABLE = {"channels": 200, "from_m": 5000, "reversed": True, "slack": [(50, 58), (140, 144)], "dead": [(100, 103)]}
CHAINAGE_M = Cable(**CABLE).chainage_m()
DOWN = Vehicle(at_s=8, at_m=5000, speed_kmh=-80, length_m=150, changes=[SpeedChange(at_s=40, to_kmh=-110)])
UP = Vehicle(at_s=85, at_m=3130, speed_kmh=100, length_m=100, offset_m=8.5)
DESCRIBED = ("--rate", 500, "--spacing", 10)


def record(path, duration_s, **scene):
    np.save(path, np.concatenate([block.samples for block in fibre(duration_s, **scene)[1]]))
    return path


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return record(tmp_path_factory.mktemp("fibre") / "two.npy", 165, vehicles=[DOWN, UP], **CABLE)


def log_of(path, times_s, chainages_m):
    path.write_text(
        "time_s,chainage_m\n" + "".join(f"{t},{m:.1f}\n" for t, m in zip(times_s, chainages_m, strict=True))
    )
    return path


def calibrate(*arguments):
    return CliRunner().invoke(app, ["calibrate", *map(str, arguments + DESCRIBED)], catch_exceptions=False)


def errors_m(table):
    return np.abs(TiePoints.read(table).chainage_m(200, 10) - CHAINAGE_M)


def test_slack_loops_are_found_and_the_table_then_places_the_trains(recording, tmp_path):
    table = tmp_path / "ties.csv"
    done = wayside("das", "calibrate", recording, *DESCRIBED, "--from-m", 5000, "--reversed", "--out", table)
    assert "Trains: 2." in done.stderr
    assert "Slack loops: 2." in done.stderr
    assert errors_m(table).max() <= 10
    records = analyse(recording, "--criterion", "das-trains", *DESCRIBED, "--set", f"geometry={table}")
    positions = [one for one in records if one["kind"] == "position"]
    off_m = [one["head_m"] - (DOWN, UP)[one["train"] - 1].head_m(one["t"]) for one in positions]
    assert len(off_m) > 120
    assert np.quantile(np.abs(off_m), 0.97) < 20


def test_a_fibre_with_no_slack_gets_none(tmp_path):
    path = record(tmp_path / "one.npy", 85, vehicles=[Vehicle(at_s=6, speed_kmh=90)])
    assert calibrate(path).stdout == "channel,chainage_m\n0,0.0\n149,1490.0\n"


def test_crossing_trains_make_no_false_loop_and_the_untimed_stretch_is_named(tmp_path):
    trains = [Vehicle(at_s=6, speed_kmh=90, length_m=200), Vehicle(at_s=10, at_m=1440, speed_kmh=-90, length_m=200)]
    done = calibrate(record(tmp_path / "cross.npy", 85, vehicles=trains, slack=[(25, 30)]))
    assert done.stdout == "channel,chainage_m\n0,0.0\n25,250.0\n30,250.0\n149,1440.0\n"
    [(first, last)] = re.findall(r"channels (\d+) to (\d+) were not timed", done.stderr)
    assert int(first) < 82 < int(last)


def test_a_noisy_position_log_gives_origin_direction_and_slack(recording, tmp_path):
    times_s = np.arange(0, 90.0)
    antenna_m = DOWN.head_m(times_s) + 30 + np.random.default_rng(0).normal(0, 2, len(times_s))
    log = log_of(tmp_path / "log.csv", times_s, antenna_m)
    calibrate(recording, "--log", log, "--antenna-m", 30, "--out", tmp_path / "ties.csv")
    assert np.median(errors_m(tmp_path / "ties.csv")) < 5
    assert errors_m(tmp_path / "ties.csv").max() < 15


@pytest.mark.parametrize(("late_s", "scale"), [(3600, 1), (0, 1e-3)])
def test_a_log_on_another_clock_or_in_another_unit_is_refused(recording, tmp_path, late_s, scale):
    times_s = np.arange(0, 90.0)
    log = log_of(tmp_path / "log.csv", times_s + late_s, DOWN.head_m(times_s) * scale)
    with pytest.raises(InputError, match=r"log\.csv: no train .* Check both clocks and the units"):
        calibrate(recording, "--log", log)


def test_a_recording_with_no_train_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"quiet\.npy: no train passes"):
        calibrate(record(tmp_path / "quiet.npy", 10))


def test_check_names_the_line_of_a_fault(tmp_path):
    (tmp_path / "ties.csv").write_text("channel,chainage_m\n0,100\n50,600\n90,550\n120,900\n")
    done = wayside("das", "check", tmp_path / "ties.csv")
    assert done.returncode == 2
    assert "line 4" in done.stderr
    assert "turns back at channel 90" in done.stderr
