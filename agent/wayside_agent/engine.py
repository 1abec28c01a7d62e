"""The one way that a criterion is run: live, in shadow, in `analyse` and in back-tests."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from wayside import Block, Criterion, Gap, InputError, Result, Stream
from wayside.errors import CriterionError
from wayside.result import NAME_PATTERN, RESERVED_FIELDS
from wayside.settings import validate
from wayside_agent.loading import describe_exception


class Engine:
    """A started criterion on one stream. It calls the hooks in order and checks what they give."""

    def __init__(
        self, criterion: type[Criterion], settings: Mapping[str, Any], stream: Stream, state: Any = None
    ) -> None:
        if stream.signal not in (None, criterion.signal, *criterion.other_signals):
            raise InputError(f"{criterion.name} needs a {criterion.signal} signal, but this is a {stream.signal} one")
        self.name = criterion.name
        self.stream = stream
        self._next_sample: int | None = None
        self._in_gap = False
        checked = validate(criterion.Settings, settings, criterion.name)
        self.criterion: Criterion = self._guarded(criterion, checked)
        self.criterion.stream = stream
        self._guarded(self.criterion.on_start, stream)
        if state is not None:
            self._guarded(self.criterion.load_state, state)

    def feed(self, item: Block | Gap) -> list[Result]:
        if isinstance(item, Gap):
            return self._gap(item)
        if not len(item):
            return []
        results = []
        if self._next_sample is not None and item.first_sample != self._next_sample:
            results = self._gap(Gap(self._next_sample, "samples are missing"))
        self._next_sample, self._in_gap = item.end_sample, False
        return results + self._results_of(self.criterion.process, item)

    def end(self) -> list[Result]:
        return self._results_of(self.criterion.on_end)

    def run(self, items: Iterable[Block | Gap]) -> Iterator[Result]:
        """The results of a whole recording."""
        for item in items:
            yield from self.feed(item)
        yield from self.end()

    def save_state(self) -> Any:
        return self._guarded(self.criterion.save_state)

    def _gap(self, gap: Gap) -> list[Result]:
        if self._in_gap:
            return []
        self._in_gap = True
        return self._results_of(self.criterion.on_gap, gap)

    def _results_of(self, hook: Callable[..., Iterable[Result] | None], *arguments: object) -> list[Result]:
        results: list[Result] = self._guarded(lambda: list(hook(*arguments) or ()))
        for result in results:
            fault = _fault_of(result)
            if fault:
                raise CriterionError(f"{self.name} gave {fault}")
        return results

    def _guarded(self, hook: Callable[..., Any], *arguments: object) -> Any:
        try:
            return hook(*arguments)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise CriterionError(f"{self.name} failed: {describe_exception(error)}") from error


def _fault_of(result: object) -> str | None:
    if not isinstance(result, Result):
        return f"a {type(result).__name__} where a Result was expected"
    if not _is_index(result.sample) or not (result.channel is None or _is_index(result.channel)):
        return f"sample {result.sample!r} and channel {result.channel!r}: both must be whole numbers from 0"
    if not isinstance(result.fields, Mapping):
        return f"a {type(result.fields).__name__} as fields, where a dict was expected"
    return _fault_of_names(result.kind, tuple(result.fields))


def _is_index(value: Any) -> bool:
    return hasattr(value, "__index__") and value >= 0


@lru_cache(maxsize=1024)
def _fault_of_names(kind: str, fields: tuple[str, ...]) -> str | None:
    for name in (kind, *fields):
        if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
            return f"the name {name!r}: kinds and fields are named with up to 64 letters, digits and underscores"
    reserved = RESERVED_FIELDS.intersection(fields)
    return f"a field named {min(reserved)!r}, which is a column of every record" if reserved else None
