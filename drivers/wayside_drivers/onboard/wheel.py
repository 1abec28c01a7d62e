"""A wheel odometer's pulses on GPIO lines, turned into a speed whose integral is the counted distance."""

from datetime import timedelta
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, model_validator

from wayside.errors import SensorError
from wayside.settings import Strict

_KERNEL_QUEUE = 1024
_LONGEST_STEP_S = 2.0
"""The first edge after a stop is spread over this time."""


class WheelSettings(Strict):
    chip: Path = Path("/dev/gpiochip0")
    """The GPIO character device."""
    line: NonNegativeInt
    """The offset of the line that carries the pulses."""
    quadrature_line: NonNegativeInt | None = None
    """A second line that follows a quarter of a pulse later when running forwards. Without it, all is forwards."""
    pulse_m: float = Field(gt=0, le=3)
    """The distance from one pulse to the next: the wheel's circumference over its pulses a turn."""
    bias: Literal["pull_up", "pull_down", "disabled", "as_is"] = "pull_up"
    """The chip's own resistor on each line."""
    debounce_ms: float = Field(0.0, ge=0, le=100)
    """A level must last this long to count. Keep it well under half a pulse at top speed."""

    @model_validator(mode="after")
    def _lines_differ(self) -> Self:
        if self.line == self.quadrature_line:
            raise ValueError("line and quadrature_line must differ")
        return self


class Wheel:
    """Each edge is half a pulse. Counting both makes a wheel that trembles on an edge go nowhere."""

    def __init__(self, settings: WheelSettings) -> None:
        import gpiod
        from gpiod.line import Bias, Clock, Direction, Edge, Value

        self._settings = settings
        lines = tuple(line for line in (settings.line, settings.quadrature_line) if line is not None)
        wanted = gpiod.LineSettings(
            direction=Direction.INPUT,
            edge_detection=Edge.BOTH,
            bias=Bias[settings.bias.upper()],
            debounce_period=timedelta(milliseconds=settings.debounce_ms),
            event_clock=Clock.MONOTONIC,
        )
        try:
            self._request = gpiod.request_lines(
                str(settings.chip), config={lines: wanted}, consumer="wayside", event_buffer_size=_KERNEL_QUEUE
            )
            self._quadrature_high = self._request.get_values(lines)[-1] == Value.ACTIVE
        except (OSError, ValueError) as error:
            raise SensorError(f"cannot take lines {list(lines)} of {settings.chip}: {error}") from None
        self._edges_seen, self._last_edge_s, self._direction = 0, -np.inf, 1
        self._steps: list[tuple[float, float, float]] = []
        """The start, duration and length of each step that has not been given out in full."""

    def speeds_mps(self, from_s: float, to_s: float, samples: int, rate_hz: float) -> NDArray[np.float64]:
        """For samples that span that time on the monotonic clock. Each call goes on from the last one's end.

        A step is spread over as long as it took, so a coarse odometer gives a steady speed, half a pulse late.
        """
        self._collect(from_s)
        starts_s, durations_s, lengths_m = np.reshape(self._steps, (-1, 3)).T
        self._steps = [step for step in self._steps if step[0] + step[1] > to_s]
        shares = np.clip((np.linspace(from_s, to_s, samples + 1)[:, None] - starts_s) / durations_s, 0, 1)
        steps_m: NDArray[np.float64] = np.diff(shares @ lengths_m)
        return steps_m * rate_hz

    def close(self) -> None:
        self._request.release()

    def _collect(self, from_s: float) -> None:
        try:
            for _ in range(_KERNEL_QUEUE):
                if not self._request.wait_edge_events(0):
                    break
                for edge in self._request.read_edge_events():
                    high = edge.event_type == edge.Type.RISING_EDGE
                    if edge.line_offset == self._settings.line:
                        self._count(high, edge.line_seqno, edge.timestamp_ns / 1e9, from_s)
                    else:
                        self._quadrature_high = high
        except OSError as error:
            raise SensorError(f"{self._settings.chip} stopped answering: {error}") from None

    def _count(self, high: bool, number: int, time_s: float, from_s: float) -> None:
        # The kernel drops the oldest edges when its queue is full, but numbers them all. The other line's level is
        # then stale, so the direction is kept.
        edges, self._edges_seen = number - self._edges_seen, number
        if edges == 1 and self._settings.quadrature_line is not None:
            self._direction = 1 if high != self._quadrature_high else -1
        duration_s = min(max(time_s - self._last_edge_s, 1e-6), _LONGEST_STEP_S)
        self._steps.append((max(time_s, from_s), duration_s, self._direction * edges * self._settings.pulse_m / 2))
        self._last_edge_s = time_s
