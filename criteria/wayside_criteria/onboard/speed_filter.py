"""Speed and acceleration from noisy measurements of speed."""

import math

import numpy as np

from wayside_criteria.onboard.history import Floats

_CALM = 2e-6
"""The density of jerk, in m²/s⁵, while the measurements agree with a steady acceleration."""
_MOST_ACCELERATION_MPS2 = 6.0
_SLIGHT = 0.02
_SURE_SIGMAS = 5.0
"""High, because successive measurements share most of their window and so of their error."""


class SpeedFilter:
    """A Kalman filter whose process noise leaps when the driver changes the throttle, and then dies away.

    `speed_mps` is not negative, and holds at `time_s`.
    """

    def __init__(self, time_s: float, speed_mps: float, acceleration_mps2: float = 0.0) -> None:
        self.time_s, self.speed_mps, self.acceleration_mps2 = time_s, speed_mps, acceleration_mps2
        self._vv, self._va, self._aa = (0.1 * speed_mps) ** 2, 0.0, 0.5
        self._jerk, self._surprise = _CALM, 0.0

    @property
    def is_steady(self) -> bool:
        """Whether the acceleration is small and has not changed of late."""
        return self._jerk < 100 * _CALM and abs(self.acceleration_mps2) < 0.05 * self.speed_mps

    def best_at(self, time_s: float) -> float:
        """As `at`, but an acceleration counts only as far as it stands out from its own error."""
        doubt = 1 / (1 + (self.acceleration_mps2**2 / (_SURE_SIGMAS**2 * self._aa + 1e-12)) ** 2)
        # The speed is best known at this time, where its error and the acceleration's are independent.
        pivot_s = self.time_s - self._va / (self._aa + 1e-12)
        return self.at(time_s + doubt * (pivot_s - time_s))

    def at(self, time_s: float) -> float:
        return max(0.0, self.speed_mps + self.acceleration_mps2 * (time_s - self.time_s))

    def travel_m(self, from_s: float, to_s: float) -> float:
        if self.acceleration_mps2 < 0:
            to_s = min(to_s, max(from_s, self.time_s - self.speed_mps / self.acceleration_mps2))
        return (to_s - from_s) * (self.at(from_s) + self.at(to_s)) / 2

    def times_back(self, end_s: float, back_m: Floats) -> Floats:
        """When the vehicle was `back_m` short of where it is at `end_s`."""
        speed = self.at(end_s)
        earlier = np.sqrt(np.maximum(speed**2 - 2 * self.acceleration_mps2 * back_m, 0))
        return end_s - 2 * back_m / (speed + earlier + 1e-9)

    def update(self, time_s: float, speed_mps: float, sigma_mps: float) -> None:
        step_s = max(time_s - self.time_s, 0.02)
        surprise = speed_mps - self.speed_mps - self.acceleration_mps2 * (time_s - self.time_s)
        vv = self._vv + 2 * step_s * self._va + step_s**2 * self._aa
        va = self._va + step_s * self._aa
        unexplained = surprise**2 - 12 * (vv + sigma_mps**2)
        # One odd measurement is more often a flaw in the rail than the driver, so a slight one must be repeated.
        lone = abs(surprise) < _SLIGHT * speed_mps and surprise * self._surprise <= 0 and self.is_steady
        self._surprise = surprise * (unexplained > 0)
        unexplained *= not lone
        self._jerk = max(_CALM, self._jerk / 3, min(unexplained / max(step_s, 0.2) ** 3, 30.0))
        vv, va = vv + self._jerk * step_s**3 / 3, va + self._jerk * step_s**2 / 2
        total = vv + sigma_mps**2
        self.speed_mps = max(0.0, speed_mps - surprise * sigma_mps**2 / total)
        acceleration = self.acceleration_mps2 + surprise * va / total
        self.acceleration_mps2 = math.copysign(min(abs(acceleration), _MOST_ACCELERATION_MPS2), acceleration)
        self._aa += self._jerk * step_s - va**2 / total
        self._vv, self._va = vv * sigma_mps**2 / total, va * sigma_mps**2 / total
        self.time_s = time_s
