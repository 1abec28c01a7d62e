"""Real Mosquitto and InfluxDB on loopback, for tests and benchmarks."""

import secrets
import shutil
import socket
import subprocess
import time

import httpx
import pytest


def free_port():
    """A port below the ephemeral range, so that no outgoing connection takes it while its server restarts."""
    while True:
        port = 15000 + secrets.randbelow(15000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def wait_until(condition, what="the condition", timeout_s=60, every_s=0.05):
    """The condition's first true value. The timeout only ends a hang: no test measures speed."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(every_s)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A program that can be killed and started again, and that dies with the thread that started it."""

    def __init__(self, command, log, env=None):
        self.command, self.log, self.env = [str(part) for part in command], log, env
        self.process = None

    def is_ready(self):
        return True

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *self.command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.env,
            )
        wait_until(lambda: self.process.poll() is not None or self.is_ready(), f"{self.command[0]} to start")
        assert self.process.poll() is None, self.log.read_text()
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def stop(self):
        """Ask it to end, and give its exit code."""
        self.process.terminate()
        return self.process.wait(60)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Process):
    def __init__(self, folder, config="allow_anonymous true\n"):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        path = folder / "mosquitto.conf"
        # Started by root, it would change user: that loses access to the test's files, and the death signal.
        path.write_text(f"user root\nset_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{config}")
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        super().__init__([program, "-c", path], folder / "mosquitto.log")

    def is_ready(self):
        return is_listening(self.port)


class InfluxDB(Process):
    def __init__(self, folder, http=""):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        path = folder / "influxdb.conf"
        path.write_text(
            f'reporting-disabled = true\nreporting-enabled = false\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n'
            f'[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\nquery-log-enabled = false\n'
            "[monitor]\nstore-enabled = false\n"
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n{http}'
        )
        super().__init__(["influxd", "run", "-config", path], folder / "influxdb.log")

    def is_ready(self):
        try:
            return self._http.get("/ping").status_code == 204
        except httpx.TransportError:
            return False

    def query(self, text, database="wayside"):
        """Rows as dicts, with times in nanoseconds. A database that does not exist yet has none."""
        reply = self._http.post("/query", data={"q": text, "db": database, "epoch": "ns"}).json()
        result = reply["results"][0] if "results" in reply else reply
        if "database not found" in result.get("error", ""):
            return []
        assert "error" not in result, result["error"]
        return [
            {**series.get("tags", {}), **dict(zip(series["columns"], row, strict=True))}
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def influxdb(tmp_path):
    with InfluxDB(tmp_path / "influxdb") as server:
        yield server
