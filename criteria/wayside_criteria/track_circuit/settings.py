"""The settings that track-circuit criteria share."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, GetCoreSchemaHandler, field_validator, model_validator
from pydantic_core import CoreSchema, core_schema

from wayside import InputError
from wayside.families.track_circuit.systems import DROP_MV, PICK_UP_MV, SYSTEMS, System, SystemName
from wayside.settings import Strict

_AC_HZ = (25, 125)
_LEAST_AUDIO_HZ = 300
_WIDE_SHIFT_HZ, _WIDE_FROM_HZ = 64.0, 4000
"""FTGS's shift, and a carrier above those of every narrow system."""


@dataclass(frozen=True)
class _OrOneForEach:
    """Lets a setting be a list, with a value for each channel. `for_channels` gives each its own plain value."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        one = handler(source)
        choices = {"one": one, "list": core_schema.list_schema(one, min_length=1)}
        return core_schema.tagged_union_schema(choices, lambda value: "list" if isinstance(value, list) else "one")


EACH = _OrOneForEach()
Positive = Annotated[float, Field(gt=0), EACH]


class CarrierSettings(Strict):
    system: Literal[SystemName, "fsk", "ac", "dc"] = "um71"
    """The kind of track circuit. `fsk` is any other keyed carrier, and needs `carrier_hz`, as `ac` does."""
    carrier_hz: float | list[float] | None = None
    """The carrier, or a list with one for each channel. If not given, it is found among the system's."""
    shift_hz: float | None = Field(None, ge=0, le=1000)
    """How far an `fsk` emitter keys above and below its carrier. If not given, it is FTGS's 64 Hz."""

    @field_validator("system", mode="before")
    @classmethod
    def _as_written_on_the_equipment(cls, system: Any) -> Any:
        return system.lower().replace("-", "").replace("2000a", "2000") if isinstance(system, str) else system

    @model_validator(mode="after")
    def _carrier_suits_the_system(self) -> Self:
        given = [self.carrier_hz] if isinstance(self.carrier_hz, int | float) else self.carrier_hz or []
        if self.system == "dc":
            if any(given):
                raise ValueError("a dc circuit has no carrier: leave carrier_hz out")
        elif not given and self.system in ("ac", "fsk"):
            raise ValueError(f"system {self.system} needs carrier_hz")
        elif self.system == "ac":
            if not all(_AC_HZ[0] <= hz <= _AC_HZ[1] for hz in given):
                raise ValueError(f"carrier_hz of an ac circuit must be from {_AC_HZ[0]} to {_AC_HZ[1]} Hz")
        elif any(hz < _LEAST_AUDIO_HZ for hz in given):
            raise ValueError(
                f"carrier_hz is given in hertz, and must be at least {_LEAST_AUDIO_HZ}, unless system is ac or dc"
            )
        if self.shift_hz is not None and self.system != "fsk":
            raise ValueError("shift_hz is only for system fsk")
        return self

    @property
    def named_system(self) -> System | None:
        """The carriers and keying, for a system that fixes them."""
        return next((system for name, system in SYSTEMS.items() if name == self.system), None)

    @property
    def is_audio(self) -> bool:
        return self.system not in ("ac", "dc")

    def keyed_by_hz(self, carrier_hz: float) -> float:
        """The shift that the carrier's band must hold."""
        if self.shift_hz is not None:
            return self.shift_hz
        return self.named_system.shift_hz if self.named_system and carrier_hz < _WIDE_FROM_HZ else _WIDE_SHIFT_HZ

    def carriers_hz(self, channels: int) -> list[float] | None:
        """The carrier of each channel, if they are given."""
        if self.system == "dc":
            return [0.0] * channels
        if not isinstance(self.carrier_hz, list):
            return None if self.carrier_hz is None else [self.carrier_hz] * channels
        if len(self.carrier_hz) != channels:
            raise InputError(f"carrier_hz lists {len(self.carrier_hz)} carriers, but there are {channels} channels")
        return self.carrier_hz

    def for_channels(self, channels: int) -> list[Self]:
        """Each channel's own settings: where a list was given, its value from that list."""
        self.carriers_hz(channels)
        fields = type(self).model_fields
        lists = {
            name: values
            for name, values in self
            if isinstance(values, list) and (name == "carrier_hz" or EACH in fields[name].metadata)
        }
        for name, values in lists.items():
            if len(values) != channels:
                raise InputError(f"{name} lists {len(values)} values, but there are {channels} channels")
        return [self.model_copy(update={name: each[n] for name, each in lists.items()}) for n in range(channels)]


class ReceiverSettings(CarrierSettings):
    drop_mv: Positive = DROP_MV
    """The receiver detects a train below this level. The default is UM71's."""
    pick_up_mv: Positive = PICK_UP_MV
    """The receiver reads clear above this level. The default is UM71's."""

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        drops, pick_ups = (each if isinstance(each, list) else [each] for each in (self.drop_mv, self.pick_up_mv))
        count = max(len(drops), len(pick_ups))
        if any(up < drop for drop, up in zip((drops * count)[:count], (pick_ups * count)[:count], strict=True)):
            raise ValueError("pick_up_mv must not be below drop_mv")
        return self

    def reads_clear(self, level_mv: float, was_clear: bool | None) -> bool:
        return level_mv >= self.drop_mv if was_clear else level_mv > self.pick_up_mv
