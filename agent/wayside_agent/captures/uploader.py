"""Sending captures to the supervisor, on a thread of its own, in the room that results leave.

No chunk is sent while an event awaits its acknowledgement. An alarm can still find one chunk ahead of it, so chunks
are sized to hold the link for about 50 ms. They have at least 1 kB, which takes longer below 160 kbit/s.
"""

import contextlib
import hashlib
import logging
import queue
import threading
import time
from collections.abc import Callable

from wayside.output.text import printable
from wayside.protocol import wire
from wayside.protocol.capture_wire import MAX_CHUNK_BYTES, Chunk, Progress
from wayside.protocol.retry import Backoff
from wayside_agent.captures.budget import Budget
from wayside_agent.captures.shelf import Shelf, Waiting

log = logging.getLogger(__name__)

SMALLEST_CHUNK_BYTES = 1024
QUEUEING_S = 0.05
"""A chunk is sized to hold the link for about this long. That is the most that an alarm can wait behind it."""
EXCHANGE_BYTES = 700
"""Charged for each chunk: its head, its answer, and their MQTT, TLS, TCP and IP framing."""
_PACKET_SHARE = 0.06
"""Charged on the data, for the headers of further packets and their acknowledgements."""
_LONGEST_WAIT_S = 300.0
_POLL_S = 0.05


class Uploader:
    """One chunk is in flight at a time, and none while `may_send` says that results are."""

    def __init__(
        self,
        shelf: Shelf,
        budget: Budget,
        publish: Callable[[bytes], None],
        may_send: Callable[[], bool],
        answer_s: float,
    ) -> None:
        self._shelf, self._budget, self._publish, self._may_send = shelf, budget, publish, may_send
        self._backoff = Backoff(answer_s, _LONGEST_WAIT_S)
        self._answers: queue.Queue[Progress] = queue.Queue(64)
        self._stopping = threading.Event()
        self._chunk_bytes = SMALLEST_CHUNK_BYTES
        self._idle_trip_s = 0.0
        self.trouble = ""
        self._thread = threading.Thread(target=self._run, name="capture upload", daemon=True)
        self._thread.start()

    @property
    def has_work(self) -> bool:
        return not self.trouble and self._next() is not None

    def on_progress(self, payload: bytes) -> None:
        with contextlib.suppress(queue.Full):
            self._answers.put_nowait(wire.decode(Progress, payload))

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(2)

    def _run(self) -> None:
        while not self._stopping.wait(0.2):
            while not self._stopping.is_set() and self._may_send() and (capture := self._next()):
                self._shelf.uploading = capture
                try:
                    self._upload(capture)
                except OSError as error:
                    self._shelf.drop(capture, f"it cannot be read: {error.strerror}")
                self._budget.settle()

    def _next(self) -> Waiting | None:
        """The most precious that the budget allows: the one that was begun, or else the newest."""
        least = _cost(SMALLEST_CHUNK_BYTES) + EXCHANGE_BYTES
        affordable = {automatic: self._budget.left(automatic) >= least for automatic in (False, True)}
        allowed = [one for one in self._shelf.waiting if one.trigger != "alarm" and affordable[one.is_automatic]]
        return max(allowed, key=lambda one: (one.rank, one == self._shelf.uploading, one), default=None)

    def _upload(self, capture: Waiting) -> None:
        with capture.path.open("rb") as file:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        chunk = Chunk(sha256, capture.size)
        while progress := self._exchange(chunk, capture):
            if progress.state == "later":
                return self._back_off(f"the supervisor puts them off: {progress.cause}")
            self.trouble = ""
            self._backoff.reset()
            if progress.state == "stored":
                self._shelf.remove(capture)
            elif progress.state == "refused":
                self._shelf.drop(capture, f"the supervisor refused it: {progress.cause}")
            if self._next() != capture:
                return None
            affordable = int((self._budget.left(capture.is_automatic) - EXCHANGE_BYTES) / (1 + _PACKET_SHARE))
            offset = min(progress.received, capture.size)
            # Opened for each chunk, so that dropping the capture frees its space at once.
            with capture.path.open("rb") as file:
                file.seek(offset)
                chunk = Chunk(sha256, capture.size, offset, file.read(min(self._chunk_bytes, affordable)))
        self._chunk_bytes = SMALLEST_CHUNK_BYTES
        return self._back_off("the supervisor does not answer")

    def _exchange(self, chunk: Chunk, capture: Waiting) -> Progress | None:
        self._budget.spend(_cost(len(chunk.data)), capture.is_automatic)
        while not self._may_send():
            if self._stopping.wait(_POLL_S):
                return None
        while not self._answers.empty():
            self._answers.get()
        sent_at = time.monotonic()
        self._publish(chunk.encode())
        while not self._stopping.is_set() and time.monotonic() < sent_at + self._backoff.wait_s:
            with contextlib.suppress(queue.Empty):
                progress = self._answers.get(timeout=_POLL_S)
                if progress.sha256 == chunk.sha256:
                    if progress.state == "partial":
                        self._fit_chunks(len(chunk.data), time.monotonic() - sent_at)
                    return progress
        return None

    def _fit_chunks(self, sent_bytes: int, trip_s: float) -> None:
        """What a chunk adds to the round trip of an empty one is the time for which it holds the link."""
        self._idle_trip_s = min(self._idle_trip_s, trip_s) if sent_bytes else trip_s
        if sent_bytes:
            fitting = sent_bytes * QUEUEING_S / max(trip_s - self._idle_trip_s, 1e-6)
            self._chunk_bytes = int(max(SMALLEST_CHUNK_BYTES, min(fitting, 1.5 * self._chunk_bytes, MAX_CHUNK_BYTES)))

    def _back_off(self, trouble: str) -> None:
        if trouble != self.trouble and not self._stopping.is_set():
            log.warning("captures wait: %s", printable(trouble))
        self.trouble = trouble
        self._stopping.wait(self._backoff.fail())


def _cost(data_bytes: int) -> int:
    return EXCHANGE_BYTES + int(data_bytes * (1 + _PACKET_SHARE))
