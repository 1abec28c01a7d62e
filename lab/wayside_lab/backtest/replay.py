"""Running criteria over one capture."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from wayside import Block, Criterion, Gap, Result, WaysideError
from wayside.captures.file import Capture
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_criteria.registry import BUILT_IN

MAX_EVENTS = 100_000
"""From one capture. More is a fault of the criterion."""


@dataclass(frozen=True)
class Entrant:
    """A criterion with settings, which take precedence over those of each capture's site."""

    source: str
    """A built-in name or a path."""
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def criterion(self) -> type[Criterion]:
        return _loaded(self.source, _modified_ns(self.source))

    def start(self, capture: Capture) -> Engine:
        criterion, origin = self.criterion, capture.header.origin
        settings = {**origin.settings_for(criterion), **self.settings}
        return Engine(criterion, settings, capture.stream, origin.states.get(self.source))


@dataclass
class Outcome:
    """What one criterion said about one capture."""

    events: list[Result] = field(default_factory=list)
    """Without routine measurements, and without fields that are lists."""
    error: str = ""
    """Why it stopped. It then counts as having detected nothing."""


class Running(Protocol):
    """An Engine, in this process or in a sandbox."""

    def feed(self, item: Block | Gap) -> list[Result]: ...

    def end(self) -> list[Result]: ...


class Run:
    """Collects an Outcome, whatever the criterion does."""

    def __init__(self, start: Callable[[], Running], series: Sequence[str]) -> None:
        self.outcome = Outcome()
        self._series = series
        try:
            self._engine = start()
        except WaysideError as error:
            self.outcome = Outcome(error=str(error))

    def feed(self, item: Block | Gap | None) -> None:
        """The next piece of input, or None at the end."""
        if self.outcome.error:
            return
        try:
            results = self._engine.end() if item is None else self._engine.feed(item)
        except WaysideError as error:
            self.outcome = Outcome(error=str(error))
            return
        self.outcome.events += [_plain(r) for r in results if r.kind not in self._series or r.is_state]
        if len(self.outcome.events) > MAX_EVENTS:
            self.outcome = Outcome(error=f"more than {MAX_EVENTS} events from one capture")


def play(capture: Capture, runs: Sequence[Run]) -> list[Outcome]:
    """Decompress the capture once, for all the runs."""
    for item in capture.blocks():
        for run in runs:
            run.feed(item)
    for run in runs:
        run.feed(None)
    return [run.outcome for run in runs]


def replay(path: Path, entrants: Sequence[Entrant]) -> list[Outcome]:
    capture = Capture(path)

    def run(entrant: Entrant) -> Run:
        return Run(lambda: entrant.start(capture), entrant.criterion.series)

    return play(capture, [run(entrant) for entrant in entrants])


def is_built_in(source: str) -> bool:
    return source in BUILT_IN


def _plain(result: Result) -> Result:
    fields = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in result.fields.items()
        if isinstance(value, int | float | str | np.generic)
    }
    return Result(result.kind, int(result.sample), None if result.channel is None else int(result.channel), fields)


def _modified_ns(source: str) -> int:
    path = Path(source)
    return max((file.stat().st_mtime_ns for file in (path, *path.glob("*.py")) if file.exists()), default=0)


@cache
def _loaded(source: str, modified_ns: int) -> type[Criterion]:
    return load_criterion(source)
