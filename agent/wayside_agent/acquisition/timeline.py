"""What the ring holds, in order: blocks, gaps, and the end of the input."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from wayside import Block, Gap
from wayside_agent.acquisition.ring import OverrunError, Ring

_USABLE = 0.9
"""The rest of the ring is a margin, so that a reader is not overtaken while it copies."""
_MOST_ENTRIES = 1_000_000
_MOST_HOLES = 1000


@dataclass(frozen=True, slots=True)
class Entry:
    kind: Literal["block", "gap", "end"]
    first: int
    count: int
    position: int
    """In the ring."""
    start_ns: int
    end_ns: int
    """On the monotonic clock."""
    cause: str = ""

    @property
    def end(self) -> int:
        return self.first + self.count


class Timeline:
    """Entries are numbered from 0, and a reader's cursor is the number of the next one that it needs."""

    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self.oldest = 0
        self._entries: deque[Entry] = deque()
        self._holes: deque[tuple[int, int]] = deque(maxlen=_MOST_HOLES)
        """The samples that the sensor missed. A failing criterion can be further behind than the ring reaches."""

    @property
    def head(self) -> int:
        """The number that the next entry will have."""
        return self.oldest + len(self._entries)

    @property
    def last(self) -> Entry | None:
        return self._entries[-1] if self._entries else None

    @property
    def first_sample(self) -> int:
        return self._entries[0].first if self._entries else 0

    @property
    def end_sample(self) -> int:
        return self._entries[-1].end if self._entries else 0

    @property
    def end_position(self) -> int:
        return self._entries[-1].position + self._entries[-1].count if self._entries else 0

    def __getitem__(self, number: int) -> Entry:
        return self._entries[number - self.oldest]

    def append(self, entry: Entry) -> None:
        if self._entries and entry.first > self.end_sample:
            self._holes.append((self.end_sample, entry.first))
        self._entries.append(entry)
        lost_before = self.end_position - _USABLE * self.ring.capacity
        while self._entries[0].position < lost_before or len(self._entries) > _MOST_ENTRIES:
            self._entries.popleft()
            self.oldest += 1

    def delivered(self, first: int, end: int) -> Iterator[tuple[int, int]]:
        """The stretches of those samples that the sensor did not miss."""
        for hole_first, hole_end in (*self._holes, (end, end)):
            if first < min(hole_first, end):
                yield first, min(hole_first, end)
            first = max(first, hole_end)

    def position_of(self, cursor: int) -> int:
        return self.end_position if cursor >= self.head else self[max(cursor, self.oldest)].position

    def safe_start(self) -> int:
        """The oldest entry that a reader can begin at with time in hand."""
        floor = self.end_position - 0.75 * self.ring.capacity
        return self.oldest + bisect_right(self._entries, floor, key=lambda entry: entry.position)

    def piece(self, cursor: int, stop: int) -> tuple[Entry, int]:
        """The entry at `cursor`, joined with the blocks that follow it before `stop`, and the cursor after them."""
        first = last = self[cursor]
        most = min(self.ring.stream.rate_hz, 2**22 / self.ring.stream.channels)
        cursor += 1
        while first.kind == "block" and cursor < stop:
            following = self[cursor]
            if following.kind != "block" or following.end - first.first > most:
                break
            last, cursor = following, cursor + 1
        return (first if last is first else replace(first, count=last.end - first.first, end_ns=last.end_ns)), cursor

    def time_ns(self, sample: int) -> int:
        """The monotonic time of a sample. Beyond the ring, and inside gaps, it counts on at the nominal rate."""
        entry = self._entries[-1]
        if sample < entry.first:
            entry = self._entries[max(0, bisect_right(self._entries, sample, key=lambda entry: entry.first) - 1)]
        if entry.first <= sample < entry.end:
            return entry.start_ns + (sample - entry.first) * (entry.end_ns - entry.start_ns) // entry.count
        return entry.start_ns + round((sample - entry.first) * 1e9 / self.ring.stream.rate_hz)

    def read(self, first: int, end: int) -> Iterator[Block | Gap]:
        """Copies of whatever the ring still holds of those samples.

        Call it on the agent's loop. What it gives may be consumed on any thread.
        """
        return self._read([entry for entry in self._entries if entry.end >= first and entry.first < end], first, end)

    def _read(self, entries: list[Entry], first: int, end: int) -> Iterator[Block | Gap]:
        for entry in entries:
            start, stop = max(first, entry.first), min(end, entry.end)
            if entry.kind == "gap":
                yield Gap(start, entry.cause)
            elif stop > start:
                try:
                    yield self.ring.read(entry.position + start - entry.first, stop - start, start)
                except OverrunError:
                    yield Gap(start, "overwritten before it was read")
