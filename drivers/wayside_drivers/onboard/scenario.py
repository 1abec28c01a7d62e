"""What the vehicle simulator is asked to do."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from wayside.settings import Strict
from wayside.track_map import MapSetting, Start, load_map
from wayside.track_map.model import Side
from wayside.track_map.sample import SAMPLE


class GyroModel(Strict):
    noise_dps_rthz: float = Field(0.04, ge=0)
    """Noise density in °/s/√Hz, within a noise bandwidth of 25 Hz."""
    bias_dps: float = 0.0
    """What it reads at rest."""
    scale: float = Field(1.0, gt=0)
    """Its reading for a true 1 °/s."""
    odometer_scale: float = Field(1.0, gt=0)
    """The wheel's speed reading for a true 1 m/s."""
    wander_mm: float = Field(2.0, ge=0)
    """The RMS by which the real track lies beside the map's line."""


class Outage(Strict):
    channel: int = Field(ge=0, le=2)
    """The sensor that gives only noise."""
    from_s: float = 0.0
    """When it fails."""
    to_s: float = 1e12
    """When it comes back."""


class EddyModel(Strict):
    sensor_gap_m: float = Field(0.208, gt=0, le=3)
    """From the front sensor to the rear one, both over the right rail."""
    both_rails: bool = True
    """Adds channel 2: a sensor over the left rail, abreast of the front one."""
    clamp_spacing_m: float = Field(0.6, ge=0.3, le=1.2)
    """On tracks for which the map gives none."""
    clamp_jitter_m: float = Field(0.01, ge=0)
    """The standard deviation of a clamp's position."""
    noise: float = Field(0.1, ge=0)
    """RMS noise, as a share of the RMS signal on open track."""
    hum: float = Field(0.03, ge=0)
    """RMS of 50 Hz from the traction supply, as such a share."""
    part_variation: float = Field(0.2, ge=0, le=1)
    """How much each piece of a switch differs in mass from the drawing."""
    part_size: float = Field(1.0, ge=0.4, le=2.5)
    """The length of every part against the drawing's. A switch for higher speeds has longer ones."""
    design: Literal["rodded", "hollow_bearer", "cast_crossing", "swing_nose"] = "rodded"
    """How the switches are built. The built-in templates were learnt on `rodded`."""
    outages: list[Outage] = Field(default_factory=list)
    """Sensor failures."""


class Scenario(Strict):
    signal: Literal["eddy_current", "gyro"] = "eddy_current"
    """An eddy-current stream also carries the gyro and the wheel's speed, as side signals."""
    rate_hz: float | None = Field(None, ge=50, le=200_000)
    """By default 4000 for eddy currents and 100 for the gyro."""
    map: MapSetting = Field(default_factory=lambda: load_map(SAMPLE))
    """A map file, or `sample` for the built-in line."""
    start: Start | None = None
    """By default the start of the map's first track."""
    switches: dict[str, Side] = Field(default_factory=dict)
    """How facing switches lie. The seed decides the others."""
    length_m: float = Field(5000.0, ge=20, le=50_000)
    """The route ends here, or at a dead end before it."""
    speed_kmh: float = Field(60.0, gt=0, le=400)
    """The vehicle runs to the route's end and back for ever, at up to this speed."""
    speeds: list[tuple[float, float]] | None = Field(None, min_length=2)
    """In place of that: pairs of seconds and km/h, with steady acceleration between. Below 0 it reverses."""
    bogie_m: float = Field(10.0, gt=0)
    """Between the bogies. The sensors are on the front one."""
    gyro: GyroModel = GyroModel()
    """The gyro and the wheel odometer."""
    eddy: EddyModel = EddyModel()
    """The eddy-current sensors and what they pass over."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same route, track and noise."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        times_s = [time_s for time_s, _ in self.speeds or ()]
        if times_s and (times_s[0] != 0 or any(later <= earlier for earlier, later in pairwise(times_s))):
            raise ValueError("the times in speeds must start at 0 and rise")
        if unknown := set(self.switches) - {switch.id for switch in self.map.switches}:
            raise ValueError(f"the map has no switch {min(unknown)!r}")
        return self
