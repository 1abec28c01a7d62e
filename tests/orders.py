"""A desk that sends orders, and software to send: real wheels of this very code, some of them spoilt."""

import base64
import hashlib
import json
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import tomli_w
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.commands import wayside
from tests.servers import wait_until
from wayside.protocol.signing import create_key, public_key_of
from wayside_agent._remote import environment
from wayside_deploy import software
from wayside_deploy.box.bundle import _ON_A_BOX, Target, _seal


class Desk:
    def __init__(self, folder, cloud):
        self.folder, self.cloud, self.key = folder, cloud, folder / "system.key"
        self.public_key = public_key_of(create_key(self.key))

    def run(self, *arguments):
        return wayside("remote", *arguments, env=self.cloud.command_env)

    def config(self, values, *options, box="box-1", key=None, trial_s=90):
        (self.folder / "change.toml").write_text(tomli_w.dumps(values))
        file = self.folder / "change.toml"
        return self.run("config", file, "--box", box, "--key", key or self.key, "--trial", trial_s, *options)

    def upgrade(self, bundle, *options, trial_s=90):
        return self.run("upgrade", bundle, "--key", self.key, "--trial", trial_s, *options)

    def report(self, box="box-1"):
        done = self.run("show", box, "--json")
        assert done.returncode == 0 and not done.stderr, done.stderr
        return json.loads(done.stdout)["report"]

    def latest(self):
        """How the latest order stands on its first box."""
        return self.cloud.get("/api/orders")[0]["boxes"][0]

    def wait_for(self, *states):
        return wait_until(lambda: (one := self.latest())["state"] in states and one, f"the order to be {states}", 200)


def write_wheel(folder, name, version, files):
    info = f"{name}-{version}.dist-info"
    about = {
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n".encode(),
        f"{info}/WHEEL": b"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    files = {path: data for path, data in (about | files).items() if path != f"{info}/RECORD"}
    digests = {path: base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode() for path, data in files.items()}
    record = "".join(f"{path},sha256={digests[path].rstrip('=')},{len(data)}\n" for path, data in files.items())
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as wheel:
        for inside, data in {**files, f"{info}/RECORD": f"{record}{info}/RECORD,,\n".encode()}.items():
            wheel.writestr(inside, data)
    return path


def bundle(folder, appended=None, libraries=None):
    """Wayside's wheel, with text appended to some of its files, and libraries of one module each."""
    path = software.write_wheel(folder / "wheels")
    if appended:
        with zipfile.ZipFile(path) as wheel:
            files = {name: wheel.read(name) + appended.get(name, "").encode() for name in wheel.namelist()}
        write_wheel(path.parent, "wayside", metadata.version("wayside"), files)
    for name, source in (libraries or {}).items():
        write_wheel(path.parent, name, "1.0", {f"{name}.py": source.encode()})
    _seal(folder, Target.this_machine())
    return folder


def libraries_of_a_box():
    names, waiting = set(), list(_ON_A_BOX)
    while waiting:
        if (name := canonicalize_name(waiting.pop())) not in names:
            names.add(name)
            needed = map(Requirement, metadata.requires(name) or [])
            waiting += [one.name for one in needed if not one.marker or one.marker.evaluate({"extra": ""})]
    return names


def lean_environment(folder, wheels):
    """These wheels, and of the tests' own libraries only those that a box gets. Gives its Python."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    here = Path(sys.prefix)
    environment.carry_over(here, folder, but=environment.libraries_of(here).keys() - libraries_of_a_box())
    (site_packages,) = folder.glob("lib/*/site-packages")
    for path in wheels:
        with zipfile.ZipFile(path) as wheel:
            wheel.extractall(site_packages)
    (folder / "complete").touch()
    return str(folder / "bin/python")
