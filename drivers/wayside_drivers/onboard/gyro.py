"""A gyro behind Linux IIO, with a wheel's pulses or a voltage for the speed."""

import math
import time
from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from wayside import Block, Gap, Stream
from wayside.block import Side
from wayside.settings import Strict
from wayside_drivers.driver import Driver
from wayside_drivers.iio import ChannelName, IioConverter, IioDevice, IioSettings
from wayside_drivers.onboard.wheel import Wheel, WheelSettings

_LONGEST_BLOCK_S = 0.1
"""The wheel is read after each Block, which must be before the kernel's queue of edges is full."""


class SpeedInput(Strict):
    channel: ChannelName
    """A channel of the gyro's own converter that carries the speed, such as a radar's output."""
    mps_per_v: float
    """The speed for one volt. Negative if forwards reads as less."""
    zero_v: float = 0.0
    """What it gives at rest."""


class GyroSettings(IioDevice):
    channel: ChannelName = "anglvel_z"
    """The yaw rate's channel: a digital gyro's `anglvel_z`, or `voltage0` for an analogue one on a converter."""
    dps_per_v: float | None = None
    """An analogue gyro's scale. Negative if it reads a left turn as less."""
    zero_v: float = 0.0
    """About what an analogue gyro gives at rest."""
    wheel: WheelSettings | None = None
    """Odometer pulses on GPIO lines. Give this or `speed`."""
    speed: SpeedInput | None = None
    """The speed as a voltage."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.wheel is None) == (self.speed is None):
            raise ValueError("give either wheel, for odometer pulses, or speed, for a voltage")
        digital = self.channel.startswith("anglvel")
        if digital and (self.dps_per_v is not None or self.zero_v):
            raise ValueError(f"{self.channel} is in rad/s already: leave out dps_per_v and zero_v")
        if not digital and not self.dps_per_v:
            raise ValueError(f"{self.channel} is no turn rate: give dps_per_v, the analogue gyro's scale")
        return self


class IioGyro(Driver):
    """The yaw rate in °/s, with the side signal `speed_mps`."""

    Settings = GyroSettings
    settings: GyroSettings
    live = True
    steady = True
    _converter: IioConverter | None = None
    _wheel: Wheel | None = None

    def open(self) -> Stream:
        settings = self.settings
        channels = [settings.channel, *([settings.speed.channel] if settings.speed else [])]
        device = settings.model_dump(include=set(IioDevice.model_fields))
        self._converter = IioConverter(IioSettings(channels=channels, **device))
        raw = self._converter.open()
        try:
            self._wheel = Wheel(settings.wheel) if settings.wheel else None
        except BaseException:
            self.close()
            raise
        self._read_s = time.monotonic()
        self._dps_per_unit = settings.dps_per_v or math.degrees(1)
        limit = None
        if raw.full_scale is not None:
            # A converter of one polarity clips at 0 V too, and the nearer end counts.
            room = min(raw.full_scale[0] - abs(settings.zero_v), abs(settings.zero_v) or math.inf)
            limit = (room * abs(self._dps_per_unit),)
        self._stream = Stream(raw.rate_hz, 1, "gyro", limit, sides=(Side("speed_mps"),))
        return self._stream

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        assert self._converter is not None
        stream, speed = self._stream, self.settings.speed
        for item in self._converter.blocks(min(size, math.ceil(_LONGEST_BLOCK_S * stream.rate_hz))):
            if isinstance(item, Gap):
                yield item
                continue
            if speed is not None:
                speed_mps = (item.samples[:, 1].astype(np.float64) - speed.zero_v) * speed.mps_per_v
            else:
                speed_mps = self._wheel_mps(len(item))
            yaw_dps = (item.samples[:, 0] - self.settings.zero_v) * self._dps_per_unit
            side = {"speed_mps": speed_mps.astype(np.float32)}
            yield Block(yaw_dps, stream.rate_hz, item.first_sample, side, stream.full_scale)

    def close(self) -> None:
        for part in (self._converter, self._wheel):
            if part is not None:
                part.close()
        self._converter = self._wheel = None

    def _wheel_mps(self, samples: int) -> NDArray[np.float64]:
        assert self._wheel is not None
        from_s, self._read_s, rate_hz = self._read_s, time.monotonic(), self._stream.rate_hz
        # After an overrun the samples are the oldest ones, and the rest of the time is a gap.
        lost = self._read_s - from_s > samples / rate_hz + self.settings.buffer_s / 2
        to_s = from_s + samples / rate_hz if lost else self._read_s
        return self._wheel.speeds_mps(from_s, to_s, samples, rate_hz)
