"""This very installation of Wayside as a wheel, with the versions of the libraries that it runs on.

Packing it again needs no checkout and no network, and a box then runs exactly the code that the engineer does.
"""

import base64
import hashlib
import zipfile
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path

from packaging.utils import canonicalize_name

PACKAGES = (
    "wayside",
    "wayside_agent",
    "wayside_criteria",
    "wayside_dashboards",
    "wayside_deploy",
    "wayside_drivers",
    "wayside_lab",
    "wayside_supervisor",
)
_WHEEL = b"Wheel-Version: 1.0\nGenerator: wayside\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def write_wheel(folder: Path) -> Path:
    """The same code always gives the same bytes."""
    distribution = metadata.distribution("wayside")
    info = f"wayside-{distribution.version}.dist-info"
    files = dict(_package_files())
    files |= {
        f"{info}/{name}": (distribution.read_text(name) or "").encode() for name in ("METADATA", "entry_points.txt")
    }
    files[f"{info}/WHEEL"] = _WHEEL
    record = "".join(f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items())
    files[f"{info}/RECORD"] = f"{record}{info}/RECORD,,\n".encode()
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"wayside-{distribution.version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            wheel.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return path


def pins() -> str:
    """A constraints file. It leaves out local builds, which no index has, and pip, which must suit the target."""
    versions = {canonicalize_name(each.name): each.version for each in reversed(list(metadata.distributions()))}
    return "".join(
        f"{name}=={version}\n"
        for name, version in sorted(versions.items())
        if name not in ("wayside", "pip") and "+" not in version
    )


def _package_files() -> Iterator[tuple[str, bytes]]:
    for package in PACKAGES:
        spec = util.find_spec(package)
        assert spec and spec.origin
        folder = Path(spec.origin).parent
        for path in sorted(folder.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                yield path.relative_to(folder.parent).as_posix(), path.read_bytes()


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
