"""A measuring vehicle on a route of a map."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from wayside import Block, Stream
from wayside.block import Side
from wayside.windows import join_blocks
from wayside_drivers.driver import Driver
from wayside_drivers.onboard.journey import Journey
from wayside_drivers.onboard.scenario import Scenario
from wayside_drivers.onboard.sensors import GYRO_RANGE_DPS, GYRO_RATE_HZ, EddySensors, Gyro
from wayside_drivers.onboard.switch_parts import parts_on


class VehicleSimulator(Driver):
    """Once it is open, `journey` and `parts` are the truth behind its signals."""

    Settings = Scenario
    settings: Scenario

    def open(self) -> Stream:
        scenario = self.settings
        for_route, for_gyro, for_eddy = np.random.default_rng(scenario.seed).spawn(3)
        self.journey = Journey(scenario, for_route)
        parts = (replace(part, size=scenario.eddy.part_size) for part in parts_on(self.journey.route))
        self.parts = sorted(parts, key=lambda part: part.middle_m)
        self._gyro = Gyro(self.journey, scenario.bogie_m, scenario.gyro, for_gyro)
        self._eddy = None
        sides, meta = (Side("speed_mps"), Side("yaw_rate_dps")), {"simulated": "yes"}
        if scenario.signal == "gyro":
            rate_hz = scenario.rate_hz or GYRO_RATE_HZ
            self.stream = Stream(rate_hz, 1, "gyro", (GYRO_RANGE_DPS,), sides=sides[:1], meta=meta)
        else:
            self._eddy = EddySensors(self.journey, self.parts, scenario.eddy, for_eddy)
            self.stream = Stream(
                scenario.rate_hz or 4000.0, self._eddy.channels, "eddy_current", sides=sides, meta=meta
            )
        self.length = round(self.journey.duration_s * self.stream.rate_hz)
        """Samples in the run, or in one run there and back."""
        return self.stream

    def blocks(self, size: int) -> Iterator[Block]:
        for start in count(0, size) if self.journey.endless else range(0, self.length, size):
            stop = start + size if self.journey.endless else min(start + size, self.length)
            time_s = np.arange(start, stop) / self.stream.rate_hz
            at_m, speed_mps = self.journey.at(time_s)
            side = {"speed_mps": (speed_mps * self.settings.gyro.odometer_scale).astype(np.float32)}
            samples = self._gyro.read(time_s)
            if self._eddy is not None:
                side["yaw_rate_dps"], samples = samples, self._eddy.read(time_s, at_m, speed_mps)
            yield Block(samples, self.stream.rate_hz, start, side, self.stream.full_scale)


def record(scenario: Scenario) -> tuple[VehicleSimulator, Block]:
    """The whole run, or one run there and back, and the simulator that knows its truth."""
    simulator = VehicleSimulator(scenario)
    simulator.open()
    size = min(simulator.length, 2**16)
    blocks = [block for block, _ in zip(simulator.blocks(size), range(0, simulator.length, size), strict=False)]
    return simulator, join_blocks(blocks).cut(0, simulator.length)
