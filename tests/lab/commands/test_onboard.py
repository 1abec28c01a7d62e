import csv
import json

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure
from typer.testing import CliRunner

from tests.commands import analyse, wayside
from tests.criteria.onboard.runs import drive, records
from wayside import Block, InputError, Stream
from wayside.track_map import load_map
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_lab.commands import map as map_commands
from wayside_lab.commands import onboard
from wayside_lab.plots.plot import plot_for

TURNOUTS = 'turnouts=[{"id": "$W_1$", "at_m": 150, "radius_m": 265, "arc_m": 30, "side": "left"}]'


def run(*arguments, app=onboard.app, **settings):
    assignments = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    done = CliRunner().invoke(app, [*map(str, arguments), *assignments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def printed(output):
    return {line.split()[0]: float(line.split()[2]) for line in output.splitlines() if not line.startswith("#")}


@pytest.fixture(scope="module")
def eddy_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("eddy") / "run.wav"
    scenario = {"switches": {"W1": "left", "W3": "right"}, "speeds": [(0, 72), (35, 72)], "rate_hz": 2000}
    assert "W2: trailing, set right" in run("simulate", path, eddy={"clamp_spacing_m": 0.65}, **scenario)
    return path


def test_a_gyro_table_saved_by_a_german_spreadsheet_gives_the_same_decision(tmp_path):
    run("simulate", tmp_path / "run.csv", switches={"W1": "left"}, speeds=[(0, 50), (20, 50)])
    rows = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1) * [1000, np.pi / 180, 3.6]
    lines = ["Messfahrt 7", "", "Zeit (ms);Gierrate (rad/s);Speed [km/h]", *(";".join(map(str, row)) for row in rows)]
    (tmp_path / "de.csv").write_text("\r\n".join(lines).replace(".", ","), encoding="utf-16")
    common = ("--criterion", "gyro-turnout", "--set", TURNOUTS)
    clean = analyse(tmp_path / "run.csv", *common, "--plot", tmp_path / "run.png")
    assert [(one["id"], one["diverted"]) for one in clean if one["kind"] == "turnout"] == [("$W_1$", True)]
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert (
        analyse(tmp_path / "de.csv", *common, "--column", "time_s=Zeit", "--column", "yaw_rate_dps=Gierrate") == clean
    )
    refused = wayside("analyse", tmp_path / "de.csv", *common)
    assert (refused.returncode, "--column time_s=" in refused.stderr) == (2, True)


def test_the_truth_is_written_beside_the_run(eddy_run):
    last = list(csv.DictReader(eddy_run.with_suffix(".truth.csv").read_text().splitlines()))[-1]
    assert (last["track"], float(last["distance_m"])) == ("spur", pytest.approx(20 * float(last["time_s"])))


def test_templates_learnt_from_one_run_read_another(eddy_run, tmp_path):
    assert "crossing: 3 examples" in run("learn", eddy_run, "--out", tmp_path / "own.json")
    # Labels that swap the two blades and the two other parts teach the mirror image, so the templates are what count.
    swap = {"0": "2", "2": "0"}
    rows = list(csv.reader(eddy_run.with_suffix(".labels.csv").read_text().splitlines()))
    (tmp_path / "swapped.csv").write_text("\n".join(";".join(swap.get(cell, cell) for cell in row) for row in rows))
    run("learn", eddy_run, "--labels", tmp_path / "swapped.csv", "--out", tmp_path / "swapped.json")
    simulator, block = drive(switches={"W1": "right"}, speeds=[(0, 60), (26, 60)], rate_hz=2000, seed=9)
    for name, sides in (("own.json", ["right", "left"]), ("swapped.json", ["left", "right"])):
        found = records("eddy-switch", simulator.stream, block, "switch", templates=tmp_path / name)
        assert [(one["set_to"], one["error"]) for one in found] == [(side, "") for side in sides]


@pytest.mark.parametrize(
    ("row", "message"),
    [("5,5.3,frog,facing", "line 2: there is no component 'frog'"), ("90,91,crossing,facing", "line 2: .*recording")],
)
def test_a_bad_label_is_named(eddy_run, tmp_path, row, message):
    (tmp_path / "labels.csv").write_text(f"from_s,to_s,component,approach\n{row}\n")
    with pytest.raises(InputError, match=message):
        run("learn", eddy_run, "--labels", tmp_path / "labels.csv", "--out", tmp_path / "own.json")
    assert not (tmp_path / "own.json").exists()


def test_calibrate_finds_the_sensor_gap_and_keeps_the_spacing_in_the_map(eddy_run, tmp_path):
    found = printed(run("calibrate", eddy_run, "--distance", 700, sensor_gap_m=0.2))
    assert found == pytest.approx({"sensor_gap_m": 0.208, "clamp_spacing_m": 0.65}, rel=0.002)
    run("calibrate", eddy_run, "--out", tmp_path / "map.json", map="sample", start="west")
    spacings_m = {track.id: track.clamp_spacing_m for track in load_map(tmp_path / "map.json").tracks}
    assert (spacings_m["loop"], spacings_m["main"]) == (pytest.approx(0.65, rel=0.005), None)


def test_calibrate_finds_a_gyros_bias_and_scale(tmp_path):
    speeds, gyro = [(0, 0), (20, 0), (30, 50), (72, 50)], {"bias_dps": 0.5, "scale": 1.08}
    run("simulate", tmp_path / "run.csv", switches={"W1": "right", "W3": "right"}, speeds=speeds, gyro=gyro)
    (tmp_path / "curves.csv").write_text("From (m);To (m);Radius (m)\n100;540;\n561;599,5;-265\n")
    found = printed(run("calibrate", tmp_path / "run.csv", "--curves", tmp_path / "curves.csv"))
    assert found == pytest.approx({"bias_dps": 0.5, "scale": 1.08, "noise_dps_rthz": 0.04}, abs=0.02)


def test_a_map_is_imported_and_shown(shared_data, tmp_path):
    source, out = shared_data / "osm" / "Helsinki.osm.pbf", tmp_path / "helsinki.json"
    summary = run("import", source, "--out", out, app=map_commands.app)
    assert "clipped way (15)" in summary
    shown = run("show", out, "--plot", tmp_path / "map.png", app=map_commands.app)
    assert shown.endswith(summary) and "V049" in shown
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("eddy-speed", {"distance (m)", "speed (km/h)"}),
        ("eddy-switch", {"speed (km/h)"}),
        ("train-location", {"metres across", "confidence", "speed (km/h)"}),
    ],
)
def test_plots_show_the_speed_and_the_route(eddy_run, name, labels):
    samples, rate_hz = soundfile.read(eddy_run, 20_000)
    settings = {} if name == "eddy-speed" else {"map": "sample", "start": "west"}
    engine, figure = Engine(load_criterion(name), settings, Stream(rate_hz, 3)), Figure()
    plot = plot_for(engine.criterion)
    for start in range(0, len(samples), rate_hz):
        block = Block(samples[start : start + rate_hz], rate_hz, start)
        plot.see(block, engine.feed(block))
    plot.draw(figure)
    axes = {axis.get_ylabel(): axis for axis in figure.axes}
    assert set(axes) == labels
    np.testing.assert_allclose(axes["speed (km/h)"].lines[0].get_ydata(), 72, rtol=0.01)
