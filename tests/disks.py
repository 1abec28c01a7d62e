"""A small real file system that a test can fill, with no need for root."""

import contextlib
import errno
from pathlib import Path

from tests.servers import Process


def fill(path):
    """Grow this file until its file system has no room left."""
    with path.open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(4096))
        except OSError as error:
            assert error.errno == errno.ENOSPC


class SmallDisk(Process):
    """A tmpfs on `mount`, seen by the commands that `enter` wraps, and from outside at `view`."""

    def __init__(self, mount, megabytes):
        mount.mkdir(parents=True)
        self._mount = mount
        script = 'mount -t tmpfs -o "size=$1m" none "$0" && touch "$0/mounted" && exec sleep infinity'
        command = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", script, mount, megabytes]
        super().__init__(command, mount.parent / "disk.log")

    @property
    def view(self):
        return Path(f"/proc/{self.process.pid}/root{self._mount}")

    def is_ready(self):
        with contextlib.suppress(OSError):
            return (self.view / "mounted").exists()

    def enter(self, command):
        return ["nsenter", f"--target={self.process.pid}", "--user", "--mount", "--preserve-credentials", *command]

    def fill(self):
        fill(self.view / "filler")

    def empty(self):
        (self.view / "filler").unlink(missing_ok=True)
