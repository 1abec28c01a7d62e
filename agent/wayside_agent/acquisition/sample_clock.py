"""From a converter's sample count to the box's monotonic time.

A converter's drift is followed from the earliest arrivals of its blocks, so a record's time includes the converter's
own fixed latency.
"""

from collections import deque

_WINDOW_NS = 10 * 10**9
_MOST_DRIFT = 500e-6
_SHORTFALL_NS = 200_000_000
_PATIENCE_NS = 3 * 10**9


class SampleClock:
    """Follows the converter's drift from the times at which its blocks arrive.

    A block never arrives early and is often late, so the true time of sample 0 is the least of
    `arrival - samples / rate`, taken over the last seconds. The estimate may rise only as fast as a crystal can
    drift. If blocks stay later than that explains, samples have been lost without a word.
    """

    def __init__(self, rate_hz: float) -> None:
        self._ns_per_sample = 1e9 / rate_hz
        self._origin_ns: float | None = None
        self._least: deque[tuple[int, float]] = deque()
        self._late_since_ns: int | None = None
        self._least_lateness_ns = 0.0

    def time_ns(self, sample: int) -> int:
        assert self._origin_ns is not None
        return round(self._origin_ns + sample * self._ns_per_sample)

    def observe(self, end_sample: int, count: int, arrival_ns: int) -> int:
        """Take a block of `count` samples that ends at `end_sample`. Gives the samples found missing before it."""
        origin_ns = arrival_ns - end_sample * self._ns_per_sample
        if self._origin_ns is None:
            self._origin_ns = origin_ns
        missing = self._shortfall(origin_ns - self._origin_ns, arrival_ns)
        if missing:
            origin_ns -= missing * self._ns_per_sample
            self._least.clear()
        while self._least and self._least[-1][1] >= origin_ns:
            self._least.pop()
        self._least.append((arrival_ns, origin_ns))
        while self._least[0][0] < arrival_ns - _WINDOW_NS:
            self._least.popleft()
        # Falling by at most half a block keeps time moving forwards.
        block_ns = count * self._ns_per_sample
        self._origin_ns += min(max(self._least[0][1] - self._origin_ns, -block_ns / 2), block_ns * _MOST_DRIFT)
        return missing

    def _shortfall(self, lateness_ns: float, arrival_ns: int) -> int:
        if lateness_ns < _SHORTFALL_NS:
            self._late_since_ns = None
            return 0
        if self._late_since_ns is None:
            self._late_since_ns, self._least_lateness_ns = arrival_ns, lateness_ns
        self._least_lateness_ns = min(self._least_lateness_ns, lateness_ns)
        if arrival_ns - self._late_since_ns < _PATIENCE_NS:
            return 0
        self._late_since_ns = None
        return round(self._least_lateness_ns / self._ns_per_sample)
