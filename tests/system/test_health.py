"""A real supervisor on a disk that is full, or with a file that is damaged or cannot be written."""

import shutil
import subprocess
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler

import httpx
import pytest

from tests.boxes import Cloud
from tests.commands import WAYSIDE, wayside
from tests.disks import SmallDisk
from tests.servers import wait_until
from tests.supervisor.alarms.recipients import Webhook, serving
from tests.supervisor.rig import FakeBox, Rig, series
from tests.supervisor.test_format_1 import FIXTURES
from wayside.errors import InputError
from wayside.protocol import topics
from wayside.settings import read_toml

NOW = time.time_ns()


class Watcher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.messages.append(self.path)
        self.send_response_only(204)
        self.end_headers()


def levels(first):
    return [series("level", [NOW + first + n for n in range(20_000)], v=[n / 7 for n in range(20_000)])]


def titles(hook):
    return [message["title"] for message in hook.messages]


def test_with_the_disk_full_health_says_so_and_alarms_and_logins_go_on(tmp_path, mosquitto):
    with SmallDisk(tmp_path / "cloud/state", 32) as disk, serving(Webhook) as hook:
        notify = [{"name": "control", "url": f"json://127.0.0.1:{hook.port}/"}]
        cloud = Cloud(tmp_path / "cloud", mosquitto.url, alarms={"notify": notify, "flood_count": 1000})
        cloud.command, cloud.state_dir = list(map(str, disk.enter(cloud.command))), disk.view
        with cloud, closing(FakeBox(mosquitto.url, "b1")) as box:
            wait_until(lambda: cloud.http.get("/healthz").is_success)
            disk.fill()
            held = box.send(topics.SERIES, levels(0), wait=False)
            wait_until(lambda: "series.db" in cloud.get("/api/ingest")["store_trouble"])
            health = cloud.http.get("/healthz")
            assert (health.status_code, "the disk is full" in health.json()["cause"]) == (503, True)
            assert str(tmp_path) not in health.text
            for channel in range(150):
                disk.fill()
                box.send(topics.EVENTS, [series("loss_of_shunt", [NOW], channel=channel, active=[True])], wait=False)
            wait_until(lambda: len(cloud.get("/api/alarms", box="b1", limit=1000)) == 150, "every alarm")
            wait_until(lambda: "HIGH: Storage fault at Supervisor" in titles(hook))
            assert httpx.post(f"{cloud.url}/api/login", json={"token": cloud.token}, trust_env=False).is_success
            assert held.sequence not in box.acked()

            disk.empty()
            wait_until(lambda: cloud.http.get("/healthz").is_success)
            box.send(topics.SERIES, held)
            wait_until(lambda: "Returned to normal: Storage fault at Supervisor" in titles(hook))
            assert titles(hook).count("HIGH: Storage fault at Supervisor") == 1


@pytest.mark.parametrize("page", [0, 1, -1])
def test_a_zeroed_page_of_the_series_gives_503_and_stops_the_heartbeat_but_no_alarm(tmp_path, mosquitto, page):
    with serving(Watcher) as watcher:
        heartbeat = {"url": f"http://127.0.0.1:{watcher.port}/alive", "every_s": 0.1}
        with Rig(tmp_path, mosquitto, heartbeat=heartbeat) as rig:
            box = rig.box()
            box.send(topics.SERIES, levels(0))
            assert wait_until(lambda: watcher.messages)[0] == "/alive"
            rig.stop()
            with (rig.config.state_dir / "series.db").open("r+b") as file:
                file.seek(4096 * page, 2 if page < 0 else 0)
                file.write(bytes(4096))
            rig.start()
            box.send(topics.EVENTS, [series("overvoltage", [NOW], active=[True])], wait=False)
            wait_until(lambda: len(rig.http.get("/api/alarms").json()) == 2)
            beats = len(watcher.messages)
            rig.app.state.vitals.beat()
            health = rig.http.get("/healthz")
            assert (health.status_code, health.json()["cause"][:9], len(watcher.messages)) == (503, "series.db", beats)
            assert {each["condition"] for each in rig.http.get("/api/alarms").json()} == {
                "overvoltage",
                "storage_fault",
            }


def refusal(done):
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    return done.stderr


def test_a_supervisor_refuses_a_damaged_database_in_one_line(tmp_path):
    shutil.copytree(FIXTURES / "supervisor", tmp_path / "state")
    with (tmp_path / "state/supervisor.db").open("r+b") as file:
        file.seek(3 * 4096)
        file.write(bytes(8 * 4096))
    (tmp_path / "supervisor.toml").write_text('state_dir = "state"\n[http]\nport = 0\n')
    assert "restore it from a backup" in refusal(wayside("supervisor", "--config", tmp_path / "supervisor.toml"))


@pytest.mark.parametrize("command", ["supervisor", "agent"])
def test_a_read_only_state_folder_is_refused_in_one_line(tmp_path, command):
    source = '[[source]]\nname = "s"\ndriver = "track-circuit-simulator"\nsignal = "track_circuit"\n'
    rest = f'box = "b1"\n{source}' if command == "agent" else "[http]\nport = 0\n"
    (tmp_path / "config.toml").write_text(f'state_dir = "state"\n{rest}')
    (tmp_path / "state").mkdir()
    script = 'mount -t tmpfs -o ro none "$0" && exec "$@"'
    isolated = ["unshare", "--user", "--map-root-user", "--mount", "--net", "sh", "-c", script, tmp_path / "state"]
    arguments = [*isolated, *WAYSIDE, command, "--config", tmp_path / "config.toml"]
    assert "read-only" in refusal(subprocess.run(arguments, capture_output=True, text=True, timeout=120)).lower()


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 2000 + "]" * 2000, "a = " + "{a=" * 2000 + "1" + "}" * 2000, "a." * 2000 + "a = 1"],
    ids=["lists", "tables", "keys"],
)
def test_toml_that_is_nested_too_deeply_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(InputError, match="nested more than"):
        read_toml(tmp_path / "deep.toml")
