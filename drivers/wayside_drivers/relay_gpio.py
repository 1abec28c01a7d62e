"""Relay contacts on GPIO lines. The kernel stamps each edge, and the stamp places it among the samples."""

from collections import deque
from collections.abc import Callable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, model_validator

from wayside.errors import SensorError
from wayside.settings import Strict

_KERNEL_QUEUE = 1024


class GpioSettings(Strict):
    chip: Path = Path("/dev/gpiochip0")
    """The GPIO character device."""
    lines: dict[NonNegativeInt, NonNegativeInt] = Field(min_length=1)
    """For a circuit's channel on the sound card, the offset of the line that carries its relay contact."""
    active_low: bool = True
    """True if the line is pulled to ground while the relay is picked up, as by an optocoupler."""
    bias: Literal["pull_up", "pull_down", "disabled", "as_is"] = "pull_up"
    """The chip's own resistor on each line."""
    debounce_ms: float = Field(5.0, ge=0, le=100)
    """A level must last this long to count. Edges come that much later."""

    @model_validator(mode="after")
    def _lines_differ(self) -> Self:
        if len(set(self.lines.values())) < len(self.lines):
            raise ValueError("lines gives the same line to two circuits")
        return self


class GpioRelays:
    """The requested lines. `columns` gives, for a circuit's channel on the card, its column in a Block."""

    def __init__(self, settings: GpioSettings, columns: Mapping[int, int]) -> None:
        import gpiod
        from gpiod.line import Bias, Clock, Direction, Edge, Value

        self._chip = settings.chip
        self._column = {line: columns[channel] for channel, line in settings.lines.items()}
        lines = tuple(self._column)
        wanted = gpiod.LineSettings(
            direction=Direction.INPUT,
            edge_detection=Edge.BOTH,
            bias=Bias[settings.bias.upper()],
            active_low=settings.active_low,
            debounce_period=timedelta(milliseconds=settings.debounce_ms),
            event_clock=Clock.MONOTONIC,
        )
        try:
            self._request = gpiod.request_lines(
                str(settings.chip), config={lines: wanted}, consumer="wayside", event_buffer_size=_KERNEL_QUEUE
            )
            values = self._request.get_values(lines)
        except (OSError, ValueError) as error:
            raise SensorError(f"cannot take lines {list(lines)} of {settings.chip}: {error}") from None
        self._state = {line: int(value == Value.ACTIVE) for line, value in zip(lines, values, strict=True)}
        self._edges_seen = dict.fromkeys(lines, 0)
        self._pending: deque[gpiod.EdgeEvent] = deque()

    def fill(self, relay: NDArray[np.int8], row_at: Callable[[int], int]) -> None:
        """Write the next block's states into `relay`. `row_at` turns ns on the monotonic clock into a row."""
        self._collect()
        filled = dict.fromkeys(self._column, 0)
        while self._pending and (row := row_at(self._pending[0].timestamp_ns)) < len(relay):
            edge = self._pending.popleft()
            line = edge.line_offset
            row = max(row, filled[line])
            # The kernel drops the oldest edges when its queue is full. What the line did meanwhile is not known.
            missed = edge.line_seqno > self._edges_seen[line] + 1
            relay[filled[line] : row, self._column[line]] = -1 if missed else self._state[line]
            filled[line], self._edges_seen[line] = row, edge.line_seqno
            self._state[line] = int(edge.event_type == edge.Type.RISING_EDGE)
        for line, row in filled.items():
            relay[row:, self._column[line]] = self._state[line]

    def close(self) -> None:
        self._request.release()

    def _collect(self) -> None:
        try:
            while len(self._pending) < _KERNEL_QUEUE and self._request.wait_edge_events(0):
                self._pending.extend(self._request.read_edge_events())
        except OSError as error:
            raise SensorError(f"{self._chip} stopped answering: {error}") from None
