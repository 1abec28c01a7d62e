"""An FPGA's peaks, over a serial line."""

import serial
from pydantic import Field

from wayside import InputError, Stream
from wayside.errors import SensorError
from wayside_drivers.barrier.frames import Frame, FrameParser, frame_size
from wayside_drivers.barrier.peak_link import LinkSettings, PeakLink

_BITS_A_BYTE = 10


class SerialPeaks(PeakLink):
    class Settings(LinkSettings):
        port: str
        """The device, such as `/dev/ttyUSB0`."""
        baud: int = Field(3_000_000, gt=0)
        """The line's speed, with 8 data bits, no parity and one stop bit."""

    settings: Settings
    _line: serial.Serial | None = None

    def open(self) -> Stream:
        settings = self.settings
        needed = frame_size(settings.receivers) * _BITS_A_BYTE * settings.frame_rate_hz
        if needed > settings.baud:
            raise InputError(f"{settings.receivers} receivers need {needed:.0f} baud, but baud is {settings.baud}")
        try:
            self._line = serial.Serial(settings.port, settings.baud, timeout=0.05, exclusive=True)
        except (OSError, ValueError) as error:
            raise SensorError(f"{settings.port}: {error}") from None
        return self._stream()

    def _receive(self, parser: FrameParser) -> list[Frame]:
        assert self._line is not None
        try:
            return parser.feed(self._line.read(max(self._line.in_waiting, frame_size(self.settings.receivers))))
        except OSError as error:
            raise SensorError(f"{self.settings.port} has stopped: {error}") from None

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
