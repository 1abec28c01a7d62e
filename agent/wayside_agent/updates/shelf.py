"""Releases on the box's disk. The signed file is what is kept; its folder is unpacked afresh at each start."""

import shutil
from collections.abc import Collection
from pathlib import Path

from wayside.output.durable import write_durably
from wayside.protocol.release import Release, check_runs_here, open_release, release_id
from wayside.protocol.signing import RefusedError


def unpack(release: Release, folder: Path) -> None:
    folder.mkdir(parents=True)
    for name, content in release.manifest.files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


class Shelf:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._unpacked = folder / "unpacked"
        shutil.rmtree(self._unpacked, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        for leftover in folder.glob(".*.part"):
            leftover.unlink()

    def folder_of(self, release: str) -> Path:
        return self._unpacked / release

    def stored(self, release: str) -> bytes | None:
        """The file, if it is here and whole."""
        try:
            data = (self._folder / f"{release}.release").read_bytes()
        except OSError:
            return None
        return data if release_id(data) == release else None

    def admit(self, wanted: str, data: bytes, trusted: Collection[str]) -> Release:
        """Verify, and only then store and unpack."""
        release = open_release(data, trusted)
        if release.id != wanted:
            raise RefusedError("altered: this is not the file that was asked for")
        check_runs_here(release.manifest)
        if self.stored(wanted) is None:
            write_durably(self._folder / f"{wanted}.release", data)
        shutil.rmtree(self.folder_of(wanted), ignore_errors=True)
        unpack(release, self.folder_of(wanted))
        # The files are on disk now, and need no place in memory.
        return Release(release.id, release.signer, release.manifest.model_copy(update={"files": {}}))

    def keep_only(self, releases: Collection[str]) -> None:
        for file in self._folder.glob("*.release"):
            if file.stem not in releases:
                file.unlink()
                shutil.rmtree(self.folder_of(file.stem), ignore_errors=True)
