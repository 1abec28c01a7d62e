"""`wayside supervisor`, `boxes`, `events` and `users`."""

import csv
import json
import time
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from tests.boxes import Cloud
from tests.commands import WAYSIDE, wayside
from tests.servers import Process, free_port, wait_until
from tests.supervisor.rig import Rig, series
from wayside.errors import InputError, WaysideError
from wayside.protocol import identity, topics, wire
from wayside.protocol.client import Client
from wayside_supervisor.commands import boxes, events, users
from wayside_supervisor.identity.authority import Authority

NOW = time.time_ns()
TRICK = "=cmd()\x1b[2J\n[red]"


@pytest.fixture
def rig(tmp_path, mosquitto):
    with Rig(tmp_path, mosquitto) as rig:
        yield rig


def run(rig, command, *arguments, input=None):
    return CliRunner().invoke(command.app, arguments, input, rig.env, catch_exceptions=False)


def test_boxes_shows_what_needs_attention_as_text(rig):
    assert "No box" in run(rig, boxes).stderr
    box = rig.box()
    failed = wire.CriterionStatus(name="peak", version="1.0", source="rail", state="failed", cause="out of memory")
    box.status(criteria=[failed], warnings=[TRICK], software=TRICK)
    for value in (1.0, "high"):
        box.send(topics.SERIES, [series("level", [NOW], criterion="peak", v=[value])])

    _, line = run(rig, boxes).stdout.splitlines()
    assert line.split()[:2] == ["b1", "online"]
    assert line.endswith(r"peak failed: out of memory; =cmd()\x1b[2J\n[red]; 1 records set aside")
    assert "peak ×1: field 'v' of 'level' is of type number, but text was sent" in run(rig, boxes, "b1").stdout
    [row] = csv.DictReader(run(rig, boxes, "--format", "csv").stdout.splitlines(keepends=True))
    assert row["software"] == "'" + TRICK
    assert json.loads(run(rig, boxes, "--format", "jsonl").stdout)["status"]["warnings"] == [TRICK]
    for name in ("b2", "..", "a?b"):
        with pytest.raises(InputError, match="there is no box"):
            run(rig, boxes, name)


def test_events_filters_and_says_when_there_are_more(rig):
    box = rig.box()
    for hours in (3, 2, 1):
        box.event("passage", time_ns=NOW - hours * 3600 * 10**9, channel=hours, hours=hours)
    box.event("passage", shadow=True, hours=0)
    box.send(topics.SERIES, [series("level", [1_790_000_000 * 10**9], hours=[9.0])])

    def hours(*arguments):
        return [
            json.loads(line)["hours"] for line in run(rig, events, "--format=jsonl", *arguments).stdout.splitlines()
        ]

    assert (hours(), hours("--limit=2"), hours("--shadow"), hours("--channel=2")) == ([3, 2, 1], [2, 1], [0], [2])
    assert hours("--since=150m", "--until=1.5h") == [2]
    assert hours("--series", "--kind=level", "--since=2026-09-21T16:13:20+02:00", "--until=2026-09-21T14:13:21") == [9]
    assert "newest 2" in run(rig, events, "--limit=2").stderr
    assert run(rig, events).stdout.splitlines()[-1].split()[1:] == ["b1", "rail", "1", "probe", "passage", "hours=1"]
    with pytest.raises(InputError, match="--since 'tuesday'"):
        run(rig, events, "--since=tuesday")


def test_events_follows_across_a_restart(rig, tmp_path):
    box, log = rig.box(), tmp_path / "follow.log"
    box.event("passage", number=1)
    with Process([*WAYSIDE, "events", "--follow"], log, {**rig.env, "PATH": "/usr/bin:/bin"}):
        wait_until(lambda: "number=1" in log.read_text())
        rig.stop()
        wait_until(lambda: "Trying again" in log.read_text())
        rig.start()
        box.event("passage", number=2)
        wait_until(lambda: "number=2" in log.read_text())
    assert log.read_text().count("number=") == 2


def test_users_are_added_changed_and_recovered(rig, tmp_path):
    token = run(rig, users, "add", "zoë@rail", "--role", "operator").stdout.strip()
    run(rig, users, "password", "zoë@rail", input="\ufeffa long password\r\n")
    run(rig, users, "role", "zoë@rail", "viewer")
    assert Client(rig.url, token).get("/api/session")["role"] == "viewer"
    assert rig.supervisor.users.by_password("zoë@rail", "a long password")
    assert run(rig, users, "list").stdout.splitlines()[2].split() == ["zoë@rail", "viewer", "set", "1"]
    with pytest.raises(InputError, match="at least 10"):
        run(rig, users, "add", "bo", "--password", input="short\n")
    with pytest.raises(InputError, match="Did you mean 'admin'"):
        run(rig, users, "remove", "admn")

    run(rig, users, "revoke", "admin")
    with pytest.raises(InputError, match="WAYSIDE_TOKEN"):
        run(rig, users, "list")
    (tmp_path / "s.toml").write_text('state_dir = "supervisor"')
    rig.env["WAYSIDE_TOKEN"] = run(rig, users, "recover", "admin", "--config", str(tmp_path / "s.toml")).stdout
    run(rig, users, "remove", "zoë@rail")
    assert run(rig, users, "link").stdout.startswith(f"{rig.url}/login?code=")


def test_the_client_names_the_cause():
    with pytest.raises(InputError, match="not loopback"):
        Client("http://cloud.example", "token")
    with pytest.raises(InputError, match="must look like"):
        Client("localhost:8470", "token")
    with pytest.raises(WaysideError, match="no answer"):
        Client(f"http://127.0.0.1:{free_port()}", "token").get("/api/boxes")


def test_the_supervisor_serves_with_no_broker_or_influxdb_and_stops_cleanly(tmp_path):
    with Cloud(tmp_path, f"mqtt://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}") as cloud:
        assert cloud.http.get("/healthz").json() == {"broker": False, "store": False}
        second = wayside("supervisor", "--config", tmp_path / "supervisor.toml")
        assert (second.returncode, "cannot listen" in second.stderr) == (2, True)
        assert cloud.stop() == 0
    log = cloud.log.read_text()
    assert "does not answer" in log and "cannot be reached" in log
    assert "Traceback" not in log and cloud.token not in log


def test_two_supervisors_cannot_share_a_state_folder(rig, tmp_path, mosquitto):
    with pytest.raises(InputError, match="another supervisor"):
        Rig(tmp_path, mosquitto).start()


def test_https_needs_a_trusted_certificate_and_marks_the_cookie_secure(tmp_path, mosquitto, monkeypatch):
    files = {"cert_file": tmp_path / "cert.pem", "key_file": tmp_path / "key.pem"}
    with pytest.raises(InputError, match=r"http\.cert_file"):
        Rig(tmp_path, mosquitto, http=files).start()
    authority, key = Authority.open_or_create(tmp_path, datetime.now(UTC)), identity.new_key()
    certificate = authority.sign_server("supervisor", key.public_key(), ["127.0.0.1"])
    files["cert_file"].write_bytes(identity.certificate_pem(certificate))
    files["key_file"].write_bytes(identity.key_pem(key))
    with Rig(tmp_path, mosquitto, http=files) as rig:
        with pytest.raises(WaysideError, match="WAYSIDE_CA_FILE"):
            Client(rig.url, rig.token).get("/api/boxes")
        monkeypatch.setenv("WAYSIDE_CA_FILE", str(tmp_path / "authority.crt"))
        assert Client(rig.url, rig.token).get("/api/boxes") == []
        assert "; Secure" in rig.client().post("/api/login", json={"token": rig.token}).headers["set-cookie"]
