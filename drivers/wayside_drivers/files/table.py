"""A gyro's table: time, yaw rate and speed."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wayside import Block, Gap, InputError, Stream
from wayside.block import Side
from wayside.tables import Number, Table, Time, read_table
from wayside_drivers.files.reader import FileOptions, Reader

log = logging.getLogger(__name__)

COLUMNS = (
    Time("time_s", aliases=("t", "timestamp", "datetime", "elapsed")),
    Number("yaw_rate_dps", aliases=("turn rate", "yaw"), blanks=True),
    Number("speed_mps", aliases=("velocity", "v"), blanks=True),
)
_LEAST_RATE_HZ, _MOST_RATE_HZ = 0.9, 20_000.0
_YAW_PAUSE_S, _SPEED_PAUSE_S = 1.0, 2.5
"""The longest pauses that are bridged, unless the table's usual step is longer. Speeds often come once a second."""


class TableReader(Reader):
    """Uneven rows are brought onto an even clock in a way that keeps the integral of the yaw rate: the heading."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        table = read_table(path, COLUMNS, options.columns)
        time_s = table.numbers["time_s"] - table.numbers["time_s"][0]
        _check_order(table, time_s)
        yaw_dps, speed_mps = table.numbers["yaw_rate_dps"], table.numbers["speed_mps"]
        for name, values, most in (("yaw_rate_dps", yaw_dps, 5000), ("speed_mps", speed_mps, 170)):
            if np.isfinite(values).sum() < 2:
                raise InputError(f"{path}: the column {name} needs values in at least two rows")
            if (wild := np.flatnonzero(np.abs(values) > most)).size:
                raise table.fault(int(wild[0]), f"{name} is {values[wild[0]]:g}, which is impossible. Check its unit.")
        self._yaw, self._speed = _Column(time_s, yaw_dps, _YAW_PAUSE_S), _Column(time_s, speed_mps, _SPEED_PAUSE_S)
        rate_hz = float(f"{1 / self._yaw.step_s:.5g}")
        if not _LEAST_RATE_HZ <= rate_hz <= _MOST_RATE_HZ:
            raise InputError(
                f"{path}: the rows are {self._yaw.step_s:g} s apart, which is no gyro's rate. "
                "If the times are not seconds, put their unit in the header, as in time_ms, or save them as dates."
            )
        self.length = round(time_s[-1] * rate_hz) + 1
        start_ns = round(table.numbers["time_s"][0] * 1e6) * 1000 if "time_s" in table.dated else None
        self.stream = Stream(rate_hz, 1, "gyro", start_ns=start_ns, sides=(Side("speed_mps"),))

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        rate_hz, end = self.stream.rate_hz, 0
        for from_s, to_s in self._yaw.stretches():
            first, last = max(end, round(from_s * rate_hz)), round(to_s * rate_hz) + 1
            if first > end:
                yield Gap(end, f"{self.path.name} has no yaw rate for {(first - end) / rate_hz:.2f} s")
            for start in range(first, last, size):
                time_s = np.arange(start, min(start + size, last)) / rate_hz
                yaw_dps = self._yaw.means(time_s, 1 / rate_hz).astype(np.float32)
                yield Block(yaw_dps, rate_hz, start, {"speed_mps": self._speed.at(time_s).astype(np.float32)})
            end = last
        if end < self.length:
            yield Gap(end, f"{self.path.name} has no yaw rate in its last rows")


def _check_order(table: Table, time_s: NDArray[np.float64]) -> None:
    steps_s = np.diff(time_s)
    if (back := np.flatnonzero(steps_s < 0)).size:
        raise table.fault(int(back[0]) + 1, f"the time goes back by {-steps_s[back[0]]:g} s. Sort the rows by time.")
    if repeats := int((steps_s == 0).sum()):
        if repeats > 0.2 * len(steps_s):
            raise table.fault(int(steps_s.argmin()) + 1, "most times repeat. Save them with more decimals.")
        log.warning("%s: %d rows repeat the time of the row before, and are averaged with it", table.source, repeats)


class _Column:
    """The cells that hold a value, with their times."""

    def __init__(self, time_s: NDArray[np.float64], values: NDArray[np.float64], pause_s: float) -> None:
        known = np.isfinite(values)
        self._time_s, rows = np.unique(time_s[known], return_inverse=True)
        self._values = np.bincount(rows, values[known]) / np.bincount(rows)
        steps_s = np.diff(self._time_s) if len(self._time_s) > 1 else np.array([np.inf])
        usual_s = float(np.median(steps_s))
        self._paused = steps_s > max(pause_s, 3 * usual_s)
        regular = steps_s[steps_s < 1.9 * usual_s]
        self.step_s = float(regular.mean()) if regular.size else usual_s
        # Each value holds until halfway to the next.
        middles_s = self._time_s[:-1] + np.diff(self._time_s) / 2
        self._edges_s = np.concatenate([self._time_s[:1] - pause_s, middles_s, self._time_s[-1:] + pause_s])
        self._integral = np.concatenate([[0.0], np.cumsum(self._values * np.diff(self._edges_s))])

    def stretches(self) -> Iterator[tuple[float, float]]:
        breaks = np.flatnonzero(self._paused)
        return zip(self._time_s[np.append(0, breaks + 1)], self._time_s[np.append(breaks, -1)], strict=True)

    def means(self, time_s: NDArray[np.float64], step_s: float) -> NDArray[np.float64]:
        before, after = (np.interp(time_s + side * step_s / 2, self._edges_s, self._integral) for side in (-1, 1))
        return np.asarray((after - before) / step_s, dtype=np.float64)

    def at(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Interpolated, and NaN inside a pause."""
        steps = np.clip(np.searchsorted(self._time_s, time_s + 1e-6) - 1, 0, len(self._paused) - 1)
        unknown = self._paused[steps] & (time_s > self._time_s[steps] + 1e-6)
        unknown |= (time_s < self._edges_s[0]) | (time_s > self._edges_s[-1])
        return np.where(unknown, np.nan, np.interp(time_s, self._time_s, self._values))
