"""An alarm on the power in a band of the spectrum, or on the ratio of two such powers."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from wayside import Block, Criterion, Gap, InputError, Result, Stream
from wayside.settings import Strict
from wayside.windows import Windows

Band = int | tuple[float, float]
"""A harmonic of the strongest line, by its number, or a fixed range in hertz."""
SEGMENTS = 8
HARMONIC_BINS = 3
"""A harmonic's band reaches this many bins to each side, so that it holds a keyed carrier's sidebands."""


class Spectra:
    """Welch's spectrum of a window: the mean over 8 segments with a Hann taper, in units squared for each bin."""

    def __init__(self, rate_hz: float, window_s: float, line_hz: tuple[float, float]) -> None:
        segment = max(8, round(window_s * rate_hz / SEGMENTS))
        self.window = SEGMENTS * segment
        self.bin_hz, self.bins = rate_hz / segment, segment // 2 + 1
        taper = np.hanning(segment + 1)[:-1]
        self._taper = (taper * np.sqrt(2 / (segment * (taper**2).sum()))).astype(np.float32)
        low, high = (int(np.clip(round(hz / self.bin_hz), 1, self.bins - 2)) for hz in line_hz)
        self._line_bins = slice(low, high + 1)

    def of(self, window: Block) -> NDArray[np.float64]:
        """Channels × bins. A channel with NaN, dead silence or clipping is all NaN."""
        segments = window.samples.T.reshape(window.channels, SEGMENTS, -1)
        with np.errstate(all="ignore"):
            spectra = np.fft.rfft((segments - segments.mean(axis=2, keepdims=True)) * self._taper)
            power: NDArray[np.float64] = np.mean(np.square(np.abs(spectra), dtype=np.float64), axis=1)
        power[~np.isfinite(power).all(axis=1) | ~power.any(axis=1) | window.clipped.any(axis=0)] = np.nan
        return power

    def line(self, power: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each row, the strongest line's place in bins: the centre of power of its three."""
        around = power[:, self._line_bins].argmax(axis=1)[:, None] + self._line_bins.start + np.arange(-1, 2)
        weights = np.take_along_axis(power, around, axis=1) + 1e-60
        centre: NDArray[np.float64] = np.nan_to_num((weights * around).sum(axis=1) / weights.sum(axis=1))
        return centre

    def band_db(self, power: NDArray[np.float64], bands: Sequence[Band]) -> NDArray[np.float64]:
        """Rows × bands, from rows × bins. A harmonic above the highest bin is NaN."""
        line, bins, sums = self.line(power), np.arange(self.bins), []
        for band in bands:
            if isinstance(band, int):
                # Weights that taper off at the edges keep the sum continuous as the line drifts.
                shares = np.clip(HARMONIC_BINS + 0.5 - np.abs(bins - band * line[:, None]), 0, 1)
                sums.append(np.where(band * line < self.bins - 1, (power * shares).sum(axis=1), np.nan))
            else:
                sums.append(power[:, (bins * self.bin_hz >= band[0]) & (bins * self.bin_hz < band[1])].sum(axis=1))
        decibels: NDArray[np.float64] = 10 * np.log10(np.maximum(np.stack(sums, axis=1), 1e-60))
        return decibels


class BandRatio(Criterion):
    """Raises an alarm when the measure stays beyond a threshold."""

    name = "band-ratio"
    version = "0.1.0"
    signal = "track_circuit"
    series = ("band_ratio_measure",)
    watch_kind = "band_ratio_watch"
    alarm_kind = "band_ratio"
    cause = "the measure is beyond its threshold"

    class Settings(Strict):
        band: Band = 3
        """A harmonic's number, or [low, high] in hertz."""
        over: Band | None = None
        """The band that it is divided by, if any."""
        threshold_db: float = 0.0
        """Decibels of the ratio, or of the samples' unit squared."""
        above: bool = True
        """Whether the alarm is for a value above the threshold or below it."""
        line_hz: tuple[float, float] = (1000.0, 3000.0)
        """Harmonics are those of the strongest line in this range."""
        least_line_db: float | None = None
        """No alarm is raised while that line is weaker than this."""
        window_s: float = 0.25
        """The time that each value is measured over."""
        persistence: int = Field(3, ge=1)
        """The alarm begins, and ends, after this many windows in a row."""

    settings: Settings

    def on_start(self, stream: Stream) -> None:
        settings = self.settings
        self.bands = [settings.band] if settings.over is None else [settings.band, settings.over]
        top_hz = max(band * settings.line_hz[0] if isinstance(band, int) else band[1] for band in self.bands)
        if top_hz > stream.rate_hz / 2:
            raise InputError(f"{self.name} needs a rate of at least {2 * top_hz:g} Hz, not {stream.rate_hz:g}")
        self.spectra = Spectra(stream.rate_hz, settings.window_s, settings.line_hz)
        self.windows = Windows(self.spectra.window)
        self.watching: list[bool | None] = [None] * stream.channels
        self.active: list[bool | None] = [None] * stream.channels
        self.runs = [(False, 0)] * stream.channels

    def process(self, block: Block) -> Iterator[Result]:
        for window in self.windows.of(block):
            decibels = self.spectra.band_db(self.spectra.of(window), [1, *self.bands])
            values_db = decibels[:, 1] - decibels[:, 2:].sum(axis=1)
            sample = window.end_sample - 1
            for channel, value_db in enumerate(values_db.tolist()):
                yield from self.watch(sample, channel, bool(np.isfinite(value_db)))
                if self.watching[channel]:
                    yield from self.judge(sample, channel, value_db, float(decibels[channel, 0]))

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        for channel in range(self.stream.channels):
            yield from self.watch(gap.first_sample, channel, False)

    def watch(self, sample: int, channel: int, can_judge: bool) -> Iterator[Result]:
        if can_judge != self.watching[channel]:
            self.watching[channel], self.runs[channel] = can_judge, (False, 0)
            yield Result(self.watch_kind, sample, channel, {"state": "watching" if can_judge else "unknown"})

    def judge(self, sample: int, channel: int, value_db: float, line_db: float) -> Iterator[Result]:
        settings = self.settings
        if sample // self.spectra.window % 4 == 3:
            fields = {"value_db": round(value_db, 2), "threshold_db": settings.threshold_db}
            yield Result(self.series[0], sample, channel, fields)
        beyond = (value_db > settings.threshold_db) == settings.above
        if settings.least_line_db is not None and line_db < settings.least_line_db:
            beyond = False
        side, length = self.runs[channel]
        self.runs[channel] = (beyond, length + 1 if side == beyond else 1)
        if self.runs[channel][1] >= settings.persistence and beyond != self.active[channel]:
            self.active[channel] = beyond
            yield Result(
                self.alarm_kind, sample, channel, {"active": beyond, "value_db": value_db, "cause": self.cause}
            )
