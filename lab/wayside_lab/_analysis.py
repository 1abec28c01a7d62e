"""One criterion on one recording, for `analyse` and for the Python API."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

from wayside import Block, Criterion, Gap, InputError, Result, Stream
from wayside.captures.header import Origin
from wayside.criterion import copied_from
from wayside.family import signal_named
from wayside.output.text import printable
from wayside.settings import validate
from wayside_agent.engine import Engine
from wayside_criteria.registry import BUILT_IN

log = logging.getLogger(__name__)

_MOST_VALUES_IN_A_BLOCK = 2**22
_MOST_GAP_WARNINGS = 50
_SHORT_WINDOWS = 5
"""Under this many of its signal's windows, a criterion's silence is more likely want of samples than of events."""


class Source(Protocol):
    @property
    def length(self) -> int: ...

    @property
    def origin(self) -> Origin: ...

    def blocks(self, size: int) -> Iterator[Block | Gap]: ...


class Analysis:
    def __init__(self, criterion: type[Criterion], settings: Mapping[str, Any], source: Source, stream: Stream) -> None:
        self._source, self._window_s = source, signal_named(criterion.signal).window_s
        built_in = BUILT_IN.get(criterion.name) == f"{criterion.__module__}:{criterion.__qualname__}"
        duration_s = source.length / stream.rate_hz
        # An oscilloscope's microsecond has so high a rate that making a filter for it would fill the memory.
        if (built_in or copied_from(criterion)) and duration_s < self._window_s / 10 and stream.rate_hz > 10_000:
            raise InputError(
                f"the recording ({duration_s:.3g} s) is too short for any result of {criterion.name}. "
                "Record for several seconds, at a lower rate if need be."
            )
        values = {**source.origin.settings_for(criterion), **settings}
        validate(criterion.Settings, values, criterion.name)
        self.engine = Engine(criterion, values, stream, source.origin.states.get(criterion.name) if built_in else None)

    def steps(self, block_size: int | None = None) -> Iterator[tuple[Block | Gap | None, list[Result]]]:
        """Each piece of input with its results, and then None with those of the end."""
        stream, gaps, run, longest, told = self.engine.stream, 0, 0, 0, False
        size = block_size or max(1, min(round(stream.rate_hz), _MOST_VALUES_IN_A_BLOCK // stream.channels))
        for item in self._source.blocks(size):
            run = run + len(item) if isinstance(item, Block) else 0
            longest = max(longest, run)
            if isinstance(item, Gap) and (gaps := gaps + 1) <= _MOST_GAP_WARNINGS:
                log.warning("gap at %.3f s: %s", item.first_sample / stream.rate_hz, printable(item.cause))
            results = self.engine.feed(item)
            told = told or any(map(_tells, results))
            yield item, results
        results = self.engine.end()
        if gaps > _MOST_GAP_WARNINGS:
            log.warning("there are %d more gaps, which `wayside info` counts", gaps - _MOST_GAP_WARNINGS)
        longest_s = longest / stream.rate_hz
        routine = bool(self.engine.criterion.series)
        if not (told or any(map(_tells, results))) and longest_s < _SHORT_WINDOWS * self._window_s * (
            6 if routine else 1
        ):
            what = "the recording's longest unbroken part" if gaps else "the recording"
            verdict = "is too short for any result" if routine else "gave no result, and may be too short for those"
            log.warning("%s (%.3g s) %s of %s", what, longest_s, verdict, self.engine.name)
        yield None, results


def _tells(result: Result) -> bool:
    """Whether it says more than that the criterion cannot judge yet."""
    return result.fields.get("state") != "unknown" and result.fields.get("active") is not False


def expected_signal(criterion: type[Criterion]) -> str | None:
    """What a table must hold for it. Where a gyro is only one of its other signals, the table's header decides."""
    return None if "gyro" in criterion.other_signals else criterion.signal
