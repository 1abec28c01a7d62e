"""Upgrading a real agent through a real broker. It starts from an environment with only a box's libraries."""

import json
import random
import subprocess

import psutil
import pytest

from tests.boxes import Box, Cloud, ramp
from tests.orders import Desk, bundle, lean_environment
from tests.releases import TRUSTED, push, signed_ticker
from tests.servers import wait_until

LIBRARIES = {"oldlib": "LABEL = 'old'", "samelib": f"NOISE = {random.Random(1).randbytes(200_000).hex()!r}"}

EVERYTHING = """
import importlib, pkgutil
from wayside.errors import MissingExtraError
from wayside_agent.loading import BUILT_IN, load_criterion
for name in BUILT_IN:
    name.startswith("das-") or load_criterion(name)
for package in ("wayside_agent", "wayside_criteria", "wayside_drivers", "wayside_deploy.box", "wayside_deploy.doctor"):
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, package + "."):
        if "das" not in module.name.split("."):
            try:
                importlib.import_module(module.name)
            except (MissingExtraError, ModuleNotFoundError) as error:  # Without llvmlite, criteria use NumPy.
                assert getattr(error, "name", "llvmlite") == "llvmlite", error
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("opt")
    return lean_environment(folder / "0.1.0-first", bundle(folder / "b", libraries=LIBRARIES).glob("wheels/*"))


@pytest.fixture
def desk(tmp_path, mosquitto):
    with Cloud(tmp_path / "cloud", mosquitto.url) as cloud:
        yield Desk(tmp_path, cloud)


@pytest.fixture
def box(tmp_path, mosquitto, desk, python):
    box = Box(tmp_path / "box", mosquitto.url, [ramp()], system_keys=[desk.public_key], trusted_keys=TRUSTED)
    box.command[0] = python
    box.env.pop("PYTHONDONTWRITEBYTECODE", None)
    return box


def test_a_box_s_libraries_suffice_for_all_that_runs_on_it(python):
    subprocess.run([python, "-P", "-c", EVERYTHING], check=True)
    done = subprocess.run([python, "-P", "-m", "wayside", "boxes"], capture_output=True, text=True)
    assert done.returncode == 2 and "a box's software leaves out" in done.stderr


def test_an_upgrade_keeps_to_the_budget_resumes_and_adds_a_library(box, desk, tmp_path):
    noise = f"LABEL = 'new'  # {random.Random(2).randbytes(400_000).hex()}"
    new = bundle(tmp_path / "new", libraries={"samelib": LIBRARIES["samelib"], "newlib": noise})
    (changed,) = new.glob("wheels/newlib*")
    box.config["captures"] = {"daily_mb": 0.3}
    with box:
        desk.cloud.wait_for_box("box-1")
        push(desk.cloud, signed_ticker("1.0.0", top="import oldlib"))
        wait_until(box.running, "the release")
        assert desk.upgrade(new).returncode == 0
        wait_until(lambda: "tomorrow's budget" in desk.latest()["cause"], "the budget to be spent")
        assert box.stop() == 0
    (part,) = box.state_dir.glob("remote/wheels/*/*")
    assert part.name == changed.name and 200_000 < part.stat().st_size < 300_000
    box.config["captures"] = {"daily_mb": 50}
    with box:
        desk.wait_for("installing", "trying")
    with box:  # That was a power cut.
        desk.wait_for("done")
        build = box.status().remote.build
        assert build == desk.cloud.get("/api/orders")[0]["subject"] != "0.1.0-first"
        assert psutil.Process(box.process.pid).cmdline()[0] == str(box.state_dir / f"software/{build}/bin/python")
        push(desk.cloud, signed_ticker("1.1.0", top="import oldlib, newlib", manifest={"requires": ["newlib"]}))
        wait_until(lambda: box.running() == {"ticker": "1.1.0"}, "the release that needs the new library")
    # The file counts up to 256 KiB ahead. Fetching it all again, or Wayside's own wheel, would take more.
    spent = json.loads((box.state_dir / "captures/budget.json").read_text())["total"]
    assert spent < 1.1 * changed.stat().st_size + 2**18
    assert not list(box.state_dir.glob("remote/wheels/*"))
    (box.state_dir / f"software/{build}/complete").unlink()
    with box:
        assert box.status().remote.build == "0.1.0-first"
        assert desk.wait_for("reverted")["cause"] == "the software no longer starts"


def test_software_that_crashes_or_breaks_a_release_gives_way_to_the_old(box, desk, tmp_path):
    crashing = bundle(tmp_path / "crashing", {"wayside_agent/agent.py": "raise RuntimeError('spoilt')\n"})
    breaking = bundle(tmp_path / "breaking", libraries={"oldlib": "raise ImportError('renamed')"})
    with box:
        desk.cloud.wait_for_box("box-1")
        release = push(desk.cloud, signed_ticker("1.0.0", top="import oldlib"))
        wait_until(box.running, "the release")
        done = desk.upgrade(crashing, "--wait", 200)
        assert done.returncode == 1 and "reverted (the agent exited with code 1: RuntimeError: spoilt)" in done.stdout
        assert desk.cloud.get("/api/orders")[0]["state"] == "halted"
        assert desk.upgrade(breaking, trial_s=30).returncode == 0
        assert "of ticker no longer runs" in desk.wait_for("reverted")["cause"]
        wait_until(lambda: box.running() == {"ticker": "1.0.0"}, "the release to run again")
        assert box.status().remote.build == "0.1.0-first" and not list(box.state_dir.glob("software/*"))
        assert desk.cloud.get(f"/api/releases/{release}")["state"] == "live"
