"""A fibre beside a railway: coloured noise, plus the vibration of every axle through the ground.

Each channel's vibration is a random signal with the right power and spectrum. Waves are not followed, so
neighbouring channels are not coherent.

The noise is shaped on real files. There are no rail joints, bridges or wheel flats.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field

from wayside import Block, Stream
from wayside_drivers.das.cable import Cable
from wayside_drivers.das.scene import REACH_M, Doubles, FixedSource, Vehicle, ground_response
from wayside_drivers.driver import Driver
from wayside_drivers.traffic import Timetable

_TAPE = 2**18
"""Each kind of sound is one loop of this many samples, which every channel plays from a place of its own."""
_TICK_S = 0.02
"""The power of the vibration is held for this long."""
_TICKS_AT_ONCE = 25
_HOT_DB, _PULSE_DB = 20.0, 25.0


class DasSimulator(Driver):
    class Settings(Cable):
        rate_hz: float = Field(1000.0, ge=100, le=50_000)
        """The sampling rate."""
        seed: int = Field(0, ge=0)
        """The same seed gives the same samples."""
        timetable: Timetable = Field(default_factory=Timetable)
        """Trains at steady speeds, as other simulators see them too."""
        vehicles: list[Vehicle] = Field(default_factory=list)
        """Further trains, which may brake and stop, and cars. A train that parts is two that start end to end."""
        sources: list[FixedSource] = Field(default_factory=list)
        """Impacts and works."""
        duration_s: float | None = Field(None, gt=0)
        """When the signal ends; never if not given."""

    settings: Settings

    def open(self) -> Stream:
        settings = self.settings
        rng = np.random.default_rng(settings.seed)
        self._tick = max(1, round(_TICK_S * settings.rate_hz))
        self._rows = self._tick * _TICKS_AT_ONCE
        self._chainage_m = settings.chainage_m()
        self._span_m = (float(self._chainage_m.min()) - REACH_M, float(self._chainage_m.max()) + REACH_M)
        self._coupling, self._gains = settings.coupling(rng), settings.gains(rng)
        self._phases = rng.uniform(0, 2 * np.pi, settings.channels)
        self._places = rng.integers(_TAPE, size=(3, settings.channels))
        self._tilts = rng.integers(3, size=settings.channels)
        hz = np.fft.rfftfreq(_TAPE, 1 / settings.rate_hz) + 1e-3
        noises = [self._tape(settings.noise_density(hz) * (hz / 200 + 0.1) ** tilt, rng) for tilt in (-0.5, 0, 0.5)]
        self._noise = sliding_window_view(np.stack(noises), self._rows, axis=1)
        # The track's resonance, and the rolling noise above it.
        humps = (2.5 * np.exp(-(np.log(hz / 75) ** 2) / 0.25), np.exp(-(np.log(hz / 190) ** 2) / 0.2))
        self._bands = [sliding_window_view(self._tape(hump, rng), self._rows) for hump in humps]
        self._footprints: dict[tuple[object, ...], tuple[Doubles, Doubles]] = {}
        return Stream(settings.rate_hz, settings.channels, signal="das", spacing_m=settings.spacing_m)

    def blocks(self, size: int) -> Iterator[Block]:
        settings = self.settings
        end = None if settings.duration_s is None else round(settings.duration_s * settings.rate_hz)
        pieces = map(self._piece, count(0, self._rows))
        ready = np.empty((0, settings.channels), np.float32)
        for first in count(0, size) if end is None else range(0, end, size):
            wanted = size if end is None else min(size, end - first)
            if len(ready) < wanted:
                more = [next(pieces) for _ in range(-((len(ready) - wanted) // self._rows))]
                ready = np.ascontiguousarray(np.concatenate([ready, *more]))
            yield Block(ready[:wanted], settings.rate_hz, first)
            ready = ready[wanted:]

    def _tape(self, density: Doubles, rng: np.random.Generator) -> NDArray[np.float32]:
        loop = np.fft.irfft(np.fft.rfft(rng.standard_normal(_TAPE)) * np.sqrt(density)).astype(np.float32)
        return np.concatenate([loop, loop[: self._rows]])

    def _piece(self, first: int) -> NDArray[np.float32]:
        """Half a second of samples, time × channels."""
        settings = self.settings
        times_s = (first + (np.arange(_TICKS_AT_ONCE) + 0.5) * self._tick) / settings.rate_hz
        places = (self._places + first) % _TAPE
        samples: NDArray[np.float32] = self._noise[self._tilts, places[0]]
        ticks = samples.reshape(settings.channels, _TICKS_AT_ONCE, self._tick)
        power = self._vibration(times_s) * self._coupling[:, None]
        for channel in settings.hot:
            bursts = np.sin(times_s * 2.1 + self._phases[channel]) > 0
            ticks[channel, bursts] *= 10 ** (_HOT_DB / 20)
        for pulse_s in settings.pulses_s:
            ticks[:, np.abs(times_s - pulse_s) < _TICK_S] *= 10 ** (_PULSE_DB / 20)
        if settings.cut_s is not None:
            power[:, settings.cut_channel :, times_s >= settings.cut_s] = 0
            ticks[settings.cut_channel :, times_s >= settings.cut_s] *= 10 ** (settings.cut_db / 20)
        for band, band_power, band_places in zip(self._bands, power, places[1:], strict=True):
            heard = np.flatnonzero(band_power.max(axis=1) > 0.01)
            sound = band[band_places[heard]].reshape(len(heard), _TICKS_AT_ONCE, self._tick)
            ticks[heard] += sound * np.sqrt(band_power[heard], dtype=np.float32)[..., None]
        drift_db = settings.drift_db * np.sin(2 * np.pi * times_s[0] / 600 + self._phases)
        samples *= (self._gains * 10 ** (drift_db / 20)).astype(np.float32)[:, None]
        return samples.T

    def _vibration(self, times_s: Doubles) -> Doubles:
        """The ground's power, bands × channels × times."""
        settings = self.settings
        power = np.zeros((2, settings.channels, len(times_s)))
        runs = settings.timetable.runs_over(*self._span_m, times_s[0], times_s[-1])
        for vehicle in (*settings.vehicles, *(Vehicle(**run.model_dump()) for run in runs)):
            heads_m = vehicle.head_m(times_s)
            middle_m = heads_m[0] - vehicle.direction * vehicle.length_m / 2
            near = np.flatnonzero(np.abs(self._chainage_m - middle_m) < vehicle.length_m / 2 + REACH_M)
            if len(near):
                behind_m, footprint = self._footprint(vehicle)
                where_m = (heads_m - self._chainage_m[near, None]) * vehicle.direction
                loudness = np.abs(vehicle.speed_mps(times_s) / 20) ** 2.5
                power[:, near] += [np.interp(where_m, behind_m, band, 0, 0) * loudness for band in footprint]
        for source in settings.sources:
            if (sounding := source.sounding(times_s)).any():
                response = ground_response(self._chainage_m - source.at_m, 4.0, settings.gauge_m)
                peak = ground_response(np.zeros(1), 4.0, settings.gauge_m)
                power += (response / peak)[..., None] * sounding * 10 ** (source.level_db / 10)
        return power

    def _footprint(self, vehicle: Vehicle) -> tuple[Doubles, Doubles]:
        key = (vehicle.kind, vehicle.length_m, vehicle.offset_m, vehicle.level_db)
        if key not in self._footprints:
            rng = np.random.default_rng([self.settings.seed, round(vehicle.length_m * 100)])
            self._footprints[key] = vehicle.footprint(self.settings.gauge_m, rng)
        return self._footprints[key]
