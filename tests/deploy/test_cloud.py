"""The files of `wayside cloud init`. tests/system/test_identity.py runs them; Docker does not run here."""

import getpass
import re
from pathlib import Path

import pytest
import yaml

from tests.commands import wayside
from tests.deploy.cloud_site import CloudSite, Service
from tests.deploy.units import exposure_of, faults_in
from wayside.protocol import identity
from wayside_supervisor.config import load


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return CloudSite(tmp_path_factory.mktemp("site"), "--ingesters=2")


def secrets_of(site):
    texts = {path: path.read_text(errors="ignore") for path in site.folder.rglob("*") if path.is_file()}
    found = {path: re.findall(r"(?<=PRIVATE KEY-----\n)[^-]+|\b[0-9a-f]{32,}\b", text) for path, text in texts.items()}
    return {path: secrets for path, secrets in found.items() if secrets}


def test_secrets_are_private_and_differ_between_sites(site, tmp_path):
    ours, theirs = secrets_of(site), secrets_of(CloudSite(tmp_path))
    assert {"supervisor.toml", "grafana.env", "authority.key", "ingest-2.toml"} <= {path.name for path in ours}
    assert [path for path in ours if path.stat().st_mode & 0o077] == []
    assert not {one for some in ours.values() for one in some} & {one for some in theirs.values() for one in some}


def test_running_it_again_keeps_secrets_and_edits_and_follows_a_new_host(tmp_path):
    site = CloudSite(tmp_path)
    site.config.write_text(site.config.read_text().replace("raw_days = 90", "raw_days = 30  # small disk"))
    before = secrets_of(site), site.ca_file.read_text()
    site.options = ("--host=2001:db8::1",)
    site.init()
    assert (secrets_of(site), site.ca_file.read_text()) == before
    assert "raw_days = 30  # small disk" in site.config.read_text()
    assert load(site.config).identity.broker_url == f"mqtts://[2001:db8::1]:{site.ports['broker']}"


def test_a_box_with_no_date_finds_the_servers_certificates_valid(site):
    for name in ("authority.crt", "broker/server.crt", "supervisor/server.crt"):
        assert identity.read_certificate(site.folder / name).not_valid_before_utc.timestamp() == 0


def test_systemd_finds_every_unit_sound_and_well_confined(site, tmp_path):
    units = sorted(site.folder.glob("systemd/*"))
    assert len(units) == 7
    for unit in units:
        assert (unit.name, faults_in(unit, tmp_path)) == (unit.name, "")
        assert exposure_of(unit) <= 3.0


def test_grafana_does_not_update_its_plugins_under_systemd_or_compose(site):
    file = site.folder / "grafana/grafana.env"
    assert "GF_PLUGINS_PREINSTALL_AUTO_UPDATE=false" in file.read_text().splitlines()
    assert f"EnvironmentFile={file}\n" in (site.folder / "systemd/wayside-grafana.service").read_text()
    service = yaml.safe_load((site.folder / "compose.yaml").read_text())["services"]["grafana"]
    assert [site.folder / name for name in service["env_file"]] == [file]


def test_compose_pins_its_images_and_runs_the_units_commands_on_folders_that_it_mounts(site):
    services = yaml.safe_load((site.folder / "compose.yaml").read_text())["services"]
    assert {f"wayside-{name}.service" for name in services} == {path.name for path in site.folder.glob("systemd/*")}
    dockerfile = (site.folder / "image/Dockerfile").read_text()
    for name in re.search(r"^COPY (.*) /tmp/$", dockerfile, re.M)[1].split():
        assert (site.folder / "image" / name).is_file()
    for name, service in services.items():
        assert re.search(r":\d+\.\d+\.\d+", service.get("image") or dockerfile.splitlines()[0])
        assert set(service.get("depends_on", [])) < set(services)
        mounts = [volume.split(":")[:2] for volume in service["volumes"]]
        assert all(outside == inside and Path(outside).is_dir() for outside, inside in mounts)
        if name != "grafana":
            arguments = service.get("command") or service["entrypoint"][1:]
            assert Service(site, name).command[-len(arguments) :] == arguments
    for name, config in (("broker", "mosquitto.conf"), ("influxdb", "influxdb.conf"), ("grafana", "grafana.env")):
        mounted = [volume.split(":")[0] for volume in services[name]["volumes"]]
        paths = re.findall(rf"{re.escape(str(site.folder))}[\w/.]+", (site.folder / name / config).read_text())
        assert paths and all(any(map(Path(path).is_relative_to, mounted)) for path in paths)
        assert str(site.folder / "supervisor") not in mounted


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("cloud", ["--host=https://cloud.example"], "--host is a DNS name"),
        ("cloud", ["--host=a\nlistener 1883"], "--host is a DNS name"),
        ("cloud", ["--listen=everywhere"], "--listen is an IP address"),
        ("cloud", ["--grafana-port=8470"], "share a port"),
        ("cloud", ["--user=no-such-user"], "there is no user"),
        ("my $cloud", [], "choose a path of only"),
    ],
)
def test_a_bad_choice_writes_nothing(tmp_path, name, options, cause):
    done = wayside("cloud", "init", tmp_path / name, "--host=cloud.example", f"--user={getpass.getuser()}", *options)
    assert (done.returncode, cause in done.stderr, list(tmp_path.iterdir())) == (2, True, [])
