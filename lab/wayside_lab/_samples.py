"""A whole recording in memory."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
import psutil
from numpy.typing import ArrayLike, DTypeLike, NDArray

from wayside import Block, Gap, InputError, Stream
from wayside.captures.header import Origin
from wayside.settings import validate
from wayside_drivers.files._dates import start_given, zone_named
from wayside_drivers.files._traces import _runs
from wayside_drivers.files.npy import _refuse_turned
from wayside_drivers.files.recording import Recording

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Options(TypedDict, total=False):
    """What a recording does not say about itself. Each is a flag of `wayside analyse`."""

    rate_hz: float
    channel: int | str | Sequence[int | str]
    full_scale_v: float
    spacing_m: float
    timezone: str
    start: str | datetime
    relay_channels: Mapping[int, int]
    columns: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Samples:
    """A recording as an array of time × channels, with what is known of it. NumPy takes it as that array."""

    samples: NDArray[np.float32]
    """In physical units, and NaN in the gaps."""
    stream: Stream
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    side: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Side signals, such as `relay` or `speed_mps`."""
    gaps: tuple[tuple[int, int, str], ...] = ()
    """Each one's first sample, the sample after it, and its cause."""
    origin: Origin = field(default_factory=Origin, repr=False)

    @property
    def rate_hz(self) -> float:
        return self.stream.rate_hz

    @property
    def start(self) -> datetime | None:
        """In UTC, if it is known."""
        start_ns = self.stream.start_ns
        return None if start_ns is None else datetime.fromtimestamp(0, UTC) + timedelta(microseconds=start_ns // 1000)

    @property
    def time_s(self) -> NDArray[np.float64]:
        """Each sample's time from the start."""
        return np.arange(len(self)) / self.rate_hz

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape

    @property
    def length(self) -> int:
        return len(self.samples)

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: Any) -> Any:
        return self.samples[index]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.samples, dtype, copy=copy)

    def blocks(self, size: int) -> Iterator[Block | Gap]:
        """As a driver gives them."""
        whole, end = Block(self.samples, self.rate_hz, 0, self.side, self.stream.full_scale), 0
        for first, after, cause in (*self.gaps, (len(self), len(self), "")):
            yield from (whole.cut(at, min(at + size, first)) for at in range(end, first, size))
            if after > first:
                yield Gap(first, cause)
            end = after


def read(paths: Paths, **options: Unpack[Options]) -> Samples:
    """Read a file, a folder or a list of files as one recording."""
    recording = recording_of(paths, options)
    stream = recording.open()
    needed = 4 * recording.length * stream.channels
    if needed > psutil.virtual_memory().available:
        raise InputError(
            f"{recording.settings.paths[0]}: with its gaps, it needs {needed / 1e9:.1f} GB as an array. "
            "Read fewer files or channels, or give the path to run(), which reads in pieces."
        )
    samples = np.full((recording.length, stream.channels), np.nan, np.float32)
    side = {
        one.name: np.full((recording.length, one.columns), -1 if one.dtype == "int8" else np.nan, one.dtype)
        for one in stream.sides
    }
    gaps, end, cause = [], 0, ""
    for item in recording.blocks(max(1, 2**20 // stream.channels)):
        if isinstance(item, Gap):
            cause = item.cause
            continue
        if item.first_sample > end:
            gaps.append((end, item.first_sample, cause))
        end = item.end_sample
        samples[item.first_sample : end] = item.samples
        for name, values in item.side.items():
            side[name][item.first_sample : end] = values
    gaps += [(end, recording.length, cause)] * (end < recording.length)
    return Samples(samples, stream, recording.names, recording.units, side, tuple(gaps), recording.origin)


def is_paths(source: object) -> bool:
    many = isinstance(source, list | tuple) and bool(source)
    return all(isinstance(one, str | os.PathLike) for one in (source if many else [source]))  # type: ignore[attr-defined]


def settings_of(options: Options) -> dict[str, Any]:
    """The options as a Recording takes them."""
    values: dict[str, Any] = dict(options)
    if isinstance(values.get("start"), datetime):
        values["start"] = values["start"].isoformat()
    return values


def paths_of(paths: Any) -> list[Path]:
    return [Path(one) for one in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def recording_of(paths: Any, options: Options, signal: str | None = None) -> Recording:
    values = {**settings_of(options), "paths": paths_of(paths), "signal": signal}
    return Recording(validate(Recording.Settings, values, "the recording"))


def samples_of(source: Samples | ArrayLike, options: Options) -> Samples:
    """An array needs `rate_hz`. Its rows that are all NaN are gaps."""
    usable = () if isinstance(source, Samples) else ("rate_hz", "full_scale_v", "spacing_m", "start", "timezone")
    if unused := [name for name in options if name not in usable]:
        raise InputError(f"{unused[0]} describes a file, and these samples are already read. Give it to read().")
    if isinstance(source, Samples):
        return source
    array = np.asarray(source)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiub" or not array.size:
        raise InputError(f"expected real numbers, time × channels, but the array is {array.dtype} {array.shape}")
    _refuse_turned("the array", array.shape)
    given = recording_of("array", options).settings
    if given.rate_hz is None or not np.isfinite(given.rate_hz):
        raise InputError("an array does not state its sampling rate. Give it as rate_hz=...")
    samples = np.ascontiguousarray(array, np.float32).reshape(len(array), -1)
    channels = samples.shape[1]
    start_ns = None if given.start is None else start_given(given.start, zone_named(given.timezone)).ns
    full_scale = None if given.full_scale_v is None else (given.full_scale_v,) * channels
    gaps = tuple((first, after, "the array is NaN here") for first, after in _runs(np.isnan(samples).all(axis=1)))
    return Samples(samples, Stream(given.rate_hz, channels, None, full_scale, given.spacing_m, start_ns), gaps=gaps)
