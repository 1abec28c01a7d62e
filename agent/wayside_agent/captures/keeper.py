"""Captures as a part of the agent: its recorders, its shelf and its uploader."""

import asyncio
import contextlib
import json
import logging
from collections import Counter, deque
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wayside import InputError
from wayside.captures.header import Origin
from wayside.output.text import printable
from wayside.protocol import capture_wire, wire
from wayside.protocol.capture_wire import Reply, Request
from wayside.settings import nearest
from wayside_agent.acquisition.source import Source
from wayside_agent.captures.recorder import Recorder
from wayside_agent.captures.shelf import Shelf
from wayside_agent.captures.take import Take
from wayside_agent.captures.uploader import Uploader
from wayside_agent.clock import monotonic_ns
from wayside_agent.delivery import batching
from wayside_agent.extension import Extension
from wayside_agent.workers.memory import Memory
from wayside_agent.workers.protocol import Row, Version
from wayside_criteria.registry import BUILT_IN

if TYPE_CHECKING:
    from wayside_agent.agent import Agent

log = logging.getLogger(__name__)

_FROM_THE_START = ("reference_s", "start", "turnouts")
"""Settings that count from the start of the stream, and so are not true of a capture."""
_MAX_STATE_CHARACTERS = 2**18


class Captures(Extension):
    def __init__(self, agent: "Agent") -> None:
        self._agent, self._settings, self._uplink = agent, agent.config.captures, agent.uplink
        self._loop = asyncio.get_running_loop()
        self._recorders: dict[str, Recorder] = {}
        self._replies: deque[Reply] = deque(maxlen=256)
        self._drops: Counter[str] = Counter()
        self._dropped = 0
        folder = agent.config.state_dir / "captures"
        self._shelf = Shelf(folder, self._settings, self._on_drop)
        self._budget = agent._budget
        publish = partial(self._uplink.link.publish, capture_wire.CHUNK)
        self._uploader = Uploader(self._shelf, self._budget, publish, self._may_send, agent.config.uplink.resend_s)
        self._uplink.link.on(capture_wire.PROGRESS, self._uploader.on_progress)
        self._uplink.link.on(capture_wire.REQUEST, self._on_request)

    def on_stream(self, source: Source) -> None:
        if old := self._recorders.pop(source.name, None):
            old.tick(has_ended=True)
        if self._settings.enabled and source.timeline:
            launch = partial(self._launch, source.name)
            self._recorders[source.name] = Recorder(
                source.timeline, self._settings, self._agent.clock, launch, self._on_drop
            )

    def on_events(self, source: Source, origin: batching.Origin, rows: list[Row]) -> None:
        if not origin.shadow and source.name in self._recorders:
            self._recorders[source.name].on_events(origin.criterion, rows)

    def on_disagreement(self, source: Source, sample: int, reason: str) -> None:
        if source.name in self._recorders:
            self._recorders[source.name].on_disagreement(sample, reason)

    def tick(self) -> None:
        for name, recorder in self._recorders.items():
            recorder.tick(self._agent.stations[name].has_ended)
        self._report_drops()

    def health(self) -> dict[str, float | bool | str]:
        waiting = [one for one in self._shelf.waiting if one.trigger != "alarm"]
        return {
            "captures_waiting": float(len(waiting)),
            "captures_waiting_mb": sum(one.size for one in waiting) / 1e6,
            "captures_kept": float(len(self._shelf.waiting) - len(waiting)),
            "captures_sent_today_mb": self._budget.spent_today / 1e6,
            "captures_skipped": float(sum(recorder.skipped for recorder in self._recorders.values())),
            "captures_dropped": float(self._dropped),
        }

    def warnings(self) -> list[str]:
        if self._shelf.waiting and self._uploader.trouble:
            return [f"Captures wait: {self._uploader.trouble}."]
        if any(not one.is_automatic for one in self._shelf.waiting) and not self._uploader.has_work:
            return ["Captures wait for tomorrow: today's budget is spent (captures.daily_mb)."]
        return []

    def free_space(self) -> bool:
        if self._shelf.drop_one("the disk is full"):
            return True
        takes = self._takes()
        for take in takes:
            take.abandon()
            take.thread.join(1)
        return any(not take.thread.is_alive() for take in takes)

    @property
    def is_busy(self) -> bool:
        return bool(self._takes()) or (self._settings.enabled and self._uplink.is_heard and self._uploader.has_work)

    def close(self) -> None:
        for recorder in self._recorders.values():
            recorder.tick(has_ended=True)
        for take in self._takes():
            take.thread.join(2)
        self._uploader.close()
        self._report_drops()

    def _takes(self) -> list[Take]:
        return [
            take for recorder in list(self._recorders.values()) for take in recorder.takes if take.thread.is_alive()
        ]

    def _utc_ns(self) -> int:
        return self._agent.clock.utc_ns(monotonic_ns())

    def _may_send(self) -> bool:
        return self._settings.enabled and self._uplink.is_heard and not self._uplink.courier.has_events_in_flight

    def _on_drop(self, cause: str) -> None:
        """Called on any thread."""
        log.warning("a capture was dropped: %s", printable(cause))
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._drops.update, [cause])

    def _report_drops(self) -> None:
        for cause, count in self._drops.items():
            self._dropped += count
            self._uplink.report("dropped", {"what": "captures", "records": count, "cause": cause})
        self._drops.clear()

    def _on_request(self, payload: bytes) -> None:
        request = wire.decode(Request, payload)
        reply = next((reply for reply in self._replies if reply.id == request.id), None)
        if reply is None:
            reply = Reply(id=request.id, refusal=self._refusal(request))
            self._replies.append(reply)
        self._uplink.link.publish(capture_wire.REPLY, wire.encode(reply))

    def _refusal(self, request: Request) -> str:
        """Begin the capture, or say why not."""
        if not self._settings.enabled:
            return "captures are turned off on this box"
        if request.expires_ns < self._utc_ns():
            return "the request has expired"
        if request.source not in self._agent.stations:
            return f"the box has no source {request.source!r}. {nearest(request.source, self._agent.stations)}"
        if self._fetch(request):
            return ""
        if request.source not in self._recorders:
            return "the source has given no samples yet"
        try:
            self._recorders[request.source].on_request(request)
        except InputError as error:
            return str(error)
        return ""

    def _fetch(self, request: Request) -> bool:
        """A request for a moment, with no length of its own, is answered by a capture that already holds it."""
        if request.at_ns is None or (request.before_s, request.after_s) != (None, None):
            return False
        if request.source in self._recorders and self._recorders[request.source].fetch(request.at_ns):
            return True
        if kept := self._shelf.holding(request.source, request.at_ns):
            self._agent.in_background(partial(self._shelf.fetch, kept))
        return kept is not None

    def _launch(self, source: str, take: Take, reason: str, request: str) -> None:
        station, config = self._agent.stations[source], self._agent.config
        running = [slot.active.version for slot in station.slots.values() if slot.active and not slot.shadow]
        versions = {**station.configured, **{version.name: version for version in running}}
        origin = Origin(
            box=config.box, source=source, reason=reason[:500], request=request, clock=self._agent.clock.quality
        )

        def describe() -> Origin:
            memory = Memory(config.state_dir / "learnt", self._agent.in_background)
            for name, version in versions.items():
                origin.settings[name] = _portable_settings(version)
                state = memory.recall(source, version, shadow=False) if version.use in BUILT_IN else None
                if state and len(state) <= _MAX_STATE_CHARACTERS:
                    with contextlib.suppress(ValueError):
                        origin.states[name] = json.loads(state)
            return origin

        take.start(self._shelf, describe, self._on_drop)


def _portable_settings(version: Version) -> dict[str, Any]:
    """Those that still hold away from the box, which leaves out the names of its files."""
    return {
        key: value
        for key, value in version.settings.items()
        if key not in _FROM_THE_START
        and not (isinstance(value, str) and len(value) < 256 and Path(version.folder, value).is_file())
    }
