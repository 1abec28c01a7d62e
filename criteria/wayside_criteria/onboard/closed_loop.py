"""The closed-loop correlator: how wrong is the speed that we believe?

Both signals are cut into cells of equal distance at the believed speed and acceleration. If that is right, they match
at a shift of exactly the base: the gap between two sensors, or the clamp spacing for one sensor against itself.
"""

import math
from typing import NamedTuple

import numpy as np

from wayside_criteria.onboard.history import Floats, History
from wayside_criteria.onboard.speed_filter import SpeedFilter

_CELL_M = 0.02
_BAND = np.convolve(np.ones(2) / 2, np.pad(np.ones(2) / 2, 8) - 1 / 18)
"""Keeps detail between about 6 and 60 cm."""
_DETAIL_M = 0.07
"""The length of one independent value of noise after that filter."""
_LEAST_WINDOW_M = 0.7
_LEAST_Z = 4.5
_STOPPED_S = 0.3
_MOST_HUM = 0.8


class Match(NamedTuple):
    ratio: float
    """The true speed over the believed one."""
    sigma: float
    """The standard error of that ratio."""
    time_s: float
    """The middle of what was compared, weighted by its detail."""
    correlation: float
    rms: float
    """Of the weaker signal."""


def match(
    history: History,
    motion: SpeedFilter,
    channels: tuple[int, int],
    base_m: float,
    window_m: float,
    reach_m: float,
    hum_hz: float = 0.0,
) -> Match | None:
    """Compare the newest `window_m` of the second channel with the first, at shifts of `base_m` ± `reach_m`."""
    end_s = history.newest_s
    if motion.acceleration_mps2 < 0:
        end_s = min(end_s, motion.time_s + (0.1 - motion.speed_mps) / motion.acceleration_mps2)
    if history.newest_s - end_s > _STOPPED_S:
        return None
    cell_m = max(_CELL_M, 0.6 * motion.at(end_s) / history.rate_hz)
    reach = max(2, round(reach_m / cell_m))
    room_m = motion.travel_m(history.oldest_s, end_s)
    if motion.acceleration_mps2 > 0:
        room_m = min(room_m, 0.98 * motion.at(end_s) ** 2 / (2 * motion.acceleration_mps2))
    cells = int(min(window_m, room_m - base_m - (reach + len(_BAND)) * cell_m) / cell_m)
    if cells * cell_m < _LEAST_WINDOW_M:
        return None
    back_m = np.arange(cells + 2 * reach + len(_BAND), dtype=np.float64) * cell_m
    later_s = motion.times_back(end_s, back_m[: cells + len(_BAND)])
    earlier_s = motion.times_back(end_s, back_m + (base_m - reach * cell_m))
    later = np.convolve(history.means(channels[1], later_s), _BAND, mode="valid")
    earlier = np.convolve(history.means(channels[0], earlier_s), _BAND, mode="valid")
    # Two sensors draw a bump slightly differently, so one that the window's edge cuts would seem shifted.
    taper = np.sqrt(np.sin(np.arange(0.5, cells) * (np.pi / cells)))
    later, earlier = _softened(later, earlier)
    energy = float((later * taper) @ later)
    energies = np.convolve(earlier * earlier, taper, mode="valid")
    products = np.correlate(earlier, later * taper)
    rms = math.sqrt(min(energy, energies[reach]) / taper.sum())
    if hum_hz:
        # Hum that beats with a harmonic of the clamps shifts the peak by 1% or more, so its tone is projected out
        # of both signals, unless that tone is nearly all there is.
        tones = _tones(hum_hz * later_s[len(_BAND) // 2 :][:cells], taper)
        in_later = tones @ later
        if in_later @ in_later < _MOST_HUM * energy:
            in_earlier = np.array([np.correlate(earlier, tone) for tone in tones])
            products, energy = products - in_later @ in_earlier, energy - float(in_later @ in_later)
            energies = np.maximum(energies - np.square(in_earlier).sum(axis=0), 0)
    correlations = products / np.sqrt(energies * energy + 1e-300)
    best = int(correlations.argmax())
    if not 0 < best < 2 * reach:
        return None
    shift, height, sharpness = _peak(correlations, best)
    values = cells * cell_m / max(_DETAIL_M, 3.5 * cell_m)
    if height < 0.35 or math.atanh(min(height, 0.999)) * math.sqrt(values) < _LEAST_Z:
        return None
    detail = taper[1:] * (later[1:] - later[:-1]) ** 2
    middle = slice(len(_BAND) // 2, len(_BAND) // 2 + cells - 1)
    time_s = float(detail @ (later_s[middle] + earlier_s[best:][middle])) / (2 * float(detail.sum()))
    sigma_m = 1.5 * cell_m * math.sqrt((1 - min(height, 0.9999)) / (sharpness * values))
    return Match(base_m / (base_m + (shift - reach) * cell_m), sigma_m / base_m, time_s, height, rms)


def _tones(cycles: Floats, taper: Floats) -> Floats:
    """A cosine and a sine that are orthonormal under the taper, times the taper."""
    cosine, sine = np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles)
    cosine /= math.sqrt((taper * cosine) @ cosine + 1e-9)
    sine -= cosine * ((taper * cosine) @ sine)
    sine /= math.sqrt((taper * sine) @ sine + 1e-9)
    tones: Floats = np.array([cosine, sine]) * taper
    return tones


def _softened(later: Floats, earlier: Floats) -> tuple[Floats, Floats]:
    """Limits each to twice its usual size, so that one fishplate does not outvote all the clamps."""
    usual, other = (2.5 * float(np.abs(values).mean()) + 1e-100 for values in (later, earlier))
    return usual * np.tanh(later / usual), other * np.tanh(earlier / other)


def _peak(values: Floats, index: int) -> tuple[float, float, float]:
    """The position, height and curvature of the parabola through a maximum and its neighbours."""
    before, at, after = values[index - 1 : index + 2].tolist()
    sharpness = max(2 * at - before - after, 1e-9)
    offset = (after - before) / (2 * sharpness)
    return index + offset, at + sharpness * offset**2 / 2, sharpness
