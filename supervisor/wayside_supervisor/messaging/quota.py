"""Token buckets: a steady rate for each key, with room for a burst."""

import threading
import time
from collections.abc import Callable, Hashable


class Quota:
    def __init__(self, per_s: float, burst: float, now_s: Callable[[], float] = time.monotonic) -> None:
        self._per_s, self._burst, self._now_s = per_s, burst, now_s
        self._paid_at_s: dict[Hashable, float] = {}
        self._sweep_at = 1024
        self._lock = threading.Lock()

    def wait_s(self, key: Hashable) -> float:
        """How long until `key` may spend again; 0 when it may now."""
        return max(0.0, self._paid_at_s.get(key, 0.0) - (self._burst - 1) / self._per_s - self._now_s())

    def spend(self, key: Hashable, amount: float = 1) -> None:
        """This may run into debt, so that one large item is never refused for ever. A negative amount is a refund."""
        now_s = self._now_s()
        with self._lock:
            self._paid_at_s[key] = max(self._paid_at_s.get(key, now_s), now_s) + amount / self._per_s
            if len(self._paid_at_s) > self._sweep_at:
                self._paid_at_s = {other: at_s for other, at_s in self._paid_at_s.items() if at_s > now_s}
                self._sweep_at = 1024 + 2 * len(self._paid_at_s)

    def admit(self, key: Hashable) -> bool:
        if self.wait_s(key):
            return False
        self.spend(key)
        return True
