"""ASAM MDF files, through asammdf."""

import gc
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from wayside.errors import MissingExtraError
from wayside_drivers.files._dates import start_at, zone_named
from wayside_drivers.files._traces import _UNIX_S, Trace, TraceReader, spans, unreadable
from wayside_drivers.files.reader import FileOptions

try:
    from asammdf import MDF
except ModuleNotFoundError:
    raise MissingExtraError("Reading an MDF file", "instruments") from None

# It prints a traceback of its own before it raises an error.
logging.getLogger("asammdf").setLevel(logging.CRITICAL)

_LOCAL_TIME = 1
"""The flag in an MDF 4 header that says that its time is local, in an unknown zone."""


class MdfReader(TraceReader):
    format = "MDF"

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        with path.open("rb") as file, _opened(file, path) as mdf:
            self._chosen = self._choose(list(_traces(mdf)))
            rows, group = self._chosen[0].length, self._chosen[0].key[0]
            times = (mdf.get_master(group, **_records(span)) for span in spans(rows, 1))
            timing = self._timing_of_times("its master channel", times)
            moment = mdf.header.start_time
            if getattr(mdf.header, "time_flags", 0) & _LOCAL_TIME:
                moment = moment.replace(tzinfo=None)
        start = None if timing.first_s > _UNIX_S[0] else start_at(moment, zone_named(options.timezone), "its header")
        self.offset_s = None
        self._describe(self._chosen, rows, timing, start and replace(start, ns=start.ns + round(timing.first_s * 1e9)))

    def _pieces(self) -> Iterator[NDArray[Any]]:
        with self.path.open("rb") as file, MDF(file) as mdf:
            for span in spans(self._rows, len(self._chosen)):
                yield np.stack([_values(mdf, trace, span) for trace in self._chosen], axis=1)


def _opened(file: BinaryIO, path: Path) -> Any:
    """A half-made MDF fails again when it is collected, and Python would print that as a traceback."""
    try:
        return MDF(file)
    except Exception as error:
        fault = unreadable(path, MdfReader.format, error)
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    gc.collect()
    sys.unraisablehook = hook
    raise fault


def _traces(mdf: Any) -> Iterator[Trace]:
    for number, group in enumerate(mdf.groups):
        rows = group.channel_group.cycles_nr
        for index in range(len(group.channels)) if rows and number in mdf.masters_db else ():
            if index != mdf.masters_db[number]:
                signal = mdf.get(group=number, index=index, record_count=1, ignore_invalidation_bits=True)
                if signal.samples.dtype.kind in "fiub" and signal.samples.ndim == 1:
                    yield Trace(signal.name, signal.unit, number, rows, (number, index))


def _records(span: slice) -> dict[str, int]:
    return {"record_offset": span.start, "record_count": span.stop - span.start}


def _values(mdf: Any, trace: Trace, span: slice) -> NDArray[Any]:
    """NaN where the file marks a sample as invalid."""
    signal = mdf.get(group=trace.key[0], index=trace.key[1], ignore_invalidation_bits=True, **_records(span))
    invalid = signal.invalidation_bits
    return np.asarray(signal.samples if invalid is None else np.where(np.asarray(invalid), np.nan, signal.samples))
