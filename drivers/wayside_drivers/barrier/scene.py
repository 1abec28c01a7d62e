"""What stands in a simulated barrier's beams, and what the air and the sun do to them."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from wayside.families.barrier.geometry import Geometry
from wayside.settings import Strict
from wayside_drivers.traffic import Timetable

WAVELENGTH_NM = 850.0


def fog_loss_db(visibility_m: NDArray[np.float64], range_m: float) -> NDArray[np.float64]:
    """17 / V · (λ / 550)^−q · R, with V and R in km."""
    visibility_km = visibility_m / 1000
    q = np.where(visibility_km > 50, 1.6, np.where(visibility_km > 6, 1.3, 0.585 * np.cbrt(visibility_km)))
    return 17 / visibility_km * (WAVELENGTH_NM / 550) ** -q * range_m / 1000


class Thing(Strict):
    """An opaque box, seen from above. By default it is the paper's 50 cm cube."""

    along_m: float
    """Its centre when it appears, from receiver 0."""
    across_m: float
    """Its centre when it appears, from the emitters."""
    at_s: float = 0.0
    """When it appears."""
    until_s: float | None = None
    """When it goes."""
    length_m: float = Field(0.5, gt=0)
    """Along the track, before it is turned."""
    depth_m: float = Field(0.5, gt=0)
    """Across the track, before it is turned."""
    turned_deg: float = 0.0
    """About its centre."""
    along_mps: float = 0.0
    """Its speed along the track."""
    across_mps: float = 0.0
    """Its speed towards the receivers."""
    creep_s: float = Field(0.0, ge=0)
    """The time that it takes to rise through the beams' height, as a drift of snow does."""

    def corners(self) -> NDArray[np.float64]:
        """4 × (along, across), from its centre."""
        cos, sin = math.cos(math.radians(self.turned_deg)), math.sin(math.radians(self.turned_deg))
        box = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [self.length_m / 2, self.depth_m / 2]
        corners: NDArray[np.float64] = box @ np.array([[cos, sin], [-sin, cos]])
        return corners


class Sky(Strict):
    """The weather at one moment. It changes evenly from one to the next."""

    at_s: float = 0.0
    """When."""
    visibility_m: float = Field(50_000.0, gt=0)
    """As fog, rain or snow leave it."""
    flicker: float = Field(0.0, ge=0, le=0.5)
    """The standard deviation of a beam's light from period to period, as a share of it: rain."""
    flakes_hz: float = Field(0.0, ge=0)
    """How often a snowflake takes 30% to 100% of a beam's light for a period."""
    sun: float = Field(0.0, ge=0)
    """Sunlight on a receiver that faces it, in beams' amplitudes."""


class Defect(Strict):
    part: Literal["emitter", "receiver"]
    """Which side."""
    number: int
    """Which one."""
    light: float = Field(0.0, ge=0, le=1)
    """The share of light that it passes: 0 is dead, and more is dirty."""
    at_s: float = 0.0
    """From when."""


class Scene(Geometry):
    receivers: int = Field(32, ge=2, le=4096)
    """How many."""
    objects: list[Thing] = Field(default_factory=list)
    """What comes into the beams."""
    sky: list[Sky] = Field(default_factory=lambda: [Sky()], min_length=1)
    """The weather, at some moments."""
    sun_on: list[int] | None = None
    """The receivers that face the sun; all, if not given. The rest get a twentieth of its light."""
    defects: list[Defect] = Field(default_factory=list)
    """Dirty and dead parts."""
    repeat_s: float | None = Field(None, gt=0)
    """The objects, the weather and the defects come again after this time."""
    timetable: Timetable = Field(default_factory=Timetable)
    """The trains."""
    start_m: float = 0.0
    """The chainage of receiver 0."""
    track_m: float | None = None
    """From the emitters to the middle of the track; half the span, if not given."""

    @field_validator("sky")
    @classmethod
    def _in_order(cls, sky: list[Sky]) -> list[Sky]:
        return sorted(sky, key=lambda one: one.at_s)


