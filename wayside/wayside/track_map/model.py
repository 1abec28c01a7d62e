"""The map as its file holds it."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wayside.settings import Strict

FORMAT = 1

Side = Literal["left", "right"]
End = tuple[str, Literal["start", "end"]]
"""A track's id, and one of its two ends."""
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]


class Track(Strict):
    id: str
    """Its name in `location` records."""
    points: list[tuple[Coordinate, Coordinate]] = Field(min_length=2)
    """The centre line: longitude and latitude, or metres east and north. Offsets count from the first point."""
    chainage_m: float = 0.0
    """The chainage of the first point."""
    chainage_falls: bool = False
    """Whether the chainage falls as the offset rises."""
    clamp_spacing_m: float | None = Field(None, ge=0.3, le=1.2)
    """The mean distance between rail clamps, where it has been measured."""
    diamonds_m: list[float] = Field(default_factory=list)
    """Offsets at which another track crosses this one on the level."""
    bridges_m: list[tuple[float, float]] = Field(default_factory=list)
    """From and to which offsets it has a bridge's guard rails."""


class Switch(Strict):
    id: str
    """Its name in `switch` and `turnout` records."""
    toe: End
    """The track in front of the blades."""
    left: End
    """The left branch, as seen from the toe."""
    right: End
    """The right branch, as seen from the toe."""


class TrackMap(Strict):
    format: Literal[1] = 1
    """The version of this file's layout."""
    geographic: bool = True
    """Whether points are WGS 84 longitude and latitude, not metres."""
    tracks: list[Track] = Field(min_length=1)
    """Stretches with no switch inside."""
    switches: list[Switch] = Field(default_factory=list)
    """A slip is two of these, toe to toe on a track of no length."""
    joints: list[tuple[End, End]] = Field(default_factory=list)
    """Ends that continue each other with no switch."""
    notes: list[str] = Field(default_factory=list)
    """What the import left out or simplified."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        ends = [end for switch in self.switches for end in (switch.toe, switch.left, switch.right)]
        ends += [end for joint in self.joints for end in joint]
        for what, items in (
            ("track", [track.id for track in self.tracks]),
            ("switch", [switch.id for switch in self.switches]),
            ("track end", ends),
        ):
            if twice := [item for item, count in Counter(items).items() if count > 1]:
                raise ValueError(f"the {what} {twice[0]!r} is given twice")
        if unknown := {track for track, _ in ends} - {track.id for track in self.tracks}:
            raise ValueError(f"a switch or joint names the track {min(unknown)!r}, which is not in the map")
        for track in self.tracks if self.geographic else ():
            if any(abs(longitude) > 180 or abs(latitude) > 90 for longitude, latitude in track.points):
                raise ValueError(f"track {track.id!r} is not in longitude and latitude. Set geographic to false.")
        return self
