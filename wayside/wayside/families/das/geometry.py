"""Where a fibre's channels lie along the track."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from wayside.errors import InputError
from wayside.settings import Strict
from wayside.tables import Number, read_table

_COLUMNS = [
    Number("channel", aliases=("ch", "chan", "channel number", "channel no", "locus")),
    Number("chainage_m", aliases=("position", "track position", "distance", "km point")),
]


class TiePoints(Strict):
    """Channels of known chainage, joined by straight lines. As a setting: a table's path, or a list of pairs.

    Chainage may rise or fall with the channel. Two points at one chainage are the ends of a slack loop.
    """

    points: list[tuple[float, float]]
    """Pairs of channel and chainage in metres."""

    @model_validator(mode="before")
    @classmethod
    def _from_path_or_pairs(cls, value: Any) -> Any:
        if isinstance(value, str | Path):
            return {"points": cls.read(Path(value)).points}
        return {"points": value} if isinstance(value, list | tuple) else value

    @model_validator(mode="after")
    def _in_order(self) -> "TiePoints":
        if fault := _fault_of(self.points):
            raise ValueError(fault[1])
        self.points = sorted(set(self.points))
        return self

    @classmethod
    def read(cls, path: Path, names: Mapping[str, str] | None = None) -> "TiePoints":
        table = read_table(path, _COLUMNS, names=names or {})
        points = list(zip(table.numbers["channel"].tolist(), table.numbers["chainage_m"].tolist(), strict=True))
        if fault := _fault_of(points):
            row, cause = fault
            raise InputError(f"{path}: {cause}") if row is None else table.fault(row, cause)
        return cls(points=points)

    def as_csv(self) -> str:
        return "channel,chainage_m\n" + "".join(f"{channel:.10g},{at_m:.1f}\n" for channel, at_m in self.points)

    def chainage_m(self, channels: int, spacing_m: float | None = None) -> NDArray[np.float64]:
        """The chainage of every channel. Beyond the outer points, the fibre is taken to follow the track."""
        known, known_m = np.array(self.points).T
        if known[-1] > channels:
            raise InputError(
                f"the tie points reach channel {known[-1]:g}, but the fibre has channels 0 to {channels - 1}"
            )
        steps_m = np.diff(known_m) / np.diff(known)
        steepest = int(np.abs(steps_m).argmax())
        usual_m = spacing_m or float(np.median(np.abs(steps_m[steps_m != 0])))
        if abs(steps_m[steepest]) > 3 * usual_m or abs(steps_m[steepest]) < usual_m / 20:
            raise InputError(
                f"the tie points put channels {known[steepest]:g} to {known[steepest + 1]:g} at "
                f"{abs(steps_m[steepest]):.3g} m of track each, but a channel has {usual_m:.3g} m of fibre. "
                "Check the chainages and their unit."
            )
        every = np.arange(channels)
        beyond = every - np.clip(every, known[0], known[-1])
        chainage_m: NDArray[np.float64] = np.interp(every, known, known_m)
        return chainage_m + beyond * float(np.copysign(usual_m, known_m[-1] - known_m[0]))


def _fault_of(points: Sequence[tuple[float, float]]) -> tuple[int | None, str] | None:
    """What is wrong with these points, and in which row."""
    if len({at_m for _, at_m in points}) < 2:
        return None, "at least two tie points of different chainage are needed"
    rows = sorted(range(len(points)), key=lambda row: points[row][0])
    if points[rows[0]][0] < 0:
        return rows[0], "channels count from 0"
    rising = points[rows[-1]][1] >= points[rows[0]][1]
    for before, row in pairwise(rows):
        (last, last_m), (channel, at_m) = points[before], points[row]
        if channel == last and at_m != last_m:
            return row, f"channel {channel:g} is at both {last_m:g} m and {at_m:g} m"
        if at_m != last_m and (at_m > last_m) != rising:
            return row, (
                f"chainage turns back at channel {channel:g}, from {last_m:g} m to {at_m:g} m. "
                "It must only rise or only fall along the fibre."
            )
    return None
