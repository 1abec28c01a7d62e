"""Installs go into a scratch root. pip is real; its index is a folder of empty stand-ins for the libraries."""

import os
import platform
import re
import socket
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pip
import pytest
from packaging.requirements import Requirement

from tests.agent.samples import write_ticker
from tests.boxes import Box
from tests.commands import wayside
from tests.deploy.units import allowed_calls, exposure_of, faults_in, filtered_as
from tests.servers import wait_until
from tests.sound_card import VirtualCard
from wayside import InputError
from wayside.protocol.signing import create_key, public_key_of
from wayside_deploy.box.bundle import Target, build
from wayside_deploy.box.installation import check_visible

UNIT = "etc/systemd/system/wayside.service"


def install(root, *options):
    return wayside("install", "box", "--root", root, "--environment", sys.prefix, *options)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    done = install(root, "--box", "km-12")
    assert done.returncode == 0, done.stderr
    return root


def test_the_box_gets_its_own_user_private_files_and_an_enabled_unit(root):
    (account,) = (line.split(":") for line in (root / "etc/passwd").read_text().splitlines() if "wayside" in line)
    assert account[0] == "wayside" and account[2] != "0" and account[6].endswith("nologin")
    assert set(re.findall(r"^(\w+):.*:wayside$", (root / "etc/group").read_text(), re.M)) == {
        "audio",
        "dialout",
        "gpio",
    }
    state, config = (root / "var/lib/wayside").stat(), (root / "etc/wayside/box.toml").stat()
    assert (state.st_mode & 0o777, config.st_mode & 0o777) == (0o700, 0o640)
    if os.geteuid() == 0:
        assert (state.st_uid, config.st_uid, config.st_gid) == (int(account[2]), 0, int(account[3]))
    assert (root / "etc/systemd/system/multi-user.target.wants/wayside.service").is_symlink()
    assert (root / "opt/wayside/current/bin/wayside").is_file()
    assert "box km-12" in wayside("agent", "--check", "--config", root / "etc/wayside/box.toml").stdout


def test_systemd_finds_the_unit_sound_and_well_confined(root, tmp_path):
    assert faults_in(root / UNIT, tmp_path) == ""
    assert exposure_of(root / UNIT) <= 3.0
    misspelt = tmp_path / "misspelt.service"
    misspelt.write_text((root / UNIT).read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert "WatchdogSecs" in faults_in(misspelt, tmp_path)


SANDBOXED = """
import ctypes, pathlib, sys
from wayside_agent import sandbox
assert ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) >= 0
assert not sandbox.missing_protections()
sandbox.limit_resources(100)
sandbox.confine([], pathlib.Path(sys.argv[1]), 1)
"""


def test_the_unit_s_system_calls_suffice_for_the_card_the_sandbox_readiness_and_the_watchdog(root, tmp_path, mosquitto):
    assert not allowed_calls(root / UNIT) & {"ptrace", "mount", "settimeofday", "setuid", "bpf"}
    confined = filtered_as(root / UNIT)
    subprocess.run([*confined, sys.executable, "-c", SANDBOXED, tmp_path], check=True)
    with VirtualCard() as card, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(card.folder / "notify"))
        systemd.settimeout(120)
        source = {
            "name": "card",
            "driver": "sound-card",
            "signal": "track_circuit",
            "settings": {"device": card.device},
        }
        box = Box(tmp_path / "box", mosquitto.url, [{**source, "criterion": [{"use": str(write_ticker(tmp_path))}]}])
        box.command, box.env = confined + box.command, {**card.env, "NOTIFY_SOCKET": systemd.getsockname()}
        with box:
            assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
            wait_until(lambda: box.running() and box.status().sources[0].state == "running", "the criterion")
            wait_until(lambda: "memory_mb" in box.status().health, "health")
            assert box.stop() == 0
    assert "Traceback" not in box.log.read_text()


def test_installing_again_keeps_the_config_and_adds_keys(tmp_path):
    keys = [public_key_of(create_key(tmp_path / name)) for name in "ab"]
    assert install(tmp_path / "root", "--box", "km-1", "--trust", keys[0]).returncode == 0
    config = tmp_path / "root/etc/wayside/box.toml"
    config.write_text(config.read_text().replace("channels = 1", "channels = 4  # the up line"))
    assert install(tmp_path / "root", "--trust", keys[1], "--trust", keys[0]).returncode == 0
    values = tomllib.loads(config.read_text())
    assert (values["box"], values["trusted_keys"]) == ("km-1", keys)
    assert "channels = 4  # the up line" in config.read_text()


