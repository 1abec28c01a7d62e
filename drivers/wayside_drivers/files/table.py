"""A gyro's table of time, yaw rate and speed, or the two tables in which a phone saves them.

Rows may be uneven. They are brought onto an even clock, at their usual rate, in a way that keeps the heading. The
speed may be given in only some rows. A pause of over 1 s in the yaw rate is a gap, and one of over 2.5 s in the speed
makes the state `unknown`; in a slower table the limit is three of its usual steps. Times must not go back. The rate
must be between 0.9 Hz and 20 kHz, which catches most times in the wrong unit.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wayside import Block, Gap, InputError, Stream
from wayside.block import Side
from wayside.tables import Number, Table, Text, Time, read_table
from wayside.tables._numeric import head_of
from wayside.tables.columns import Column, Wanted
from wayside.tables.times import _in_zone
from wayside_drivers.files._dates import Start, zone_named
from wayside_drivers.files._traces import _UNIX_S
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

    format, names, units = "gyro table", ("yaw rate",), ("°/s",)

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        table = read_table(path, COLUMNS, options.columns)
        self._take(table, table)

    def _take(self, gyro: Table, speed: Table) -> None:
        path, zone, columns = self.path, zone_named(self.options.timezone), []
        for table in [gyro] if speed is gyro else [gyro, speed]:
            if zone and "time_s" in table.dated - table.zoned:
                table.numbers["time_s"] = _in_zone(table.numbers["time_s"], zone)
            _check_order(table, table.numbers["time_s"])
        first_s = gyro.numbers["time_s"][0]
        time_s = gyro.numbers["time_s"] - first_s
        for table, name, most, pause_s in (
            (gyro, "yaw_rate_dps", 5000, _YAW_PAUSE_S),
            (speed, "speed_mps", 170, _SPEED_PAUSE_S),
        ):
            values = table.numbers[name]
            if np.isfinite(values).sum() < 2:
                raise InputError(f"{table.source}: the column {name} needs values in at least two rows")
            if (wild := np.flatnonzero(np.abs(values) > most)).size:
                raise table.fault(int(wild[0]), f"{name} is {values[wild[0]]:g}, which is impossible. Check its unit.")
            columns.append(_Column(table.numbers["time_s"] - first_s, values, pause_s))
        self._yaw, self._speed = columns
        rate_hz = float(f"{1 / self._yaw.step_s:.5g}")
        if not _LEAST_RATE_HZ <= rate_hz <= _MOST_RATE_HZ:
            raise InputError(
                f"{path}: the rows are {self._yaw.step_s:g} s apart, which is no gyro's rate. "
                "If the times are not seconds, put their unit in the header, as in time_ms, or save them as dates."
            )
        self.length = round(time_s[-1] * rate_hz) + 1
        if "time_s" in gyro.dated or _UNIX_S[0] < first_s < _UNIX_S[1]:
            zone_known = zone is not None or "time_s" not in gyro.dated - gyro.zoned
            self.start = Start(round(first_s * 1e6) * 1000, "its times", zone_known)
        start_ns = self.start.ns if self.start else None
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


class _PairReader(TableReader):
    """The gyro in one table and the speed in another, each at its own rate, as phyphox and Sensor Logger save them."""

    format = "gyro and speed tables"

    def __init__(self, path: Path, speed_path: Path, clock_path: Path | None, options: FileOptions) -> None:
        Reader.__init__(self, path, options)
        gyro, speed = (
            _phone_table(path, _phone_yaw(path, options), options),
            _phone_table(speed_path, COLUMNS[2], options),
        )
        # Phones give -1 where they have no fix.
        speed.numbers["speed_mps"][speed.numbers["speed_mps"] == -1] = np.nan
        gyro_s, speed_s = gyro.numbers["time_s"], speed.numbers["time_s"]
        if speed_s.min() > gyro_s.max() or speed_s.max() < gyro_s.min():
            raise InputError(f"{path} and {speed_path} have no time in common. Their times must be on one clock.")
        if clock_path is not None and gyro_s[0] < _UNIX_S[0]:
            _date_by_events(clock_path, gyro, speed)
        self._take(gyro, speed)
        self.notes = (
            f"The yaw rate is from {path.name}, and the speed from {speed_path.name}.",
            "Of three axes, z is the yaw rate, as in a phone that lies face up. --channel x or y picks another.",
        )


def _phone_yaw(path: Path, options: FileOptions) -> Number:
    """A column that is only called z is a turn rate if the file's name says so."""
    axis = str(options.channel[0]).lower()[-1:] if options.channel else "z"
    axis = {"0": "x", "1": "y", "2": "z"}.get(axis, axis)
    aliases = [f"{word} {axis}" for word in ("gyroscope", "gyro", "gyr", "rotation rate", "angular velocity", "w")]
    aliases += [axis, f"g{axis}"] if "gyr" in path.name.lower() else []
    return Number("yaw_rate_dps", aliases=(*COLUMNS[1].aliases, *aliases), blanks=True)


def _phone_table(path: Path, column: Column, options: FileOptions) -> Table:
    columns = (COLUMNS[0], column)
    Wanted(COLUMNS, options.columns)
    names = {key: name for key, name in options.columns.items() if Wanted(columns, {}).recognised([key])}
    header = head_of(path).partition("\n")[0].replace('"', "").split(",")
    if "seconds_elapsed" in header and "time" in header and not names:
        # Sensor Logger names no units. It uses the phone's own: nanoseconds of Unix time, rad/s and m/s.
        own = {"yaw_rate_rad_s": column.aliases[-2]} if column.name == "yaw_rate_dps" else {"speed_mps": "speed"}
        names = {"time_ns": "time", **own}
    return read_table(path, columns, names)


def _date_by_events(path: Path, *tables: Table) -> None:
    """phyphox counts only the time in which it ran, and lists each start and pause with its Unix time."""
    wanted = [Text("event"), Number("experiment time"), Number("system time")]
    events = read_table(path, wanted)
    starts = np.array(events.texts["event"]) == "START"
    own_s, unix_s = events.numbers["experiment time"][starts], events.numbers["system time"][starts]
    for table in tables if starts.any() else ():
        run = np.maximum(np.searchsorted(own_s, table.numbers["time_s"], side="right") - 1, 0)
        table.numbers["time_s"] += (unix_s - own_s)[run]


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
