"""One folder that holds the whole cloud side: config, certificates, secrets and data, for compose or for systemd.

The containers use the host's network and see their folders at the host's paths, so both ways share every file.
"""

import ipaddress
import os
import pwd
import re
import secrets
import sys
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import tomlkit

from wayside import InputError, __version__
from wayside.protocol import identity
from wayside.protocol.topics import ROOT
from wayside.protocol.wire import MAX_MESSAGE_BYTES
from wayside.settings import read_text
from wayside_dashboards.provisioning import provision
from wayside_deploy import software
from wayside_deploy.files import editing, put, render
from wayside_supervisor import config
from wayside_supervisor.identity import revocation_list
from wayside_supervisor.identity.authority import FOLDER, Authority

CONFIG = "supervisor/supervisor.toml"
GRAFANA_SECRETS = "grafana/grafana.env"

_UNITS = ("broker", "influxdb", "prepare", "grafana")
_PARTS = ("supervisor", "broker", "revoked", "influxdb", "grafana")
_HOST_NAME = r"([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)*[a-z0-9]([a-z0-9-]*[a-z0-9])?"


@dataclass(frozen=True)
class Ports:
    broker: int
    supervisor: int
    grafana: int
    influxdb: int
    influxdb_backup: int


@dataclass(frozen=True)
class Site:
    folder: Path
    host: str
    """The name or address by which boxes and browsers reach this machine."""
    listen: str
    ports: Ports
    user: pwd.struct_passwd
    ingesters: int = 0
    single_port: int | None = None
    """A port that serves both HTTPS and MQTT, for boxes behind a firewall."""

    def __post_init__(self) -> None:
        if not _is_address(self.host) and not re.fullmatch(_HOST_NAME, self.host):
            raise InputError("--host is a DNS name or an IP address, with no scheme and no port")
        if not _is_address(self.listen):
            raise InputError("--listen is an IP address")
        if len({*vars(self.ports).values(), self.single_port}) <= len(vars(self.ports)):
            raise InputError("two services cannot share a port")

    def url(self, scheme: str, port: int, host: str | None = None) -> str:
        host = host or self.host
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"

    def write(self) -> None:
        """It can be repeated: secrets, data, the authority and edits to the supervisor's config are kept."""
        for part in _PARTS:
            (self.folder / part).mkdir(mode=0o700, parents=True, exist_ok=True)
        self._write_supervisor_configs()
        self._write_certificates()
        self._write_grafana()
        self._write_services()
        if os.geteuid() == 0:
            for part in _PARTS:
                for path in (self.folder / part, *(self.folder / part).rglob("*")):
                    os.chown(path, self.user.pw_uid, self.user.pw_gid, follow_symlinks=False)

    @property
    def _processes(self) -> list[str]:
        return ["supervisor", *(f"ingest-{number}" for number in range(1, self.ingesters + 1))]

    @property
    def _near(self) -> str:
        """Where a program on this machine finds the services."""
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.listen, self.listen)

    def _write_supervisor_configs(self) -> None:
        main = self.folder / CONFIG
        if not main.exists():
            put(main, render("supervisor.toml", password=secrets.token_hex(24)), 0o600)
        with editing(main) as document:
            sections: dict[str, dict[str, object]] = {
                "broker": {"url": self.url("mqtts", self.ports.broker, self._near)},
                "influx": {"url": self.url("http", self.ports.influxdb, "127.0.0.1")},
                "identity": {"broker_url": self.url("mqtts", self.single_port or self.ports.broker)},
                "http": {
                    "host": self.listen,
                    "port": self.ports.supervisor,
                    "public_url": self.url("https", self.single_port or self.ports.supervisor),
                },
            }
            for name, values in sections.items():
                document.setdefault(name, tomlkit.table()).update(values)
            if self.ingesters:
                # Mosquitto lets any client join a group whose name it knows, and then drops that client's share.
                document.setdefault("share_group", f"ingest-{secrets.token_hex(16)}")
        kept = document.unwrap()
        for name in self._processes[1:]:
            shared: dict[str, object] = {
                key: kept[key] for key in ("share_group", "influx", "retention", "limits") if key in kept
            }
            broker = {**kept["broker"], "cert_file": f"{name}.crt", "key_file": f"{name}.key"}
            ingest: dict[str, object] = {"name": name, "ingest_only": True, **shared, "broker": broker}
            put(main.with_name(f"{name}.toml"), tomlkit.dumps(ingest), 0o600)

    def _write_certificates(self) -> None:
        now = datetime.now(UTC)
        settings = config.load(self.folder / CONFIG)
        authority = Authority.open_or_create(settings.state_dir / FOLDER, now)
        for part in (".", "broker", "supervisor"):
            put(self.folder / part / "authority.crt", identity.certificate_pem(authority.certificate))
        hosts = list(dict.fromkeys((self.host, self._near, "localhost", "127.0.0.1")))
        for part in ("broker", "supervisor", "grafana"):
            key = _key_at(self.folder / part / "server.key")
            certificate = authority.sign_server(f"Wayside {part}", key.public_key(), hosts)
            put(self.folder / part / "server.crt", identity.certificate_pem(certificate))
        for name in self._processes:
            key = _key_at(self.folder / "supervisor" / f"{name}.key")
            start = authority.certificate.not_valid_before_utc
            certificate = authority.sign_client(_service(name), key.public_key(), start, authority.end)
            put(self.folder / "supervisor" / f"{name}.crt", identity.certificate_pem(certificate))
        revoked = self.folder / "revoked/revoked.crl"
        if revocation_list.read(revoked, authority) is None:
            revocation_list.refresh(revoked, authority, {}, now)

    def _write_grafana(self) -> None:
        path = self.folder / GRAFANA_SECRETS
        names = ("GF_SECURITY_ADMIN_PASSWORD", "GF_SECURITY_SECRET_KEY", "WAYSIDE_INFLUX_PASSWORD")
        values = {name: secrets.token_hex(24) for name in names} | (read_environment(path) if path.exists() else {})
        values |= parse_environment(render("grafana.env", **self._values))
        put(path, "".join(f"{name}={value}\n" for name, value in values.items()), 0o600)
        (path.parent / "data").mkdir(exist_ok=True)
        database = settings.influx.database if (settings := config.load(self.folder / CONFIG)).influx else "wayside"
        provision(path.parent / "provisioning", self.url("https", self.ports.supervisor), database)

    def _write_services(self) -> None:
        wheel = software.write_wheel(self.folder / "image")
        put(self.folder / "image/constraints.txt", software.pins())
        grants = "".join(f"\nuser {_service(name)}\ntopic readwrite {ROOT}/#\n" for name in self._processes)
        ingesters = "".join(render("compose-ingest.yaml", name=name, **self._values) for name in self._processes[1:])
        values = {**self._values, "wheel": wheel.name, "grants": grants, "ingesters": ingesters}
        values["gate"] = render("compose-gate.yaml", **values) if self.single_port else ""
        for path in ("broker/mosquitto.conf", "broker/run-broker.sh", "influxdb/influxdb.conf", "image/Dockerfile"):
            put(self.folder / path, render(Path(path).name, **values))
        put(self.folder / "broker/acl", render("acl", **values), 0o600)
        put(self.folder / "compose.yaml", render("compose.yaml", **values))
        units = {name: name for name in _UNITS} | dict.fromkeys(self._processes, "supervisor")
        if self.single_port:
            put(self.folder / "gate/haproxy.cfg", render("haproxy.cfg", **values))
            (self.folder / "gate").chmod(0o755)
            units["gate"] = "gate"
        for name, kind in units.items():
            unit = render(f"wayside-{kind}.service", process=name, **values)
            put(self.folder / f"systemd/wayside-{name}.service", unit)

    @property
    def _values(self) -> dict[str, object]:
        return {
            **{f"{name}_port": port for name, port in vars(self.ports).items()},
            "folder": self.folder,
            "listen": self.listen,
            "near": self._near,
            "single_port": self.single_port,
            "user": self.user.pw_name,
            "uid": self.user.pw_uid,
            "gid": self.user.pw_gid,
            "python": sys.executable,
            "version": __version__,
            "root": ROOT,
            "most_packet_bytes": MAX_MESSAGE_BYTES + 4096,
            "grafana_url": self.url("https", self.ports.grafana),
        }


def read_environment(path: Path) -> dict[str, str]:
    return parse_environment(read_text(path))


def parse_environment(text: str) -> dict[str, str]:
    return dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))


def _service(name: str) -> str:
    """No box's name has a colon, so no box can be enrolled as a service."""
    return f"service:{name}"


def _key_at(path: Path) -> identity.Key:
    if not path.exists():
        put(path, identity.key_pem(identity.new_key()), 0o600)
    return identity.read_key(path)


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return "%" not in text
