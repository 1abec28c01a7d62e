"""The simulated vehicle's sensors."""

import math

import numpy as np
from numpy.typing import NDArray

from wayside_drivers.onboard.journey import Journey
from wayside_drivers.onboard.rails import OPEN_TRACK_RMS_V, lay_rails
from wayside_drivers.onboard.scenario import EddyModel, GyroModel
from wayside_drivers.onboard.switch_parts import Part

GYRO_RATE_HZ = 100.0
GYRO_RANGE_DPS = 75.0
_GYRO_BITS = 10
_NOISE_BANDWIDTH_HZ = 25.0


class GyroErrors:
    """An ADXRS614 behind a first-order filter and a 10-bit converter, at 100 samples a second."""

    def __init__(self, model: GyroModel, generator: np.random.Generator) -> None:
        self._model, self._generator = model, generator
        # A sampled first-order filter has the noise bandwidth (1 − decay) / (1 + decay) × half the rate.
        decay = (GYRO_RATE_HZ - 2 * _NOISE_BANDWIDTH_HZ) / (GYRO_RATE_HZ + 2 * _NOISE_BANDWIDTH_HZ)
        sigma_dps = model.noise_dps_rthz * math.sqrt(_NOISE_BANDWIDTH_HZ)
        self._response = sigma_dps * math.sqrt(1 - decay**2) * decay ** np.arange(12)
        self._white = generator.standard_normal(len(self._response) - 1)

    def applied_to(self, true_dps: NDArray[np.float64]) -> NDArray[np.float64]:
        """The readings for the next samples."""
        if not len(true_dps):
            return true_dps
        white = np.concatenate([self._white, self._generator.standard_normal(len(true_dps))])
        self._white = white[len(true_dps) :]
        dps = self._model.scale * true_dps + self._model.bias_dps + np.convolve(white, self._response, mode="valid")
        step_dps = 2 * GYRO_RANGE_DPS / 2**_GYRO_BITS
        rounded: NDArray[np.float64] = np.round(dps / step_dps) * step_dps
        return rounded.clip(-GYRO_RANGE_DPS, GYRO_RANGE_DPS)


class Gyro:
    """On the body, whose heading is that of the chord between its bogies."""

    def __init__(self, journey: Journey, bogie_m: float, model: GyroModel, generator: np.random.Generator) -> None:
        self._journey, self._errors = journey, GyroErrors(model, generator)
        self._at_m = np.arange(max(journey.route.legs[0].from_m, -journey.length_m) - 1, journey.length_m + 2, 0.25)
        self._heading_deg = journey.route.headings_deg(self._at_m, bogie_m)
        waves = 8
        for length_m, phase in zip(generator.uniform(10, 70, waves), generator.uniform(0, 7, waves), strict=True):
            front, rear = (np.sin(2 * np.pi * (self._at_m - back_m) / length_m + phase) for back_m in (0, bogie_m))
            self._heading_deg += np.degrees(1e-3 * model.wander_mm * math.sqrt(2 / waves) * (front - rear) / bogie_m)
        self._made, self._latest = 0, np.zeros(1)

    def read(self, time_s: NDArray[np.float64]) -> NDArray[np.float32]:
        """Each reading holds until the next. Call it with times that go on from the last call's."""
        ticks = (time_s * GYRO_RATE_HZ + 1e-6).astype(np.int64)
        edges_s = (np.arange(self._made, ticks[-1] + 2) - 0.5).clip(0) / GYRO_RATE_HZ
        heading_deg = np.interp(self._journey.at(edges_s)[0], self._at_m, self._heading_deg)
        readings = np.concatenate([self._latest, self._errors.applied_to(np.diff(heading_deg) * GYRO_RATE_HZ)])
        held: NDArray[np.float64] = readings[ticks - self._made + 1]
        self._made, self._latest = int(ticks[-1]) + 1, readings[-1:]
        return held.astype(np.float32)


class EddySensors:
    """No two are alike: they differ in height, gain and offset, and the bogie bounces."""

    def __init__(self, journey: Journey, parts: list[Part], model: EddyModel, generator: np.random.Generator) -> None:
        self._model, self._generator = model, generator
        rails = lay_rails(journey.route, journey.length_m, parts, model, generator)
        places = [(rails["right"], 0.0), (rails["right"], model.sensor_gap_m), (rails["left"], 0.0)]
        self.channels = 3 if model.both_rails else 2
        self._sensors = [
            (rail, rail.seen_from(generator.uniform(0.095, 0.11)), behind_m)
            for rail, behind_m in places[: self.channels]
        ]
        self._gains = generator.uniform(0.8, 1.1, self.channels).astype(np.float32)
        self._offsets_v = generator.normal(0, 0.01, self.channels).astype(np.float32)

    def read(
        self, time_s: NDArray[np.float64], at_m: NDArray[np.float64], speed_mps: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        volts = np.stack([rail.read(view, at_m - behind_m) for rail, view, behind_m in self._sensors], axis=1)
        for outage in self._model.outages:
            volts[(time_s >= outage.from_s) & (time_s < outage.to_s), outage.channel : outage.channel + 1] = 0
        cycle = (2 * np.pi * (time_s % 1)).astype(np.float32)[:, None]
        bounce = np.minimum(0.03, 0.003 + 0.005 * np.abs(speed_mps)).astype(np.float32)[:, None]
        volts *= self._gains * (1 + bounce * np.sin(7 * cycle))
        volts += self._offsets_v + math.sqrt(2) * self._model.hum * OPEN_TRACK_RMS_V * np.sin(50 * cycle)
        volts += self._model.noise * OPEN_TRACK_RMS_V * self._generator.standard_normal(volts.shape, dtype=np.float32)
        return volts
