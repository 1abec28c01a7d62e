"""Captures on the box's disk, until the supervisor has them."""

import bisect
import contextlib
import logging
import shutil
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

from wayside import InputError
from wayside.captures.file import Capture
from wayside.captures.header import SUFFIX
from wayside_agent.captures.settings import CaptureSettings

log = logging.getLogger(__name__)

Trigger = Literal["schedule", "alarm", "event", "disagreement", "request"]
"""From the least precious to the most. The capture of an `alarm` is uploaded only when it is asked for."""
_TRIGGERS: tuple[Trigger, ...] = get_args(Trigger)


@dataclass(frozen=True, order=True)
class Waiting:
    rank: int
    path: Path
    size: int
    source: str = ""
    start_ns: int = 0
    end_ns: int = 0

    @property
    def trigger(self) -> Trigger:
        return _TRIGGERS[self.rank]

    @property
    def is_automatic(self) -> bool:
        """Nobody asked for it."""
        return self.trigger != "request"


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

    def holding(self, source: str, at_ns: int) -> Waiting | None:
        """Of the captures that hold this moment, the one with the most time on its shorter side."""
        found = [one for one in self.waiting if one.source == source and one.start_ns <= at_ns <= one.end_ns]
        return max(found, key=lambda one: min(at_ns - one.start_ns, one.end_ns - at_ns), default=None)

    def fetch(self, capture: Waiting) -> None:
        """Treat it as requested from now on, after a restart too."""
        with self._lock:
            if capture in self.waiting and capture.is_automatic:
                path = capture.path.with_name(f"{capture.path.name.partition('-')[0]}-request{SUFFIX}")
                capture.path.rename(path)
                fetched = replace(capture, rank=_TRIGGERS.index("request"), path=path)
                self.waiting = tuple(sorted(fetched if one == capture else one for one in self.waiting))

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
            self.drop(min(self._spare(), key=lambda one: (one == self.uploading, one.path.name)), cause)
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

    def _spare(self) -> list[Waiting]:
        """Those of which the oldest goes next. Alarms and disagreements share the room equally."""

        def of(*triggers: Trigger) -> list[Waiting]:
            return [one for one in self.waiting if one.trigger in triggers]

        larger = max(of("alarm", "event"), of("disagreement"), key=lambda group: sum(one.size for one in group))
        return of("schedule") or larger or list(self.waiting)

    def _put(self, path: Path, trigger: Trigger) -> None:
        capture = Waiting(_TRIGGERS.index(trigger), path, path.stat().st_size)
        with contextlib.suppress(InputError):  # The supervisor will refuse it, and say why.
            header = Capture(path).header
            if header.start_ns is not None:
                end_ns = header.start_ns + round(header.duration_s * 1e9)
                capture = replace(capture, source=header.origin.source, start_ns=header.start_ns, end_ns=end_ns)
        waiting = list(self.waiting)
        bisect.insort(waiting, capture)
        self.waiting = tuple(waiting)
