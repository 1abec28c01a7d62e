"""A folder from which a board with no network becomes a box: wheels, checksums and a script."""

import hashlib
import json
import platform
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Self

from packaging.requirements import InvalidRequirement, Requirement
from packaging.tags import Tag
from packaging.utils import InvalidWheelFilename, canonicalize_name, parse_wheel_filename

from wayside import InputError, WaysideError
from wayside.settings import nearest
from wayside_deploy import software
from wayside_deploy.files import put, render

ARCHITECTURES = ("aarch64", "x86_64")
_DEBIAN = {12: ("3.11", 36), 13: ("3.13", 41)}
"""Each release's Python, and the minor version of its glibc."""
_ON_A_BOX = {
    *("cryptography", "gpiod", "numpy", "orjson", "packaging", "paho-mqtt", "pip", "psutil", "pydantic"),
    *("pyseccomp", "pyserial", "sounddevice", "soundfile", "tomlkit", "typer"),
}
"""Of Wayside's own requirements, those that the agent, its drivers and criteria, and a box's commands import."""
_EXTRAS_OF_A_BOX = {"das", "instruments", "maps"}
"""Any other extra is for a desk or a server, and brings all of Wayside's requirements."""
_ABOUT = "target.json"


@dataclass(frozen=True)
class Target:
    architecture: str
    python: str
    glibc_minor: int

    def __post_init__(self) -> None:
        if self.architecture not in ARCHITECTURES:
            raise InputError(f"a box needs a 64-bit system, {' or '.join(ARCHITECTURES)}, not {self.architecture}")

    @classmethod
    def debian(cls, release: int, architecture: str) -> Self:
        if release not in _DEBIAN:
            raise InputError(f"--debian is one of {', '.join(map(str, _DEBIAN))}")
        return cls({"arm64": "aarch64", "amd64": "x86_64"}.get(architecture, architecture), *_DEBIAN[release])

    @classmethod
    def this_machine(cls) -> Self:
        library, version = platform.libc_ver()
        if library != "glibc":
            raise InputError("a box needs Debian, Raspberry Pi OS or another Linux with glibc")
        return cls(platform.machine(), ".".join(platform.python_version_tuple()[:2]), int(version.split(".")[1]))

    def __str__(self) -> str:
        return f"{self.architecture}, Python {self.python}, glibc 2.{self.glibc_minor}"

    @property
    def pip_options(self) -> list[str]:
        tags = [f"manylinux_2_{minor}" for minor in range(self.glibc_minor, 16, -1)] + ["manylinux2014"]
        platforms = [f"--platform={tag}_{self.architecture}" for tag in tags]
        return ["--only-binary=:all:", "--implementation=cp", f"--python-version={self.python}", *platforms]

    @property
    def markers(self) -> dict[str, str]:
        versions = {"python_version": self.python, "python_full_version": f"{self.python}.2"}
        system = {"sys_platform": "linux", "platform_system": "Linux", "os_name": "posix"}
        return {"platform_machine": self.architecture, **versions, **system}


def build(
    out: Path, target: Target, extras: Sequence[str] = (), debs: Sequence[Path] = (), libraries: Sequence[str] = ()
) -> list[Path]:
    """Make the folder, whole or not at all, and give its wheels. A library is a requirement, or a wheel's path."""
    known = metadata.metadata("wayside").get_all("Provides-Extra") or []
    for extra in set(extras) - set(known):
        raise InputError(f"there is no extra {extra!r}. {nearest(extra, known)}")
    if out.exists():
        raise InputError(f"{out} exists. Name a new folder.")
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=f".{out.name}.") as name:
        scratch = Path(name)
        folder = scratch / "bundle"
        (folder / "debs").mkdir(parents=True)
        for deb in debs:
            shutil.copyfile(deb, folder / "debs" / f"{deb.stem}.deb")
        software.write_wheel(folder / "wheels")
        more = [_add_library(library, folder / "wheels", target) for library in libraries]
        chosen = {canonicalize_name(one.name) for one in more if one.specifier}
        pins = [pin for pin in software.pins().splitlines() if pin.partition("==")[0] not in chosen]
        put(scratch / "pins.txt", "\n".join([*pins, *(f"{one.name}{one.specifier}" for one in more)]))
        wanted = _missing(folder / "wheels", target, extras, more)
        # pip judges a requirement's conditions by the machine that it runs on, so it can miss one of the target's.
        while wanted:
            _download(wanted, folder / "wheels", scratch / "pins.txt", target)
            still_wanted = _missing(folder / "wheels", target, extras, more)
            if still_wanted == wanted:
                raise WaysideError(f"the wheels for {target} do not satisfy {', '.join(wanted)}")
            wanted = still_wanted
        _seal(folder, target)
        folder.rename(out)
    return sorted((out / "wheels").iterdir())


