"""Thermometers whose input registers hold tenths of a degree, as signed 16-bit numbers."""

import time
from collections.abc import Iterator
from itertools import count

import numpy as np
from pydantic import Field
from pymodbus import ModbusException
from pymodbus.client import ModbusTcpClient

from wayside import Block, Stream
from wayside.errors import SensorError
from wayside.settings import Strict
from wayside_drivers.driver import Driver


class ModbusThermometer(Driver):
    live = True

    class Settings(Strict):
        host: str
        port: int = 502
        channels: int = Field(1, ge=1, le=125)
        """One register for each thermometer, from address 0."""
        rate_hz: float = Field(1.0, gt=0, le=20)

    def open(self) -> Stream:
        self._client = ModbusTcpClient(self.settings.host, port=self.settings.port)
        return Stream(self.settings.rate_hz, self.settings.channels, "rail_temperature")

    def blocks(self, size: int) -> Iterator[Block]:
        began_s = time.monotonic()
        for index in count():
            time.sleep(max(0.0, began_s + index / self.settings.rate_hz - time.monotonic()))
            try:
                reply = self._client.read_input_registers(0, count=self.settings.channels)
            except (ModbusException, OSError) as error:
                raise SensorError(f"the thermometer does not answer: {error}") from None
            if reply.isError():
                raise SensorError(f"the thermometer refuses to be read: {reply}")
            tenths = np.array([reply.registers], dtype=np.uint16).view(np.int16)
            yield Block(tenths / np.float32(10), self.settings.rate_hz, index)

    def close(self) -> None:
        self._client.close()
