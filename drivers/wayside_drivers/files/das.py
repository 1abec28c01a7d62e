"""Interrogators' files, through DASCore."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import Block, Gap, InputError, Stream
from wayside.errors import MissingExtraError
from wayside_drivers.files.reader import FileOptions, Reader

# DASCore defines strain a second time in its registry of units, and Pint would tell the user so.
for _name in ("pint", "pint.util"):
    logging.getLogger(_name).setLevel(logging.ERROR)

try:
    import dascore
except ModuleNotFoundError:
    raise MissingExtraError("Reading an interrogator's file", "das") from None

_TDMS_LEAD_IN = 28


@dataclass(frozen=True)
class _Part:
    """An unbroken run of samples. Most files hold one."""

    start: np.datetime64
    step_ns: float
    length: int
    first_sample: int


class DasReader(Reader):
    values_at_once = 2**24
    """A bigger file is read in pieces of time, so memory does not grow with it."""

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        if path.is_file():
            _refuse_cut_tdms(path)
        try:
            self._format = dascore.get_format(path)
            self.format = " ".join(self._format).strip()
            summaries = dascore.scan(path, *self._format, progress=None)
        except Exception as error:  # DASCore passes on whatever the format's own library raises.
            raise self._unreadable(error) from None
        if not summaries or any(len(one.dim_tuple) != 2 or "time" not in one.dim_tuple for one in summaries):
            raise InputError(f"{path}: this {self._format[0]} file holds no array of time × distance")
        self._parts = self._parts_of(sorted((one.coords["time"] for one in summaries), key=lambda time: time.min))
        first, last = self._parts[0], self._parts[-1]
        self.length = last.first_sample + last.length
        # DASCore dates a selection from a Febus file one sample later than it dates the whole file.
        patch, self._lag = self._around(first, 0, 1)
        self.stream = Stream(
            rate_hz=_rate_hz(first.step_ns),
            channels=patch.shape[1],
            signal="das",
            spacing_m=options.spacing_m or _spacing_m(patch),
            start_ns=int(first.start.astype("datetime64[ns]").astype(np.int64)),
        )
        if patch.attrs.data_units is not None:
            self.units = (str(dascore.units.get_quantity_str(patch.attrs.data_units)),) * self.stream.channels

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        rows = max(1, self.values_at_once // self.stream.channels)
        rows -= rows % size if rows > size else 0
        end = 0
        for part in self._parts:
            if part.first_sample > end:
                yield Gap(end, f"a pause inside {self.path.name}")
            for start in range(0, part.length, rows):
                samples = self._samples(part, start, min(start + rows, part.length))
                for at in range(0, len(samples), size):
                    yield Block(samples[at : at + size], self.stream.rate_hz, part.first_sample + start + at)
            end = part.first_sample + part.length

    def _parts_of(self, times: list[Any]) -> list[_Part]:
        parts: list[_Part] = []
        for time in times:
            step_ns = 0.0 if time.step is None else float(dascore.to_float(time.step)) * 1e9
            if not isinstance(time.min, np.datetime64) or not step_ns > 0:
                raise InputError(f"{self.path}: its samples have no dates, or are not evenly spaced in time")
            length = round((time.max - time.min) / np.timedelta64(1, "ns") / step_ns) + 1
            first_sample = round((time.min - times[0].min) / np.timedelta64(1, "ns") / step_ns)
            if parts and (
                first_sample < parts[-1].first_sample + parts[-1].length or abs(step_ns / parts[0].step_ns - 1) > 1e-4
            ):
                raise InputError(f"{self.path}: it holds several zones or rates. Export each to a file of its own.")
            parts.append(_Part(time.min, step_ns, length, first_sample))
        return parts

    def _samples(self, part: _Part, start: int, stop: int) -> NDArray[np.float32]:
        samples = np.ascontiguousarray(self._patch(part, start, stop).data, dtype=np.float32)
        if samples.shape != (stop - start, self.stream.channels):
            raise InputError(
                f"{self.path}: its header promises {stop - start} × {self.stream.channels} samples from sample "
                f"{start}, but it holds {samples.shape[0]} × {samples.shape[1]}. Was it cut short?"
            )
        return samples

    def _patch(self, part: _Part, start: int, stop: int) -> Any:
        patch, given = self._around(part, start, stop)
        given -= self._lag
        return patch.select(time=(max(0, start - given), stop - given), samples=True)

    def _around(self, part: _Part, start: int, stop: int) -> tuple[Any, int]:
        """A little more than those samples, as formats differ in how they round, and the index of the first."""
        limits = tuple(part.start + np.timedelta64(round(at * part.step_ns), "ns") for at in (start - 3, stop + 3))
        try:
            patch = max(dascore.read(self.path, *self._format, time=limits), key=lambda one: one.size)
            patch = patch.transpose("time", ...)
        except Exception as error:
            raise self._unreadable(error) from None
        return patch, round((patch.get_coord("time").min() - part.start) / np.timedelta64(1, "ns") / part.step_ns)

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(
            f"{self.path}: not a whole interrogator's file of a format that DASCore reads "
            f"({type(error).__name__}: {error})"
        )


def _format_of(path: Path) -> tuple[str, str] | None:
    try:
        found: tuple[str, str] = dascore.get_format(path)
    except Exception:
        return None
    return found


def _refuse_cut_tdms(path: Path) -> None:
    """DASCore reads a TDMS segment that is cut short as a smaller one, which mixes up its channels."""
    size, end = path.stat().st_size, 0
    with path.open("rb") as file:
        while end < size and (lead_in := file.read(_TDMS_LEAD_IN)).startswith(b"TDSm"):
            length = int.from_bytes(lead_in[12:20], "big" if lead_in[4:5] and lead_in[4] & 0x40 else "little")
            if length == 2**64 - 1:  # The writer never filled it in: the segment runs to the end of the file.
                return
            end += _TDMS_LEAD_IN + length
            file.seek(min(end, size))
    if end > size:
        raise InputError(f"{path}: not a whole TDMS file: it has {size:,} bytes, and its header promises {end:,}")


def _rate_hz(step_ns: float) -> float:
    """DASCore keeps the step in whole nanoseconds, which turns 1050 Hz into 1049.99995."""
    whole_hz = round(1e9 / step_ns)
    return float(whole_hz) if whole_hz and abs(1e9 / whole_hz - step_ns) < 1 else 1e9 / step_ns


def _spacing_m(patch: Any) -> float | None:
    if "distance" not in patch.dims or patch.shape[1] < 2:
        return None
    distance = patch.get_coord("distance")
    if distance.units is not None and distance.units.check("[length]"):
        distance = distance.convert_units("m")
    return abs(float(np.median(np.diff(distance.values)))) or None
