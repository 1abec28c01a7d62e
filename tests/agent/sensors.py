"""Sensors whose every sample is known, some of them faulty."""

import itertools
import time
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from wayside import Block, Stream
from wayside.errors import SensorError
from wayside_drivers.driver import Driver

RATE_HZ = 1000


class Ramp(Driver):
    class Settings(BaseModel):
        channels: int = 1
        unplugged: Path | None = None
        """It cannot be read while this file exists."""

    def open(self):
        self._check()
        return Stream(RATE_HZ, self.settings.channels)

    def blocks(self, size):
        for first in itertools.count(0, size):
            self._check()
            yield Block(np.arange(first, first + size)[:, None].repeat(self.settings.channels, 1), RATE_HZ, first)

    def _check(self):
        if self.settings.unplugged and self.settings.unplugged.exists():
            raise SensorError("the cable is out")


class StingyConverter(Ramp):
    """Claims to be live, and silently gives four samples for every five that are due."""

    live = steady = True

    def blocks(self, size):
        started = time.monotonic()
        for block in super().blocks(size):
            time.sleep(max(0, started + 1.25 * block.end_sample / RATE_HZ - time.monotonic()))
            yield block
