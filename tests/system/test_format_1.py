"""A box and its supervisor as version 0.1.0 left them. Every later version must open them: never remake them."""

import hashlib
import json
import shutil
import sqlite3
import time
import tomllib
from contextlib import closing

import pytest

from tests.boxes import ROOT, Box, Cloud
from tests.commands import wayside
from tests.servers import wait_until
from wayside.captures.file import Capture

FOR_EVER = {"raw_days": 0, "event_days": 0}
RELEASE, CAPTURE = "bab342d6918b6ff5", "96d41aeb77ee6ed3"


@pytest.fixture
def site(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/format-1/site", tmp_path / "site")


def supervisor_of(site, mosquitto):
    """The fixture holds no token, so this gets one as an admin who has lost theirs would."""
    cloud = Cloud(site / "cloud", mosquitto.url, retention=FOR_EVER)
    recovered = wayside("users", "recover", "admin", "--config", site / "cloud/supervisor.toml")
    (cloud.state_dir / "admin.token").write_text(recovered.stdout)
    return cloud


def test_the_box_keeps_its_release_its_baselines_and_its_backlog(site, mosquitto):
    config = tomllib.loads((site / "box/agent.toml").read_text())
    assert wayside("agent", "--config", site / "box/agent.toml", "--check").returncode == 0
    with closing(sqlite3.connect(site / "box/state/outbox.sqlite")) as outbox:
        [(waiting,)] = outbox.execute("SELECT sum(records) FROM parcels")
    started_ns, sources = time.time_ns(), config.pop("source")
    with Box(site / "box", mosquitto.url, sources, **config | {"broker": {}}) as box:
        wait_until(lambda: box.running().get("ticker") == "1.1.0", "the release, with no supervisor to ask")
        with supervisor_of(site, mosquitto) as cloud:

            def spooled():
                kinds = cloud.get("/api/boxes/box-1/kinds")
                return sum(len(cloud.records(kind, until_ns=started_ns)) for kind in kinds)

            wait_until(lambda: spooled() >= waiting > 0, "the old backlog")
            assert {tick["label"] for tick in cloud.records("tick")} == {"released"}
            states = wait_until(lambda: cloud.records("diagnosis_watch", since_ns=started_ns), "a state")
            assert states[0]["state"] == "watching"
            watches = cloud.records("harmonic_watch", since_ns=started_ns)
            assert {(one["criterion"], one["state"]) for one in watches} == {
                ("third-harmonic", "watching"),
                ("coherent-harmonic", "watching"),
            }


def test_the_supervisor_keeps_its_releases_alarms_and_captures(site, mosquitto):
    with supervisor_of(site, mosquitto) as cloud:
        [release] = cloud.get("/api/releases")
        assert (release["id"], release["stage"], release["state"]) == (RELEASE, "fleet", "live")
        assert hashlib.sha256(cloud.http.get(f"/api/releases/{RELEASE}/file").content).hexdigest()[:16] == RELEASE
        assert [alarm["condition"] for alarm in cloud.get("/api/alarms", view="all", search="kept")] == ["bell"]
        (site / "copy.capture").write_bytes(cloud.http.get(f"/api/captures/{CAPTURE}/file").content)
    capture = Capture(site / "copy.capture")
    assert sum(map(len, capture.blocks())) == capture.header.length > 0


def newer_outbox(box):
    with closing(sqlite3.connect(box / "state/outbox.sqlite")) as outbox:
        outbox.execute("PRAGMA user_version = 2")
    return box / "state/outbox.sqlite"


def newer_ledger(box):
    path = box / "state/releases/ledger.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    return path


def newer_config(box):
    path = box / "agent.toml"
    path.write_text("format = 2\n" + path.read_text())
    return path


@pytest.mark.parametrize("make_newer", [newer_outbox, newer_ledger, newer_config])
def test_a_box_refuses_a_newer_format_and_leaves_it_untouched(site, mosquitto, make_newer):
    config = site / "box/agent.toml"
    config.write_text(config.read_text().replace("mqtt://127.0.0.1:15537", mosquitto.url))
    path = make_newer(site / "box")
    before = path.read_bytes()
    done = wayside("agent", "--config", config, timeout=60)
    assert (done.returncode, f"{path.name} has format 2" in done.stderr) == (2, True), done.stderr
    assert path.read_bytes() == before
