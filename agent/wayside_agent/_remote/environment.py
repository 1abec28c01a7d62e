"""Building a Python environment beside the one in use, from what that one holds and the wheels that changed.

A box keeps every library that the bundle lacks, because a release may import it. Installing a bundle by hand replaces
all upgrades, and names any library that only they had.
"""

import base64
import csv
import ctypes
import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from collections.abc import Collection, Iterator, Sequence
from importlib import metadata
from pathlib import Path

from packaging.utils import canonicalize_name

from wayside import WaysideError
from wayside.output.durable import write_durably
from wayside.protocol._remote import Wheel

NOT_COMPILED = r"/site-packages/((pip|pygments|rich|markdown_it|numpy/(f2py|distutils))/|.*/tests/)"
"""A box seldom or never imports these, so their bytecode would only take room."""

_INSTALLERS_OWN = re.compile(r"\.dist-info/(INSTALLER|REQUESTED|RECORD|direct_url\.json)$")
_PATIENCE_S = 3600


def build_of(prefix: Path) -> str:
    """The name that the installer or an upgrade gave this environment; empty for any other."""
    return prefix.resolve().name if (prefix / "complete").exists() else ""


def describe_wheel(path: Path) -> Wheel:
    with zipfile.ZipFile(path) as wheel, path.open("rb") as file:
        (info,) = (each for each in zipfile.Path(wheel).iterdir() if each.name.endswith(".dist-info"))
        return Wheel(
            file=path.name,
            sha256=hashlib.file_digest(file, "sha256").hexdigest(),
            size=path.stat().st_size,
            unpacked_size=sum(entry.file_size for entry in wheel.infolist()),
            content=_content(metadata.PathDistribution(info)),
        )


def name_of(wheel_file: str) -> str:
    return canonicalize_name(wheel_file.partition("-")[0])


def libraries_of(prefix: Path) -> dict[str, metadata.Distribution]:
    found = metadata.distributions(path=[str(_site_packages(prefix))])
    return {canonicalize_name(each.name): each for each in found if each.metadata["Name"]}


def lacking(prefix: Path, wheels: Sequence[Wheel]) -> list[Wheel]:
    """Those whose files are not all in that environment, undamaged."""
    held = libraries_of(prefix)
    return [wheel for wheel in wheels if not _holds(held.get(name_of(wheel.file)), wheel)]


def carry_over(old: Path, new: Path, but: Collection[str]) -> list[str]:
    """Give `new` the other libraries of `old`, and name them. Where the file system allows, they share their files."""
    source, target = _site_packages(old), _site_packages(new)
    carried = {name: library for name, library in libraries_of(old).items() if name not in but}
    for library in carried.values():
        for name, _ in _record(library):
            names = [name, importlib.util.cache_from_source(name)] if name.endswith(".py") else [name]
            for each in names:
                if (source / each).is_file() and not (target / each).exists():
                    (target / each).parent.mkdir(parents=True, exist_ok=True)
                    try:
                        os.link(source / each, target / each)
                    except OSError:
                        shutil.copy2(source / each, target / each)
    return sorted(carried)


def build(folder: Path, old: Path, wheels: Sequence[Path]) -> None:
    """`old` with these wheels installed. It keeps every other library, since a release may import any of them."""
    (folder / "complete").unlink(missing_ok=True)
    _run("making the environment", sys.executable, "-m", "venv", "--clear", "--without-pip", folder)
    carry_over(old, folder, but={name_of(wheel.name) for wheel in wheels})
    python = folder / "bin/python"
    if wheels:
        options = ["--no-index", "--no-deps", "--no-compile", "--ignore-installed", "--no-cache-dir", "--quiet"]
        pip = [sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check", "--python", str(python)]
        _run("installing the wheels", *pip, "install", *options, "--root-user-action=ignore", *wheels)
    # A file that does not compile is one that is never imported, or the trial will show it.
    _run("", python, "-m", "compileall", "-qq", "-x", NOT_COMPILED, _site_packages(folder))
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    finally:
        os.close(descriptor)
    write_durably(folder / "complete", b"")


def _site_packages(prefix: Path) -> Path:
    return Path(sysconfig.get_path("purelib", "venv", {"base": str(prefix)}))


def _record(library: metadata.Distribution) -> Iterator[tuple[str, str]]:
    """Each file that lies among the libraries, with its hash, the same from a wheel and from its installed copy."""
    for row in filter(None, csv.reader((library.read_text("RECORD") or "").splitlines())):
        name = re.sub(r"^[^/]+\.data/(purelib|platlib)/", "", row[0])
        if not re.match(r"\.\./|/|[^/]+\.data/", name) and "__pycache__" not in name:
            yield name, "" if _INSTALLERS_OWN.search(name) else "".join(row[1:2])


def _content(library: metadata.Distribution) -> str:
    files = sorted(f"{name},{digest}" for name, digest in _record(library) if digest)
    return hashlib.sha256("\n".join([canonicalize_name(library.name), library.version, *files]).encode()).hexdigest()


def _holds(library: metadata.Distribution | None, wheel: Wheel) -> bool:
    if library is None or _content(library) != wheel.content:
        return False
    for name, digest in _record(library):
        method, _, expected = digest.partition("=")
        if not expected:
            continue
        try:
            with Path(str(library.locate_file(name))).open("rb") as file:
                found = base64.urlsafe_b64encode(hashlib.file_digest(file, method).digest()).rstrip(b"=").decode()
        except (OSError, ValueError):
            return False
        if found != expected:
            return False
    return True


def _run(purpose: str, *command: str | Path) -> None:
    """Behind the criteria for the processor. With no purpose, its failure does not matter."""
    try:
        done = subprocess.run(
            ["nice", "-n", "15", *command], stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE_S
        )
    except subprocess.TimeoutExpired:
        raise WaysideError(f"{purpose or 'compiling'} took more than {_PATIENCE_S} s") from None
    if done.returncode and purpose:
        raise WaysideError(f"{purpose} failed: {done.stderr.decode(errors='replace').strip()[-500:]}")
