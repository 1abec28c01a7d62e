"""The settings that track-circuit criteria share."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from wayside import InputError
from wayside.families.track_circuit.systems import DROP_MV, PICK_UP_MV, SystemName
from wayside.settings import Strict


class CarrierSettings(Strict):
    system: SystemName = "um71"
    """The kind of track circuit."""
    carrier_hz: float | list[float] | None = None
    """The carrier, or a list with one for each channel. If not given, it is found among the system's."""

    @field_validator("system", mode="before")
    @classmethod
    def _as_written_on_the_equipment(cls, system: Any) -> Any:
        return system.lower().replace("-", "").replace("2000a", "2000") if isinstance(system, str) else system

    @field_validator("carrier_hz")
    @classmethod
    def _is_audio(cls, carrier_hz: float | list[float] | None) -> float | list[float] | None:
        given = carrier_hz if isinstance(carrier_hz, list) else [carrier_hz]
        if any(hz is not None and hz < 300 for hz in given):
            raise ValueError("a carrier is given in hertz, and must be at least 300")
        return carrier_hz

    def carriers_hz(self, channels: int) -> list[float] | None:
        """The carrier of each channel, if they are given."""
        if not isinstance(self.carrier_hz, list):
            return None if self.carrier_hz is None else [self.carrier_hz] * channels
        if len(self.carrier_hz) != channels:
            raise InputError(f"carrier_hz lists {len(self.carrier_hz)} carriers, but there are {channels} channels")
        return self.carrier_hz


class ReceiverSettings(CarrierSettings):
    drop_mv: float = Field(DROP_MV, gt=0)
    """The receiver detects a train below this level. The default is UM71's."""
    pick_up_mv: float = Field(PICK_UP_MV, gt=0)
    """The receiver reads clear above this level. The default is UM71's."""

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        if self.pick_up_mv < self.drop_mv:
            raise ValueError("pick_up_mv must not be below drop_mv")
        return self

    def reads_clear(self, level_mv: float, was_clear: bool | None) -> bool:
        return level_mv >= self.drop_mv if was_clear else level_mv > self.pick_up_mv
