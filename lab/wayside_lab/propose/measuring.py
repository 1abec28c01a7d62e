"""The power in every candidate band, for windows that lie well inside the two labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wayside import Gap, InputError
from wayside.captures.file import Capture
from wayside.captures.header import Header
from wayside.captures.labels import recorded_spans, spans_of
from wayside.captures.spans import intersection, without
from wayside.windows import Windows
from wayside_lab.backtest.workers import on_cores
from wayside_lab.propose.band_ratio import SEGMENTS, Band, Spectra

MOST_HARMONIC = 9
_MOST_WINDOWS = 6000
_MOST_WINDOWS_IN_A_GROUP = 200
_EDGE_S = 1.0
"""Left out at each end of a label, or a quarter of it if that is less: labels are not exact."""
_LEAST_SEGMENT = 32
_LINE_MARGIN = 1.6
"""Other sites' carriers lie within this factor of those seen."""

Spot = tuple[int, int, bool]
"""A window's number, a channel, and whether it has the first label."""


@dataclass(frozen=True)
class Measurements:
    window_s: float
    line_hz: tuple[float, float]
    bands: list[Band]
    decibels: NDArray[np.float32]
    """Windows × bands."""
    capture: NDArray[np.intp]
    positive: NDArray[np.bool_]


def measure(captures: Sequence[Capture], label: str, against: str, jobs: int | None = None) -> Measurements:
    rates_hz = sorted({capture.stream.rate_hz for capture in captures})
    window_s = max(0.25, SEGMENTS * _LEAST_SEGMENT / rates_hz[0])
    most = min(_MOST_WINDOWS_IN_A_GROUP, max(8, _MOST_WINDOWS // (2 * len(captures))))
    spots = {
        capture.path: _spots(capture.header, label, against, _spectra(capture, window_s).window, most)
        for capture in captures
    }
    powers = list(on_cores(partial(_powers, spots=spots, window_s=window_s), list(spots), jobs))
    usable = [np.isfinite(power).all(axis=1) for power in powers]
    lines_hz = [
        _strongest_hz(power[known], _spectra(capture, window_s).bin_hz)
        for capture, power, known in zip(captures, powers, usable, strict=True)
        if known.any()
    ]
    if not lines_hz:
        raise InputError(f"no label holds a whole window of {window_s:g} s without a gap, NaN, silence or clipping")
    top_hz = rates_hz[0] / 2
    low_hz, high_hz = np.quantile(lines_hz, (0.1, 0.9), method="nearest").tolist()
    line_hz = (float(f"{low_hz / _LINE_MARGIN:.3g}"), float(f"{min(high_hz * _LINE_MARGIN, top_hz):.3g}"))
    bands = _bands(top_hz, SEGMENTS / window_s)
    levels, lines = [], []
    for capture, power, known in zip(captures, powers, usable, strict=True):
        spectra, rows = Spectra(capture.stream.rate_hz, window_s, line_hz), power[known].astype(np.float64)
        levels.append(spectra.band_db(rows, bands))
        lines.append(spectra.line(rows) * spectra.bin_hz)
    decibels = np.concatenate(levels)
    positive = np.array([spot[2] for own in spots.values() for spot in own])[np.concatenate(usable)]
    kept = np.array(np.isfinite(decibels).all(axis=0))
    harmonics_hz = np.where(kept[:MOST_HARMONIC], np.concatenate(lines)[:, None] * np.arange(1, MOST_HARMONIC + 1), -1)
    for index, band in enumerate(bands):
        if isinstance(band, tuple):
            kept[index] = not _is_a_harmonic(
                band, decibels[:, index], harmonics_hz, decibels[:, :MOST_HARMONIC], positive
            )
    return Measurements(
        window_s,
        line_hz,
        [band for band, keep in zip(bands, kept, strict=True) if keep],
        decibels[:, kept].astype(np.float32),
        np.repeat(np.arange(len(captures)), [known.sum() for known in usable]),
        positive,
    )


def _is_a_harmonic(
    band: tuple[float, float],
    band_db: NDArray[np.float64],
    harmonics_hz: NDArray[np.float64],
    harmonics_db: NDArray[np.float64],
    positive: NDArray[np.bool_],
) -> bool:
    """Whether one harmonic gives the band half its power, in a third of a label's windows.

    Such a band only finds the harmonic again, and would lose it on another carrier.
    """
    fills = (harmonics_hz >= band[0]) & (harmonics_hz < band[1]) & (harmonics_db > band_db[:, None] - 3)
    return any(side.any() and fills[side].mean(axis=0).max() > 1 / 3 for side in (positive, ~positive))


def _spectra(capture: Capture, window_s: float) -> Spectra:
    return Spectra(capture.stream.rate_hz, window_s, (0, capture.stream.rate_hz))


def _spots(header: Header, label: str, against: str, window: int, most: int) -> list[Spot]:
    """Up to `most` windows of each label, evenly spread. Where the labels overlap, the first one counts."""
    found: dict[bool, list[Spot]] = {True: [], False: []}
    named = {own.channel for own in header.labels}
    for channel in (one for one in range(header.channels) if None in named or one in named):
        wanted = spans_of(header.labels, label, channel)
        for positive, spans in ((True, wanted), (False, without(spans_of(header.labels, against, channel), wanted))):
            inner = [(a + min(_EDGE_S, (b - a) / 4), b - min(_EDGE_S, (b - a) / 4)) for a, b in spans]
            for start_s, end_s in intersection(inner, recorded_spans(header)):
                numbers = range(-int(-start_s * header.rate_hz // window), int(end_s * header.rate_hz // window))
                found[positive] += ((number, channel, positive) for number in numbers)
    return sorted(
        own[index] for own in found.values() for index in np.linspace(0, len(own) - 1, min(most, len(own)), dtype=int)
    )


def _powers(path: Path, spots: dict[Path, list[Spot]], window_s: float) -> NDArray[np.float32]:
    """Spots × bins."""
    capture = Capture(path)
    spectra = _spectra(capture, window_s)
    numbers, channels = (np.array([spot[part] for spot in spots[path]], dtype=int) for part in (0, 1))
    windows, power = Windows(spectra.window), np.full((len(numbers), spectra.bins), np.nan, dtype=np.float32)
    for block in capture.blocks() if len(numbers) else ():
        for window in () if isinstance(block, Gap) else windows.of(block):
            if (rows := numbers == window.first_sample // spectra.window).any():
                power[rows] = spectra.of(window)[channels[rows]]
    return power


def _strongest_hz(power: NDArray[np.float32], bin_hz: float) -> float:
    """The strongest line, above the lowest fiftieth of the spectrum, where mains hum and drift lie."""
    lowest = max(1, power.shape[1] // 50)
    return float((lowest + power.mean(axis=0)[lowest:].argmax()) * bin_hz)


def _bands(top_hz: float, bin_hz: float) -> list[Band]:
    """The harmonics, then the spectrum cut evenly into 32 and into 8, then half-octaves. None is under two bins."""
    cuts = [np.linspace(0, top_hz, 33), np.linspace(0, top_hz, 9), top_hz / np.sqrt(2) ** np.arange(16, -1, -1)]
    ranges = [
        (float(f"{low:.3g}"), min(top_hz, float(f"{high:.3g}")))
        for edges in cuts
        for low, high in pairwise(edges)
        if high - low >= 2 * bin_hz
    ]
    return [*range(1, MOST_HARMONIC + 1), *dict.fromkeys(ranges)]
