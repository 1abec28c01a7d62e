"""A capture reduced to what a screen can show, in memory that does not grow with its length."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wayside.block import Gap
from wayside.captures.file import Capture
from wayside.errors import InputError
from wayside.windows import Windows

Values = NDArray[np.float64]
_LONGEST_SEGMENT = 8192


@dataclass(frozen=True)
class Waveform:
    """One value for each stretch of time; NaN where it holds no sample."""

    time_s: Values
    min: Values
    max: Values
    rms: Values
    relay: Values | None
    """The lowest state: a drop shows however short it is."""


@dataclass(frozen=True)
class Spectrum:
    frequency_hz: Values
    power_db: Values
    """Welch's density, in dB of the unit squared per hertz. Where bins are merged the highest is kept."""


def waveform(capture: Capture, channel: int, points: int, start_s: float = 0, end_s: float | None = None) -> Waveform:
    start, stop = _samples(capture, channel, start_s, end_s)
    step = -(-(stop - start) // points)
    bins = -(-(stop - start) // step)
    least, most, relay = np.full((3, bins), np.nan)
    squares, counts = np.zeros((2, bins))
    for block in capture.blocks(start=start, stop=stop):
        if isinstance(block, Gap):
            continue
        first, last = (block.first_sample - start) // step, (block.end_sample - 1 - start) // step
        edges = np.maximum(0, np.arange(first, last + 1) * step + start - block.first_sample)
        own, values = slice(first, last + 1), block.samples[:, channel].astype(np.float64)
        finite = np.isfinite(values)
        values[~finite] = np.nan
        least[own] = np.fmin(least[own], np.fmin.reduceat(values, edges))
        most[own] = np.fmax(most[own], np.fmax.reduceat(values, edges))
        squares[own] += np.add.reduceat(np.where(finite, values**2, 0), edges)
        counts[own] += np.add.reduceat(finite, edges, dtype=np.int64)
        if block.relay is not None and channel < block.relay.shape[1]:
            relay[own] = np.fmin(relay[own], np.minimum.reduceat(block.relay[:, channel], edges))
    rms = np.sqrt(np.divide(squares, counts, out=np.full(bins, np.nan), where=counts > 0))
    time_s = (start + step * np.arange(bins) + (step - 1) / 2) / capture.stream.rate_hz
    return Waveform(time_s, least, most, rms, None if np.isnan(relay).all() else relay)


def spectrum(capture: Capture, channel: int, points: int, start_s: float = 0, end_s: float | None = None) -> Spectrum:
    start, stop = _samples(capture, channel, start_s, end_s)
    length = min(_LONGEST_SEGMENT, 2 ** max(2, (stop - start).bit_length() - 4))
    taper, windows = np.hanning(length + 1)[:-1], Windows(length)
    power, count = np.zeros(length // 2 + 1), 0
    for block in capture.blocks(start=start, stop=stop):
        for window in () if isinstance(block, Gap) else windows.of(block):
            values = window.samples[:, channel].astype(np.float64)
            if np.isfinite(values).all():
                power += np.abs(np.fft.rfft((values - values.mean()) * taper)) ** 2
                count += 1
    if not count:
        raise InputError("that time holds too few samples for a spectrum")
    density = 2 * power[1:-1] / (count * capture.stream.rate_hz * (taper**2).sum())
    frequency_hz = np.fft.rfftfreq(length, 1 / capture.stream.rate_hz)[1:-1].astype(np.float64)
    groups = np.array_split(np.arange(len(density)), min(points, len(density)))
    peaks = [group[density[group].argmax()] for group in groups]
    return Spectrum(frequency_hz[peaks], 10 * np.log10(np.maximum(density[peaks], 1e-60)))


def _samples(capture: Capture, channel: int, start_s: float, end_s: float | None) -> tuple[int, int]:
    header = capture.header
    if not 0 <= channel < header.channels:
        raise InputError(f"there is no channel {channel}: this capture has channels 0 to {header.channels - 1}")
    start, stop = (
        round(min(max(time_s, 0), header.duration_s) * header.rate_hz)
        for time_s in (start_s, header.duration_s if end_s is None else end_s)
    )
    if stop <= start:
        raise InputError(f"that time is not inside the capture, which lasts {header.duration_s:g} s")
    return start, stop
