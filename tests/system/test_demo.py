import json
import os
import signal
import subprocess
import sys

import httpx
import psutil
import pytest

from tests.boxes import ROOT
from tests.commands import WAYSIDE, analyse, wayside
from tests.servers import Process, wait_until


def is_alive(process):
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def test_the_demo_shows_its_point_and_ctrl_c_leaves_no_process(tmp_path):
    with Process([*WAYSIDE, "demo", "--state-dir", tmp_path, "--port", 0], tmp_path / "screen") as demo:
        wait_until((tmp_path / "demo.json").exists, "demo.json", 120)
        details = json.loads((tmp_path / "demo.json").read_text())
        assert sorted(details) == ["key_file", "token", "url"]
        with httpx.Client(base_url=details["url"], trust_env=False, timeout=60) as http:
            assert http.get("/api/boxes").status_code == 401
            boxes = http.get("/api/boxes", headers={"Authorization": f"Bearer {details['token']}"}).json()
            signals = {source["signal"] for box in boxes for source in box["status"]["sources"]}
            assert signals >= {"track_circuit", "das", "barrier", "eddy_current"}
            for shown in (
                "T2: LOSS OF SHUNT",
                "Fibre: a train",
                "an obstacle",
                "goes to shadow",
                "the criteria disagree",
            ):
                wait_until(lambda shown=shown: shown in demo.log.read_text(), shown, 180)
            link = next(word for word in demo.log.read_text().split() if word.startswith(details["url"]))
            http.get(link, follow_redirects=True).raise_for_status()
            assert http.get("/api/session").json()["role"] == "admin"
        children = psutil.Process(demo.process.pid).children(recursive=True)
        demo.process.send_signal(signal.SIGINT)
        assert demo.process.wait(120) == 0
    assert "T2, 20" in (tmp_path / "report.html").read_text()
    wait_until(lambda: not any(map(is_alive, children)), "its processes to end", 5)


def test_a_real_fibre_recording_is_stored_as_analyse_gives_it(tmp_path, mosquitto, influxdb, shared_data):
    recording = shared_data / "das" / "decimated_optodas.hdf5"
    servers = ("--broker", mosquitto.url, "--influx", influxdb.url, "--port", 0)
    done = wayside("demo", "--replay", recording, "--criterion", "das-flatness", *servers)
    assert done.returncode == 0, done.stderr
    windows = [record for record in analyse(recording, "--criterion", "das-flatness") if record["kind"] == "flatness"]
    expected = [
        (round(window["t"] - windows[0]["t"], 3), channel, pytest.approx(esf, abs=1e-4), pytest.approx(power, abs=1e-3))
        for window in windows
        for channel, (esf, power) in enumerate(zip(window["esf"], window["power_db"], strict=True))
        if esf is not None
    ]
    rows = influxdb.query("SELECT * FROM flatness WHERE channel != ''")
    stored = [(round((r["time"] - rows[0]["time"]) / 1e9, 3), int(r["channel"]), r["esf"], r["power_db"]) for r in rows]
    assert len(expected) > 400
    assert sorted(stored) == expected


@pytest.mark.timeout(600)
def test_the_demo_runs_from_a_built_wheel_and_from_a_git_url(tmp_path):
    """Each is installed with only what the base install declares, outside the checkout."""

    def run(*command):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        done = subprocess.run(list(map(str, command)), cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path / "dist", ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", "venv")
    pip = (sys.executable, "-m", "pip", "--python", "venv/bin/python")
    for origin in (*(tmp_path / "dist").glob("*.whl"), f"git+{ROOT.as_uri()}"):
        run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", origin)
        assert str(tmp_path) in run("venv/bin/python", "-c", "import wayside_supervisor as it; print(it.__file__)")
        screen = run("venv/bin/wayside", "demo", "--duration", 8, "--port", 0)
        assert "T1: the receiver reads occupied" in screen
        assert "every record is stored" in screen
        run(*pip, "uninstall", "--yes", "wayside")