class Optics:
    """The light that reaches each receiver, at given times."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._emitters = scene.emitters(scene.receivers)
        self._exists = scene.beams(scene.receivers).astype(np.float32)
        self._slopes = (np.arange(3) - 1) * -scene.side_offset * scene.pitch_m / scene.span_m
        self._sky = np.array([[s.at_s, math.log(s.visibility_m), s.flicker, s.flakes_hz, s.sun] for s in scene.sky]).T
        facing = np.isin(np.arange(scene.receivers), scene.sun_on or []) | (scene.sun_on is None)
        self._facing = np.where(facing, 1.0, 0.05).astype(np.float32)

    def light(
        self, times_s: NDArray[np.float64], period_s: float, rng: np.random.Generator
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Each beam's light, times × 3 × receivers, where 1 is clear air; and the sun's, times × receivers."""
        scene = self._scene
        local_s = times_s % scene.repeat_s if scene.repeat_s else times_s
        visibility, flicker, flakes_hz, sun = (np.interp(local_s, self._sky[0], row) for row in self._sky[1:])
        air = (10 ** (-fog_loss_db(np.exp(visibility), scene.span_m) / 10)).astype(np.float32)
        light = air[:, None, None] * self._exists
        if flicker.any():
            wobble = rng.standard_normal(light.shape, dtype=np.float32) * flicker.astype(np.float32)[:, None, None]
            light *= np.maximum(1 + wobble, 0)
        if flakes_hz.any():
            when = np.repeat(np.arange(len(light)), rng.poisson(flakes_hz * period_s * light[0].size))
            where = rng.integers(light[0].size, size=len(when))
            light.reshape(len(light), -1)[when, where] *= rng.uniform(0, 0.7, len(when))
        for defect in scene.defects:
            parts = self._emitters if defect.part == "emitter" else np.arange(scene.receivers)
            light *= np.where((local_s >= defect.at_s)[:, None, None] & (parts == defect.number), defect.light, 1.0)
        first_s, last_s = float(local_s.min()), float(local_s.max())
        for thing in scene.objects:
            if thing.at_s <= last_s and (thing.until_s is None or thing.until_s > first_s):
                self._shade(light, thing, local_s)
        end_m = scene.start_m + scene.receivers * scene.pitch_m
        for run in scene.timetable.runs_over(scene.start_m - 2, end_m + 2, times_s[0], times_s[-1]):
            train = Thing(
                at_s=times_s[0],
                along_m=(run.head_m(times_s[0]) + run.tail_m(times_s[0])) / 2 - scene.start_m,
                across_m=scene.span_m / 2 if scene.track_m is None else scene.track_m,
                length_m=run.length_m,
                depth_m=2.9,
                along_mps=run.speed_kmh / 3.6,
            )
            self._shade(light, train, times_s)
        return light, sun.astype(np.float32)[:, None] * self._facing

    def _shade(self, light: NDArray[np.float32], thing: Thing, times_s: NDArray[np.float64]) -> None:
        """A beam is cut where the box's corners are not all on one side of it."""
        scene, corners, age_s = self._scene, thing.corners(), times_s - thing.at_s
        along_m, across_m = thing.along_m + thing.along_mps * age_s, thing.across_m + thing.across_mps * age_s
        there = (age_s >= 0) & (times_s < (math.inf if thing.until_s is None else thing.until_s))
        there &= abs(across_m - scene.span_m / 2) < scene.span_m / 2 + corners[:, 1].max()
        if not there.any():
            return
        reach_m = corners[:, :1] - self._slopes * corners[:, 1:]
        centre_m = along_m[:, None] - self._slopes * across_m[:, None]
        from_centre_m = self._emitters * scene.pitch_m - centre_m[:, :, None]
        cut = there[:, None, None] & (abs(from_centre_m) <= reach_m.max(axis=0)[:, None])
        passed = np.clip(1 - age_s / thing.creep_s, 0, 1)[:, None, None] if thing.creep_s else 0.0
        light *= np.where(cut, passed, 1.0)
