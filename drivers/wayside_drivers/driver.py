"""What every driver offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import BaseModel

from wayside import Block, Gap, Stream


class Driver(ABC):
    """A source of Blocks. The agent runs each in a process of its own, which it may kill at any time.

    Making one touches no hardware: that is for `open`. A failure is a `SensorError`, or an `InputError` if the
    settings are at fault; the agent records its text as the cause of a gap, and starts the driver again.
    """

    Settings: ClassVar[type[BaseModel]]
    settings: Any

    live: ClassVar[bool] = False
    """True if `blocks` waits for the sensor. The agent paces the others, at real time or flat out."""
    steady: ClassVar[bool] = False
    """True if a converter delivers without pause, so that a stall or a shortfall against the clock is a fault."""

    def __init__(self, settings: BaseModel) -> None:
        self.settings = settings

    @abstractmethod
    def open(self) -> Stream: ...

    @abstractmethod
    def blocks(self, size: int) -> Iterator[Block | Gap]:
        """Blocks of about `size` samples, counted from 0.

        Where samples are lost, yield a Gap, and start the next Block at its true index. A Block's arrays must not
        change after it is yielded. Returning means that the input is over.
        """

    def close(self) -> None:  # noqa: B027 - most drivers hold nothing to release
        """Release the device."""
