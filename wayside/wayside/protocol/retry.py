"""How long to wait before trying again."""

from dataclasses import dataclass


@dataclass
class Backoff:
    """A wait that doubles with each failure in a row, up to a limit."""

    first_s: float
    longest_s: float
    failures: int = 0

    @property
    def wait_s(self) -> float:
        """The wait that the next failure brings."""
        return min(self.first_s * 2.0 ** min(self.failures, 64), self.longest_s)

    def fail(self) -> float:
        """Count a failure, and give the wait that it brings."""
        wait_s = self.wait_s
        self.failures += 1
        return wait_s

    def reset(self) -> None:
        self.failures = 0
