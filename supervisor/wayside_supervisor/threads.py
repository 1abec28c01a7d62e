"""Threads that outlive the failures of their work, and stop together."""

import logging
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)


def guarded(work: Callable[..., object], *arguments: object) -> None:
    try:
        work(*arguments)
    except Exception:
        log.exception("%s failed", getattr(work, "__qualname__", "a task"))


class Threads:
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._started = False

    def every(self, seconds: float, work: Callable[[], object]) -> None:
        """Call `work` in a thread of its own, with this pause before each call. With no pause, `work` must wait."""

        def repeat() -> None:
            while not self.stopping.wait(seconds):
                guarded(work)

        thread = threading.Thread(target=repeat, name=getattr(work, "__qualname__", None), daemon=True)
        self._threads.append(thread)
        if self._started:
            thread.start()

    def start(self) -> None:
        waiting, self._started = list(self._threads), True
        for thread in waiting:
            thread.start()

    def stop(self) -> None:
        self.stopping.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(10)
