"""Raw samples in shared memory: one writer, any number of readers, and no lock."""

import mmap
import os
from dataclasses import asdict
from typing import Any

import numpy as np

from wayside import Block, Side, Stream
from wayside.errors import SensorError

_HEADER_BYTES = 64
_WRITTEN, _READ = 0, 1


class OverrunError(Exception):
    """The samples asked for have been overwritten."""


def stream_to_json(stream: Stream) -> dict[str, Any]:
    full_scale = stream.full_scale and [float(volts) for volts in stream.full_scale]
    return {
        "rate_hz": float(stream.rate_hz),
        "channels": int(stream.channels),
        "signal": stream.signal,
        "full_scale": full_scale,
        "spacing_m": stream.spacing_m and float(stream.spacing_m),
        "start_ns": stream.start_ns and int(stream.start_ns),
        "sides": [asdict(side) for side in stream.sides],
        "meta": {key: value if isinstance(value, str) else float(value) for key, value in stream.meta.items()},
    }


def stream_from_json(values: dict[str, Any]) -> Stream:
    full_scale = values["full_scale"] and tuple(values["full_scale"])
    return Stream(**{**values, "full_scale": full_scale, "sides": tuple(Side(**side) for side in values["sides"])})


def bytes_per_sample(stream: Stream) -> int:
    return 4 * stream.channels + sum(np.dtype(side.dtype).itemsize * side.columns for side in stream.sides)


class Ring:
    """Rows are addressed by position: the count of samples written before them, which gaps do not advance."""

    def __init__(self, descriptor: int, stream: Stream, capacity: int, writable: bool) -> None:
        self.descriptor, self.stream, self.capacity = descriptor, stream, capacity
        memory = mmap.mmap(descriptor, 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)
        self._header = np.frombuffer(memory, np.int64, 2)
        self._samples = np.frombuffer(memory, np.float32, capacity * stream.channels, _HEADER_BYTES)
        self._samples = self._samples.reshape(capacity, -1)
        offset = _HEADER_BYTES + self._samples.nbytes
        self._sides = {}
        for side in stream.sides:
            column = np.frombuffer(memory, side.dtype, capacity * side.columns, offset)
            self._sides[side.name] = column.reshape(capacity, -1)
            offset += column.nbytes

    @classmethod
    def create(cls, stream: Stream, capacity: int) -> "Ring":
        """A ring in a file with no name, so that nothing is left behind however the agent ends.

        It is not a memfd, because Landlock would let a criterion open one of those again for writing.
        """
        capacity += -capacity % 8
        size = _HEADER_BYTES + capacity * bytes_per_sample(stream)
        try:
            descriptor = os.open("/dev/shm", os.O_TMPFILE | os.O_RDWR, 0o600)
            try:
                os.posix_fallocate(descriptor, 0, size)
            except OSError:
                os.close(descriptor)
                raise
        except OSError as error:
            raise SensorError(f"/dev/shm cannot hold {size / 1e6:.0f} MB ({error.strerror}): lower ring_mb") from None
        ring = cls(descriptor, stream, capacity, writable=True)
        ring.slowest_reader = -1
        return ring

    def open_read_only(self) -> int:
        return os.open(f"/proc/self/fd/{self.descriptor}", os.O_RDONLY)

    def close(self) -> None:
        os.close(self.descriptor)

    @property
    def slowest_reader(self) -> int:
        """The position that a writer who can wait should not leave far behind; -1 until the readers are ready."""
        return int(self._header[_READ])

    @slowest_reader.setter
    def slowest_reader(self, position: int) -> None:
        self._header[_READ] = position

    def write(self, position: int, block: Block) -> None:
        # Announced before the copy and checked after the read, so that a reader notices a torn one.
        self._header[_WRITTEN] = position + len(block)
        start = position % self.capacity
        fits = min(len(block), self.capacity - start)
        pairs = [(self._samples, block.samples), *((rows, block.side[name]) for name, rows in self._sides.items())]
        for rows, values in pairs:
            rows[start : start + fits] = values[:fits]
            if fits < len(block):
                rows[: len(block) - fits] = values[fits:]

    def read(self, position: int, count: int, first_sample: int) -> Block:
        """A copy, which the criterion may keep."""
        start = position % self.capacity
        wrapped = start + count - self.capacity

        def copy(rows: Any) -> Any:
            return np.concatenate((rows[start:], rows[:wrapped])) if wrapped > 0 else rows[start : start + count].copy()

        samples, side = copy(self._samples), {name: copy(rows) for name, rows in self._sides.items()}
        if self._header[_WRITTEN] - self.capacity > position:
            raise OverrunError
        return Block(samples, self.stream.rate_hz, first_sample, side, self.stream.full_scale)
