"""An ASN OptoDAS interrogator's ZeroMQ stream.

A JSON header greets each subscriber, and comes again when the layout changes. Every other message is a packet: the
time of its first sample, as 8 bytes of nanoseconds, then an array of time × channels.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wayside import Block, Gap, InputError, Stream
from wayside.errors import MissingExtraError, SensorError
from wayside.settings import Strict
from wayside_drivers.das.timeline import Timeline
from wayside_drivers.driver import Driver

try:
    import zmq
except ModuleNotFoundError:
    raise MissingExtraError("The das-zmq driver", "das") from None

_TYPES = {"short": "<i2", "int": "<i4", "long": "<i8", "float": "<f4", "double": "<f8"}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class _Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    rows: int = Field(alias="nPackagesPerMessage", gt=0)
    channels: int = Field(alias="nChannels", gt=0)
    data_type: Literal["short", "int", "long", "float", "double"] = Field(alias="dataType")
    dt: float = Field(gt=0)
    dt_unit: Literal["s", "ms", "us", "ns"] = Field("s", alias="dtUnit")
    dx: float = Field(gt=0)
    """In the stream, unlike in ASN's files, this is the spacing after decimation."""
    dx_unit: Literal["m"] = Field("m", alias="dxUnit")

    @property
    def packet_bytes(self) -> int:
        return 8 + self.rows * self.channels * np.dtype(_TYPES[self.data_type]).itemsize

    @property
    def stream(self) -> Stream:
        return Stream(round(1 / (self.dt * _SECONDS[self.dt_unit]), 6), self.channels, "das", spacing_m=self.dx)


class ZmqStream(Driver):
    live = True

    class Settings(Strict):
        address: str = Field(pattern=r"^(tcp|ipc)://.+")
        """Where the interrogator publishes, as tcp://HOST:PORT."""
        timeout_s: float = Field(5.0, gt=0)
        """After this long with no message, the stream counts as lost."""
        queue: int = Field(100, ge=1)
        """How many packets may wait in memory. Further ones are dropped, and show as a gap."""

    settings: Settings
    _context: "zmq.Context[zmq.Socket[bytes]] | None" = None

    def open(self) -> Stream:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.rcvhwm = self.settings.queue
        self._socket.subscribe(b"")
        try:
            self._socket.connect(self.settings.address)
        except zmq.ZMQError as error:
            raise InputError(f"address {self.settings.address}: {error.strerror}") from None
        for _ in range(1000):
            if header := self._header_in(self._receive()):
                self._header = header
                return header.stream
        raise SensorError(f"{self.settings.address} sends messages, but no header of ASN's stream")

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        stream = self._header.stream
        timeline = Timeline(stream.rate_hz)
        while True:
            message = self._receive()
            if header := self._header_in(message):
                if header.stream != stream:
                    raise SensorError(
                        f"the interrogator changed to {header.channels} channels of {header.dx:g} m "
                        f"at {header.stream.rate_hz:g} Hz"
                    )
                self._header = header
            elif len(message) != self._header.packet_bytes:
                yield Gap(timeline.end, f"a packet had {len(message)} bytes, not {self._header.packet_bytes}")
            else:
                start_ns = int.from_bytes(message[:8], "little", signed=True)
                samples = np.frombuffer(message[8:], _TYPES[self._header.data_type]).reshape(-1, stream.channels)
                gap, first = timeline.place(start_ns, len(samples), "packets were lost")
                yield from gap
                for at in range(0, len(samples), size):
                    yield Block(samples[at : at + size], stream.rate_hz, first + at)

    def close(self) -> None:
        if self._context:
            self._context.destroy(linger=0)

    def _receive(self) -> memoryview:
        if not self._socket.poll(round(self.settings.timeout_s * 1000)):
            raise SensorError(f"nothing came from {self.settings.address} for {self.settings.timeout_s:g} s")
        return memoryview(self._socket.recv(copy=False).buffer)

    def _header_in(self, message: memoryview) -> _Header | None:
        # A packet's time can start with "{" too.
        if bytes(message[:1]) != b"{" or len(message) > 2**20 or b'"nChannels"' not in bytes(message):
            return None
        try:
            return _Header.model_validate_json(bytes(message))
        except ValidationError as error:
            fault = error.errors()[0]
            key = "".join(map(str, fault["loc"]))
            raise SensorError(
                f"{self.settings.address} sent a header that cannot be used: {key} {fault['msg']}"
            ) from None
