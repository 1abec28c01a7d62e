"""TDMS files through npTDMS: those of LabVIEW and NI's loggers, and those of Silixa's interrogators."""

import logging
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside.errors import MissingExtraError
from wayside.tables.units import _measure_of, words_of
from wayside_drivers.files._clock import round_rate
from wayside_drivers.files._dates import Start, start_at
from wayside_drivers.files._scope import _TIME
from wayside_drivers.files._traces import Trace, TraceReader, spans
from wayside_drivers.files.reader import FileOptions

try:
    from nptdms import TdmsFile
    from nptdms.log import log_manager
except ModuleNotFoundError:
    raise MissingExtraError("Reading a TDMS file", "instruments") from None

log = logging.getLogger(__name__)

# It warns of a last chunk that is not full, which every file from an interrogator has.
log_manager.set_level(logging.ERROR)

_FIBRE_RATE = "SamplingFrequency[Hz]"
_LEAD_IN = 28
_INTERLEAVED, _BIG_ENDIAN, _DAQMX = 0x20, 0x40, 0x80


class TdmsReader(TraceReader):
    format = "TDMS"

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        # Given a path, npTDMS would trust an index file beside it, which may be out of date.
        with path.open("rb") as file, TdmsFile.open(file) as tdms:
            self.cut = any(segment.cut for segment in _segments(path))
            channels = [channel for group in tdms.groups() for channel in group.channels() if len(channel)]
            times = {one.group_name: one for one in channels if _is_time(one)}
            channels = [one for one in channels if one.dtype.kind in "fiub" and not _is_time(one)]
            uses = Counter(one.name for one in channels)
            self._chosen = self._choose([_trace(one, uses[one.name] > 1) for one in channels])
            lengths = [trace.length for trace in self._chosen]
            first, facts = tdms[self._chosen[0].key[0]][self._chosen[0].key[1]], tdms.properties
            rows, step_s = min(lengths), first.properties.get("wf_increment")
            start = _start(first.properties.get("wf_start_time"), first.properties.get("wf_start_offset", 0.0))
            self._rows_of = None
            if _FIBRE_RATE in facts:
                layouts = {one.flags & (_INTERLEAVED | _DAQMX) for one in _segments(path) if one.stop > one.start}
                alike = {(one.dtype, bool(one.properties.get("NI_Number_Of_Scales"))) for one in channels}
                whole = len(self._chosen) == sum(map(len, tdms.groups()))
                if layouts == {_INTERLEAVED} and alike == {(first.dtype, False)} and whole:
                    self._rows_of = first.dtype
                timing = self._timing_of_step(float(facts[_FIBRE_RATE]))
                start = _start(facts.get("GPSTimeStamp")) or _start(facts.get("CPUTimeStamp"))
            elif first.group_name in times and step_s in (None, 1.0):
                time = times[first.group_name]
                rows = min(rows, len(time))
                timing = self._timing_of_times(repr(time.name), (_seconds(time, span) for span in spans(rows, 1)))
            else:
                unit_s = _measure_of(str(first.properties.get("wf_xunit_string", "s")))[1]
                timing = self._timing_of_step(round_rate(step_s * unit_s, 1e-7) if step_s and step_s > 0 else None)
        self._describe(self._chosen, rows, timing, start)
        if _FIBRE_RATE in facts:
            spacing_m = float(facts.get("SpatialResolution[m]", 0) * facts.get("Fibre Length Multiplier", 1))
            self.stream = replace(self.stream, signal="das", spacing_m=options.spacing_m or spacing_m or None)
            self.format, self.names = "TDMS (Silixa)", ()
        if max(lengths) > rows and not self.cut:
            log.warning("%s: its channels differ in length. Reading the %d samples that all of them have.", path, rows)

    def _pieces(self) -> Iterator[NDArray[Any]]:
        """A chunk may hold more of one channel than of another, so the surplus waits for the next."""
        if self._rows_of is not None:
            yield from _interleaved(self.path, self._rows_of, len(self._chosen))
            return
        waiting = [np.zeros(0, np.int8) for _ in self._chosen]
        with self.path.open("rb") as file, TdmsFile.open(file) as tdms:
            for chunk in tdms.data_chunks():
                fresh = [chunk[trace.key[0]][trace.key[1]][:] for trace in self._chosen]
                waiting = [
                    np.concatenate([old, new]) if len(old) else new for old, new in zip(waiting, fresh, strict=True)
                ]
                rows = min(map(len, waiting))
                for span in spans(rows, len(waiting)):
                    yield np.stack([values[span] for values in waiting], axis=1)
                waiting = [values[rows:] for values in waiting]


@dataclass(frozen=True)
class _Segment:
    flags: int
    start: int
    """Of its samples, in the file."""
    stop: int
    cut: bool


def _segments(path: Path) -> Iterator[_Segment]:
    """From their lead-ins. One whose writer never stated its length runs to the end of the file, and is not cut."""
    size, end = path.stat().st_size, 0
    with path.open("rb") as file:
        while end < size:
            file.seek(end)
            if len(lead_in := file.read(_LEAD_IN)) < _LEAD_IN:
                yield _Segment(0, size, size, True)
                return
            length, offset = struct.unpack_from(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in, 12)
            start, end = end + _LEAD_IN + offset, size if length == 2**64 - 1 else end + _LEAD_IN + length
            yield _Segment(lead_in[4], min(start, size), min(end, size), end > size)


def _interleaved(path: Path, dtype: Any, channels: int) -> Iterator[NDArray[Any]]:
    """An interrogator's rows. npTDMS reads such a segment whole, and runs past its end if its last chunk is short."""
    with path.open("rb") as file:
        for segment in _segments(path):
            kind = np.dtype(dtype).newbyteorder(">" if segment.flags & _BIG_ENDIAN else "<")
            file.seek(segment.start)
            for span in spans((segment.stop - segment.start) // (kind.itemsize * channels), channels // 4 + 1):
                yield np.fromfile(file, kind, (span.stop - span.start) * channels).reshape(-1, channels)


def _is_time(channel: Any) -> bool:
    name = words_of(channel.name)
    return bool(channel.dtype.kind == "M" or (name != "x" and _TIME.fullmatch(name) and channel.dtype.kind in "fiu"))


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription") or "")


def _trace(channel: Any, with_group: bool) -> Trace:
    name = f"{channel.group_name}/{channel.name}" if with_group else channel.name
    clock = (channel.group_name, channel.properties.get("wf_increment"))
    return Trace(name, _unit(channel), clock, len(channel), (channel.group_name, channel.name))


def _seconds(channel: Any, span: slice) -> NDArray[Any]:
    values: NDArray[Any] = channel[span]
    if values.dtype.kind == "M":
        return np.asarray(values.astype("datetime64[us]").astype(np.int64) / 1e6)
    unit = _unit(channel) or words_of(channel.name).rpartition("_")[2]
    return values.astype(np.float64) * _measure_of(unit)[1]


def _start(stamp: object, offset_s: float = 0.0) -> Start | None:
    """TDMS keeps UTC. A waveform whose time is relative starts in 1904."""
    if not isinstance(stamp, np.datetime64):
        return None
    start = start_at(stamp.astype("datetime64[us]").item(), None, "its header")
    return start and replace(start, ns=start.ns + round(offset_s * 1e9), zone_known=True)
