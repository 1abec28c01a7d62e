"""Entropy spectral flatness and band power of every channel (Rubino and Pavlić, 2022)."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from wayside import Block, Criterion, Gap, InputError, Result, Stream
from wayside.criterion import Reduction
from wayside.settings import Strict
from wayside_criteria.das.noise import NoiseFloor
from wayside_criteria.das.spectra import Band, BandWelch, Floats, Windows, bins_of, decibels, entropy_flatness

_LEARNING_WINDOWS = 3


class DasFlatness(Criterion):
    name = "das-flatness"
    version = "1.0.0"
    signal = "das"
    series = ("flatness",)
    by_channel: ClassVar[Mapping[str, Reduction]] = {"esf": "min", "power_db": "max"}

    class Settings(Strict):
        band_hz: Band = (120.0, 400.0)
        """The band that is measured. It is clipped to half of the sampling rate."""
        segment: int | None = Field(None, ge=8, le=65536)
        """Samples in each of Welch's segments; 256 if not given, or the window if that is shorter."""
        window_s: float = Field(1.0, gt=0, le=60)
        """The time that one spectrum covers."""
        step_s: float | None = Field(None, gt=0, le=3600)
        """The time from one spectrum to the next; the window's length if not given."""
        whiten: bool = True
        """Divide by each channel's learnt noise spectrum. False gives the paper's plain measure."""
        threads: int = Field(1, ge=1, le=64)
        """How many cores share the channels."""

    settings: Settings

    def on_start(self, stream: Stream) -> None:
        settings, rate_hz = self.settings, stream.rate_hz
        window = round(settings.window_s * rate_hz)
        step = max(1, round((settings.step_s or settings.window_s) * rate_hz))
        segment = settings.segment or max(8, min(256, window))
        bins = bins_of(settings.band_hz, segment, rate_hz)
        if segment > window:
            raise InputError(
                f"a window of {settings.window_s:g} s holds {window} samples at {rate_hz:g} Hz, "
                f"fewer than one segment of {segment}. Raise window_s or lower segment."
            )
        self._windows = Windows(window, step, stream.channels)
        self._welch = BandWelch(bins, segment, window, rate_hz, settings.threads)
        self._noise = NoiseFloor(len(bins), stream.channels, step / rate_hz, self._welch.averages)
        self._state: tuple[str, str | None] | None = None
        self._samples = self._measured = 0

    def process(self, block: Block) -> Iterator[Result]:
        self._samples += len(block)
        for sample, window in self._windows.push(block):
            self._measured += 1
            yield from self._measure(sample, self._welch(window))

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        self._windows.forget()
        yield from self._report(gap.first_sample, "unknown", gap.cause)

    def on_end(self) -> Iterable[Result]:
        if self._samples and not self._measured:
            raise InputError(
                f"the recording ({self._samples / self.stream.rate_hz:.3f} s) is too short: no unbroken part of it "
                f"fills one window of {self.settings.window_s:g} s. Set window_s lower, or give a longer recording."
            )
        if self.settings.whiten and 0 < self._measured <= _LEARNING_WINDOWS:
            logging.getLogger(__name__).warning(
                "the recording ended while the noise was being learnt, so it was judged against itself. "
                "For the plain flatness, set whiten=false."
            )
        return ()

    def _measure(self, sample: int, density: Floats) -> Iterator[Result]:
        alive = np.asarray(density.any(axis=0))
        if not alive.any():
            yield from self._report(sample, "unknown", "no channel carries a signal")
            return
        if self.settings.whiten:
            whitened = self._noise.whiten(density) * alive
            self._noise.learn(density, whitened.mean(axis=0), alive)
            density = whitened
        if self.settings.whiten and self._measured <= _LEARNING_WINDOWS:
            yield from self._report(sample, "unknown", "learning the noise")
        elif alive.all():
            yield from self._report(sample, "ok", None)
        else:
            yield from self._report(sample, "degraded", "some channels carry no signal")
        fields = {
            "esf": entropy_flatness(density),
            "power_db": decibels(density.mean(axis=0)),
            "dead_channels": int(np.count_nonzero(~alive)),
        }
        yield Result("flatness", sample, fields=fields)

    def _report(self, sample: int, state: str, cause: str | None) -> Iterator[Result]:
        if (state, cause) != self._state:
            self._state = state, cause
            yield Result("spectrum", sample, fields={"state": state, "cause": cause})
