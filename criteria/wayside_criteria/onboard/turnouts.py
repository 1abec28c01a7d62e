"""The settings of `gyro-turnout`, and what it decides."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from wayside.settings import Strict
from wayside.track_map import MapSetting, Start
from wayside.track_map.model import Side
from wayside_criteria.onboard._ride_noise import burst_chance
from wayside_criteria.onboard.gyro_calibration import KnownCurve
from wayside_criteria.onboard.history import Floats
from wayside_criteria.onboard.matched_filter import THRESHOLD, Output, false_alarm_chance


class Turnout(Strict):
    id: str | int
    """Its name in the records."""
    at_m: float
    """The toe of the switch, in metres run since the start. Running backwards counts down."""
    radius_m: float = Field(ge=10)
    """Of the diverging track, relative to the main line."""
    arc_m: float = Field(ge=2, le=500)
    """The length of each of its two opposite arcs."""
    side: Side
    """To which side it diverges, as seen from the toe."""
    straight_m: float | None = Field(None, ge=0, le=500)
    """The straight between the two arcs. Without it none is assumed, and a few are tried if that fits badly."""
    returns: bool = True
    """False for a branch that has no second arc, and so does not end up parallel."""

    model_config = ConfigDict(frozen=True)

    @property
    def length_m(self) -> float:
        return 2 * self.arc_m + (self.straight_m or 0.0) if self.returns else self.arc_m

    def heading_deg(self, beyond_m: Floats, bogie_m: float) -> Floats:
        """Of the body, relative to the main line, with its leading bogie that far beyond the toe."""

        def beside_m(along_m: Floats) -> Floats:
            back_m = self.length_m - self.arc_m
            knots = [(0.0, 1), (self.arc_m, -1), *([(back_m, -1), (self.length_m, 1)] if self.returns else [])]
            squares = np.sum([sign * np.maximum(along_m - knot_m, 0) ** 2 for knot_m, sign in knots], axis=0)
            return np.asarray(squares / (2 * self.radius_m))

        left_rad = (beside_m(beyond_m) - beside_m(beyond_m - bogie_m)) / bogie_m
        return np.degrees(left_rad if self.side == "left" else -left_rad)


class TurnoutSettings(Strict):
    turnouts: list[Turnout] = Field(default_factory=list)
    """The facing switches on the way. Give these, or `map` and `start`."""
    map: MapSetting | None = None
    """A Wayside map, a GeoJSON or OpenStreetMap file, or `sample`. The templates come from its geometry."""
    start: Start | None = None
    """Where on the map the vehicle starts."""
    detector: Literal["ideal", "sign", "threshold"] = "ideal"
    """The ideal matched filter, its ±1 form, or a plain threshold on the yaw rate (for `turnouts` only)."""
    bogie_m: float = Field(10.0, ge=0.5, le=30)
    """The distance between the bogies of the body that carries the gyro."""
    position_error_m: float = Field(10.0, ge=0, le=200)
    """How far a switch may be from where it is expected."""
    margin_m: float = Field(20.0, ge=0, le=200)
    """The arming window reaches this much further, on each side."""
    false_alarm_chance: float = Field(1e-9, gt=0, lt=0.5)
    """Sets the plain detector's threshold."""
    noise_dps_rthz: float = Field(0.04, gt=0)
    """The gyro's noise density in °/s/√Hz. It is replaced by a measured one where the signal contradicts it."""
    bias_dps: float = 0.0
    """The gyro's reading at rest, until it has been calibrated."""
    scale: float = Field(1.0, ge=-2, le=2)
    """Its reading for a true 1 °/s to the left, until it has been calibrated. Negative if it is upside down."""
    known_curves: list[KnownCurve] = Field(default_factory=list)
    """Straights calibrate the bias, as every stop does, and curves calibrate the scale."""
    map_beside_m: float = Field(0.2, ge=0, le=5)
    """The RMS by which the map's line wanders beside the real track."""

    @model_validator(mode="after")
    def _names_the_switches(self) -> Self:
        if bool(self.turnouts) == (self.map is not None):
            raise ValueError("give either turnouts, a list of id, at_m, radius_m, arc_m and side, or map and start")
        if self.map is not None and self.start is None:
            raise ValueError("with a map, give start too: the track and offset_m where the vehicle begins")
        if self.map is not None and self.detector == "threshold":
            raise ValueError("the threshold detector needs a list of turnouts, not a map")
        if abs(self.scale) < 0.5:
            raise ValueError("scale must be near 1 or -1")
        return self

    @property
    def reach_m(self) -> float:
        return self.position_error_m + self.margin_m


@dataclass(frozen=True)
class Decision:
    id: str | int
    diverted: bool | None
    """None if it cannot be told, for `cause`."""
    output: Output | None = None
    window_m: float = 0.0
    threshold: float = THRESHOLD
    set_to: Side | None = None
    cause: str = "too little of the switch was recorded"

    def fields(self) -> dict[str, Any]:
        assert self.output is not None
        value, sigma = self.output.value, self.output.sigma
        chance = max(
            false_alarm_chance(self.threshold / sigma, self.window_m),
            burst_chance(self.threshold, self.output.roughness, self.window_m),
        )
        fields = {
            "id": self.id,
            "diverted": self.diverted,
            "snr_db": round(20 * math.log10(max(abs(value) / sigma, 1e-3)), 2),
            "expected_snr_db": round(-20 * math.log10(sigma), 2),
            "peak": round(value, 4),
            "false_alarm_chance": float(f"{chance:.3g}"),
            "shift_m": round(self.output.shift_m, 2) if self.diverted else None,
            "set_to": self.set_to,
        }
        return {name: value for name, value in fields.items() if value is not None}
