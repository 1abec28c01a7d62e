"""Fetching releases from the supervisor, one part at a time, so that an alarm never waits behind one."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from wayside.protocol import wire
from wayside.protocol.desired import FETCH, PART, Fetch, Part
from wayside.protocol.release import MAX_RELEASE_BYTES
from wayside.protocol.retry import Backoff
from wayside_agent.delivery.link import Link

_FIRST_WAIT_S, _LONGEST_WAIT_S = 2.0, 60.0


@dataclass
class _Partial:
    data: bytearray = field(default_factory=bytearray)
    ask_at: float = 0.0
    backoff: Backoff = field(default_factory=lambda: Backoff(_FIRST_WAIT_S, _LONGEST_WAIT_S))

    def ask_soon(self) -> None:
        self.ask_at = 0.0
        self.backoff.reset()


class Downloads:
    def __init__(
        self, link: Link, on_whole: Callable[[str, bytes], None], on_refused: Callable[[str, str], None]
    ) -> None:
        self._link, self._on_whole, self._on_refused = link, on_whole, on_refused
        self._partials: dict[str, _Partial] = {}
        link.on(PART, self._on_part)

    def want(self, releases: set[str]) -> None:
        self._partials = {release: self._partials.get(release) or _Partial() for release in releases}
        self.tick()

    def tick(self) -> None:
        for release, partial in self._partials.items():
            if not self._link.is_connected:
                partial.ask_soon()
            elif time.monotonic() >= partial.ask_at:
                self._link.publish(FETCH, wire.encode(Fetch(release=release, offset=len(partial.data))))
                partial.ask_at = time.monotonic() + partial.backoff.fail()

    def _on_part(self, payload: bytes) -> None:
        part = wire.decode(Part, payload)
        partial = self._partials.get(part.release)
        if partial is None or part.offset != len(partial.data) or not part.data:
            return
        if part.total > MAX_RELEASE_BYTES:
            del self._partials[part.release]
            self._on_refused(
                part.release, f"oversized: it has {part.total} bytes, and the limit is {MAX_RELEASE_BYTES}"
            )
            return
        partial.data += part.data
        partial.ask_soon()
        if len(partial.data) >= part.total:
            del self._partials[part.release]
            self._on_whole(part.release, bytes(partial.data))
        self.tick()
