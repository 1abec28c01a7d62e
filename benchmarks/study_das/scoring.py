"""Tracks against the truth."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from wayside import Result
from wayside_drivers.das.simulator import DasSimulator


@dataclass
class Score:
    trains: int = 0
    found: int = 0
    invented: int = 0
    """Tracks that follow no train."""
    split: int = 0
    """Further tracks on a train that has one."""
    alarms: int = 0
    seconds: int = 0
    """Those for which a train was wholly on the fibre."""
    points: list[list[float]] = field(default_factory=list)
    """For each position in that time: the errors of head, length and speed, their sigmas, and 1 if speed changed."""
    _tracks: list[int] = field(default_factory=list)
    """How many of the points each track has."""

    def add(self, settings: DasSimulator.Settings, results: list[Result]) -> None:
        trains = [vehicle for vehicle in settings.vehicles if vehicle.kind == "train"]
        low_m, high_m = settings.chainage_m().min(), settings.chainage_m().max()
        tracks, owners = defaultdict(list), set()
        for result in results:
            if result.kind == "position":
                names = ("head_m", "length_m", "speed_kmh", "head_sigma_m", "length_sigma_m", "speed_sigma_kmh")
                tracks[result.fields["train"]].append(
                    [result.sample / settings.rate_hz, *map(result.fields.get, names)]
                )
        for rows in map(np.array, tracks.values()):
            apart_m = [np.median(np.abs(train.head_m(rows[:, 0]) - rows[:, 1])) for train in trains]
            index = int(np.argmin(apart_m))
            train = trains[index]
            if apart_m[index] > 150 or np.median(rows[:, 3]) * train.direction <= 0:
                self.invented += 1
                continue
            self.split += index in owners
            owners.add(index)
            head_m, speed_mps = train.head_m(rows[:, 0]), train.speed_mps(rows[:, 0])
            errors = rows[:, 1:4] - np.c_[head_m, np.full(len(rows), train.length_m), 3.6 * speed_mps]
            changing = speed_mps != train.speed_mps(rows[:, 0] - 10)
            inside = np.abs(head_m - (train.direction * train.length_m + low_m + high_m) / 2)
            inside = inside < (high_m - low_m - train.length_m) / 2
            self.points += np.c_[errors, rows[:, 4:], changing][inside].tolist()
            self._tracks.append(int(inside.sum()))
        for train in trains:
            middle_m = train.head_m(np.arange(1, settings.duration_s or 0)) - train.direction * train.length_m / 2
            self.seconds += int(np.sum(np.abs(middle_m - (low_m + high_m) / 2) < (high_m - low_m - train.length_m) / 2))
        self.trains += len(trains)
        self.found += len(owners)
        self.alarms += sum(bool(result.fields.get("active")) for result in results)

    def include(self, other: "Score") -> None:
        for name in ("trains", "found", "invented", "split", "alarms", "seconds", "points"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self._tracks += other._tracks

    def remove_bias(self) -> None:
        """Take off the median errors of head and length, as an installer would who had trains of known length."""
        if self.points:
            points = np.array(self.points)
            points[:, :2] -= np.median(points[:, :2], axis=0)
            self.points = points.tolist()

    def mean_spell_s(self, within: bool) -> float:
        """The mean unbroken time with the head inside, or outside, the 20 m limit."""
        inside = np.abs(np.array(self.points).reshape(-1, 7)[:, 0]) <= 20
        tracks = np.split(inside, np.cumsum(self._tracks))
        spells = [len(list(spell)) for track in tracks for state, spell in groupby(track) if state == within]
        return sum(spells) / max(1, len(spells))

    def shares(self, changing: bool | None = None) -> tuple[float, float, float]:
        """Of the points, those with head within 20 m, length within 20 m and speed within 2 km/h."""
        points = np.array(self.points).reshape(-1, 7)
        points = points if changing is None else points[points[:, 6] == changing]
        head, length, speed = (np.abs(points[:, :3]) <= (20, 20, 2)).sum(axis=0) / max(1, len(points))
        return head, length, speed

    def row(self, method: str) -> str:
        head, length, speed = self.shares()
        inside_s, outside_s = self.mean_spell_s(True), self.mean_spell_s(False)
        return (
            f"| {method} | {self.found} of {self.trains} | {self.invented} | {self.split} "
            f"| {len(self.points) / self.seconds:.1%} | {length:.1%} | {head:.1%} | {speed:.1%} "
            f"| {inside_s:.0f} s | {outside_s:.1f} s |"
        )


HEADER = (
    "| method | found | invented | split | seconds with a position | length ±20 m | head ±20 m | speed ±2 km/h "
    "| mean time inside 20 m | outside |\n" + "|---" * 10 + "|"
)
