"""The generated cloud side, on real Mosquitto with mutual TLS and real InfluxDB with passwords."""

import socket
import ssl
import subprocess
import time
import tomllib

import httpx
import pytest
import tomli_w

from tests.agent.samples import write_ticker
from tests.boxes import Box, accounted_for, ramp
from tests.commands import WAYSIDE, wayside
from tests.deploy.cloud_site import CloudSite, Connection, Service, is_accepted
from tests.servers import wait_until
from tests.supervisor.rig import series
from wayside.protocol import identity, topics, wire
from wayside.protocol.broker import Broker
from wayside_deploy.cloud.site import read_environment
from wayside_supervisor.config import load


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with CloudSite(tmp_path_factory.mktemp("site"), "--ingesters=1") as site:
        yield site


@pytest.fixture
def watcher(site):
    """A second service's connection, which may read and write everything."""
    with Connection(load(site.config.with_name("ingest-1.toml")).broker, "watcher") as connection:
        connection.subscribe("wayside/#")
        yield connection


def event(sequence, kind="knock"):
    table = series(kind, [time.time_ns()], number=[float(sequence)])
    return wire.encode(wire.Batch(boot="0" * 16, sequence=sequence, start_ns=0, clock="synced", series=[table]))


def enrol(site, box, token):
    command = [*WAYSIDE, "enrol", "--supervisor", site.url, "--config", box.path]
    return subprocess.run(command, input=token, capture_output=True, text=True)


def box_with(site, tmp_path, name, broker):
    settings = broker.model_dump(mode="json", exclude_defaults=True)
    return Box(
        tmp_path / "box", broker.url, [ramp(write_ticker(tmp_path))], name, broker=settings, renewal_url=site.url
    )


def test_a_box_enrols_with_a_token_delivers_and_passes_the_doctor(site, tmp_path):
    with Box(tmp_path / "box", "mqtt://127.0.0.1:1", [ramp(write_ticker(tmp_path))], "unnamed") as box:
        assert box.stop() == 0
    box.path.write_text("# cabinet 12\n" + box.path.read_text())
    invited = wayside("identity", "token", "km-12", env=site.env)
    assert f"wayside enrol --supervisor {site.url}" in invited.stderr
    done = enrol(site, box, invited.stdout)
    assert done.returncode == 0, done.stderr
    assert box.path.read_text().startswith("# cabinet 12\n")
    assert "the token has been used" in enrol(site, box, invited.stdout).stderr
    assert "accepts this box" in wayside("doctor", "--config", box.path).stdout

    box.config = tomllib.loads(box.path.read_text())
    with box:
        wait_until(lambda: site.get("/api/series", box="km-12", kind="judged"), "records under the new name")
        report = wayside("doctor", "--config", box.path)
        assert (report.returncode, "the supervisor answers it" in report.stdout) == (0, True), report.stdout
        assert box.status().health["certificate_days"] == pytest.approx(365, abs=0.2)
    assert ["km-12", "valid"] in [
        line.split()[:2] for line in wayside("identity", "list", env=site.env).stdout.split("\n")
    ]
    assert wayside("identity", "authority", env=site.env).stdout == site.ca_file.read_text()

    key_file = box.state_dir / "identity/box.key"
    assert key_file.stat().st_mode & 0o077 == 0
    secrets = [key_file.read_text().splitlines()[1], invited.stdout.strip().partition("-")[2]]
    kept = b"".join(path.read_bytes() for path in site.folder.glob("supervisor/state/*.db*"))
    logged = "".join(path.read_text() for path in (box.log, *site.folder.parent.glob("*.log")))
    assert not any(secret.encode() in kept for secret in secrets)
    secrets += [site.token, load(site.config).influx.password.get_secret_value()]
    secrets += [read_environment(site.folder / "grafana/grafana.env")["WAYSIDE_INFLUX_PASSWORD"]]
    assert not any(secret in logged + site.printed + done.stdout for secret in secrets)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_box_cannot_write_as_another(site, watcher, protocol):
    forbidden = [topics.up("victim", "events"), topics.down("victim", "ack"), topics.down("liar", "ack")]
    forbidden += [topics.HELLO, "wayside/cloud/revoked"]
    settings = site.enrol("liar").model_copy(update={"protocol": protocol, "username": "victim"})
    with Connection(settings, "victim", will=(topics.up("victim", "status"), b"forged")) as liar:
        answers = {liar.publish(topic, b"forged") for topic in forbidden}
        assert answers == {"Not authorized" if protocol == "5" else "Success"}
    with Connection(settings, "liar") as liar:
        liar.publish(topics.up("liar", "note"), b"own")
    watcher.read_until(lambda: (topics.up("liar", "note"), b"own") in watcher.messages)
    assert watcher.is_open
    assert [topic for topic, payload in watcher.messages if payload == b"forged"] == []


