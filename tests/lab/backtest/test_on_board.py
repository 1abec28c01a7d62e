"""A vehicle's criteria in a back-test."""

import json

from tests.commands import wayside

ROUTE = ('--set=switches={"W1": "left"}', "--set=speeds=[[0, 72], [16, 72]]")


def capture_of(folder, name, signal, labels, *settings):
    wayside("onboard", "simulate", folder / name, *ROUTE, *settings)
    (folder / "labels.csv").write_text(f"name,start_s,end_s\n{labels}")
    wayside("pack", folder / name, "--signal", signal, "--labels", folder / "labels.csv", "--out", folder / "a.capture")
    return folder / "a.capture"


def backtest(*arguments):
    return json.loads(wayside("backtest", *arguments, "--jobs=1", "--json").stdout)


def test_a_turnout_looked_for_on_the_wrong_side_is_a_miss(tmp_path):
    capture = capture_of(tmp_path, "run.csv", "gyro", "clear,0,7\ndiverted,7.5,14\n")
    turnouts = 'turnouts=[{"id": "W1", "at_m": 150, "radius_m": 265, "arc_m": 30, "side": "%s"}]'
    result = backtest(
        capture,
        *("--candidate=gyro-turnout", "--detects=turnout.diverted=true", "--set", turnouts % "left"),
        *("--incumbent=gyro-turnout", "--incumbent-detects=turnout.diverted=true"),
        *("--incumbent-set", turnouts % "right"),
    )
    assert [(side["hits"], side["misses"]) for side in (*result["candidates"], result["incumbent"])] == [(1, 0), (0, 1)]


def test_switches_are_scored_against_their_label(tmp_path):
    capture = capture_of(tmp_path, "run.wav", "eddy_current", "clear,0,7\nswitch,7.5,10\n", "--set=rate_hz=2000")
    (score,) = backtest(capture, "--candidate=eddy-switch")["candidates"]
    assert (score["detects"], score["hits"], score["misses"], score["false_alarms"]) == ("switch", 1, 0, 0)
