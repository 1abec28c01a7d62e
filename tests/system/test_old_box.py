"""The agent of commit 50ad74d, from the repository's own history, with today's supervisor and installer."""

import subprocess
import sys
import tarfile
import tomllib

import pytest

from tests.boxes import ROOT, Box, Cloud, ramp
from tests.commands import wayside
from tests.orders import Desk, bundle, lean_environment, write_wheel
from tests.releases import TRUSTED, push, signed_ticker
from tests.servers import wait_until


@pytest.fixture
def old_wheel(tmp_path):
    done = subprocess.run(["git", "-C", ROOT, "archive", "-o", tmp_path / "old.tar", "50ad74d"], capture_output=True)
    if done.returncode:
        pytest.skip("this checkout has no history")
    with tarfile.open(tmp_path / "old.tar") as archive:
        files = {one.name: archive.extractfile(one).read() for one in archive if one.isfile()}
    project = tomllib.loads(files["pyproject.toml"].decode())
    packages = tuple(f"{name}/" for name in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    content = {name.partition("/")[2]: data for name, data in files.items() if name.startswith(packages)}
    content["wayside-0.1.0.dist-info/entry_points.txt"] = "".join(
        f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in entries.items())
        for group, entries in project["project"]["entry-points"].items()
    ).encode()
    return write_wheel(tmp_path, "wayside", "0.1.0", content)


def test_it_works_with_the_new_supervisor_and_one_last_install_keeps_its_state(tmp_path, mosquitto, old_wheel):
    root, library = tmp_path / "root", write_wheel(tmp_path, "undeclared", "1.0", {"undeclared.py": b""})
    box = Box(root / "etc/wayside", mosquitto.url, [ramp()], trusted_keys=TRUSTED)
    box.path = box.folder / "box.toml"
    box.command = [lean_environment(root / "opt/wayside/old", [old_wheel, library]), *box.command[1:-1], str(box.path)]
    (root / "opt/wayside/current").symlink_to("old")
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud:
        desk = Desk(tmp_path, cloud)
        with box:
            assert cloud.wait_for_box("box-1")["status"]["remote"] is None
            push(cloud, signed_ticker("1.1", manifest={"box_settings": {"box-1": {"label": "mine"}}}))
            push(cloud, signed_ticker("1.2", top="import undeclared"))
            wait_until(lambda: "1.2" in {one["version"] for one in cloud.records("tick")}, "the release's records")
            generation, seen_ns = box.status().generation, cloud.box("box-1")["last_seen_ns"]
            wait_until(lambda: cloud.box("box-1")["last_seen_ns"] > seen_ns + 2e9, "a later status")
            assert box.status().generation == generation, "the two never agree on the desired state"
            assert "one last 'wayside install box'" in desk.config({"group": "x"}).stderr
            cloud.kill()
            wait_until(lambda: box.status().health["backlog_records"] > 20, "a backlog")
            old_boot = box.status().boot
            assert box.stop() == 0

        # These are the last two steps of install.sh, which tests/deploy/test_install.py runs whole.
        new = root / "opt/wayside/new"
        python = lean_environment(new, bundle(tmp_path / "bundle").glob("wheels/*"))
        subprocess.run([python, "-P", "-m", "wayside_deploy.box._finish", root], check=True)
        (new / "bin/wayside").symlink_to(f"{sys.prefix}/bin/wayside")
        options = ["--root", root, "--environment", new, "--system-key", desk.public_key]
        assert (done := wayside("install", "box", *options, env=box.env)).returncode == 0, done.stderr
        box.config, box.command[0] = tomllib.loads(box.path.read_text()), str(root / "opt/wayside/current/bin/python")
        with box:
            wait_until(lambda: box.running() == {"ticker": "1.2"}, "the release, with no supervisor to ask")
            cloud.start()
            wait_until(lambda: "mine" in {one["label"] for one in cloud.records("tick")}, "its own setting to return")
            assert desk.report()["build"] == "new"
            wait_until(lambda: not box.status().health["backlog_records"], "the backlog to drain")
        spans = [one for one in cloud.records("judged") if one["boot"] == old_boot]
        assert sum(one["end_sample"] - one["first_sample"] for one in spans) == (
            max(one["end_sample"] for one in spans) - min(one["first_sample"] for one in spans)
        )