def missing_requirements(wheels: Path, target: Target, extras: Sequence[str]) -> list[str]:
    """What a box needs on the target, directly or not, that is not among the wheels."""
    return _missing(wheels, target, extras, [])


def _add_library(library: str, wheels: Path, target: Target) -> Requirement:
    try:
        if not library.endswith(".whl"):
            return Requirement(library)
        name, version, _, tags = parse_wheel_filename(Path(library).name)
    except (InvalidRequirement, InvalidWheelFilename):
        raise InputError(
            f"--library {library}: give a name such as scipy or 'scipy>=1.14', or a wheel's file"
        ) from None
    if not any(_suits(tag, target) for tag in tags):
        raise InputError(f"--library {library}: this wheel is not for {target}")
    if not zipfile.is_zipfile(library):
        raise InputError(f"--library {library}: there is no such file, or it is damaged")
    for other in wheels.glob("*.whl"):
        if parse_wheel_filename(other.name)[0] == name:
            other.unlink()
    shutil.copyfile(library, wheels / Path(library).name)
    return Requirement(f"{name}=={version}")


def _suits(tag: Tag, target: Target) -> bool:
    is_for_its_python = tag.abi in ("none", "abi3") or tag.interpreter == f"cp{target.python.replace('.', '')}"
    return is_for_its_python and (tag.platform == "any" or tag.platform.endswith(target.architecture))


def _missing(wheels: Path, target: Target, extras: Sequence[str], more: Sequence[Requirement]) -> list[str]:
    held = {}
    for path in wheels.glob("*.whl"):
        with zipfile.ZipFile(path) as wheel:
            (info,) = (each for each in zipfile.Path(wheel).iterdir() if each.name.endswith(".dist-info"))
            about = metadata.PathDistribution(info)
            held[canonicalize_name(about.name)] = (about.version, about.requires or [])
    missing, seen, waiting = set(), set(), [Requirement(f"wayside[{','.join(extras)}]"), *more]
    while waiting:
        needed = waiting.pop()
        needed.marker = None
        if needed in seen:
            continue
        seen.add(needed)
        version, requires = held.get(canonicalize_name(needed.name), (None, []))
        if version is None or not needed.specifier.contains(version, prereleases=True):
            missing.add(str(needed))
        for each in map(Requirement, requires):
            always, *by_extra = (
                each.marker is None or each.marker.evaluate({**target.markers, "extra": extra})
                for extra in ("", *needed.extras)
            )
            if always and needed.name == "wayside" and _EXTRAS_OF_A_BOX.issuperset(extras):
                waiting += [each] * (canonicalize_name(each.name) in _ON_A_BOX)
            elif always or any(by_extra):
                waiting.append(each)
    return sorted(missing)


def _download(requirements: list[str], wheels: Path, pins: Path, target: Target) -> None:
    command = [sys.executable, "-m", "pip", "download", "--disable-pip-version-check", "--no-input"]
    command += [f"--dest={wheels}", f"--find-links={wheels}", f"--constraint={pins}", *target.pip_options]
    command += ["--", *requirements]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        # pip names the library on its standard output when a pinned version is the one without a wheel.
        conflict = done.stdout.partition("The conflict is caused by:")[2].partition("To fix this")[0]
        said = f"{done.stderr.strip()[-2000:]}{conflict}".rstrip()
        raise WaysideError(f"Wayside does not resolve to wheels for {target}:\n{said}")


def _checksums(folder: Path) -> str:
    sums = ""
    for path in sorted(folder.glob("*/*")):
        with path.open("rb") as file:
            sums += f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.relative_to(folder)}\n"
    return sums


def _build_name(folder: Path) -> str:
    """Wayside's version, and a digest of the whole bundle."""
    (wheel,) = folder.glob("wheels/wayside-*.whl")
    return f"{wheel.name.split('-')[1]}-{hashlib.sha256((folder / 'SHA256SUMS').read_bytes()).hexdigest()[:8]}"


def _seal(folder: Path, target: Target) -> None:
    put(folder / "SHA256SUMS", _checksums(folder))
    put(folder / _ABOUT, json.dumps({"architecture": target.architecture, "python": target.python}))
    script = render("install.sh", release=_build_name(folder), architecture=target.architecture, python=target.python)
    put(folder / "install.sh", script, 0o755)
