import json
import shlex

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from tests.commands import wayside
from tests.criteria.track_circuit.signals import Track
from wayside_lab.commands import _info, analyse


def info(*arguments):
    return json.loads(CliRunner().invoke(_info.app, [*map(str, arguments), "--json"], catch_exceptions=False).stdout)


@pytest.mark.parametrize(
    ("system", "carrier_hz", "keying"),
    [
        ("um71", 2300, {}),
        ("tvm300", 1700, {"tone_hz": 20.2}),
        ("zpw2000", 2601.4, {"tone_hz": 11.4}),
        ("ti21", 1699, {"tone_hz": 4.8, "shift_hz": 17}),
        ("ti21", 2146, {"tone_hz": 4.8, "shift_hz": 17}),
        ("fsk", 9500, {"tone_hz": 40, "shift_hz": 64}),
        ("ac", 83.3, {"shift_hz": 0, "jump_rad": 0}),
    ],
)
def test_the_system_is_recognised_and_the_command_that_is_offered_works(tmp_path, system, carrier_hz, keying):
    track = Track(8, carrier_hz, **keying)
    volts = track.volts(track.steps((0, 500), (6, 20))) + track.tone(50, 30) + track.tone(2000, 25)
    soundfile.write(tmp_path / "my site.wav", np.column_stack([track.volts(0), volts]) / 2, 32000)
    facts = info(tmp_path / "my site.wav", "--full-scale", 2)
    own = facts["carriers"][0]
    assert (facts["system"], own["channel"], facts["clipped"]) == (system, 1, 0)
    assert (own["carrier_hz"], own["rms_mv"]) == (pytest.approx(carrier_hz, abs=1), pytest.approx(500, rel=0.02))
    assert {50, 2000} <= {round(one["carrier_hz"], -1) for one in facts["carriers"]} and len(facts["carriers"]) == 3
    printed = CliRunner().invoke(analyse.app, [*shlex.split(facts["command"])[2:], "--format", "jsonl"]).stdout
    states = [one["state"] for one in map(json.loads, printed.splitlines()) if one["kind"] == "occupancy"]
    assert states[-2:] == ["clear", "occupied"]


def test_noise_has_no_carrier_and_a_steady_voltage_is_dc(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.02, 40_000)
    for name, volts in (("noise", noise), ("dc", noise + 1.5)):
        np.save(tmp_path / f"{name}.npy", volts)
    facts = info(tmp_path / "noise.npy", "--rate", 8000)
    assert (facts["carriers"], facts["command"], facts["start"], facts["samples"]) == ([], None, None, 40_000)
    assert info(tmp_path / "dc.npy", "--rate", 8000)["system"] == "dc"


def test_clipping_is_counted_with_or_without_a_full_scale(tmp_path):
    sine = np.sin(np.arange(8000) * 0.11)
    volts = np.column_stack([np.round(0.9 * sine, 2), np.clip(1.5 * sine, -1, 1)])
    soundfile.write(tmp_path / "a.wav", volts, 8000)
    np.savetxt(tmp_path / "a.csv", volts, delimiter=",", header="Sample rate: 8000")
    for name in ("a.wav", "a.csv"):
        counts = [one["clipped"] for one in info(tmp_path / name)["by_channel"]]
        assert counts == [0, pytest.approx((np.abs(volts[:, 1]) == 1).sum(), rel=0.01)]


def test_the_command_shows_times_gaps_and_names_as_text(tmp_path):
    track = Track(1.5, rate_hz=8000)
    for minute in (0, 1):
        header = "Time (ms),\x1b[2JRail (mV)"
        rows = np.column_stack([1e3 * track.t, 1e3 * track.volts(400)])
        np.savetxt(tmp_path / f"20261103_110{minute}00.csv", rows, "%.3f", ",", header=header, comments="")
    done = wayside("info", tmp_path, "--timezone", "Europe/Paris")
    assert (done.returncode, done.stderr) == (0, "")
    for text in ("2 files", "8000 Hz", "2026-11-03T10:00:00", "at 1.5 s for 58.5 s", r"(\x1b[2JRail)", "probably um71"):
        assert text in done.stdout
