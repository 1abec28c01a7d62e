"""The matched filter (Broquetas et al., 2012), extended to a main line that curves in an unknown way.

Each cell's turn is modelled as: the main line's known turn + A × the template + a steady curve + bias × time
+ perhaps one transition to another curve + noise. A is 1 for a diverted train and 0 for one that stays. Projecting
the other terms out of the filter makes it blind to them. On a straight at steady speed it is the paper's filter.
"""

import math
from dataclasses import dataclass

import numpy as np

from wayside_criteria.onboard.accumulator import Cells
from wayside_criteria.onboard.history import Floats

THRESHOLD = 0.5
CORRELATION_M = 24.0
"""Outputs this far apart count as independent."""

_TRANSITIONS_M = np.array([10.0, 30.0, 60.0, 120.0])
_TRANSITION_EVIDENCE = 30.0
"""The fall in chi-squared that a transition must bring."""
_SHARPEST_DEG_M = 0.5
_MAP_ERROR_M = 25.0
"""The length over which a map's line stays beside the real one."""


@dataclass(frozen=True)
class Errors:
    """The gyro's, as far as they are known."""

    noise_dps_rthz: float
    bias_dps: float
    bias_error_dps: float
    scale: float
    stuck_ago_m: float = math.inf
    """The distance run since it last repeated one value, as a dead gyro does."""


@dataclass(frozen=True)
class Output:
    """The filter's output against the turnout's shift from its stated place, in units of the expected peak."""

    shifts_m: Floats
    values: Floats
    sigmas: Floats
    best: int
    misfits: Floats
    """Chi-squared at each shift."""
    cells: int = 0
    """How many values that is summed over."""
    roughness: float = 0.0
    """The part of `sigmas` that was measured on the ride, beyond the gyro's own noise."""

    @property
    def value(self) -> float:
        return float(self.values[self.best])

    @property
    def sigma(self) -> float:
        return float(self.sigmas[self.best])

    @property
    def shift_m(self) -> float:
        return float(self.shifts_m[self.best])


def tail(z: float) -> float:
    """The chance that Gaussian noise exceeds z standard deviations."""
    return math.erfc(z / math.sqrt(2)) / 2


def false_alarm_chance(z: float, window_m: float) -> float:
    """Over a whole arming window: 1 − (1 − Pfa)^N, for N = window / 24 m decisions."""
    return -math.expm1(max(1.0, window_m / CORRELATION_M) * math.log1p(-tail(z)))


class Whitener:
    """Maps cells' turns to independent values of unit noise, without the bias and the map's errors.

    With no map, the main line has any steady curve. A map's line lies `beside_m` from the real one, which makes its
    fine detail worthless and leaves the distance between the branches as what tells them apart.
    """

    def __init__(self, cells: Cells, errors: Errors, beside_m: float | None = None, bogie_m: float = 10.0) -> None:
        covariance = np.diag(errors.noise_dps_rthz**2 / 2 * np.maximum(cells.time_s, 1e-3))
        covariance += errors.bias_error_dps**2 * np.outer(cells.time_s, cells.time_s)
        if beside_m is None:
            covariance += (_SHARPEST_DEG_M * np.diff(cells.edges_m).mean()) ** 2
        else:
            apart_m = cells.edges_m[:, None] - cells.edges_m
            same, ahead, behind = (np.exp(-np.abs(apart_m + by_m) / _MAP_ERROR_M) for by_m in (0, bogie_m, -bogie_m))
            headings = math.degrees(beside_m / bogie_m) ** 2 * (2 * same - ahead - behind)
            covariance += np.diff(np.diff(headings, axis=0), axis=1)
        self._inverse = np.linalg.inv(np.linalg.cholesky(covariance))

    def __call__(self, turns_deg: Floats) -> Floats:
        return turns_deg @ self._inverse.T


def correlate(
    cells: Cells, shifts_m: Floats, templates: Floats, whiten: Whitener, signs_only: bool, main: Floats | None = None
) -> Output:
    """`templates` and `main` are shifts × cells, in degrees a cell. Without `main`, its curve is fitted."""
    measured = np.broadcast_to(whiten(cells.turn_deg if main is None else cells.turn_deg - main), templates.shape)
    expected = taps = whiten(templates)
    if signs_only:
        strong = np.abs(templates) > np.abs(templates).max() / 2
        taps = whiten(np.sign(templates) * strong)
    if main is None and (transition := _transition(cells, whiten, measured[0], expected)) is not None:
        measured, expected, taps = (
            rows - np.outer(rows @ transition, transition) for rows in (measured, expected, taps)
        )
    gains = np.maximum(np.sum(taps * expected, axis=1), 1e-12)
    values = np.sum(taps * measured, axis=1) / gains
    sigmas = np.sqrt(np.sum(taps * taps, axis=1) + 1e-12) / gains
    # A turn to the other side, or a much larger one, must not pass on its side lobes: so the best fit is sought
    # with a free amplitude, and only then compared with the threshold.
    amplitudes = values if main is None else values > THRESHOLD
    misfits = np.sum((measured - amplitudes[:, None] * expected) ** 2, axis=1)
    if main is not None:
        misfits += (2 * shifts_m / max(shifts_m.max(), 1.0)) ** 2
    best = int(np.argmax(np.abs(values) / sigmas) if main is None else np.argmin(misfits))
    return Output(shifts_m, values, sigmas, best, misfits, len(cells.turn_deg))


def _transition(cells: Cells, whiten: Whitener, measured: Floats, expected: Floats) -> Floats | None:
    """The change of the main line's curvature that best explains what a turnout cannot, as a unit vector."""
    middles_m = (cells.edges_m[1:] + cells.edges_m[:-1]) / 2
    ramps = (middles_m - middles_m[:: max(2, len(middles_m) // 60), None, None]) / _TRANSITIONS_M[:, None]
    ramps = whiten(np.clip(ramps, -0.5, 0.5).reshape(-1, len(middles_m)))
    ramps /= np.linalg.norm(ramps, axis=1, keepdims=True) + 1e-12
    turnouts = expected / (np.linalg.norm(expected, axis=1, keepdims=True) + 1e-12)
    alone, overlap = (turnouts @ measured)[:, None], turnouts @ ramps.T
    together = alone**2 + (ramps @ measured - overlap * alone) ** 2 / np.maximum(1 - overlap**2, 0.05)
    shift, ramp = np.unravel_index(together.argmax(), together.shape)
    # Real track is rougher than the gyro's noise, so the evidence is weighed against what stays unexplained.
    roughness = max(1.0, (measured @ measured - together[shift, ramp]) / len(measured))
    transition: Floats = ramps[ramp]
    return transition if together[shift, ramp] - np.max(alone**2) > _TRANSITION_EVIDENCE * roughness else None
