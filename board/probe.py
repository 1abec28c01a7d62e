"""A criterion for the board. It reports what its source delivers, in numbered ticks."""

from pathlib import Path

from wayside import Criterion, Result
from wayside.settings import Strict
from wayside.windows import Windows


class Probe(Criterion):
    name = "probe"
    version = "1.0.0"
    signal = "converter"

    class Settings(Strict):
        gain: float = 1.0
        files: list[str] = []  # noqa: RUF012 - pydantic copies it
        """It reports which of these it can read."""

    def on_start(self, stream):
        self._windows = Windows(round(2 * stream.rate_hz))

    def process(self, block):
        for window in self._windows.of(block):
            fields = {
                "mean_v": self.settings.gain * float(window.samples.mean()),
                "rate_hz": block.rate_hz,
                "readable": " ".join(filter(_can_read, self.settings.files)) or "none",
                "end_sample": window.end_sample,
            }
            yield Result("tick", window.end_sample - 1, 0, fields)


def _can_read(name):
    try:
        return bool(Path(name).read_bytes())
    except OSError:
        return False
