"""Putting the chunks from boxes together. A part file's length is all the state of an upload.

Chunks carry a CRC-32 and the file a SHA-256. A capture may hold 2³⁰ values. A box may have four unfinished uploads,
for 30 days; past that, the oldest starts again.
"""

import contextlib
import hashlib
import logging
import os
import queue
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wayside import InputError
from wayside.captures.header import Header
from wayside.errors import NewerFormatError
from wayside.output.text import printable
from wayside.protocol import capture_wire, topics, wire
from wayside.protocol.capture_wire import Chunk, Progress
from wayside_supervisor.captures.library import Entry, Library, NoRoomError
from wayside_supervisor.core import Supervisor
from wayside_supervisor.storage.records import DAY_NS

log = logging.getLogger(__name__)

MOST_PARTS_PER_BOX = 4
_PART_LIFE_S = 30 * 86_400
_MOST_QUEUED = 512


class Intake:
    def __init__(self, supervisor: Supervisor, library: Library, on_stored: Callable[[Entry, Header], None]) -> None:
        self._supervisor, self._library, self._on_stored = supervisor, library, on_stored
        self._folder = library.scratch.with_name("partial")
        self._folder.mkdir(exist_ok=True)
        self._chunks: queue.Queue[tuple[str, Chunk]] = queue.Queue(_MOST_QUEUED)
        self._day = 0
        self._taken: Counter[str] = Counter()
        self.arriving: dict[str, float] = {}
        """By box, the share that has come of the capture that it is sending."""
        supervisor.link.on(capture_wire.CHUNK, self._on_chunk)
        supervisor.every(0, self._answer_one)
        supervisor.every(3600, self._expire_parts)

    def _on_chunk(self, box: str, payload: bytes) -> None:
        # The link's thread also carries every box's status, so the disk is left to another. A box asks again.
        with contextlib.suppress(queue.Full):
            self._chunks.put_nowait((box, Chunk.decode(payload)))

    def _answer_one(self) -> None:
        try:
            box, chunk = self._chunks.get(timeout=0.2)
        except queue.Empty:
            return
        part = self._folder / f"{box}@{chunk.sha256}"
        answer: dict[str, Any]
        try:
            received = self._take(box, chunk, part)
            answer = {"state": "stored"} if received is None else {"state": "partial", "received": received}
        except (NoRoomError, NewerFormatError) as error:
            answer = {"state": "later", "cause": str(error).replace(str(part), "the capture")}
        except OSError as error:
            answer = {"state": "later", "cause": f"the supervisor cannot write it: {error.strerror}"}
        except InputError as error:
            part.unlink(missing_ok=True)
            answer = {"state": "refused", "cause": str(error).removeprefix(f"{part}: ")[: wire.MAX_TEXT]}
            log.warning("refused a capture from %s: %s", box, printable(answer["cause"]))
        if "received" in answer:
            self.arriving[box] = answer["received"] / chunk.size
        else:
            self.arriving.pop(box, None)
        payload = wire.encode(Progress(sha256=chunk.sha256, **answer))
        self._supervisor.link.publish(topics.down(box, capture_wire.PROGRESS), payload)

    def _take(self, box: str, chunk: Chunk, part: Path) -> int | None:
        """How many bytes of the file are here, or None once it is stored."""
        settings = self._library.settings
        if chunk.size > settings.largest_mb * 1e6:
            raise InputError(f"it has {chunk.size / 1e6:.3g} MB, and captures.largest_mb is {settings.largest_mb:g}")
        if not part.exists():
            if self._library.has_upload(box, chunk.sha256):
                return None
            self._library.make_room(chunk.size)
            for stale in sorted(self._folder.glob(f"{box}@*"), key=os.path.getmtime)[: 1 - MOST_PARTS_PER_BOX]:
                stale.unlink()
        self._charge(box, len(chunk.data))
        with part.open("ab") as file:
            if chunk.offset == file.tell():
                file.write(chunk.data)
            if file.tell() < chunk.size:
                return file.tell()
            file.flush()
            os.fsync(file.fileno())
        with part.open("rb") as whole:
            if hashlib.file_digest(whole, "sha256").hexdigest() != chunk.sha256:
                log.warning("a capture from %s fails its checksum, so it is sent again", box)
                part.unlink()
                return 0
        stored = self._library.add(part, box, chunk.sha256)
        part.unlink(missing_ok=True)
        self._on_stored(*stored)
        return None

    def _charge(self, box: str, size: int) -> None:
        if self._day != (day := self._supervisor.now_ns() // DAY_NS):
            self._day, self._taken = day, Counter()
        if self._taken[box] >= self._library.settings.daily_mb_per_box * 1e6:
            raise NoRoomError("this box has sent its share for today (captures.daily_mb_per_box)")
        self._taken[box] += size

    def _expire_parts(self) -> None:
        for part in self._folder.iterdir():
            with contextlib.suppress(FileNotFoundError):
                if time.time() - part.stat().st_mtime > _PART_LIFE_S:
                    part.unlink()
