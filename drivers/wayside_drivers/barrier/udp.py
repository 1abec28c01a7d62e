"""An FPGA's peaks, in UDP datagrams of whole frames."""

import socket

from pydantic import Field, IPvAnyAddress

from wayside import Stream
from wayside.errors import SensorError
from wayside_drivers.barrier.frames import Frame, FrameParser
from wayside_drivers.barrier.peak_link import LinkSettings, PeakLink


class UdpPeaks(PeakLink):
    class Settings(LinkSettings):
        listen: IPvAnyAddress
        """The box's own address on the FPGA's network."""
        port: int = Field(ge=1, le=65535)
        """The port that the FPGA sends to."""
        sender: IPvAnyAddress | None = None
        """The FPGA's address. If it is given, datagrams from any other are ignored."""

    settings: Settings
    _socket: socket.socket | None = None

    def open(self) -> Stream:
        listen, port = self.settings.listen, self.settings.port
        try:
            self._socket = socket.socket(socket.AF_INET if listen.version == 4 else socket.AF_INET6, socket.SOCK_DGRAM)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
            self._socket.settimeout(0.05)
            self._socket.bind((str(listen), port))
        except OSError as error:
            self.close()
            raise SensorError(f"cannot listen on {listen}, port {port}: {error.strerror}") from None
        return self._stream()

    def _receive(self, parser: FrameParser) -> list[Frame]:
        assert self._socket is not None
        try:
            data, address = self._socket.recvfrom(65535)
        except TimeoutError:
            return []
        except OSError as error:
            raise SensorError(f"port {self.settings.port} has stopped: {error.strerror}") from None
        if self.settings.sender is not None and address[0].partition("%")[0] != str(self.settings.sender):
            return []
        frames = parser.feed(data)
        parser.flush()
        return frames

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
