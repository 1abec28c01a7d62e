"""What a worker may use: processor time, results and scratch space."""

import contextlib
import os
import time
from pathlib import Path

import psutil

from wayside.errors import CriterionError
from wayside_agent.config import Limits

_BURST_S = 10
_MOST_SCRATCH_FILES = 1000


class Budget:
    """Each method raises CriterionError when a limit is passed. Allowances grow with the signal that is judged."""

    def __init__(self, limits: Limits, pid: int, scratch: Path | None) -> None:
        self._limits, self._pid, self._scratch = limits, pid, scratch
        self._results_left = _BURST_S * limits.results_per_s
        self._cpu_left_s = limits.cpu_burst_s
        self._cpu_used_s = self._judged_s = 0.0
        self._checked_at = time.monotonic()

    def charge(self, results: int, judged_s: float) -> None:
        rate = self._limits.results_per_s
        self._judged_s += judged_s
        self._results_left = min(self._results_left + rate * judged_s, _BURST_S * rate) - results
        if self._results_left < 0:
            raise CriterionError(f"it went over its limit of {rate:g} results a second")

    def check(self) -> None:
        """The limits that only released code has."""
        if self._scratch is None:
            return
        with contextlib.suppress(psutil.Error):
            used_s = sum(psutil.Process(self._pid).cpu_times()[:2])
            now = time.monotonic()
            earned_s = self._limits.cpu_share * max(now - self._checked_at, self._judged_s)
            self._cpu_left_s = min(self._cpu_left_s + earned_s - (used_s - self._cpu_used_s), self._limits.cpu_burst_s)
            self._cpu_used_s, self._checked_at, self._judged_s = used_s, now, 0.0
        if self._cpu_left_s < 0:
            raise CriterionError(f"it went over its limit of {self._limits.cpu_share:.0%} of a core")
        if self._scratch_is_full(self._scratch):
            raise CriterionError(
                f"it went over its limit of {self._limits.scratch_mb} MB or {_MOST_SCRATCH_FILES} scratch files"
            )

    def _scratch_is_full(self, scratch: Path) -> bool:
        size = count = 0
        folders = [str(scratch)]
        while folders:
            try:
                with os.scandir(folders.pop()) as entries:
                    for entry in entries:
                        if entry.is_dir(follow_symlinks=False):
                            folders.append(entry.path)
                        size, count = size + entry.stat(follow_symlinks=False).st_size, count + 1
                        if size > self._limits.scratch_mb * 2**20 or count > _MOST_SCRATCH_FILES:
                            return True
            except FileNotFoundError:
                continue
            except OSError:
                return True  # A folder that cannot be measured could hold anything.
        return False
