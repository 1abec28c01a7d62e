"""What describes a barrier's site."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from wayside.families.barrier.geometry import Geometry
from wayside.settings import Strict


class Zone(Strict):
    name: str = Field(min_length=1, max_length=64)
    """What records call it."""
    from_m: float
    """Its edge on the emitters' side, measured from the emitters."""
    to_m: float
    """Its edge on the receivers' side."""
    vital: bool = True
    """Whether a train could hit something here."""


class BarrierSettings(Geometry):
    hold_s: float = Field(0.1, ge=0, le=3600)
    """How long beams must stay cut to be an obstacle."""
    zones: list[Zone] = Field(default_factory=list)
    """Strips along the track. By default three of equal width, of which the middle one is vital."""
    depth_m: float = Field(0.5, ge=0)
    """How deep across the track a narrow obstacle is taken to be. A wider one is taken to be as deep as it is wide."""
    still_s: float = Field(10.0, gt=0)
    """An obstacle that has not moved for this long is called fixed."""
    threshold: Literal["kalman", "line", "fixed"] = "kalman"
    """How each beam's expected peak is found. A peak under half of it is missing."""
    report_s: float = Field(10.0, gt=0)
    """The time between reports of the beams' margins."""
    input: Literal["auto", "samples", "peaks"] = "auto"
    """Photodiode samples, or peaks that are already correlated. `auto` means samples unless the driver says peaks."""

    @field_validator("zones", mode="before")
    @classmethod
    def _name_zones(cls, zones: Any) -> Any:
        if not isinstance(zones, list):
            return zones
        return [{"name": str(n), **zone} if isinstance(zone, dict) else zone for n, zone in enumerate(zones, 1)]

    @model_validator(mode="after")
    def _zones_lie_in_the_span(self) -> Self:
        for zone in self.zones:
            if not max(zone.from_m, 0) < min(zone.to_m, self.span_m):
                raise ValueError(
                    f"zones: {zone.name!r} runs from {zone.from_m:g} to {zone.to_m:g} m, "
                    f"which is no part of the span from 0 to {self.span_m:g} m"
                )
        return self

    def site_zones(self) -> list[Zone]:
        third_m = self.span_m / 3
        return self.zones or [
            Zone(name=name, from_m=n * third_m, to_m=(n + 1) * third_m, vital=name == "track")
            for n, name in enumerate(("emitter-side", "track", "receiver-side"))
        ]
