"""Each rail's temperature, and an alarm while it is over a limit."""

import math
from collections.abc import Iterator

from wayside import Block, Criterion, Gap, Result, Stream
from wayside.settings import Strict


class HotRail(Criterion):
    name = "hot-rail"
    version = "1.0.0"
    signal = "rail_temperature"
    series = ("rail",)

    class Settings(Strict):
        limit_c: float = 50.0
        """The alarm begins above this, and ends 2 °C below it."""

    def on_start(self, stream: Stream) -> None:
        self._hot: dict[int, bool] = {}
        self._states: dict[int, str] = {}

    def process(self, block: Block) -> Iterator[Result]:
        for sample, (row, clipped) in enumerate(
            zip(block.samples.tolist(), block.clipped, strict=True), block.first_sample
        ):
            for channel, celsius in enumerate(row):
                is_known = math.isfinite(celsius) and not clipped[channel]
                yield from self._become(sample, channel, "reading" if is_known else "unknown")
                if is_known:
                    yield Result("rail", sample, channel, {"temperature_c": round(celsius, 1)})
                    is_hot = celsius > self.settings.limit_c - (2 if self._hot.get(channel) else 0)
                    if is_hot != self._hot.get(channel):
                        self._hot[channel] = is_hot
                        yield Result("hot_rail", sample, channel, {"active": is_hot, "cause": f"{celsius:.0f} °C"})

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        for channel in range(self.stream.channels):
            yield from self._become(gap.first_sample, channel, "unknown")

    def _become(self, sample: int, channel: int, state: str) -> Iterator[Result]:
        if self._states.get(channel) != state:
            self._states[channel] = state
            yield Result("thermometer", sample, channel, {"state": state})
