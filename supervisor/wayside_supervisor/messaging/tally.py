"""Counts of what happened to each box's messages since this process started."""

import logging
import threading
from collections import Counter, defaultdict

from wayside.output.text import printable
from wayside_supervisor.messaging.quota import Quota

log = logging.getLogger(__name__)


class Tally:
    def __init__(self) -> None:
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._causes: defaultdict[str, dict[str, str]] = defaultdict(dict)
        self._lock = threading.Lock()
        self._log_lines = Quota(per_s=1 / 60, burst=3)

    def count(self, box: str, what: str, amount: int = 1) -> None:
        with self._lock:
            self._counts[box][what] += amount

    def complain(self, box: str, what: str, cause: object, amount: int = 1) -> None:
        """Count a fault and keep its cause. It is logged too, but a box cannot flood the log."""
        with self._lock:
            self._counts[box][what] += amount
            self._causes[box][what] = str(cause)
        if self._log_lines.admit((box, what)):
            log.warning("%s: %s: %s", box, what.replace("_", " "), printable(str(cause)))

    def counts(self, box: str) -> dict[str, int]:
        with self._lock:
            return dict(self._counts.get(box, {}))

    def causes(self, box: str) -> dict[str, str]:
        """The latest cause of each kind of fault."""
        with self._lock:
            return dict(self._causes.get(box, {}))

    def boxes(self) -> list[str]:
        with self._lock:
            return list(self._counts)

    def totals(self) -> dict[str, int]:
        totals: Counter[str] = Counter()
        with self._lock:
            for counts in self._counts.values():
                totals.update(counts)
        return dict(totals)

    def drain(self, boxes: int) -> dict[str, dict[str, int]]:
        """Take away the counts of up to so many boxes, to be added to another process's."""
        with self._lock:
            return {box: dict(self._counts.pop(box)) for box in list(self._counts)[:boxes]}
