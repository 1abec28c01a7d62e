"""Making a system into a box: a user, a config, a unit, and access to the sensors."""

import ctypes.util
import os
import re
import shutil
import socket
import subprocess
from collections.abc import Sequence
from pathlib import Path

from wayside import InputError, WaysideError
from wayside.protocol.signing import check_public_key
from wayside.protocol.topics import BOX_PATTERN
from wayside.settings import validate
from wayside_agent.config import AgentConfig, check_plugins, load_config
from wayside_deploy.box._editing import editing_in_force
from wayside_deploy.box.places import CONFIG, SOFTWARE, STATE, USER
from wayside_deploy.files import plain_path, put, render

_DEBIAN_PACKAGES = {"portaudio": "libportaudio2", "seccomp": "libseccomp2"}
_HIDDEN_FROM_THE_UNIT = ("/home", "/root", "/tmp", "/var/tmp")


class Installation:
    """Everything goes under `root`. Only when that is / does it touch the running system."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.is_this_system = self.root == Path("/")

    def place(self, path: Path) -> Path:
        return self.root / path.relative_to("/")

    def check_system(self) -> None:
        if self.is_this_system and os.geteuid() != 0:
            raise InputError("installing needs root. Run this with sudo.")
        for program in ("systemctl", "systemd-sysusers"):
            if not shutil.which(program):
                raise InputError(f"a box needs systemd, but {program} is not installed")

    def add_libraries(self) -> list[str]:
        """Install the Debian packages that are missing, and give those that could not be."""
        missing = [package for name, package in _DEBIAN_PACKAGES.items() if not ctypes.util.find_library(name)]
        if not missing or not self.is_this_system:
            return []
        try:
            _run("apt-get", "update")
            _run("apt-get", "install", "--yes", "--no-install-recommends", *missing)
        except WaysideError:
            return missing
        return []

    def set_up(self, environment: Path, box: str | None, keys: Sequence[str], system_keys: Sequence[str] = ()) -> None:
        """It can be repeated. An existing config and state are kept."""
        if self.is_this_system:
            check_visible(environment)
        self._add_user()
        self._write_config(box, {"trusted_keys": keys, "system_keys": system_keys})
        self._adopt(environment)
        unit = render("wayside.service", user=USER, software=SOFTWARE, config=CONFIG, state=STATE.name)
        put(self.place(Path("/etc/systemd/system/wayside.service")), unit)
        put(self.place(Path("/etc/udev/rules.d/60-wayside.rules")), render("udev.rules", user=USER))
        _run("systemctl", f"--root={self.root}", "enable", "wayside.service")

    def start(self) -> bool:
        """False if systemd is not running there, as in an image that is being prepared."""
        if not self.is_this_system or not Path("/run/systemd/system").is_dir():
            return False
        if Path("/run/udev/control").exists():
            _run("udevadm", "control", "--reload")
            _run("udevadm", "trigger", "--subsystem-match=gpio", "--subsystem-match=iio")
        _run("systemctl", "daemon-reload")
        _run("systemctl", "restart", "wayside.service")
        return True

    def _add_user(self) -> None:
        users = self.place(Path("/etc/sysusers.d/wayside.conf"))
        put(users, render("sysusers.conf", user=USER, state=STATE))
        _run("systemd-sysusers", f"--root={self.root}", users.name)
        accounts = (line.split(":") for line in self.place(Path("/etc/passwd")).read_text().splitlines())
        self._uid, self._gid = next((int(each[2]), int(each[3])) for each in accounts if each[0] == USER)
        self.place(STATE).mkdir(mode=0o700, parents=True, exist_ok=True)
        self._own(self.place(STATE), self._uid)

    def _write_config(self, box: str | None, keys: dict[str, Sequence[str]]) -> None:
        path = self.place(CONFIG)
        if not path.exists():
            host = socket.gethostname().partition(".")[0]
            put(path, render("box.toml", box=box or (host if re.fullmatch(BOX_PATTERN, host) else "box"), state=STATE))
        # The agent can read the keys that it trusts, but not change them.
        path.chmod(0o640)
        self._own(path, 0)
        if box or any(keys.values()):
            with editing_in_force(path, *(name for name in keys if keys[name])) as document:
                if box:
                    document["box"] = box
                for name in filter(keys.get, keys):
                    document[name] = list(dict.fromkeys([*document.get(name, []), *keys[name]]))
                validate(AgentConfig, document.unwrap(), path)
        os.chdir(path.parent)
        check_plugins(load_config(path), path)

    def _adopt(self, environment: Path) -> None:
        """Point `current` at it in one step, so that a power cut leaves the old software or the new."""
        folder = self.place(SOFTWARE)
        target = Path(environment.name) if environment.parent == folder else plain_path(environment)
        _link(folder / "current", target)
        _link(self.place(Path("/usr/local/bin/wayside")), SOFTWARE / "current/bin/wayside")

    def _own(self, path: Path, uid: int) -> None:
        if os.geteuid() == 0:
            os.chown(path, uid, self._gid)


def check_choices(box: str | None, keys: Sequence[str], option: str = "--trust") -> list[str]:
    """The keys in their written form."""
    if box is not None and not re.fullmatch(BOX_PATTERN, box):
        raise InputError("--box: a name is a letter or digit, then up to 63 letters, digits, '.', '_' or '-'")
    try:
        return [check_public_key(key) for key in keys]
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def check_visible(environment: Path) -> None:
    for path in (environment, (environment / "bin/python").resolve()):
        if any(map(path.is_relative_to, _HIDDEN_FROM_THE_UNIT)):
            raise InputError(f"the agent's unit cannot see {path}. Use the system's Python, and a folder such as /opt.")


def _link(path: Path, target: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f".{path.name}.part")
    part.unlink(missing_ok=True)
    part.symlink_to(target)
    part.replace(path)


def _run(*command: str) -> None:
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except FileNotFoundError:
        raise WaysideError(f"{command[0]} is not installed") from None
    if done.returncode:
        raise WaysideError(f"'{' '.join(command)}' failed: {done.stderr.strip()}")