@pytest.mark.parametrize(
    ("options", "cause"), [(["--box", 'a"b'], "--box: a name is"), (["--trust", "ssh-rsa AAAA"], "not a public key")]
)
def test_a_bad_choice_installs_nothing(tmp_path, options, cause):
    done = install(tmp_path, *options)
    assert (done.returncode, cause in done.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_software_that_the_unit_could_not_see_is_refused():
    check_visible(Path("/opt/wayside/0.1.0"))
    with pytest.raises(InputError, match="cannot see /home/pi/venv"):
        check_visible(Path("/home/pi/venv"))


def stand_in(folder, name, version, tag="py3-none-any", requires=(), files=()):
    stem = f"{name.replace('-', '_')}-{version}"
    about = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
    with zipfile.ZipFile(folder / f"{stem}-{tag}.whl", "w") as wheel:
        wheel.writestr(f"{stem}.dist-info/METADATA", about + "".join(f"Requires-Dist: {one}\n" for one in requires))
        wheel.writestr(f"{stem}.dist-info/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{stem}.dist-info/RECORD", "")
        for path, inside in files:
            wheel.write(path, inside)


@pytest.fixture
def index(tmp_path):
    """Everything that Wayside requires but numpy, which each test adds."""
    folder = tmp_path / "index"
    folder.mkdir()
    for needed in map(Requirement, metadata.requires("wayside")):
        if needed.name not in ("numpy", "pip") and (not needed.marker or needed.marker.evaluate({"extra": ""})):
            stand_in(folder, needed.name, metadata.version(needed.name))
    home = Path(pip.__file__).parent
    files = [(path, path.relative_to(home.parent)) for path in home.rglob("*") if "__pycache__" not in path.parts]
    stand_in(folder, "pip", pip.__version__, files=files)
    return folder


def offered(index):
    # The empty stand-ins cannot run, so the installed Wayside borrows the real libraries.
    borrowed = sysconfig.get_path("purelib")
    return {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(index), "PIP_CONFIG_FILE": os.devnull, "PYTHONPATH": borrowed}


def test_the_check_fails_for_a_library_with_no_wheel_for_the_board(index):
    stand_in(index, "numpy", metadata.version("numpy"), "cp311-cp311-manylinux_2_28_x86_64")
    done = wayside("install", "check", "--arch", "aarch64", env=offered(index))
    assert done.returncode == 1
    assert "does not resolve to wheels for aarch64, Python 3.11" in done.stderr and "numpy" in done.stderr


def test_a_bundle_holds_what_only_the_board_needs_and_refuses_another_board(index, tmp_path):
    other = "aarch64" if platform.machine() == "x86_64" else "x86_64"
    needs = [f"board-only; platform_machine == '{other}'"]
    stand_in(index, "numpy", metadata.version("numpy"), f"cp311-cp311-manylinux_2_28_{other}", needs)
    stand_in(index, "board-only", "1.0")
    done = wayside("install", "bundle", "--arch", other, "--out", tmp_path / "bundle", env=offered(index))
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob("bundle/wheels/board_only-1.0-*"))
    script = ["sh", tmp_path / "bundle/install.sh", "--root", tmp_path / "root"]
    assert f"this bundle is for {other}" in subprocess.run(script, capture_output=True, text=True).stderr


def test_one_command_builds_the_software_and_sets_up_the_box(index, tmp_path):
    stand_in(index, "numpy", metadata.version("numpy"))
    done = wayside("install", "box", "--root", tmp_path / "root", "--box", "km-3", env=offered(index))
    assert done.returncode == 0, done.stderr
    current = tmp_path / "root/opt/wayside/current"
    assert re.fullmatch(r"[\d.]+-[0-9a-f]{8}", str(current.readlink()))
    assert list(current.glob("lib/*/site-packages/wayside_deploy/templates/wayside.service"))
    assert 'box = "km-3"' in (tmp_path / "root/etc/wayside/box.toml").read_text()


def test_a_damaged_bundle_installs_nothing(index, tmp_path):
    stand_in(index, "numpy", metadata.version("numpy"))
    with pytest.MonkeyPatch.context() as patch:
        for name, value in offered(index).items():
            patch.setenv(name, value)
        wheels = build(tmp_path / "my bundle", Target.this_machine())
    wheels[0].write_bytes(wheels[0].read_bytes()[:-1])
    script = ["sh", tmp_path / "my bundle/install.sh", "--root", tmp_path / "root"]
    env = {**os.environ, "PATH": f"{sys.prefix}/bin:{os.environ['PATH']}"}
    done = subprocess.run(script, capture_output=True, text=True, env=env)
    assert (done.returncode, "the bundle is damaged" in done.stderr, (tmp_path / "root").exists()) == (2, True, False)
