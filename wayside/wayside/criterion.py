"""The base class of every detection criterion."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Literal

from pydantic import BaseModel

from wayside.block import Block, Gap, Stream
from wayside.result import Result

API_VERSION = 1
"""The version of this contract. A release states the one that it was built for."""

LABEL_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._+-]{0,63}$"
"""The form of a criterion's name and version."""

Reduction = Literal["min", "max", "mean"]


class _NoSettings(BaseModel):
    pass


class Criterion:
    """Turns Blocks into Results, with no I/O and no clock.

    The results must not depend on how the stream is cut into blocks. The hooks are optional, and are called in
    this order: `on_start`, `load_state` if there is one, then `process`, `on_gap` and `save_state` in any order,
    and `on_end` when a recording ends. The first Block can start at any index.
    """

    name: ClassVar[str]
    version: ClassVar[str]
    signal: ClassVar[str]
    other_signals: ClassVar[tuple[str, ...]] = ()
    """Further kinds of signal that it can run on."""
    series: ClassVar[tuple[str, ...]] = ()
    """Kinds that are routine measurements. They travel in slow batches; every other kind is sent at once."""
    by_channel: ClassVar[Mapping[str, Reduction]] = {}
    """Fields that list a value for each channel, and how to merge neighbours when the uplink cannot carry all."""

    Settings: ClassVar[type[BaseModel]] = _NoSettings
    settings: Any
    stream: Stream
    """Set before `on_start` is called."""

    def __init__(self, settings: BaseModel | None = None) -> None:
        self.settings = self.Settings() if settings is None else settings

    def on_start(self, stream: Stream) -> None:
        """Prepare for this stream, or raise `InputError` to say why it does not suit."""

    def process(self, block: Block) -> Iterable[Result]:
        raise NotImplementedError(f"{type(self).__name__} has no process() method")

    def on_gap(self, gap: Gap) -> Iterable[Result]:
        """Samples are missing: forget part-filled windows, and report states as unknown at `gap.first_sample`."""
        return ()

    def on_end(self) -> Iterable[Result]:
        """The recording is over: report what is still open, at the last sample."""
        return ()

    def save_state(self) -> Any:
        """What should outlive a restart, such as a learnt baseline, as plain JSON values. None for nothing."""
        return None

    def load_state(self, state: Any) -> None:
        """Take back what `save_state` gave. Ignore it if it was learnt with another stream or other settings."""


def copied_from(criterion: Criterion | type[Criterion]) -> str | None:
    """The name of the built-in criterion that `wayside criterion new --from` made this one from, if any."""
    return getattr(criterion, "copied_from", None)
