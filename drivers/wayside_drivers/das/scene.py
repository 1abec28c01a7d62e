"""What moves and sounds beside a simulated fibre. Levels are dB over the noise of a well-coupled channel."""

from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from wayside.settings import Strict

Doubles = NDArray[np.float64]

REACH_M = 150.0
"""Nothing is heard from further away."""
DECAY_M = (11.0, 6.0)
"""The ground absorbs the power of the low and of the high band by 1/e over these distances."""

_GRID_M = 0.5
_COACH_M = 24.0
_ROAD_AXLES = {"car": (0.2, 0.8), "lorry": (0.08, 0.31, 0.66, 0.74, 0.82)}
"""As shares of the length."""


def ground_response(along_m: Doubles, offset_m: float, gauge_m: float) -> Doubles:
    """The power from a point source, bands × places: a surface wave, exp(−r / decay) / r, averaged over the gauge."""
    range_m = np.hypot(along_m[:, None] + np.linspace(-0.5, 0.5, 9) * gauge_m, offset_m)
    response: Doubles = np.stack([(np.exp(-range_m / decay_m) / range_m).mean(axis=1) for decay_m in DECAY_M])
    return response


class SpeedChange(Strict):
    at_s: float
    """When it starts to brake or accelerate."""
    to_kmh: float
    """The speed that it then reaches, signed."""
    rate_mps2: float = Field(0.6, gt=0)
    """How fast the speed changes."""


class Vehicle(Strict):
    kind: Literal["train", "car", "lorry"] = "train"
    """A train runs on bogies. A car or a bus has two axles, and an articulated lorry has five."""
    at_s: float = 0.0
    """When the head passes `at_m`, had its speed never changed."""
    at_m: float = 0.0
    """A chainage on its way."""
    speed_kmh: float = 72.0
    """Its first speed, positive towards higher chainage."""
    length_m: float = Field(100.0, ge=3, le=5000)
    """From head to tail."""
    offset_m: float = Field(4.0, ge=1, le=50)
    """From its track to the fibre."""
    level_db: float = 32.0
    """Its level at 72 km/h on a track 4 m from the fibre."""
    changes: list[SpeedChange] = Field(default_factory=list)
    """Later changes of speed, in order."""

    @property
    def direction(self) -> int:
        return -1 if self.speed_kmh < 0 else 1

    @cached_property
    def _ramps(self) -> list[tuple[float, float, float]]:
        """The start, duration and acceleration of each change. One that is not over is cut short by the next."""
        ramps, speed_mps = [], self.speed_kmh / 3.6
        for change, until_s in zip(self.changes, [*(one.at_s for one in self.changes[1:]), np.inf], strict=False):
            step_mps = change.to_kmh / 3.6 - speed_mps
            duration_s = min(abs(step_mps) / change.rate_mps2, max(0.0, until_s - change.at_s))
            ramps.append((change.at_s, duration_s, float(np.copysign(change.rate_mps2, step_mps))))
            speed_mps += duration_s * ramps[-1][2]
        return ramps

    def speed_mps(self, time_s: ArrayLike) -> Doubles:
        times_s = np.asarray(time_s, float)
        gained = sum(rate * np.clip(times_s - start_s, 0, lasts_s) for start_s, lasts_s, rate in self._ramps)
        return np.asarray(self.speed_kmh / 3.6 + gained + 0 * times_s)

    def head_m(self, time_s: ArrayLike) -> Doubles:
        times_s = np.asarray(time_s, float)
        head_m = self.at_m + (times_s - self.at_s) * self.speed_kmh / 3.6
        for start_s, lasts_s, rate in self._ramps:
            inside_s = np.clip(times_s - start_s, 0, lasts_s)
            head_m = head_m + rate * inside_s * (times_s - start_s - inside_s / 2)
        return np.asarray(head_m)

    def axles_m(self) -> Doubles:
        """How far behind the head each axle is."""
        if self.kind != "train":
            return np.array([share * self.length_m for share in _ROAD_AXLES[self.kind]])
        ends_m = np.linspace(0, self.length_m, max(1, round(self.length_m / _COACH_M)) + 1)
        bogies_m = np.array([[front + 3.5, back - 3.5] for front, back in pairwise(ends_m)]).reshape(-1, 1)
        axles_m: Doubles = (bogies_m + np.array([-1.25, 1.25])).ravel()
        return axles_m

    def footprint(self, gauge_m: float, rng: np.random.Generator) -> tuple[Doubles, Doubles]:
        """Distances behind the head, and the power there at 72 km/h, bands × distances. Wheels differ by 2 dB."""
        along_m = np.arange(-REACH_M, REACH_M + _GRID_M, _GRID_M)
        response = ground_response(along_m, self.offset_m, gauge_m)
        usual = ground_response(along_m, 4.0, gauge_m)
        # `level_db` is the mean under a train, which has four axles a coach, and the peak beside a car.
        axles_m = self.axles_m()
        under_a_train = usual.sum(axis=1) * _GRID_M * 4 / _COACH_M
        unit = under_a_train if self.kind == "train" else len(axles_m) * usual.max(axis=1)
        loads = np.bincount(np.round(np.abs(axles_m) / _GRID_M).astype(int), 10 ** rng.normal(0, 0.2, len(axles_m)))
        power = np.stack([np.convolve(loads, band) for band in response / unit[:, None]]) * 10 ** (self.level_db / 10)
        return np.arange(power.shape[1]) * _GRID_M - REACH_M, power


class FixedSource(Strict):
    """A falling rock is a short one; digging is a long one with a beat."""

    at_m: float
    """Its chainage."""
    from_s: float = 0.0
    """When it starts."""
    duration_s: float = Field(0.4, gt=0)
    """How long it lasts."""
    beat_s: float | None = Field(None, gt=0)
    """It sounds for the first third of each such period; all the time if not given."""
    level_db: float = 30.0
    """Its level at the nearest channel."""

    def sounding(self, times_s: Doubles) -> NDArray[np.bool_]:
        since_s = times_s - self.from_s
        on = (since_s >= 0) & (since_s < self.duration_s)
        return on if self.beat_s is None else on & (since_s % self.beat_s < self.beat_s / 3)