def test_a_box_cannot_read_as_another(site, watcher):
    with Connection(site.enrol("spy"), "spy") as spy:
        for pattern in ("#", "$SYS/#", topics.down("victim", "+"), "$share/spies/wayside/up/+/note"):
            spy.subscribe(pattern)
        for topic in (topics.down("victim", "ack"), topics.up("victim", "note"), "wayside/cloud/note"):
            assert watcher.publish(topic) == "Success"
        watcher.publish(topics.down("spy", "ack"))
        spy.read_until(lambda: (topics.down("spy", "ack"), b"x") in spy.messages)
    assert {topic for topic, _ in spy.messages} - {topics.HELLO} == {topics.down("spy", "ack")}


def test_a_box_cannot_guess_its_way_into_a_share_of_the_ingest_s_messages(site):
    assert len(load(site.config).share_group) > 32
    with Connection(site.enrol("sponge"), "sponge") as sponge, Connection(site.enrol("sender"), "sender") as sender:
        sponge.subscribe("$share/ingest/wayside/up/+/series")
        for sequence in range(6):
            sender.publish(topics.up("sender", topics.SERIES), event(sequence, "drip"))
        wait_until(lambda: len(site.get("/api/series", box="sender", kind="drip")) == 6, "all six")


def test_a_box_cannot_take_another_s_client_id(site, watcher):
    thief, log = site.enrol("supervisor"), site.services["broker"].log
    before = log.read_text().count("service:supervisor")
    with Connection(site.enrol("owner"), "owner") as owner:
        for taken in ("owner", "watcher", "service:ingest-1", "supervisor", "service:supervisor"):
            with Connection(thief, taken) as connection:
                assert connection.accepted
                assert connection.publish(topics.down("owner", "ack")) == "Not authorized"
        assert owner.publish(topics.up("owner", "note")) == watcher.publish("wayside/cloud/note") == "Success"
    assert log.read_text().count("service:supervisor") == before


def test_the_broker_takes_only_this_authority_s_current_certificates(site, tmp_path):
    good = site.enrol("member")
    foreign = CloudSite(tmp_path).aged("member", 100)
    assert is_accepted(good)
    assert not is_accepted(Broker(url=good.url, ca_file=good.ca_file, username="member"))
    assert not is_accepted(Broker(url=good.url.replace("mqtts", "mqtt")))
    assert not is_accepted(foreign.model_copy(update={"url": good.url, "ca_file": good.ca_file}))
    assert not is_accepted(site.aged("member", -1))


def test_a_box_s_certificate_cannot_serve_as_the_broker_s(site):
    impostor = site.enrol("localhost")
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(impostor.cert_file, impostor.key_file)
    near, far = socket.socketpair()
    near.setblocking(False), far.setblocking(False)
    trust = ssl.create_default_context(cafile=site.ca_file)
    with (
        trust.wrap_socket(near, server_hostname="localhost", do_handshake_on_connect=False) as client,
        server.wrap_socket(far, server_side=True, do_handshake_on_connect=False) as served,
    ):
        for end in (client, served):
            with pytest.raises(ssl.SSLWantReadError):
                end.do_handshake()
        with pytest.raises(ssl.SSLCertVerificationError, match="purpose"):
            client.do_handshake()


def test_a_revoked_box_is_ignored_on_its_open_connection_and_cannot_make_another(site):
    stolen, second, bystander = site.enrol("stolen"), site.enrol("second"), site.enrol("bystander")
    with Connection(stolen, "stolen") as connection:
        connection.publish(topics.up("stolen", topics.EVENTS), event(1))
        wait_until(lambda: site.get("/api/events", box="stolen"))
        assert wayside("identity", "revoke", "stolen", env=site.env).returncode == 0
        assert connection.publish(topics.up("stolen", topics.EVENTS), event(2)) == "Success"
        wait_until(lambda: site.get("/api/boxes/stolen")["counts"].get("ignored"), "the message to be dropped")
    assert [record["fields"]["number"] for record in site.get("/api/events", box="stolen")] == [1]
    wait_until(lambda: not is_accepted(stolen), "the broker to reload", every_s=0.2)
    site.http.post("/api/boxes/second/revoke").raise_for_status()
    wait_until(lambda: not is_accepted(second), "the broker to reload again", every_s=0.2)
    assert is_accepted(bystander)

    site.http.post("/api/boxes/second/reinstate").raise_for_status()
    successor = site.enrol("stolen")
    wait_until(lambda: is_accepted(second), "the broker to forgive", every_s=0.2)
    assert is_accepted(successor) and not is_accepted(stolen)
    assert not site.get("/api/boxes/stolen")["revoked"]


