"""Real agent and supervisor processes, for system tests and benchmarks."""

import os
from itertools import pairwise
from pathlib import Path

import httpx
import psutil
import tomli_w

from tests.commands import WAYSIDE
from tests.servers import Process, free_port, wait_until
from wayside_agent.status_socket import read_status

ROOT = Path(__file__).resolve().parents[1]


def ramp(*criteria, name="ramp", settings=None, **options):
    """A source whose sample n has the value n, at 1,000 Hz."""
    return {
        "name": name,
        "driver": "tests.agent.sensors:Ramp",
        "signal": "track_circuit",
        "settings": settings or {},
        "block_s": 0.1,
        "criterion": [one if isinstance(one, dict) else {"use": str(one)} for one in criteria],
        **options,
    }


class Box(Process):
    """`wayside agent`, reporting far more often than it does by default."""

    def __init__(self, folder, broker_url, sources, name="box-1", **config):
        folder.mkdir(parents=True, exist_ok=True)
        self.name, self.folder, self.state_dir, self.path = name, folder, folder / "state", folder / "agent.toml"
        self.config = {
            "box": name,
            **config,
            "broker": {"url": broker_url, **config.get("broker", {})},
            "uplink": {"flush_s": 0.5, "status_s": 5, "resend_s": 1, **config.get("uplink", {})},
            "source": sources,
        }
        # Only these packages are added, because released code may read whatever is on the path.
        modules = folder / "modules"
        modules.mkdir(exist_ok=True)
        for package in ("tests", "benchmarks"):
            if not (modules / package).exists():
                (modules / package).symlink_to(ROOT / package)
        env = {**os.environ, "PYTHONPATH": str(modules)}
        super().__init__([*WAYSIDE, "agent", "--config", self.path], folder / "agent.log", env)

    def start(self):
        self.path.write_text(tomli_w.dumps(self.config))
        return super().start()

    def is_ready(self):
        return self.status() is not None

    def status(self):
        return read_status(self.state_dir)

    def running(self, shadow=False):
        """The version of each criterion that is judging."""
        criteria = self.status().criteria
        return {one.name: one.version for one in criteria if one.state == "running" and one.shadow == shadow}

    def wait(self, timeout_s=200):
        """Its sources end by themselves, and it exits once all is stored."""
        assert self.process.wait(timeout_s) == 0, self.log.read_text()

    def children(self, module):
        """Its direct children that run this module."""
        return [child for child in psutil.Process(self.process.pid).children() if module in _command(child)]

    def processes(self):
        agent = psutil.Process(self.process.pid)
        return [agent, *agent.children(recursive=True)]

    def memory_mb(self, kind="Pss"):
        """Over all its processes. `Private` leaves out shared pages, whose share depends on what else is running."""
        return sum(
            int(line.split()[1]) * 1024 / 1e6
            for process in self.processes()
            for line in Path(f"/proc/{process.pid}/smaps_rollup").read_text().splitlines()
            if line.startswith("Pss:" if kind == "Pss" else "Private_Dirty:")
        )

    def footprint(self):
        """Its processes, their open descriptors, and its files."""
        processes = self.processes()
        files = [path for path in self.state_dir.rglob("*") if path.is_file()]
        return len(processes), sum(process.num_fds() for process in processes), len(files)

    def drivers(self):
        return self.children("driver_process")

    def workers(self):
        return [worker for zygote in self.children("zygote") for worker in zygote.children()]


class Cloud(Process):
    """`wayside supervisor`."""

    def __init__(self, folder, broker_url, influx_url=None, **config):
        folder.mkdir(parents=True, exist_ok=True)
        port = free_port()
        self.url, self.state_dir = f"http://127.0.0.1:{port}", folder / "state"
        config = {"state_dir": "state", "broker": {"url": broker_url}, "http": {"port": port}, **config}
        (folder / "supervisor.toml").write_text(
            tomli_w.dumps(config | ({"influx": {"url": influx_url}} if influx_url else {}))
        )
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        super().__init__([*WAYSIDE, "supervisor", "--config", folder / "supervisor.toml"], folder / "supervisor.log")

    def is_ready(self):
        try:
            self.http.get("/healthz")
        except httpx.TransportError:
            return False
        self.token = (self.state_dir / "admin.token").read_text().strip()
        self.http.headers["Authorization"] = f"Bearer {self.token}"
        return True

    @property
    def command_env(self):
        return {"WAYSIDE_TOKEN": self.token, "WAYSIDE_SUPERVISOR": self.url}

    def get(self, path, **parameters):
        return self.http.get(path, params=parameters).raise_for_status().json()

    def records(self, kind, **filters):
        """The stored records of a kind, oldest first, with their fields beside their tags."""
        return [{**one, **one["fields"]} for one in self.get("/api/series", kind=kind, limit=10_000, **filters)]

    def box(self, name):
        return next((box for box in self.get("/api/boxes") if box["name"] == name), None)

    def wait_for_box(self, name):
        return wait_until(lambda: (box := self.box(name)) and box["state"] == "online" and box, f"{name} to be online")


def accounted_for(judged, gaps):
    """Assert that these `judged` and `gap` records of one criterion and boot tile the samples, and give their end."""
    closed = [gap for gap in gaps if gap.get("end_sample") is not None]
    spans = sorted((span["first_sample"], span["end_sample"]) for span in (*judged, *closed))
    assert spans, "nothing was judged"
    seams = [(end, first) for (_, end), (first, _) in pairwise(spans) if end != first]
    assert not seams, f"samples were skipped or judged twice at {seams}"
    return spans[-1][1]


def _command(process):
    try:
        return " ".join(process.cmdline())
    except psutil.Error:
        return ""
