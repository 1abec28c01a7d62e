"""Boxes behind a firewall that lets only one port out, or only a proxy: real HAProxy, Tinyproxy and Mosquitto."""

import random
import subprocess
import tomllib

import pytest

from tests.agent.samples import write_ticker
from tests.boxes import Box, Cloud, ramp
from tests.commands import WAYSIDE, wayside
from tests.deploy.cloud_site import CloudSite, Service, is_accepted
from tests.deploy.units import exposure_of, faults_in
from tests.releases import TRUSTED, push, signed_ticker
from tests.servers import Mosquitto, Process, free_port, is_listening, wait_until
from wayside import InputError
from wayside.protocol.broker import Broker
from wayside.settings import validate


class Proxy(Process):
    """It asks for a password, and connects to one port only."""

    def __init__(self, folder, only_port):
        self.port = free_port()
        self.url = f"http://site:pass-word@127.0.0.1:{self.port}"
        config = folder / "tinyproxy.conf"
        config.write_text(
            f"Port {self.port}\nListen 127.0.0.1\nTimeout 600\nConnectPort {only_port}\nBasicAuth site pass-word\n"
        )
        super().__init__(["tinyproxy", "-d", "-c", config], folder / "tinyproxy.log")

    def is_ready(self):
        return is_listening(self.port)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    port = free_port()
    with CloudSite(tmp_path_factory.mktemp("site"), f"--single-port={port}") as site:
        site.ports["gate"] = port
        with Service(site, "gate"):
            yield site


def test_a_box_enrols_delivers_and_updates_through_a_proxy_that_allows_one_port(site, tmp_path):
    port = site.ports["gate"]
    box = Box(tmp_path / "box", "mqtt://127.0.0.1:1", [ramp(write_ticker(tmp_path))], trusted_keys=TRUSTED)
    with box:
        assert box.stop() == 0
    invited = wayside("identity", "token", "km-12", env=site.env | {"WAYSIDE_SUPERVISOR": f"https://localhost:{port}"})
    assert f"--supervisor https://localhost:{port}" in invited.stderr
    with Proxy(tmp_path, port) as proxy:

        def enrol(url):
            command = [*WAYSIDE, "enrol", "--supervisor", url, "--config", box.path, "--proxy", proxy.url]
            env = {name: value for name, value in box.env.items() if name.lower() != "no_proxy"}
            return subprocess.run(command, input=invited.stdout, capture_output=True, text=True, env=env)

        assert "403" in enrol(site.url).stderr
        assert enrol(f"https://localhost:{port}").returncode == 0
        box.config = tomllib.loads(box.path.read_text())
        with box:
            wait_until(lambda: site.get("/api/series", box="km-12", kind="tick"), "records")
            push(site, signed_ticker("2.0.0"))
            wait_until(lambda: box.running() == {"ticker": "2.0.0"}, "the release")
            proxy.kill()
            wait_until(lambda: "the proxy 127.0.0.1" in " ".join(box.status().warnings), "the cause")
            report = wayside("doctor", "--config", box.path).stdout
    assert "Check broker.proxy" in report and "pass-word" not in report + box.log.read_text()


def test_on_the_single_port_each_box_still_needs_its_own_certificate(site, tmp_path):
    url = f"mqtts://localhost:{site.ports['gate']}"
    own = site.enrol("km-13").model_copy(update={"url": url})
    assert is_accepted(own) and not is_accepted(Broker(url=url, ca_file=site.ca_file))
    site.http.post("/api/identity/boxes/km-13/revoke").raise_for_status()
    wait_until(lambda: not is_accepted(own), "the revocation")
    unit = site.folder / "systemd/wayside-gate.service"
    assert faults_in(unit, tmp_path) == "" and exposure_of(unit) <= 3.0


def test_box_and_supervisor_speak_websockets(site, tmp_path):
    port, files = free_port(), site.folder / "broker"
    listener = (
        f"allow_anonymous true\nlistener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4\n"
        f"certfile {files}/server.crt\nkeyfile {files}/server.key\n"
    )
    broker = {"url": f"wss://127.0.0.1:{port}/mqtt", "ca_file": str(site.ca_file)}
    with (
        Mosquitto(tmp_path / "broker", listener),
        Proxy(tmp_path, port) as proxy,
        Cloud(tmp_path / "cloud", "", broker=broker) as cloud,
        Box(tmp_path / "box", "", [ramp()], broker=broker | {"proxy": proxy.url}, trusted_keys=TRUSTED),
    ):
        cloud.wait_for_box("box-1")
        push(cloud, signed_ticker("1.0.0", top=f"# {random.Random(1).randbytes(100_000).hex()}"))
        wait_until(lambda: cloud.records("tick"), "the release's records")


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"url": "ws://broker.invalid"}, "is not loopback"),
        ({"proxy": "proxy.invalid:3128"}, "proxy must look like"),
        ({"proxy": "http://site:se/cret@proxy.invalid:3128"}, "write / as %2F"),
    ],
)
def test_a_bad_way_to_the_broker_is_named_without_its_password(values, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        validate(Broker, values, "box.toml")
    assert "cret" not in str(refusal.value)
