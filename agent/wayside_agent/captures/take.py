"""One capture in the making. The agent's loop hands it stretches of the ring; its own thread copies and writes."""

import errno
import logging
import queue
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, dropwhile

from wayside import Block, Gap
from wayside.captures.file import write_capture
from wayside.captures.header import Origin
from wayside_agent.acquisition.timeline import Timeline
from wayside_agent.captures.shelf import Shelf, Trigger

log = logging.getLogger(__name__)

_CHECK_DISK_EVERY = 20


class Take:
    def __init__(
        self,
        timeline: Timeline,
        trigger: Trigger,
        samples: range,
        moment: int,
        limit: int,
        start_ns: int | None,
    ) -> None:
        self.timeline, self.trigger, self.limit = timeline, trigger, limit
        self.first = self._handed = samples.start
        self.end = min(samples.stop, limit)
        self.holds: set[object] = set()
        """Alarms and passages that began in it. It goes on while there is one."""
        self.is_finished = False
        self.is_wanted = False
        """Somebody asked for it while it was being made."""
        self._moment, self._start_ns = moment, start_ns
        self._stretches: queue.SimpleQueue[Iterator[Block | Gap] | None] = queue.SimpleQueue()
        self._is_abandoned = False

    def start(self, shelf: Shelf, describe: Callable[[], Origin], on_drop: Callable[[str], None]) -> None:
        """`describe` and `on_drop` are called on the take's thread."""
        self.thread = threading.Thread(target=self._run, args=(shelf, describe, on_drop), name="capture", daemon=True)
        self.thread.start()
        self.advance()

    def extend(self, end: int) -> None:
        self.end = min(max(self.end, end), self.limit)

    def advance(self) -> None:
        """Hand over the samples that have come since the last call."""
        if self.is_finished:
            return
        end = self.limit if self.holds else self.end
        reached = min(end, self.timeline.end_sample)
        if reached > self._handed:
            self._stretches.put(self.timeline.read(self._handed, reached))
            self._handed = reached
        if self._handed >= end or not self.thread.is_alive():
            self.finish()

    def finish(self) -> None:
        self.is_finished = True
        self._stretches.put(None)

    def abandon(self) -> None:
        """Give its disk space back. Any thread may call it."""
        self._is_abandoned = True
        self._stretches.put(None)

    def _run(self, shelf: Shelf, describe: Callable[[], Origin], on_drop: Callable[[str], None]) -> None:
        try:
            items = dropwhile(lambda item: isinstance(item, Gap), self._items(shelf))
            first = next(items, None)
            if first is None:
                return on_drop("the ring held no samples of that time")
            stream, origin = self.timeline.ring.stream, describe()
            origin.trigger, origin.trigger_s = self.trigger, (self._moment - first.first_sample) / stream.rate_hz
            if self._start_ns is not None:
                late_ns = round((first.first_sample - self.first) * 1e9 / stream.rate_hz)
                stream = replace(stream, start_ns=self._start_ns + late_ns)
            path = shelf.new_path(self.trigger)
            write_capture(path, stream, chain([first], items), origin=origin)
            shelf.add(path, self.trigger)
            for capture in shelf.waiting if self.is_wanted else ():
                if capture.path == path:
                    shelf.fetch(capture)
        except OSError as error:
            on_drop("the disk is full" if error.errno == errno.ENOSPC else f"it cannot be written: {error.strerror}")
        except Exception as error:
            log.exception("a capture failed")
            on_drop(f"it cannot be written: {error}")
        return None

    def _items(self, shelf: Shelf) -> Iterator[Block | Gap]:
        for count, stretch in enumerate(iter(self._stretches.get, None)):
            if count % _CHECK_DISK_EVERY == 0 and not shelf.keep_room():
                self._is_abandoned = True
            if self._is_abandoned:
                break
            yield from stretch
        if self._is_abandoned:
            raise OSError(errno.ENOSPC, "No space left on device")
