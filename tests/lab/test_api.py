"""The API for notebooks, and the parts for a criterion of one's own."""

import csv
import json
import runpy

import numpy as np
import pandas as pd
import pytest
import soundfile
from typer.testing import CliRunner

import wayside_lab as lab
from tests.boxes import ROOT
from tests.criteria.track_circuit.signals import Track
from wayside import Block, InputError, Stream
from wayside.captures.file import Capture
from wayside_criteria.track_circuit.parts import Meter, MeterSettings
from wayside_lab.commands import analyse, backtest, pack

LABELS = "name,start_s,end_s\nclear,0,6\noccupied,6,12\nclear,12,18\n"
TEN = pd.Timestamp("2026-11-03T10:00Z")


@pytest.fixture(scope="module")
def volts():
    track = Track(18, rate_hz=8000)
    return track.volts(track.steps((0, 600), (6, 20), (12, 600))) / 2


def command(module, *arguments):
    done = CliRunner().invoke(module.app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def test_the_example_goes_from_a_scopes_table_to_a_score(tmp_path, monkeypatch, volts):
    rows = np.column_stack([np.arange(len(volts)) / 8, 2000 * volts, 0 * volts])
    np.savetxt(tmp_path / "scope.csv", rows, "%.3f", ",", header="Model,X\nTime,CH1,CH2\nms,mV,mV", comments="")
    (tmp_path / "labels.csv").write_text(LABELS)
    monkeypatch.chdir(tmp_path)
    example = ROOT / "examples/first_recording.py"
    names = runpy.run_path(str(example))
    assert len(example.read_text().splitlines()) < 30
    assert example.read_text() in (ROOT / "docs/python.md").read_text()
    score = names["score"].set_index("criterion")
    assert score[["hits", "misses", "false_alarms"]].to_numpy().tolist() == [[1, 0, 0]] * 2
    assert 0 < score["delay_s"]["half-level"] < 0.3


def test_an_array_a_path_and_the_command_agree_in_utc(tmp_path, volts):
    soundfile.write(path := tmp_path / "20261103_110000.wav", volts, 8000, subtype="FLOAT")
    frame = lab.results("track-circuit", path, "occupancy", {"carrier_hz": 2000}, timezone="Europe/Paris")
    run = lab.run("track-circuit", volts, {"carrier_hz": 2000}, rate_hz=8000, start=TEN)
    pd.testing.assert_frame_equal(frame, run.frame("occupancy"))
    assert list(frame["state"]) == ["clear", "occupied", "clear"]
    assert abs(frame["time"][1] - TEN - pd.Timedelta(seconds=6.2)) < pd.Timedelta(seconds=0.3)
    assert list(run.frame("never")) == ["t", "time", "kind", "criterion", "channel"]

    flags = (path, "--criterion", "track-circuit", "--set", "carrier_hz=2000", "--timezone", "Europe/Paris")
    lines = map(json.loads, command(analyse, *flags, "--format", "jsonl").splitlines())
    rows = csv.DictReader(command(analyse, *flags, "--format", "csv").splitlines())
    for records in (lines, rows):
        assert [pd.Timestamp(one["time"]) for one in records if one["kind"] == "occupancy"] == list(frame["time"])
    assert "2026-11-03T10:00:06." in command(analyse, *flags)

    figure = run.plot(tmp_path / "run.png")
    (axis,) = [axis for axis in figure.axes if "UTC, from 2026-11-03" in axis.get_xlabel()]
    assert axis.xaxis.get_major_formatter()(10.0, 0) == "10\n10:00:10"
    assert figure._repr_png_()[:4] == (tmp_path / "run.png").read_bytes()[:4] == b"\x89PNG"


def test_rows_of_nan_in_an_array_are_a_gap(volts):
    holed = np.where((np.arange(len(volts)) // 8000) == 2, np.nan, volts)[:40_000]
    states = lab.results("track-circuit", holed, "occupancy", rate_hz=8000)
    assert (list(states["state"]), states["t"][1]) == (["clear", "unknown", "clear"], 2)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (8000, {}, "rate_hz"),
        ((2, 8000), {"rate_hz": 8000}, "channels × time"),
        (8000, {"rate_hz": 8000, "channel": 1}, "channel describes a file"),
        (1200, {"rate_hz": 2e9}, "too short for any result"),
    ],
)
def test_a_bad_array_is_refused(shape, options, message):
    with pytest.raises(InputError, match=message):
        lab.run("track-circuit", np.zeros(shape), **options)


def test_a_recording_too_short_for_a_result_says_so(volts, caplog):
    assert lab.run("track-circuit", volts[:16_000], rate_hz=8000).kinds["level"] and not caplog.text
    lab.run("track-circuit", volts[:1000], rate_hz=8000)
    assert "(0.125 s) is too short for any result of track-circuit" in caplog.text


def test_back_tests_and_pack_take_any_recording(tmp_path, volts):
    (tmp_path / "site").mkdir()
    soundfile.write(path := tmp_path / "site/a.wav", np.column_stack([0 * volts, volts]), 8000)
    flags = ("--criterion", "track-circuit", "--label", "occupied", "--channel", 1, "--json")
    with pytest.raises(InputError, match=r"no labels.*a\.labels\.csv"):
        command(backtest, path, *flags)
    (labels := path.with_suffix(".labels.csv")).write_text(LABELS)
    for source in ([path.parent], [path, "--labels", labels]):
        (score,) = json.loads(command(backtest, *source, *flags))["candidates"]
        assert (score["hits"], score["false_alarms"]) == (1, 0)
    swept = lab.back_test("track-circuit", path, labels=pd.read_csv(labels), channel=1, sweep={"drop_mv": [5, 160]})
    assert [(row.settings["drop_mv"], row.hits) for row in swept.itertuples()] == [(160, 1), (5, 0)]

    labels.write_text("name,start,end\nclear,2026-11-03 11:00:01,2026-11-03 11:00:05\n")
    zone = ("--start", "2026-11-03 11:00", "--timezone", "Europe/Paris")
    command(pack, path, "--out", tmp_path / "a.capture", "--channel", 1, "--labels", labels, *zone)
    header = Capture(tmp_path / "a.capture").header
    assert (header.start_ns, header.labels[0].start_s, header.channels) == (TEN.value, 1, 1)


def test_the_meter_gives_level_harmonic_and_baseline_however_the_stream_is_cut():
    track = Track(4, carrier_hz=2300)
    block = Block(track.volts(track.steps((0, 800), (2, 90)), track.steps((0, 0), (2, 12))), 32000)

    def readings(size):
        meter = Meter(Stream(32000, 1), MeterSettings())
        return [one for at in range(0, len(block), size) for one in meter.readings(block.cut(at, at + size))], meter

    (whole, meter), (pieces, _) = readings(len(block)), readings(999)
    assert [one.level_mv for one in pieces] == pytest.approx([one.level_mv for one in whole], rel=1e-4)
    last = whole[-1]
    assert (last.sample, last.carrier_hz) == (len(block) - 1, 2300)
    assert (last.level_mv, last.harmonic_mv, last.baseline_mv) == pytest.approx((90, 12, 800), rel=0.05)
    restarted = Meter(Stream(32000, 1), MeterSettings(carrier_hz=2300))
    restarted.load(meter.save())
    assert restarted.readings(block.cut(96_000, 128_000))[-1].baseline_mv == last.baseline_mv
