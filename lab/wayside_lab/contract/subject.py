"""A criterion under test, with the recording that it is tested on."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import Any, Self

from wayside import Block, Criterion, Gap, Result, Stream
from wayside.criterion import copied_from
from wayside.errors import CriterionError
from wayside_agent.engine import Engine
from wayside_drivers.example import example_of

_MOST_VALUES_IN_A_BLOCK = 2**21


class ContractError(CriterionError):
    """A check that the criterion failed."""


@dataclass(frozen=True)
class Subject:
    criterion: type[Criterion]
    settings: Mapping[str, Any]
    stream: Stream
    recording: Block
    """Starts at sample 0. Some checks play it several times in a row."""

    @classmethod
    def on_example(cls, criterion: type[Criterion], settings: Mapping[str, Any] | None = None) -> Self:
        """The criterion on the simulated example of its kind of signal."""
        example = example_of(criterion.signal)
        site = example.settings.get(copied_from(criterion) or criterion.name, {})
        return cls(criterion, {**site, **(settings or {})}, example.stream, example.block)

    @property
    def block_size(self) -> int:
        """One second, as in `analyse`."""
        return max(1, min(round(self.stream.rate_hz), _MOST_VALUES_IN_A_BLOCK // self.stream.channels))

    @cached_property
    def clean_results(self) -> list[Result]:
        return self.run([self.recording])

    def engine(self, state: Any = None) -> Engine:
        return Engine(self.criterion, self.settings, self.stream, state)

    def cut(self, items: Iterable[Block | Gap], sizes: Iterable[int] | None = None) -> Iterator[Block | Gap]:
        """The same input in Blocks of these sizes, in turn."""
        next_size = cycle(sizes or [self.block_size])
        for item in items:
            if isinstance(item, Gap):
                yield item
                continue
            start = 0
            while start < len(item):
                stop = start + next(next_size)
                yield item.cut(start, stop)
                start = stop

    def run(self, items: Iterable[Block | Gap], sizes: Iterable[int] | None = None, state: Any = None) -> list[Result]:
        # A box sends each result before the next block, so a criterion is free to use an array again.
        return [copy.deepcopy(result) for result in self.engine(state).run(self.cut(items, sizes))]

    def ragged_sizes(self) -> list[int]:
        """Sizes that fit no window: single samples, and odd fractions and multiples of the usual block."""
        return [1, 1, 2, 7, *(max(1, round(self.block_size * share)) + 1 for share in (0.013, 0.31, 0.097, 2.3, 0.053))]

    def with_full_scale(self, full_scale: tuple[float, ...]) -> Self:
        stream = replace(self.stream, full_scale=full_scale)
        return replace(self, stream=stream, recording=replace(self.recording, full_scale=full_scale))


def describe(result: Result) -> str:
    channel = "" if result.channel is None else f" on channel {result.channel}"
    return f"{result.kind!r}{channel} at sample {result.sample}"
