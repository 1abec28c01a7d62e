"""A bounded queue of messages in which every box gets an equal turn, however much another has sent."""

import heapq
import threading
import time
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from wayside.protocol.wire import MAX_MESSAGE_BYTES

_OVERHEAD_BYTES = 256
_LOOK_BACK = 128
_BYTES_PER_BOX = 16 * MAX_MESSAGE_BYTES


class Letter(NamedTuple):
    box: str
    leaf: str
    payload: bytes

    @property
    def size(self) -> int:
        return len(self.payload) + _OVERHEAD_BYTES


class Inbox:
    """Start-time fair queueing by bytes: the box that has been served least since it began to wait goes next.

    A box's letters are held back for as long as `wait_s(box)` says. That slows a box without making it send again.
    With `unique`, the copy of a waiting letter is not queued: under overload, resends would otherwise add to the load.
    """

    def __init__(self, max_bytes: int, wait_s: Callable[[str], float] = lambda box: 0.0, unique: bool = False) -> None:
        self._max_bytes, self._wait_s, self._unique = max_bytes, wait_s, unique
        self._resting: list[tuple[float, str]] = []
        self._letters: dict[str, deque[Letter]] = {}
        self._held: dict[str, int] = {}
        self._turns: list[tuple[int, str]] = []
        self._turn = 0
        self._changed = threading.Condition()
        self.bytes = 0

    def put(self, letter: Letter) -> bool:
        """False if there is no room. The second half of the room is kept for boxes that have nothing waiting."""
        with self._changed:
            held = self._held.get(letter.box, 0)
            if held and self._unique and letter in islice(reversed(self._letters[letter.box]), _LOOK_BACK):
                return True
            room = self._max_bytes // 2 if held else self._max_bytes
            if self.bytes + letter.size > room or held + letter.size > _BYTES_PER_BOX:
                return False
            if not held:
                self._letters[letter.box] = deque()
                heapq.heappush(self._turns, (self._turn, letter.box))
            self._letters[letter.box].append(letter)
            self._held[letter.box] = held + letter.size
            self.bytes += letter.size
            self._changed.notify()
            return True

    def get(self, timeout_s: float = 0.0) -> Letter | None:
        return next(iter(self.get_run(0, timeout_s)), None)

    def get_run(self, most_bytes: int, timeout_s: float = 0.0) -> list[Letter]:
        """The next box's first letter, and those after it that fit in `most_bytes`. Its next turn is so much later."""
        deadline_s = time.monotonic() + timeout_s
        with self._changed:
            while not self._has_turn(now_s := time.monotonic()):
                if now_s >= deadline_s:
                    return []
                self._changed.wait(min(deadline_s, self._resting[0][0] if self._resting else deadline_s) - now_s)
            turn, box = heapq.heappop(self._turns)
            waiting = self._letters[box]
            run = [waiting.popleft()]
            size = run[0].size
            while waiting and size + waiting[0].size <= most_bytes:
                run.append(waiting.popleft())
                size += run[-1].size
            # The clock moves with every turn, so that a stream of newcomers cannot starve a box with a backlog.
            self._turn = max(self._turn, turn) + _OVERHEAD_BYTES
            self._held[box] -= size
            self.bytes -= size
            if self._held[box]:
                heapq.heappush(self._turns, (self._turn + size, box))
            else:
                del self._held[box], self._letters[box]
            return run

    def _has_turn(self, now_s: float) -> bool:
        while self._resting and self._resting[0][0] <= now_s:
            heapq.heappush(self._turns, (self._turn, heapq.heappop(self._resting)[1]))
        while self._turns and (wait_s := self._wait_s(self._turns[0][1])):
            heapq.heappush(self._resting, (now_s + wait_s, heapq.heappop(self._turns)[1]))
        return bool(self._turns)
