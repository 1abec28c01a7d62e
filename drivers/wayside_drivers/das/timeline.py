"""Sample indices for pieces that an interrogator stamps with its own clock."""

from wayside import Gap

_JITTER_S = 0.002
_LONGEST_PAUSE_S = 7 * 86400
"""A longer jump is the clock being set, not lost signal."""


class Timeline:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._due_ns: int | None = None
        self.end = 0
        """The index after the last piece."""

    def place(self, start_ns: int | None, length: int, cause: str) -> tuple[list[Gap], int]:
        """The gap before this piece, if there is one, and its first index. A piece with no time follows on."""
        gaps, first = [], self.end
        if start_ns is not None and self._due_ns is not None:
            late_s = (start_ns - self._due_ns) * 1e-9
            if max(_JITTER_S, 1.5 / self._rate_hz) < abs(late_s):
                paused = 0 < late_s < _LONGEST_PAUSE_S
                gaps = [Gap(self.end, cause if paused else f"the interrogator's clock stepped by {late_s:+.3f} s")]
                first += round(late_s * self._rate_hz) if paused else 1
        self._due_ns = None if start_ns is None else start_ns + round(length / self._rate_hz * 1e9)
        self.end = first + length
        return gaps, first
