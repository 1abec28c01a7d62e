"""The gyro's bias and scale, from stops, straights and known curves."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from wayside.settings import Strict

_BIAS_DRIFT = 2e-3
"""How fast temperature moves the bias, in °/s/√s."""
_SCALE_DRIFT = 2e-5


class KnownCurve(Strict):
    from_m: float
    """Where the whole vehicle is on it, in metres run since the start."""
    to_m: float
    """Where its front leaves it."""
    radius_m: float | None = None
    """Positive to the left and negative to the right. Leave it out for a straight."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.to_m <= self.from_m or (self.radius_m is not None and abs(self.radius_m) < 10):
            raise ValueError("to_m must be above from_m, and a radius must be 10 m or more")
        return self

    def turn_deg(self, run_m: float) -> float:
        return math.degrees(run_m / self.radius_m) if self.radius_m else 0.0


class Calibration:
    """A Kalman filter on reading = scale × true rate + bias."""

    def __init__(self, bias_dps: float, scale: float) -> None:
        self._state = np.array([bias_dps, scale])
        self._covariance = np.diag([3.0**2, 0.05**2])

    @property
    def bias_dps(self) -> float:
        return float(self._state[0])

    @property
    def scale(self) -> float:
        return float(self._state[1])

    @property
    def bias_error_dps(self) -> float:
        return math.sqrt(self._covariance[0, 0])

    @property
    def scale_error(self) -> float:
        return math.sqrt(self._covariance[1, 1])

    def age(self, step_s: float) -> None:
        self._covariance[0, 0] += _BIAS_DRIFT**2 * step_s
        self._covariance[1, 1] += _SCALE_DRIFT**2 * step_s

    def observe(self, reading_dps: float, true_dps: float, sigma_dps: float) -> None:
        terms = np.array([1.0, true_dps])
        spread = self._covariance @ terms
        variance = terms @ spread + sigma_dps**2
        self._state += spread * (reading_dps - terms @ self._state) / variance
        self._covariance -= np.outer(spread, spread) / variance