def test_a_certificate_near_its_end_is_reported_a_month_ahead(site, tmp_path):
    box = box_with(site, tmp_path, "ageing", site.aged("ageing", 30))
    box.config["renewal_url"] = site.influx_url
    with box:

        def warnings():
            known = site.http.get("/api/boxes/ageing").json()
            return [text for text in (known.get("status") or {}).get("warnings", []) if "Renewal fails" in text]

        (warning,) = wait_until(warnings, "the warning to reach the supervisor")
    assert "The certificate expires on" in warning
    assert "404" in warning


def test_a_certificate_renews_itself_before_any_warning_is_due(site, tmp_path):
    with box_with(site, tmp_path, "timely", site.aged("timely", 100)) as box:
        wait_until(lambda: (health := box.status().health)["certificate_days"] > 364 and health["connected"])
        assert not [text for text in box.status().warnings if "certificate" in text]


def test_after_expiry_the_box_spools_then_renews_and_its_backlog_drains(site, tmp_path):
    expired = site.aged("lapsed", -3)
    site.services["supervisor"].stop()
    with box_with(site, tmp_path, "lapsed", expired) as box:
        try:
            wait_until(lambda: box.status().health["backlog_records"] > 10, "a backlog")
            wait_until(lambda: any("expired on" in text and "fails" in text for text in box.status().warnings))
            report = wayside("doctor", "--config", box.path)
            assert report.returncode == 1
            assert "it expired on" in report.stdout and "refuses this box" in report.stdout
        finally:
            site.services["supervisor"].start()
        wait_until(lambda: box.status().health["connected"], "renewal", timeout_s=120)
        wait_until(lambda: box.status().health["backlog_records"] == 0, "the backlog to drain")
        judged = [record["fields"] for record in site.get("/api/series", box="lapsed", kind="judged", limit=10000)]
    assert min(span["first_sample"] for span in judged) == 0
    assert accounted_for(judged, []) > 0
    assert identity.read_certificate(expired.cert_file).not_valid_after_utc.timestamp() > time.time() + 364 * 86400


def test_influxdb_has_retention_needs_a_password_and_lets_grafana_only_read(site):
    assert wayside("cloud", "prepare", site.folder).returncode == 0
    grafana = read_environment(site.folder / "grafana/grafana.env")
    reader = (grafana["WAYSIDE_INFLUX_USERNAME"], grafana["WAYSIDE_INFLUX_PASSWORD"])
    with httpx.Client(base_url=grafana["WAYSIDE_INFLUX_URL"], trust_env=False, timeout=120) as influx:
        for database, days in (("wayside", 90), ("wayside_history", 1825)):
            question = {"db": database, "q": f"SHOW RETENTION POLICIES ON {database}"}
            assert influx.get("/query", params=question).status_code == 401
            assert f"{24 * days}h" in influx.get("/query", params=question, auth=reader).text
            assert influx.post("/write", params={"db": database}, content="m v=1", auth=reader).status_code == 403


def test_a_further_ingest_process_connects_with_its_own_certificate(site):
    with Service(site, "ingest-1") as ingest:
        wait_until(lambda: "connected to the broker" in ingest.log.read_text())
    assert " as service:ingest-1 " in site.services["broker"].log.read_text()


def test_a_cloned_card_enrols_with_a_key_of_its_own(site, tmp_path):
    original = Box(tmp_path / "original", "mqtt://127.0.0.1:1", [ramp()])
    original.path.write_text(tomli_w.dumps(original.config))
    assert "not all of one" in enrol(site, original, site.invite("twin-1")[:-1]).stderr
    assert enrol(site, original, "\ufeff" + site.invite("twin-1") + "\r\n").returncode == 0
    key_file = original.state_dir / "identity/box.key"
    first_key = key_file.read_text()
    done = enrol(site, original, site.invite("twin-2"))
    assert "This box was twin-1" in done.stdout
    assert key_file.read_text() != first_key
    assert sorted(path.name for path in key_file.parent.iterdir()) == ["authority.crt", "box.crt", "box.key"]
