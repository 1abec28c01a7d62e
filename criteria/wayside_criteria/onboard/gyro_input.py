"""Finding the yaw rate and the speed in a stream, and bridging their absence."""

import numpy as np

from wayside import Block, Stream
from wayside_criteria.onboard.history import Floats

_STANDING_MPS = 0.03
"""A speed from satellites or radar is never exactly zero."""


class GyroInput:
    """A gyro's own stream has the yaw rate on channel 0. Any other may carry it as a side signal."""

    def __init__(self, stream: Stream) -> None:
        sides = {side.name for side in stream.sides}
        self.has_speed = "speed_mps" in sides
        self.is_gyro = stream.signal == "gyro" or (stream.signal is None and sides == {"speed_mps"})
        self.has_yaw = self.is_gyro or "yaw_rate_dps" in sides

    def yaw_dps(self, window: Block) -> Floats:
        return (window.samples if self.is_gyro else window.side["yaw_rate_dps"])[:, 0].astype(np.float64)

    def read(self, window: Block) -> tuple[Floats, Floats] | str:
        """The yaw rate and the speed, or why they cannot be used. A few missing values are filled in."""
        yaw_dps, speed_mps = self.yaw_dps(window), window.side["speed_mps"][:, 0].astype(np.float64)
        for name, values in (("yaw rate", yaw_dps), ("speed", speed_mps)):
            known = np.isfinite(values)
            if 2 * known.sum() < len(values):
                return f"there is no {name}"
            if not known.all():
                values[~known] = values[known].mean()
        if self.is_gyro and window.full_scale is not None and window.clipped[:, 0].any():
            return "the gyro clips"
        if abs(speed_mps.mean()) < _STANDING_MPS:
            speed_mps[:] = 0
        return yaw_dps, speed_mps


class Outage:
    """Estimates the distance run while nothing was measured, from the speeds before and after."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._since: int | None = None
        self._speed_mps: float | None = None
        self.duration_s = 0.0
        """Of the one that `end` has just closed, else 0."""

    def begin(self, sample: int) -> None:
        if self._since is None:
            self._since = sample

    def end(self, sample: int, speed_mps: Floats) -> float:
        """Call it with every good window."""
        self.duration_s = 0.0 if self._since is None else max(0, sample - self._since) / self._rate_hz
        before_mps = float(speed_mps[0]) if self._speed_mps is None else self._speed_mps
        self._since, self._speed_mps = None, float(speed_mps[-1])
        return self.duration_s * (before_mps + float(speed_mps[0])) / 2
