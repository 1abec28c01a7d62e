"""The open-loop correlator: the speed from nothing but the signals.

On open track the cross-correlation has a peak for every clamp. The right one is higher, by what is irregular in the
track, and it implies a clamp spacing near the known one. Each peak is scored on both.
"""

import math
from typing import NamedTuple

import numpy as np

from wayside_criteria.onboard.history import Floats, History
from wayside_criteria.onboard.speed_filter import SpeedFilter

_CELLS = 384
_LAGS = _CELLS // 2
_WINDOWS_S = (0.06, 0.15, 0.38, 0.95, 2.0, 4.0, 8.0)
_TRENDS = (0.55, 0.15, 1.8)
"""For the longer windows, also try that the speed at their start was this many times that at their end."""
_BAND = np.convolve(np.ones(2) / 2, np.pad(np.ones(2) / 2, 31) - 1 / 64)
_BACK = np.arange(_CELLS + len(_BAND)) / (_CELLS + len(_BAND) - 1)
_LEAST_Z = 6.0
_SPACING_SIGMA = 0.17
"""Of the logarithm of the clamp spacing."""
_MAINS_HZ = (50.0, 60.0)

Window = tuple[float, float]
"""A duration, and a trend."""


class Lock(NamedTuple):
    motion: SpeedFilter
    direction: int
    """1 forwards and -1 backwards. One sensor cannot tell, and gives 0."""
    channel: int | None
    """The only sensor that works, if one has failed."""
    rms: float


class _View(NamedTuple):
    """One window of both sensors."""

    window: Window
    cross: Floats
    """Correlation at lags from −`_LAGS` to `_LAGS`; above 0, channel 1 is later."""
    own: Floats
    """Each channel's autocorrelation, from lag 0."""
    rms: Floats
    fill: float
    """The share of the window that holds signal: 1 for noise, and less for a few lone pulses."""

    def motion(self, end_s: float, cell_m: float) -> SpeedFilter:
        duration_s, trend = self.window
        speed = 2 * cell_m * (len(_BACK) - 1) / (duration_s * (1 + trend))
        acceleration = speed * (1 - trend) / duration_s
        return SpeedFilter(end_s - duration_s / 2, speed - acceleration * duration_s / 2, acceleration)


def search(history: History, channels: int, gap_m: float, spacing_m: float) -> Lock | None:
    held_s = history.newest_s - history.oldest_s
    durations_s = sorted({min(duration_s, held_s) for duration_s in _WINDOWS_S})
    windows = [(duration_s, 1.0) for duration_s in durations_s]
    windows += [(duration_s, trend) for duration_s in durations_s if 0.9 < duration_s < 5 for trend in _TRENDS]
    views = _views(history, channels, windows)
    pair = _best_pair(views, history.newest_s, gap_m, spacing_m, None) if channels > 1 else None
    return pair or _best_single(views, history, spacing_m)


def check(history: History, believed: Lock, gap_m: float, spacing_m: float) -> Lock | None:
    """Look again at the last metres. The believed speed wins a tie."""
    speed = believed.motion.at(history.newest_s)
    duration_s = min(max(6.0, 5 * gap_m) / max(speed, 0.1), history.newest_s - history.oldest_s)
    trend = max(0.1, believed.motion.at(history.newest_s - duration_s) / max(speed, 0.1))
    return _best_pair(_views(history, 2, [(duration_s, trend)]), history.newest_s, gap_m, spacing_m, believed)


def _views(history: History, channels: int, windows: list[Window]) -> list[_View]:
    durations_s, trends = np.array(windows).T[:, :, None]
    edges_s = history.newest_s - durations_s * _BACK * (1 + trends) / (1 + np.sqrt(1 + (trends**2 - 1) * _BACK))
    cells = np.stack([history.means(channel, edges_s) for channel in (0, channels - 1)])
    size = 2 * _CELLS
    cells = np.fft.irfft(np.fft.rfft(cells, size) * np.fft.rfft(_BAND, size))[..., len(_BAND) - 1 : len(_BACK) - 1]
    spectra = np.fft.rfft(cells, size)
    products = np.fft.irfft(np.concatenate([np.abs(spectra) ** 2, spectra[:1] * spectra[1:].conj()]))
    # At each lag only the cells that overlap count, so each is divided by their own energy.
    sums = np.cumsum(cells**2, axis=-1)
    floor = 1e-3 * sums[..., -1:] + 1e-100
    heads = sums[..., : -_LAGS - 2 : -1] + floor
    tails = sums[..., -1:] - np.concatenate([0 * floor, sums[..., :_LAGS]], axis=-1) + floor
    own = products[:2, :, : _LAGS + 1] / np.sqrt(heads * tails)
    forwards = products[2, :, : _LAGS + 1] / np.sqrt(tails[0] * heads[1])
    backwards = products[2, :, -_LAGS:] / np.sqrt(heads[0] * tails[1])[:, :0:-1]
    cross, rms = np.concatenate([backwards, forwards], axis=-1), np.sqrt(sums[..., -1] / _CELLS)
    fill = np.minimum(1, 3 * _CELLS * rms**4 / (np.square(np.square(cells)).sum(axis=-1) + 1e-300)).mean(axis=0)
    return [_View(window, cross[row], own[:, row], rms[:, row], fill[row]) for row, window in enumerate(windows)]


