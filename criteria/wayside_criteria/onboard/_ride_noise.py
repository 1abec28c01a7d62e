"""The noise that the track and the vehicle add to the gyro's own, measured on the ride itself.

Real track wanders, curves begin and end, and the body sways. All of that reaches the filter, and comes in bursts.

With a list of turnouts, the same filter also runs over the ten stretches of track just behind, about 1.4 km. If they
give more than the gyro's own noise explains, that sets `snr_db`. For a train that stays, so does a poor fit at the
switch itself. The track's share comes in bursts, so `false_alarm_chance` gives it long tails (Student's t with four
degrees of freedom), and takes it to be at least 0.5% of the expected peak.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayside_criteria.onboard.matched_filter import CORRELATION_M, THRESHOLD, Output

REFERENCE_WINDOWS = 10
"""The filter is also run over this many stretches of the track just behind, each as long as its own."""

_OUTLIER = 5.0
"""No stretch counts for more than this many times the median one, since it may hold part of a turnout."""
_SURE_SIGMAS = 3.0
"""The gyro's noise stands unless the ride exceeds it by this many standard errors."""
_LEAST_ROUGHNESS = 0.005
"""Of the expected peak. A main line gave this much to a real gyro, so no ride is trusted to be smoother."""


def with_ride_noise(output: Output, references: Sequence[Output] = ()) -> Output:
    """The same output, with the noise that the ride shows wherever that is more than the gyro's."""
    roughness = 0.0
    if plain := [one for one in references if abs(one.value) < THRESHOLD / 2]:
        sizes = np.array([math.sqrt(np.mean(one.values**2)) for one in plain])
        measured = math.sqrt(np.mean(np.minimum(sizes, _OUTLIER * np.median(sizes)) ** 2))
        expected = math.sqrt(np.mean([np.mean(one.sigmas**2) for one in plain]))
        if _exceeds(measured / expected, sum(np.ptp(one.shifts_m) for one in plain) / CORRELATION_M):
            roughness = math.sqrt(measured**2 - expected**2)
    # The switch's own stretch may be rougher. Only a train that stays shows it: any template fits a turnout poorly.
    if output.cells and abs(output.value) < THRESHOLD:
        ratio = math.sqrt(output.misfits[output.best] / output.cells)
        if _exceeds(ratio, output.cells):
            roughness = max(roughness, output.sigma * math.sqrt(ratio**2 - 1))
    return replace(output, sigmas=np.hypot(output.sigmas, roughness), roughness=roughness)


def _exceeds(ratio: float, independent_values: float) -> bool:
    return ratio > 1 + _SURE_SIGMAS / math.sqrt(2 * max(1.0, independent_values))


def burst_chance(threshold: float, roughness: float, window_m: float) -> float:
    """That the ride alone passes the threshold in an arming window, by Student's t with four degrees of freedom."""
    z = threshold / max(roughness, _LEAST_ROUGHNESS)
    x = z / math.sqrt(z * z + 2)
    return -math.expm1(max(1.0, window_m / CORRELATION_M) * math.log1p(-((1 - x) ** 2) * (2 + x) / 4))
