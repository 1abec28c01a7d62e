"""Fetching wheels through the broker, a part at a time and within the day's budget. Parts go straight to disk."""

import hashlib
import queue
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from wayside.protocol import wire
from wayside.protocol._remote import WHEEL_FETCH, WHEEL_PART, Wheel, WheelFetch, unpack_part
from wayside.protocol.desired import PART_BYTES
from wayside.protocol.retry import Backoff
from wayside.protocol.signing import RefusedError
from wayside_agent.captures.budget import Budget
from wayside_agent.delivery.link import Link

_FIRST_WAIT_S, _LONGEST_WAIT_S = 5.0, 120.0
_ASKING_BYTES = 500
_PACKET_SHARE = 0.08
"""What TLS, TCP, IP and the acknowledgements add to each byte."""


class CancelledError(Exception):
    """The order was withdrawn, or the agent is stopping."""


class Fetcher:
    def __init__(self, link: Link, budget: Budget, folder: Path, may_ask: Callable[[], bool]) -> None:
        self._link, self._budget, self._folder, self._may_ask = link, budget, folder, may_ask
        self._parts: queue.Queue[tuple[str, int, bytes]] = queue.Queue(4)
        link.on(WHEEL_PART, self._on_part)

    def fetch(self, wheels: Sequence[Wheel], cancelled: threading.Event, tell: Callable[[str], None]) -> list[Path]:
        """It waits, so it needs a thread of its own. What an earlier call or an earlier run fetched is kept."""
        paths = [self._folder / wheel.sha256 / wheel.file for wheel in wheels]
        self.keep_only(paths)
        total, done = sum(wheel.size for wheel in wheels), 0
        for wheel, path in zip(wheels, paths, strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)

            def progress(size: int, note: str, before: int = done) -> None:
                tell(f"{(before + size) / 1e6:.1f} of {total / 1e6:.1f} MB{note}")

            # After a power cut, the end of the file may hold anything. So it gets one more try, from its start.
            if not any(self._fetch(wheel, path, cancelled, progress) for _ in range(2)):
                raise RefusedError(f"altered: {wheel.file} is not the file that was signed")
            done += wheel.size
        return paths

    def keep_only(self, paths: Sequence[Path]) -> None:
        for path in set(self._folder.glob("*/*")) - set(paths):
            path.unlink()
        for folder in set(self._folder.glob("*")) - {path.parent for path in paths}:
            folder.rmdir()

    def _fetch(self, wheel: Wheel, path: Path, cancelled: threading.Event, tell: Callable[[int, str], None]) -> bool:
        backoff = Backoff(_FIRST_WAIT_S, _LONGEST_WAIT_S)
        with path.open("ab", buffering=0) as file:
            while (offset := file.tell()) < wheel.size:
                size = min(PART_BYTES, wheel.size - offset)
                cost = round(size * (1 + _PACKET_SHARE)) + _ASKING_BYTES
                is_affordable = self._budget.left(automatic=False) >= cost
                tell(offset, "" if is_affordable else "; the rest waits for tomorrow's budget (captures.daily_mb)")
                if not is_affordable or not self._may_ask():
                    backoff.reset()
                    cancelled.wait(0.25)
                else:
                    self._budget.spend(cost, automatic=False)
                    self._link.publish(WHEEL_FETCH, wire.encode(WheelFetch(sha256=wheel.sha256, offset=offset)))
                    if data := self._answer(wheel, offset, backoff.fail(), cancelled):
                        file.write(data[:size])
                        backoff.reset()
                if cancelled.is_set():
                    raise CancelledError
        with path.open("rb") as whole:
            is_right = hashlib.file_digest(whole, "sha256").hexdigest() == wheel.sha256
        if not is_right:
            path.unlink()
        return is_right

    def _answer(self, wheel: Wheel, offset: int, wait_s: float, cancelled: threading.Event) -> bytes:
        for _ in range(round(wait_s * 4)):
            try:
                sha256, start, data = self._parts.get(timeout=0.25)
            except queue.Empty:
                if cancelled.is_set() or not self._link.is_connected:
                    break
            else:
                if (sha256, start) == (wheel.sha256, offset):
                    return data
        return b""

    def _on_part(self, payload: bytes) -> None:
        if not self._parts.full():
            self._parts.put(unpack_part(payload))
