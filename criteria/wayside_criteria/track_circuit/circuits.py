"""What track-circuit criteria have in common: a front end, and something that follows each channel."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

from wayside import Block, Criterion, Gap, Result
from wayside_criteria.track_circuit.front_end import FrontEnd, Ticks

_STATE_FORMAT = 1
_IN_ORDER = attrgetter("sample", "channel")


def rounded(value: float) -> float:
    """Four significant figures: more would be noise, and would cost room on the uplink."""
    return float(f"{value:.4g}")


class Follower(ABC):
    """Follows one channel, and leaves what it finds in a list that all channels share."""

    def __init__(self, channel: int, results: list[Result]) -> None:
        self.channel = channel
        self._results = results

    def report(self, kind: str, sample: int, **fields: Any) -> None:
        if None in fields.values():
            fields = {name: value for name, value in fields.items() if value is not None}
        self._results.append(Result(kind, sample, self.channel, fields))

    @abstractmethod
    def lose(self, sample: int, cause: str) -> None:
        """The input cannot be judged from this sample on."""

    def end(self, sample: int) -> None:  # noqa: B027 - most have nothing open
        """The recording is over."""

    @abstractmethod
    def save(self) -> Any: ...

    @abstractmethod
    def load(self, state: Any) -> None: ...


class CircuitCriterion(Criterion):
    signal = "track_circuit"

    front_end: FrontEnd
    followers: Sequence[Follower]

    def __init__(self, settings: Any = None) -> None:
        super().__init__(settings)
        self.results: list[Result] = []
        self._last_sample = 0

    def follow(self, ticks: Ticks) -> None:
        raise NotImplementedError

    def process(self, block: Block) -> Iterator[Result]:
        self._last_sample = block.end_sample - 1
        for ticks in self.front_end.process(block):
            self.follow(ticks)
        return self._drain()

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        self.front_end.restart()
        for follower in self.followers:
            follower.lose(gap.first_sample, gap.cause)
        return self._drain()

    def on_end(self) -> Iterator[Result]:
        for follower in self.followers:
            follower.end(self._last_sample)
        return self._drain()

    def save_state(self) -> Any:
        return {"learnt_with": self._conditions(), "channels": [follower.save() for follower in self.followers]}

    def load_state(self, state: Any) -> None:
        if isinstance(state, dict) and state.get("learnt_with") == self._conditions():
            for follower, saved in zip(self.followers, state["channels"], strict=True):
                follower.load(saved)

    def _conditions(self) -> list[Any]:
        """What must stay the same for a baseline to hold. Changing a threshold does not throw it away."""
        stream = self.stream
        site = self.settings.model_dump(mode="json", include={"system", "carrier_hz", "reference_s", "commissioned"})
        return [_STATE_FORMAT, self.name, stream.rate_hz, stream.channels, list(stream.full_scale or ()), site]

    def _drain(self) -> Iterator[Result]:
        ordered = sorted(self.results, key=_IN_ORDER)
        self.results.clear()
        return iter(ordered)
