"""The paper's reference detector: a threshold on the low-passed yaw rate. It needs 6.3 km/h or more."""

import math
from collections import deque
from statistics import NormalDist

import numpy as np

from wayside_criteria.onboard.accumulator import Cells
from wayside_criteria.onboard.history import Floats
from wayside_criteria.onboard.matched_filter import Errors, Output
from wayside_criteria.onboard.turnouts import Decision, Turnout

CUT_OFF_HZ = 0.4


def filtered_sigma_dps(noise_dps_rthz: float) -> float:
    """A first-order filter's noise bandwidth is π/2 times its cut-off."""
    return noise_dps_rthz * math.sqrt(math.pi / 2 * CUT_OFF_HZ)


def sigmas_for(chance: float) -> float:
    return -NormalDist().inv_cdf(chance)


class PlainThreshold:
    def __init__(self, rate_hz: float) -> None:
        self._decay = math.exp(-2 * math.pi * CUT_OFF_HZ / rate_hz)
        self._level: float | None = None
        self._points: deque[tuple[float, float]] = deque(maxlen=4000)

    def low_pass(self, yaw_dps: Floats) -> Floats:
        """y[n] = d·y[n−1] + (1 − d)·x[n], for a second of samples at most."""
        powers = self._decay ** np.arange(1, len(yaw_dps) + 1)
        before = float(yaw_dps.mean()) if self._level is None else self._level
        filtered: Floats = powers * (before + (1 - self._decay) * np.cumsum(yaw_dps / powers))
        self._level = float(filtered[-1])
        return filtered

    def add(self, at_m: Floats, yaw_dps: Floats) -> None:
        filtered = self.low_pass(yaw_dps)
        if not self._points or at_m[-1] != self._points[-1][0]:
            self._points.append((float(at_m[-1]), float(filtered[-1])))

    def decide(
        self, turnout: Turnout, toe_m: float, reach_m: float, cells: Cells, errors: Errors, chance: float
    ) -> Decision:
        """It is armed for the first arc. The track before the window gives the zero: bias and steady curve."""
        at_m, yaw_dps = np.array(self._points).T
        yaw_dps = (yaw_dps - errors.bias_dps) / errors.scale
        armed = (at_m > toe_m - reach_m) & (at_m < toe_m + max(turnout.arc_m, reach_m))
        before = cells.edges_m[1:] <= toe_m - reach_m
        if not armed.any():
            return Decision(turnout.id, None)
        zero_dps = cells.turn_deg[before].sum() / cells.time_s[before].sum() if before.any() else 0.0
        on_arc = np.argsort(np.abs(cells.edges_m[1:] - toe_m - turnout.arc_m / 2))[:5]
        speed_mps = float(np.mean(np.diff(cells.edges_m)[on_arc] / cells.time_s[on_arc]))
        expected_dps = math.degrees(speed_mps / turnout.radius_m)
        values = (yaw_dps[armed] - zero_dps) / expected_dps * (1 if turnout.side == "left" else -1)
        sigma = filtered_sigma_dps(errors.noise_dps_rthz) / expected_dps
        output = Output(at_m[armed] - toe_m, values, np.full(len(values), sigma), int(values.argmax()), -(values**2))
        # At speed the track's own wander exceeds the gyro's noise, so the threshold rises with the signal.
        threshold = max(sigmas_for(chance) * sigma, 0.5)
        return Decision(turnout.id, output.value >= threshold, output, 2 * reach_m, threshold)
