"""The hooks for parts of the agent that stand beside the main path: captures, updates and certificates."""

from wayside_agent.acquisition.source import Source
from wayside_agent.delivery.batching import Origin
from wayside_agent.workers.protocol import Row


class Extension:
    """Made with the Agent as its one argument. Hooks run on the agent's loop and must not wait for anything:
    slow work goes to `Agent.in_background`."""

    def on_stream(self, source: Source) -> None:
        """The source has opened, or its stream has changed: `source.timeline` is new."""

    def on_events(self, source: Source, origin: Origin, rows: list[Row]) -> None:
        """A criterion's results that are not routine measurements."""

    def on_disagreement(self, source: Source, sample: int, reason: str) -> None:
        """A shadow and the active version disagreed at that sample."""

    def tick(self) -> None:
        """Called four times a second."""

    def health(self) -> dict[str, float | bool | str]:
        return {}

    def warnings(self) -> list[str]:
        return []

    def free_space(self) -> bool:
        """The disk is full: delete something, and say whether there was anything. Called on the courier's thread."""
        return False

    @property
    def is_busy(self) -> bool:
        """Whether an agent whose sources have all ended should wait before it exits."""
        return False

    def write_again(self) -> None:
        """The state folder was deleted, and the agent is about to restart: store what is still in memory."""

    def close(self) -> None:
        """The agent is stopping. Background work that is already queued will still be done."""
