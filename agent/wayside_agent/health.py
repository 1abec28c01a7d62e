"""What the box's processes use."""

import contextlib
import shutil
import time
from pathlib import Path

import psutil


class Usage:
    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._agent = psutil.Process()
        self._started = self._measured_at = time.monotonic()
        self._cpu_s = sum(self._agent.cpu_times()[:4])

    def measure(self) -> dict[str, float]:
        """Processor use is the mean since the last call. Memory is PSS, so shared pages count once."""
        cpu_s = memory_bytes = 0.0
        for process in (self._agent, *self._agent.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                cpu_s += sum(process.cpu_times()[:4])
                memory_bytes += process.memory_full_info().pss
        now = time.monotonic()
        share = max(0.0, cpu_s - self._cpu_s) / max(now - self._measured_at, 0.1)
        self._cpu_s, self._measured_at = cpu_s, now
        return {
            "cpu_percent": round(100 * share, 1),
            "memory_mb": round(memory_bytes / 1e6, 1),
            "disk_free_mb": round(shutil.disk_usage(self._state_dir).free / 1e6),
            "uptime_s": round(now - self._started),
        }
