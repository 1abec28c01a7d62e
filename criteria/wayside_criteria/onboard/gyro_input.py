"""Finding the yaw rate and the speed in a stream, and bridging their absence."""

import math

import numpy as np

from wayside import Block, Stream
from wayside_criteria.onboard.history import Floats

_STANDING_MPS = 0.03
"""A speed from satellites or radar is never exactly zero."""
_STUCK_S = 2.0
STUCK = "the gyro repeats one value"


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


class Stuck:
    """Notices a gyro that repeats one value while the vehicle moves. A live one has noise."""

    def __init__(self) -> None:
        self._value, self._for_s = math.nan, 0.0
        self.ago_m = math.inf
        """The distance run since it was last stuck."""

    def see(self, yaw_dps: Floats, step_s: float, step_m: float) -> bool:
        same = bool((yaw_dps == self._value).all())
        self._value, self._for_s = float(yaw_dps[-1]), self._for_s + step_s * bool(step_m) if same else 0.0
        self.ago_m = 0.0 if self._for_s >= _STUCK_S else self.ago_m + abs(step_m)
        return self._for_s >= _STUCK_S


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
