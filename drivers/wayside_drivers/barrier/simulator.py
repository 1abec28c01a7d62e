"""A simulated barrier, as photodiode samples or as the peaks that a correlator would make of them."""

import itertools
import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from wayside import Block, Stream
from wayside.families.barrier.codes import SLOT_RATE_HZ, drive, noise_probes, period_samples
from wayside.families.barrier.geometry import AMBIENT, NOISE, PEAK_ROWS, PEAKS_META
from wayside_drivers.barrier.scene import Optics, Scene
from wayside_drivers.driver import Driver


class SimulatorSettings(Scene):
    output: Literal["peaks", "samples"] = "peaks"
    """Peaks cost a four-hundredth as much."""
    snr_db: float = 6.0
    """In clear air and shade: the power of one beam's pulses about their mean, over the noise in a sample."""
    saturation: float = Field(40.0, gt=0)
    """The photodiode gives saturation × tanh(light / saturation), where a beam's amplitude is 1."""
    spread: float = Field(0.1, ge=0, le=1)
    """The standard deviation of the logarithm of each emitter's power, and of each receiver's sensitivity."""
    phase: int = Field(0, ge=0)
    """How many samples into a period the stream starts."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same signal."""


class BarrierSimulator(Driver):
    """The sun's shot noise comes before the photodiode saturates, and the amplifier's noise after it."""

    Settings = SimulatorSettings
    settings: SimulatorSettings

    def open(self) -> Stream:
        settings = self.settings
        self._optics = Optics(settings)
        self._period_s = period_samples(settings.code_length) / SLOT_RATE_HZ
        self._sigma = 0.5 * 10 ** (-settings.snr_db / 20)
        self._rng = np.random.default_rng(settings.seed)
        power, sensitivity = self._rng.lognormal(0, settings.spread, (2, settings.receivers + 2 * settings.side_offset))
        gains = power[settings.emitters(settings.receivers)] * sensitivity[: settings.receivers]
        self._gains = gains.astype(np.float32)
        if settings.output == "peaks":
            self._stream = Stream(1 / self._period_s, PEAK_ROWS * settings.receivers, "barrier", meta=PEAKS_META)
        else:
            self._stream = Stream(SLOT_RATE_HZ * settings.oversampling, settings.receivers, "barrier")
        return self._stream

    def blocks(self, size: int) -> Iterator[Block]:
        # Pieces have a fixed length, so that the signal does not depend on the size of the blocks.
        pieces = self._peaks(128) if self.settings.output == "peaks" else self._samples(4)
        period = period_samples(self.settings.code_length, self.settings.oversampling)
        held = [next(pieces)[self.settings.phase % period if self.settings.output == "samples" else 0 :]]
        for first in itertools.count(0, size):
            while sum(map(len, held)) < size:
                held.append(next(pieces))
            samples = np.concatenate(held) if len(held) > 1 else held[0]
            held = [samples[size:]]
            yield Block(samples[:size], self._stream.rate_hz, first)

    def _light(self, periods: int) -> Iterator[tuple[NDArray[np.float32], NDArray[np.float32]]]:
        for first in itertools.count(0, periods):
            times_s = (first + 0.5 + np.arange(periods)) * self._period_s
            beams, sun = self._optics.light(times_s, self._period_s, self._rng)
            yield beams * self._gains, sun

    def _shot_sigma(self, sun: NDArray[np.float32]) -> NDArray[np.float32]:
        """Sunlight of ten beams' amplitude doubles the noise's power."""
        return np.asarray(np.sqrt(sun * (self._sigma**2 / 10)), dtype=np.float32)

    def _samples(self, periods: int) -> Iterator[NDArray[np.float32]]:
        settings = self.settings
        drives = np.array([drive(code, settings.code_length, settings.oversampling) for code in range(3)], np.float32)
        by_code = np.argsort(settings.codes(settings.receivers), axis=0)[None]
        for beams, sun in self._light(periods):
            light = drives.T @ np.take_along_axis(beams, by_code, axis=1)
            if sun.any():
                shot = self._shot_sigma(sun)[:, None] * self._rng.standard_normal(light.shape, dtype=np.float32)
                light += sun[:, None] + shot
            signal = np.float32(settings.saturation) * np.tanh(light / np.float32(settings.saturation))
            signal += np.float32(self._sigma) * self._rng.standard_normal(light.shape, dtype=np.float32)
            yield signal.reshape(-1, settings.receivers)

    def _peaks(self, periods: int) -> Iterator[NDArray[np.float32]]:
        """The photodiode is taken as linear about its mean light."""
        settings = self.settings
        noise_gain = math.sqrt(period_samples(settings.code_length) / settings.oversampling)
        ambient_share = 2 / period_samples(settings.code_length)
        for beams, sun in self._light(periods):
            peaks = np.empty((periods, PEAK_ROWS, settings.receivers), dtype=np.float32)
            filled = np.tanh((sun + beams.sum(axis=1) / 2) / settings.saturation)
            slope = 1 - filled**2
            sigma = noise_gain * np.sqrt(self._sigma**2 + (slope * self._shot_sigma(sun)) ** 2)
            draws = self._rng.standard_normal(peaks.shape, dtype=np.float32)
            peaks[:, :3] = 4 * settings.code_length * slope[:, None] * beams + sigma[:, None] * draws[:, :3]
            # The Wilson-Hilferty form of a chi distribution.
            spread = 2 / (9 * noise_probes(settings.code_length))
            cube_root = np.maximum(1 - spread + math.sqrt(spread) * draws[:, NOISE], 0)
            peaks[:, NOISE] = sigma * cube_root * np.sqrt(cube_root)
            peaks[:, AMBIENT] = settings.saturation * filled + sigma * ambient_share * draws[:, AMBIENT]
            yield peaks.reshape(periods, -1)
