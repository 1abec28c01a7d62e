"""A train's motion, from noisy sightings of its two ends."""

import math

import numpy as np

from wayside_criteria.das.cells import Doubles

HEAD = np.array([1.0, 0.0, 0.0, 0.0])
SPEED = np.array([0.0, 1.0, 0.0, 0.0])
ACCELERATION = np.array([0.0, 0.0, 1.0, 0.0])
LENGTH = np.array([0.0, 0.0, 0.0, 1.0])
TAIL = HEAD - LENGTH

_SWITCHES_PER_S = np.array([0.0015, 0.07])
"""How often a train leaves steady running, and how often it returns to it."""
_COASTING_MPS2 = 0.025
_BRAKING_MPS2 = 0.5
_JERK_MPS3 = 0.03


class Motion:
    """Two Kalman filters, mixed by how well each predicts (an interacting multiple model).

    The state is head, speed, acceleration and length, along the direction of travel. One filter holds the speed
    nearly steady, which makes it precise; the other follows braking and starting.
    """

    def __init__(
        self, head_m: float, speed_mps: float, sigma_m: float, sigma_mps: float, starting: bool = False
    ) -> None:
        self._states = np.tile([head_m, speed_mps, 0.0, 0.0], (2, 1))
        self._covariances = np.stack([np.diag([sigma_m, sigma_mps, rate, 0.0]) ** 2 for rate in (0, _BRAKING_MPS2)])
        self._weights = np.array([0.01, 0.99] if starting else [0.97, 0.03])

    def value(self, what: Doubles) -> float:
        return float(self._weights @ self._states @ what)

    def sigma(self, what: Doubles) -> float:
        values = self._states @ what
        return math.sqrt(self._weights @ (self._covariances @ what @ what + (values - self._weights @ values) ** 2))

    def set(self, what: Doubles, value: float, sigma: float) -> None:
        """Replace one part of the state, and forget how it was tied to the others."""
        index = int(what.argmax())
        self._states[:, index] = value
        self._covariances[:, index, :] = self._covariances[:, :, index] = 0
        self._covariances[:, index, index] = sigma**2

    def predict(self, step_s: float) -> None:
        leave, back = np.minimum(_SWITCHES_PER_S * step_s, 0.5)
        flows = np.array([[1 - leave, back], [leave, 1 - back]]) * self._weights
        self._weights = flows.sum(axis=1)
        shares = flows / self._weights[:, None]
        mixed = shares @ self._states
        apart = self._states - mixed[:, None]
        covariances = np.einsum("ij,ijkl->ikl", shares, self._covariances + apart[..., None] * apart[..., None, :])
        mixed[0, 2] = covariances[0, 2, :] = covariances[0, :, 2] = 0
        covariances[1, 2, 2] += shares[1, 0] * _BRAKING_MPS2**2 + _JERK_MPS3**2 * step_s
        covariances[:, 1, 1] += _COASTING_MPS2**2 * step_s
        covariances[:, 3, 3] += 0.02 * step_s
        advance = np.array([[1, step_s, step_s**2 / 2, 0], [0, 1, step_s, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
        self._states = mixed @ advance.T
        self._covariances = advance @ covariances @ advance.T

    def update(self, what: Doubles, measured: float, sigma: float) -> None:
        cross = self._covariances @ what
        variances = cross @ what + sigma**2
        errors = measured - self._states @ what
        gains = cross / variances[:, None]
        self._states += gains * errors[:, None]
        self._covariances -= gains[:, :, None] * cross[:, None, :]
        weights = self._weights * np.exp(-0.5 * np.minimum(errors**2 / variances, 50)) / np.sqrt(variances)
        self._weights = weights / weights.sum()
