"""Where on the map a run begins."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from wayside.errors import InputError
from wayside.settings import Strict, nearest
from wayside.track_map.network import Network
from wayside.track_map.route import Route


class Start(Strict):
    """A track and an offset, or a latitude, a longitude and a heading. A bare name is the start of that track."""

    track: str | None = None
    """The track's id, as `wayside map show` lists it."""
    offset_m: float = Field(0.0, ge=0)
    """From the track's first point to the vehicle's front bogie."""
    direction: Literal["increasing", "decreasing"] = "increasing"
    """Whether the vehicle's front points towards increasing or decreasing offsets."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """In place of a track, such as from a satellite receiver."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """With the latitude."""
    heading_deg: float | None = None
    """With the latitude: roughly where the vehicle's front points, clockwise from north."""
    error_m: float = Field(3.0, gt=0, le=100)
    """The standard error of this position."""

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, value: Any) -> Any:
        value = {"track": value} if isinstance(value, str | int) else value
        if isinstance(value, dict) and isinstance(value.get("track"), int):
            return {**value, "track": str(value["track"])}
        return value

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        given = [value is not None for value in (self.latitude, self.longitude, self.heading_deg)]
        if any(given) if self.track is not None else not all(given):
            raise ValueError("give either track and offset_m, or latitude, longitude and heading_deg")
        return self

    def routes(self, network: Network) -> list[tuple[Route, float]]:
        """The routes that it may begin, likeliest first, each with its log likelihood."""
        if self.track is None:
            return self._near(network)
        if self.track not in network.lines:
            raise InputError(f"start: the map has no track {self.track!r}. {nearest(self.track, network.lines)}")
        if self.offset_m > (length_m := network.lines[self.track].length_m) + 0.5:
            raise InputError(f"start: offset_m is {self.offset_m:g}, but track {self.track!r} is {length_m:.0f} m long")
        return [(Route.begin(network, (self.track, self.direction == "increasing"), self.offset_m), 0.0)]

    def _near(self, network: Network) -> list[tuple[Route, float]]:
        if not network.map.geographic:
            raise InputError("start: this map has no latitudes and longitudes. Give track and offset_m.")
        assert self.heading_deg is not None and self.longitude is not None and self.latitude is not None
        point = complex(network.plane.project([(self.longitude, self.latitude)])[0])
        places = sorted((*line.nearest(point)[::-1], name) for name, line in network.lines.items() if line.length_m)
        routes = []
        for away_m, offset_m, name in places:
            if away_m <= 4 * self.error_m:
                route = Route.begin(network, (name, True), offset_m)
                forward = math.cos(route.heading_rad(1.0, 2.0) - math.radians(90 - self.heading_deg)) > 0
                routes.append((route if forward else route.turned_at(0.0), -0.5 * (away_m / self.error_m) ** 2))
        if not routes:
            raise InputError(
                f"start: the nearest track is {places[0][0]:.0f} m away. Check the position, or raise error_m."
            )
        return routes