def _peaks(values: Floats, least: float) -> list[tuple[float, float]]:
    """The position and height of each local maximum, between the cells."""
    before, at, after = values[:-2], values[1:-1], values[2:]
    found = np.flatnonzero((at > before) & (at >= after) & (at > least))
    tilt, sharpness = (after[found] - before[found]) / 2, 2 * at[found] - before[found] - after[found]
    heights = np.minimum(at[found] + tilt**2 / (2 * sharpness), 0.995)
    return list(zip((found + 1 + tilt / sharpness).tolist(), heights.tolist(), strict=True))


def _period(own: Floats) -> tuple[float, float] | None:
    """The first strong repeat. The spectrum's peak is no substitute: narrow pulses put it on a harmonic."""
    peaks = _peaks(own, 0.3)
    highest = max((height for _, height in peaks), default=0.0)
    return next(((lag, height) for lag, height in peaks if height > 0.7 * highest), None)


def _values(own: Floats) -> float:
    """How many independent values the window holds, from the width of its autocorrelation."""
    return _CELLS / max(3.0, 2.0 * int(np.argmax(own < 0.4)) if own.min() < 0.4 else _CELLS)


def _best_pair(views: list[_View], end_s: float, gap_m: float, spacing_m: float, believed: Lock | None) -> Lock | None:
    clear = [(view, height) for view in views if (height := float(view.cross.max())) > 0.45]
    strengths = [height * float(view.rms.prod()) for view, height in clear]
    best: tuple[float, _View, float | None, float] | None = None
    for (view, height), strength in zip(clear, strengths, strict=True):
        own = view.own.mean(axis=0)
        period, values = _period(own), _values(own) * view.fill
        # A window that is too long aliases the clamps.
        if strength < 0.25 * max(strengths) or own[1] < 0.5 or (period[0] < 8 if period else values < 25):
            continue
        z = math.atanh(min(height, 0.99)) * math.sqrt(min(values, 60))
        if z > _LEAST_Z and (best is None or z > best[0]):
            best = (z, view, period[0] if period else None, values)
    if best is None:
        return None
    _, view, period_cells, values = best
    if period_cells and period_cells * gap_m / spacing_m > 0.8 * _LAGS:
        longer = [other for other in views if other.window[0] > view.window[0]]
        return _best_pair(longer, end_s, gap_m, spacing_m, believed)
    scores = []
    for position, height in _peaks(view.cross, 0.6 * float(view.cross.max())):
        lag = position - _LAGS
        score = -0.25 * min(values, 60) * (1 - abs(lag) / _CELLS / 4) * math.log(1 - height**2)
        if abs(lag) < 1.5:
            scores.append((score - 2, 0.0))  # Interference, which reaches both sensors at once.
            continue
        if period_cells:
            score -= min(12.0, 0.5 * (math.log(gap_m * period_cells / abs(lag) / spacing_m) / _SPACING_SIGMA) ** 2)
        if believed and lag * believed.direction > 0:
            ratio = view.motion(end_s, gap_m / abs(lag)).at(end_s) / max(believed.motion.at(end_s), 0.01)
            score += 4 * (0.85 < ratio < 1.15)
        scores.append((score + (lag > 0), lag))
    lag = max(scores, default=(0.0, 0.0))[1]
    return Lock(view.motion(end_s, gap_m / abs(lag)), 1 if lag > 0 else -1, None, view.rms.min()) if lag else None


def _best_single(views: list[_View], history: History, spacing_m: float) -> Lock | None:
    found = []
    for view in views:
        for channel, own in enumerate(view.own):
            period = _period(own) if own[1] > 0.5 and own[2:].max() > 0.5 else None
            # What reaches both sensors, and was refused as a pair, is hum or the shaking of an idling engine.
            shared = view.cross.max() > 0.45 and 0 < abs(view.rms[0] - view.rms[1]) < 0.95 * view.rms.max()
            if period and not shared and 8 < period[0] < _CELLS / 4:
                z = math.atanh(period[1]) * math.sqrt(min(_values(own), 60))
                found.append((z, period[1] * view.rms[channel] ** 2, view, channel, period[0]))
    strongest = max((strength for _, strength, *_ in found), default=0.0)
    found = [one for one in found if one[0] > _LEAST_Z and one[1] > 0.4 * strongest]
    if not found:
        return None
    _, strength, view, channel, cells = max(found, key=lambda one: one[0])
    if strength < 1.5 * _hum_power(history, channel):
        return None
    return Lock(view.motion(history.newest_s, spacing_m / cells), 0, channel, view.rms[channel])


def _hum_power(history: History, channel: int) -> float:
    """To one sensor, the mains look like clamps at a steady 108 or 130 km/h."""
    edges_s = history.newest_s - np.arange(101) * 0.001 * min(5, int(10 * (history.newest_s - history.oldest_s)))
    cells = history.means(channel, edges_s)
    lines = np.exp(2j * np.pi * np.outer(_MAINS_HZ, edges_s[1:])) @ (cells - cells.mean()) / len(cells)
    return float(2 * np.max(np.abs(lines / np.sinc(np.multiply(_MAINS_HZ, edges_s[0] - edges_s[1]))) ** 2))
