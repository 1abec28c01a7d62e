"""Captures on the box's disk, until the supervisor has them."""

import contextlib
import logging
import shutil
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from wayside.captures.header import SUFFIX
from wayside_agent.captures.settings import CaptureSettings

log = logging.getLogger(__name__)

Trigger = Literal["schedule", "event", "disagreement", "request"]
"""From the least precious to the most."""
_TRIGGERS: tuple[Trigger, ...] = get_args(Trigger)


@dataclass(frozen=True, order=True)
class Waiting:
    rank: int
    path: Path
    size: int

    @property
    def is_automatic(self) -> bool:
        """Nobody asked for it, neither by a request nor by running a shadow."""
        return _TRIGGERS[self.rank] in ("schedule", "event")


class Shelf:
    """Any thread may call it. `waiting` never touches the disk, so the agent's loop may read that."""

    def __init__(
        self,
        folder: Path,
        settings: CaptureSettings,
        on_drop: Callable[[str], None],
        free_bytes: Callable[[], int] | None = None,
    ) -> None:
        self.folder, self._settings, self._on_drop = folder, settings, on_drop
        self._free_bytes = free_bytes or (lambda: shutil.disk_usage(folder).free)
        self._lock = threading.RLock()
        self.waiting: tuple[Waiting, ...] = ()
        """The least precious first, and among equals the oldest."""
        self.uploading: Waiting | None = None
        with contextlib.suppress(OSError):
            folder.mkdir(exist_ok=True)
        for part in folder.glob(f".*{SUFFIX}.*.part"):
            part.unlink(missing_ok=True)
            on_drop("the agent stopped while it was being written")
        for trigger in _TRIGGERS:
            for path in folder.glob(f"*-{trigger}{SUFFIX}"):
                self._put(path, trigger)

    def new_path(self, trigger: Trigger) -> Path:
        self.folder.mkdir(exist_ok=True)
        return self.folder / f"{time.time_ns():020d}-{trigger}{SUFFIX}"

    def add(self, path: Path, trigger: Trigger) -> None:
        with self._lock:
            self._put(path, trigger)
            while sum(one.size for one in self.waiting) > self._settings.disk_mb * 1e6:
                self.drop_one("the captures passed captures.disk_mb")

    def keep_room(self) -> bool:
        """Drop captures until the disk has its reserve free. False if that is not enough."""
        while self._free_bytes() < self._settings.keep_free_mb * 1e6:
            if not self.drop_one("the disk is full"):
                return False
        return True

    def drop_one(self, cause: str) -> bool:
        with self._lock:
            if not self.waiting:
                return False
            # Among equals, the one on which the uplink's budget has been spent is kept.
            self.drop(min(self.waiting, key=lambda one: (one.rank, one == self.uploading)), cause)
            return True

    def drop(self, capture: Waiting, cause: str) -> None:
        if self.remove(capture):
            self._on_drop(cause)

    def remove(self, capture: Waiting) -> bool:
        with self._lock:
            if capture not in self.waiting:
                return False
            self.waiting = tuple(one for one in self.waiting if one != capture)
        try:
            capture.path.unlink(missing_ok=True)
        except OSError as error:
            log.error("%s cannot be deleted: %s", capture.path, error.strerror)
        return True

    def _put(self, path: Path, trigger: Trigger) -> None:
        self.waiting = tuple(sorted((*self.waiting, Waiting(_TRIGGERS.index(trigger), path, path.stat().st_size))))
