"""The box's idea of UTC. Everything is timed on the monotonic clock, and turned into UTC only as it leaves."""

import ctypes
import time
from pathlib import Path

from wayside.protocol.wire import ClockQuality

EARLIEST_NS = 1_767_225_600 * 10**9
"""The start of 2026. A clock that shows less has not been set."""
STEP_NS = 500_000_000
"""Offsets that differ by more than this are a step."""

_TRUSTED_ROUND_TRIP_NS = 10 * 10**9
_WRONG_BY_NS = 2 * 10**9
_TIME_ERROR = 5


def monotonic_ns() -> int:
    return time.clock_gettime_ns(time.CLOCK_BOOTTIME)


class SystemClock:
    """What the kernel says."""

    def offset_ns(self) -> int:
        """UTC less the monotonic time. Only a step changes it: NTP slews both clocks together."""
        return time.time_ns() - monotonic_ns()

    def is_synced(self) -> bool:
        timex = ctypes.create_string_buffer(512)  # all zeros asks, and sets nothing
        return ctypes.CDLL(None).adjtimex(timex) not in (-1, _TIME_ERROR)

    def kernel_boot(self) -> str:
        """Names the origin of the monotonic clock."""
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


class BoxClock:
    """The system's clock, unless that is undisciplined and the supervisor has shown it to be wrong."""

    def __init__(self, system: SystemClock) -> None:
        self._system = system
        self._supervisor: tuple[int, int] | None = None
        self.kernel_boot = system.kernel_boot()
        self.reading: tuple[int, ClockQuality] = (system.offset_ns(), "unset")
        """The offset from monotonic time to UTC, and its quality. One value, so that threads read it whole."""
        self.steps = 0
        self.update()

    def update(self) -> None:
        offset_ns = self._system.offset_ns()
        quality: ClockQuality = "unsynced"
        if offset_ns + monotonic_ns() < EARLIEST_NS:
            quality = "unset"
        elif self._system.is_synced():
            quality = "synced"
        if quality != "synced" and self._supervisor:
            theirs_ns, doubt_ns = self._supervisor
            if abs(theirs_ns - offset_ns) > _WRONG_BY_NS + doubt_ns:
                offset_ns, quality = theirs_ns, "repaired"
        change_ns = abs(offset_ns - self.reading[0])
        self.steps += change_ns > STEP_NS
        # Reading two clocks in turn gives a jitter, which would only disorder records.
        self.reading = (offset_ns if change_ns > STEP_NS // 50 else self.reading[0], quality)

    def hear_supervisor(self, asked_ns: int, their_utc_ns: int) -> None:
        """Take the supervisor's answer to a question asked at the monotonic time `asked_ns`."""
        doubt_ns = (monotonic_ns() - asked_ns) // 2
        if not 0 <= 2 * doubt_ns <= _TRUSTED_ROUND_TRIP_NS:
            return
        offset_ns = their_utc_ns - (asked_ns + doubt_ns)
        if self._supervisor is None or abs(offset_ns - self._supervisor[0]) > doubt_ns + STEP_NS // 50:
            self._supervisor = (offset_ns, doubt_ns)
        self.update()

    @property
    def quality(self) -> ClockQuality:
        return self.reading[1]

    def utc_ns(self, at_ns: int) -> int:
        return at_ns + self.reading[0]
