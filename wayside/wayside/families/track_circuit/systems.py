"""The parameters of track-circuit systems, on which simulators and criteria must agree."""

from dataclasses import dataclass
from typing import Literal

SystemName = Literal["um71", "tvm300", "zpw2000", "ti21"]

FaultName = Literal[
    "flicker",
    "endless_occupation",
    "neighbour_leak",
    "wet_ballast",
    "level_step",
    "emitter_drift",
    "slow_relay",
    "stuck_relay",
    "traction_interference",
    "failed_capacitor",
]

DROP_MV = 160.0
"""A UM71 receiver detects a train below this level."""
PICK_UP_MV = 220.0
"""It reads clear again above this one."""
POOR_SHUNT_MV = 60.0
"""A residual over this, under a train, is a poor shunt."""


@dataclass(frozen=True)
class System:
    """An emitter keys between `shift_hz` above and below its carrier, at the rate of its tone."""

    bands_hz: tuple[float, ...]
    """The nominal carriers."""
    shift_hz: float
    offsets_hz: tuple[float, ...] = (0.0,)
    """Where a carrier may lie in its band."""
    fixed_tones_hz: tuple[float, ...] = ()

    def tones_hz(self, carrier_hz: float) -> tuple[float, ...]:
        """The valid tones. With no fixed ones, the emitter switches every 64 periods of the carrier."""
        return self.fixed_tones_hz or (carrier_hz / 128,)

    def band_of(self, carrier_hz: float) -> float:
        return min(self.bands_hz, key=lambda band_hz: abs(band_hz - carrier_hz))

    def neighbour_of(self, carrier_hz: float) -> float:
        """The carrier of the next section on the same track, which is about 600 Hz away."""
        return min(self.bands_hz, key=lambda band_hz: abs(abs(band_hz - carrier_hz) - 600))


_UM71_BANDS_HZ = (1700.0, 2000.0, 2300.0, 2600.0)
_CAB_TONES_HZ = tuple(round(10.3 + 1.1 * n, 1) for n in range(18))

SYSTEMS: dict[SystemName, System] = {
    "um71": System(_UM71_BANDS_HZ, 11.0),
    "tvm300": System(_UM71_BANDS_HZ, 11.0, fixed_tones_hz=_CAB_TONES_HZ),
    "zpw2000": System(_UM71_BANDS_HZ, 11.0, (1.4, -1.3), _CAB_TONES_HZ),
    "ti21": System((1699.0, 2296.0, 1996.0, 2593.0, 1549.0, 2146.0, 1848.0, 2445.0), 17.0, fixed_tones_hz=(4.8,)),
}
