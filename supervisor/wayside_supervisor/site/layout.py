"""The site's layout: where each circuit, fibre and barrier lies, by chainage."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from wayside.criterion import LABEL_PATTERN
from wayside.errors import InputError
from wayside.protocol.topics import BOX_PATTERN
from wayside.settings import Strict, read_toml, validate
from wayside.track_map.sample import SAMPLE

JOINT_M = 30.0
"""Circuits whose ends are this close are neighbours. An electrical joint is some 20 to 30 m long."""

Title = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80)]


class Sensor(Strict):
    family: ClassVar[str]
    signal: ClassVar[str]

    name: Title
    """What maintainers call it. Alarms give this as their place, so no two sensors of a line share one."""
    box: str = Field(pattern=BOX_PATTERN)
    """The box that reads it."""
    source: str | None = Field(None, pattern=LABEL_PATTERN)
    """The source in that box's config. It can be left out when the box has only one of this family."""
    from_m: float
    """The chainage of its lower end."""
    to_m: float
    """The chainage of its upper end."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.to_m <= self.from_m:
            raise ValueError(f"{self.name!r} has to_m = {self.to_m:g}, which must be above from_m = {self.from_m:g}")
        return self

    def is_on(self, box: str, source: str) -> bool:
        return box == self.box and self.source in (None, source)


class Circuit(Sensor):
    family = "circuit"
    signal = "track_circuit"

    channel: int = Field(0, ge=0)
    """Its channel in the source, counted from 0."""
    turnout: bool = False
    """Trains can leave or join the line here, so one that vanishes from it is no fault."""
    limits_mv: dict[Title, float] = Field({"clear above": 220.0, "occupied below": 160.0, "poor shunt over": 60.0})
    """The levels drawn on its charts, by their captions. These are UM71's. The receiver has its own settings."""


class Fibre(Sensor):
    family = "fibre"
    signal = "das"

    offset_m: float = 0.0
    """The chainage at which `das-trains` reports 0 m. Leave it at 0 when the criterion has tie points."""
    reversed: bool = False
    """The criterion's metres grow as the chainage falls."""
    margin_m: float = Field(30.0, ge=0)
    """How far a train's reported ends may be from the truth."""
    skew_s: float = Field(1.0, ge=0, le=30)
    """How far its box's clock may be from the circuits', their receivers' delay included."""
    hears_other_tracks: bool = False
    """It also hears a track that is not in the layout. A train then counts only once it has dropped these circuits."""

    def is_same(self, other: "Fibre") -> bool:
        return self.box == other.box and (None in (self.source, other.source) or self.source == other.source)

    def chainage_m(self, reported_m: float) -> float:
        return self.offset_m + (-reported_m if self.reversed else reported_m)


class Barrier(Sensor):
    family = "barrier"
    signal = "barrier"


class Line(Strict):
    name: Title
    """One track."""
    direction: Literal["both", "increasing", "decreasing"] = "both"
    """The way that its trains run, by chainage. It tells whose train a fibre hears, until the circuits do."""
    circuit: list[Circuit] = Field(default_factory=list)
    """Its track circuits, in any order."""
    fibre: list[Fibre] = Field(default_factory=list)
    """The fibres beside it. List a fibre under every line that it hears."""
    barrier: list[Barrier] = Field(default_factory=list)
    """Its infrared barriers. Receiver 0 is at `from_m`."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.sensors:
            raise ValueError(f"line {self.name!r} has no circuit, fibre or barrier")
        _refuse_twins([sensor.name for sensor in self.sensors], f"sensors of line {self.name!r}")
        self.circuit.sort(key=lambda circuit: circuit.from_m)
        for lower, upper in pairwise(self.circuit):
            if lower.to_m - upper.from_m > JOINT_M:
                raise ValueError(
                    f"circuits {lower.name!r} and {upper.name!r} overlap by {lower.to_m - upper.from_m:g} m. "
                    "If they are on different tracks, give each track its own [[line]]"
                )
        return self

    @property
    def sensors(self) -> list[Sensor]:
        return [*self.circuit, *self.fibre, *self.barrier]

    def carries(self, speed_mps: float) -> bool:
        """Whether a train that moves so can be on this track."""
        return self.direction == "both" or speed_mps * (1 if self.direction == "increasing" else -1) > 0

    def neighbour(self, index: int, step: int) -> int | None:
        """The circuit that adjoins circuit `index` above (`step` 1) or below (-1)."""
        lower, upper = sorted((index, index + step))
        if lower < 0 or upper >= len(self.circuit) or self.circuit[upper].from_m - self.circuit[lower].to_m > JOINT_M:
            return None
        return index + step


class _Vehicle(Strict):
    name: Title
    """What maintainers call it."""
    box: str = Field(pattern=BOX_PATTERN)
    """The box on board."""
    source: str | None = Field(None, pattern=LABEL_PATTERN)
    """The source that `train-location` reads. It can be left out when the box has only one."""
    map: str | None = None
    """A copy of its box's map, on which the console draws its route: a path from this file, or `sample`."""


class Layout(Strict):
    name: Title = "Site"
    """Shown at the top of the console."""
    line: list[Line] = Field(default_factory=list)
    """The tracks."""
    vehicle: list[_Vehicle] = Field(default_factory=list)
    """The measuring vehicles."""

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        _refuse_twins([line.name for line in self.line], "lines")
        _refuse_twins([vehicle.name for vehicle in self.vehicle], "vehicles")
        _refuse_twins([sensor.name for _, sensor in self.watched()], "circuits or barriers")
        readers: dict[tuple[str, int | None], list[Sensor]] = {}
        for _, sensor in self.watched():
            others = readers.setdefault((sensor.box, sensor.channel if isinstance(sensor, Circuit) else None), [])
            for other in others:
                if None in (other.source, sensor.source) or other.source == sensor.source:
                    raise ValueError(
                        f"{other.name!r} and {sensor.name!r} are the same input of box {sensor.box!r}. "
                        "Give each its own channel or source"
                    )
            others.append(sensor)
        return self

    def watched(self) -> Iterator[tuple[Line, Sensor]]:
        """The sensors that belong to one line only."""
        for line in self.line:
            for sensor in (*line.circuit, *line.barrier):
                yield line, sensor


def read_layout(path: Path | None) -> Layout:
    """With no file, the layout is empty."""
    if path is None:
        return Layout()
    layout = validate(Layout, read_toml(path), path)
    for vehicle in layout.vehicle:
        if vehicle.map not in (None, SAMPLE):
            vehicle.map = str(path.parent / str(vehicle.map))
            if not Path(vehicle.map).is_file():
                raise InputError(f"{path}: the map of {vehicle.name!r}, {vehicle.map}, is not a file")
    return layout


def _refuse_twins(names: list[str], what: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{count} {what} are named {name!r}. Give each its own name")
