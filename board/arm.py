"""`wayside analyse` on the aarch64 wheels, under emulation, beside this machine's own results."""

import json
import os
import subprocess
import sys

from board.cache import cached, run
from board.system import arm_python
from tests.boxes import ROOT
from tests.commands import analyse
from wayside.captures.file import write_capture
from wayside_agent.loading import load_criterion
from wayside_deploy.software import write_wheel
from wayside_drivers.example import example_of

_CRITERIA = ("track-circuit", "shunt-loss", "das-trains", "ir-barrier", "gyro-turnout", "eddy-speed")
_PLATFORMS = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 37)] + [
    "--platform=manylinux2014_aarch64"
]
_MOST_APART = 0.01
"""As a share of the field's largest value."""


def analyse_on_aarch64(folder):
    wheel, root = write_wheel(folder / "wheel"), arm_python() / "root"
    recipe = [(ROOT / name).read_text() for name in ("constraints.txt", "pyproject.toml")]
    libraries = cached("wheels", recipe, lambda target: _install(wheel, target, f"--constraint={ROOT}/constraints.txt"))
    _install(wheel, folder / "arm", "--no-deps")
    python = ["qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3.11", "-P"]
    env = {"PATH": os.environ["PATH"], "PYTHONHOME": f"{root}/usr", "PYTHONPATH": f"{folder}/arm:{libraries}"}
    env["OPENBLAS_NUM_THREADS"] = "1"
    assert run(*python, "-c", "import platform; print(platform.machine())", env=env).strip() == "aarch64"
    count, apart = 0, 0.0
    for name in _CRITERIA:
        arguments = _arguments(folder, name)
        command = [*python, "-m", "wayside", "analyse", *arguments, "--format=jsonl"]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        theirs, ours = [json.loads(line) for line in done.stdout.splitlines()], analyse(*arguments)
        assert ours, name
        assert [one["kind"] for one in theirs] == [one["kind"] for one in ours], name
        count, apart = count + len(ours), max(apart, _furthest_apart(ours, theirs))
        assert apart <= _MOST_APART, f"{name} differs by {apart:.2%}"
    return f"{len(_CRITERIA)} criteria give the same {count} results, with numbers that differ by {apart:.1e} at most"


def _install(wheel, target, option):
    options = ("--only-binary=:all:", "--python-version=3.11", *_PLATFORMS, f"--target={target}", option)
    run(sys.executable, "-m", "pip", "install", *options, wheel)


def _arguments(folder, name):
    example, path = example_of(load_criterion(name).signal), folder / f"{name}.capture"
    write_capture(path, example.stream, [example.block], [])
    settings = example.settings.get(name, {})
    return [path, f"--criterion={name}", *(f"--set={key}={json.dumps(value)}" for key, value in settings.items())]


def _furthest_apart(ours, theirs):
    largest, apart = {}, {}
    for one, other in zip(ours, theirs, strict=True):
        for field, value in one.items():
            if isinstance(value, float):
                key = one["kind"], field
                largest[key] = max(largest.get(key, 0), abs(value))
                apart[key] = max(apart.get(key, 0), abs(value - other[field]))
            elif isinstance(value, bool) or field == "state":
                assert other[field] == value, (one, other)
    return max((apart[key] / largest[key] for key in apart if largest[key]), default=0.0)
