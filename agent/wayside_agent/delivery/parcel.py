"""A batch as it waits for delivery."""

from dataclasses import dataclass, replace

from wayside.protocol import wire
from wayside.protocol.wire import Batch
from wayside_agent.clock import STEP_NS, BoxClock


@dataclass(frozen=True)
class Parcel:
    boot: str
    sequence: int
    is_event: bool
    records: int
    payload: bytes
    kernel_boot: str = ""
    """Set while its times may still be repaired. They are final once it may have been sent: a resend with other
    times would be stored twice."""
    offset_ns: int = 0
    """From monotonic time to the UTC that is in the payload."""
    row: int = 0
    """Its place in the outbox; 0 if it is not there."""

    @property
    def key(self) -> tuple[str, int]:
        return self.boot, self.sequence

    @classmethod
    def of(cls, batch: Batch, is_event: bool, kernel_boot: str = "", offset_ns: int = 0) -> "Parcel":
        return cls(batch.boot, batch.sequence, is_event, batch.records, wire.encode(batch), kernel_boot, offset_ns)

    def made_final(self, clock: BoxClock) -> "Parcel":
        """With its times corrected, if the clock has stepped since they were taken."""
        offset_ns, quality = clock.reading
        payload = self.payload
        if self.kernel_boot == clock.kernel_boot and quality != "unset" and abs(offset_ns - self.offset_ns) > STEP_NS:
            batch = wire.decode(Batch, payload)
            batch.start_ns += offset_ns - self.offset_ns
            batch.clock = "repaired"
            payload = wire.encode(batch)
        return replace(self, payload=payload, kernel_boot="")
