"""The supervisor's state folder as one tar file, with a checksum for each file in it."""

import fcntl
import hashlib
import io
import os
import sqlite3
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from pydantic import BaseModel, ValidationError

from wayside import InputError
from wayside.errors import NewerFormatError
from wayside.output.durable import sync_folder
from wayside_deploy.files import give_to

FORMAT = 1
DATABASE = "supervisor.db"

_MANIFEST = "wayside-backup.json"
_LOCK = "supervisor.lock"
_PASSING = (".lock", ".part", ".db-wal", ".db-shm", ".db-journal")
_CHUNK_BYTES = 1 << 20


class Manifest(BaseModel):
    """The archive's last member, so that one that was cut short has none."""

    format: int
    made: datetime
    sha256: dict[str, str] = {}


def back_up(state_dir: Path, out: Path) -> Manifest:
    """The supervisor may be running. Databases go first, so each file that they name is already there to be taken."""
    if not (state_dir / DATABASE).is_file():
        raise InputError(f"{state_dir} holds no {DATABASE}: no supervisor has run with this config")
    if out.resolve().is_relative_to(state_dir.resolve()):
        raise InputError(f"{out} lies inside the folder that is being backed up. Choose another place.")
    manifest = Manifest(format=FORMAT, made=datetime.now(UTC))
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=f".{out.name}.") as scratch:
        part = Path(scratch) / "part"
        part.touch(mode=0o600)
        with part.open("wb") as file:
            with tarfile.open(fileobj=file, mode="w") as archive:
                for name, content in _contents(state_dir, Path(scratch) / "snapshot"):
                    manifest.sha256[name] = _add(archive, f"state/{name}", content)
                _add(archive, _MANIFEST, io.BytesIO(manifest.model_dump_json().encode()))
            file.flush()
            os.fsync(file.fileno())
        part.replace(out)
    sync_folder(out.parent)
    return manifest


def restore(path: Path, state_dir: Path, replace: bool) -> tuple[Manifest, Path | None]:
    """Nothing changes until the whole archive has been checked. Also gives the place where the old state went."""
    state_dir = state_dir.resolve()
    is_used = state_dir.exists() and any(state_dir.iterdir())
    if is_used and not replace:
        raise InputError(f"{state_dir} is not empty. With --replace, what it holds is moved aside.")
    state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _claimed(state_dir), tempfile.TemporaryDirectory(dir=state_dir.parent, prefix=".restoring.") as scratch:
        fresh = Path(scratch) / "state"
        fresh.mkdir(mode=0o700)
        manifest = _unpack(path, fresh)
        give_to(state_dir.stat(), fresh, *fresh.rglob("*"))
        for folder in (fresh, *filter(Path.is_dir, fresh.rglob("*"))):
            sync_folder(folder)
        aside = None
        if is_used:
            prefix = f"{state_dir.name}.before-{datetime.now(UTC):%Y%m%d}-"
            aside = state_dir.rename(tempfile.mkdtemp(dir=state_dir.parent, prefix=prefix))
        fresh.rename(state_dir)
        sync_folder(state_dir.parent)
    return manifest, aside


def _contents(state_dir: Path, snapshot: Path) -> Iterator[tuple[str, IO[bytes]]]:
    databases = sorted(state_dir.glob("*.db"))
    for path in databases:
        try:
            with closing(sqlite3.connect(path, timeout=60)) as live, closing(sqlite3.connect(snapshot)) as copy:
                live.backup(copy)
                verdict = copy.execute("PRAGMA quick_check(1)").fetchone()[0]
        except sqlite3.Error as error:
            verdict = str(error)
        if verdict != "ok":
            raise InputError(f"{path} cannot be backed up: {verdict}")
        with snapshot.open("rb") as file:
            yield path.name, file
        snapshot.unlink()
    # Captures are often moved to a larger disk, behind a link.
    for folder, _, names in os.walk(state_dir, onerror=_fail_unless_gone, followlinks=True):
        for path in (Path(folder, name) for name in sorted(names) if not name.endswith(_PASSING)):
            if path not in databases and path.is_file():
                try:
                    with path.open("rb") as file:
                        yield path.relative_to(state_dir).as_posix(), file
                except FileNotFoundError:
                    continue


def _fail_unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


def _add(archive: tarfile.TarFile, name: str, content: IO[bytes]) -> str:
    member = tarfile.TarInfo(name)
    digest = _copy(content, None)
    member.size, member.mode = content.tell(), 0o600
    content.seek(0)
    archive.addfile(member, content)
    return digest


def _copy(source: IO[bytes], sink: IO[bytes] | None) -> str:
    digest = hashlib.sha256()
    while chunk := source.read(_CHUNK_BYTES):
        digest.update(chunk)
        if sink:
            sink.write(chunk)
    return digest.hexdigest()


def _unpack(path: Path, folder: Path) -> Manifest:
    found, manifest = {}, None
    try:
        with tarfile.open(path, "r|*") as archive:
            for member in archive:
                content = archive.extractfile(member) if member.isfile() else None
                top, *parts = member.name.split("/")
                if content and member.name == _MANIFEST:
                    manifest = Manifest.model_validate_json(content.read())
                elif content and top == "state" and parts and not {"", ".", ".."} & set(parts):
                    found["/".join(parts)] = _extract(content, folder.joinpath(*parts))
                else:
                    raise InputError(f"{path} is not a Wayside backup: it holds {member.name!r}")
    except (tarfile.TarError, ValidationError, EOFError):
        manifest = None
    if manifest is None:
        raise InputError(f"{path} is not a Wayside backup, or was cut short")
    if manifest.format > FORMAT:
        raise NewerFormatError(path, manifest.format, FORMAT)
    for name, _ in sorted(found.items() ^ manifest.sha256.items()):
        raise InputError(f"{path} is damaged: {name!r} does not match its checksum")
    return manifest


def _extract(content: IO[bytes], path: Path) -> str:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    path.touch(mode=0o600)
    with path.open("wb") as file:
        digest = _copy(content, file)
        file.flush()
        os.fsync(file.fileno())
    return digest


@contextmanager
def _claimed(state_dir: Path) -> Iterator[None]:
    """Hold the lock that a running supervisor holds, if one has ever run here."""
    if not (state_dir / _LOCK).exists():
        yield
        return
    with (state_dir / _LOCK).open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"a supervisor is using {state_dir}. Stop it first.") from None
        yield
