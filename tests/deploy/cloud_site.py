"""The folder that `wayside cloud init` writes, with its services run by its units' commands and filters."""

import getpass
import os
import re
import ssl
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta

import httpx

from tests.commands import wayside
from tests.deploy.units import filtered_as
from tests.servers import Process, free_port, is_listening, wait_until
from wayside.protocol import identity, identity_client
from wayside.protocol.broker import Broker
from wayside_supervisor.identity.authority import Authority


class Service(Process):
    def __init__(self, site, name):
        unit = site.folder / f"systemd/wayside-{name}.service"
        self.port = site.ports.get(name)
        command = re.search(r"^ExecStart=(.*)$", unit.read_text(), re.MULTILINE)[1].split()
        super().__init__(filtered_as(unit) + command, site.folder.parent / f"{name}.log")

    def is_ready(self):
        return self.port is None or is_listening(self.port)


class CloudSite:
    def __init__(self, folder, *options):
        self.folder, self.options = folder / "cloud", options
        self.ports = {name: free_port() for name in ("broker", "supervisor", "grafana", "influxdb", "influxdb-backup")}
        self.url = f"https://localhost:{self.ports['supervisor']}"
        self.influx_url = f"http://127.0.0.1:{self.ports['influxdb']}"
        self.config = self.folder / "supervisor/supervisor.toml"
        self.ca_file = self.folder / "authority.crt"
        self.printed = self.init()
        self.services = {name: Service(self, name) for name in ("influxdb", "broker", "supervisor")}

    def init(self):
        ports = [f"--{name}-port={port}" for name, port in self.ports.items()]
        where = ["--host=localhost", "--listen=127.0.0.1", f"--user={getpass.getuser()}"]
        done = wayside("cloud", "init", self.folder, *where, *ports, *self.options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def __enter__(self):
        with ExitStack() as stack:
            stack.enter_context(self.services["influxdb"])
            done = wayside("cloud", "prepare", self.folder)
            assert done.returncode == 0, done.stderr
            stack.enter_context(self.services["broker"])
            stack.enter_context(self.services["supervisor"])
            trust = ssl.create_default_context(cafile=self.ca_file)
            self.http = stack.enter_context(httpx.Client(base_url=self.url, verify=trust, timeout=120, trust_env=False))
            self.http.get("/healthz")
            self.token = (self.folder / "supervisor/state/admin.token").read_text().strip()
            self.http.headers["Authorization"] = f"Bearer {self.token}"
            self.env = {
                "WAYSIDE_SUPERVISOR": self.url,
                "WAYSIDE_TOKEN": self.token,
                "WAYSIDE_CA_FILE": str(self.ca_file),
            }
            wait_until(lambda: "connected to the broker" in self.services["supervisor"].log.read_text())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def get(self, path, **parameters):
        return self.http.get(path, params=parameters).raise_for_status().json()

    def invite(self, box):
        return self.http.post("/api/identity/tokens", json={"box": box}).raise_for_status().json()["token"]

    def enrol(self, box):
        """Broker settings for a newly enrolled box."""
        key, token = identity.new_key(), identity.Token.parse(self.invite(box))
        authority = identity_client.fetch_authority(self.url, token)
        pem = identity_client.enrol(self.url, authority, token, key).certificate.encode()
        return self._settings(box, key, pem)

    def aged(self, box, days_left):
        """Broker settings for a box whose year-long certificate has this long left."""
        key, end = identity.new_key(), datetime.now(UTC) + timedelta(days=days_left)
        authority = Authority(self.folder / "supervisor/state/authority")
        certificate = authority.sign_client(box, key.public_key(), end - timedelta(days=365), end)
        return self._settings(box, key, identity.certificate_pem(certificate))

    def _settings(self, box, key, pem):
        stem = self.folder.parent / f"{box}-{os.urandom(4).hex()}"
        files = {"cert_file": stem.with_suffix(".crt"), "key_file": stem.with_suffix(".key")}
        files["cert_file"].write_bytes(pem)
        files["key_file"].touch(mode=0o600)
        files["key_file"].write_bytes(identity.key_pem(key))
        return Broker(url=f"mqtts://localhost:{self.ports['broker']}", ca_file=self.ca_file, **files)


class Connection:
    """One MQTT connection, driven by the test's own thread, and never made again once it is lost."""

    def __init__(self, broker, client_id, will=None):
        self.messages, self._answers, self.is_open = [], {}, False
        self.client = client = broker.client(client_id)
        client.on_connect = lambda _c, _d, _f, reason, _p: self._answers.update(connect=str(reason))
        client.on_publish = lambda _c, _d, number, reason, _p: self._answers.update({number: str(reason)})
        client.on_subscribe = lambda _c, _d, number, reasons, _p: self._answers.update({number: str(reasons[0])})
        client.on_message = lambda _c, _d, message: self.messages.append((message.topic, message.payload))
        if will:
            client.will_set(*will)
        with suppress(OSError):
            client.connect(broker.host, broker.port)
            self.is_open = True
        self.accepted = self._answer("connect") == "Success"

    def publish(self, topic, payload=b"x"):
        """The broker's answer, or None if the connection is lost."""
        return self._answer(self.client.publish(topic, payload, qos=1).mid)

    def subscribe(self, topic):
        return self._answer(self.client.subscribe(topic)[1])

    def read_until(self, condition):
        def step():
            self.is_open = self.is_open and not self.client.loop(0.02)
            return condition() or not self.is_open

        wait_until(step, "the broker", every_s=0)

    def _answer(self, key):
        self.read_until(lambda: key in self._answers)
        return self._answers.get(key)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """Drop it with no farewell, so that any will is sent."""
        if connection := self.client.socket():
            connection.close()


def is_accepted(broker):
    with Connection(broker, "probe") as connection:
        return connection.accepted
