"""COMTRADE records (IEEE C37.111), as `.cfg` with `.dat`, or as `.cff`."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import InputError
from wayside.errors import MissingExtraError
from wayside.tables.layout import decode
from wayside_drivers.files._dates import start_at, zone_named
from wayside_drivers.files._traces import Trace, TraceReader, spans
from wayside_drivers.files.reader import FileOptions

try:
    import comtrade
except ModuleNotFoundError:
    raise MissingExtraError("Reading a COMTRADE record", "instruments") from None


class ComtradeReader(TraceReader):
    """Values are as the record scales them: its ratio of primary to secondary is not applied."""

    format = "COMTRADE"

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        record, lines = self._load()
        rows, rates = record.total_samples, {rate for rate, _ in record.cfg.sample_rates}
        if len(rates) > 1:
            raise InputError(f"{path}: its rate changes within the record. Export it at one rate.")
        # The library leaves zeros where the data file ends early.
        while rows > 1 and record.time[rows - 1] == 0:
            rows, self.cut = rows - 1, True
        traces = [Trace(one.name, one.uu, 0, rows, ("analog", k)) for k, one in enumerate(record.cfg.analog_channels)]
        traces += [
            Trace(one.name, "", 0, rows, ("status", k), False) for k, one in enumerate(record.cfg.status_channels)
        ]
        self._chosen = self._choose(traces)
        if record.cfg.timestamp_critical or not (rate_hz := rates.pop()):
            timing = self._timing_of_times("its time stamps", [record.time[:rows]])
        else:
            timing = self._timing_of_step(float(rate_hz))
        zone = _zone_in(lines) or zone_named(options.timezone)
        self._describe(self._chosen, rows, timing, start_at(record.start_timestamp, zone, "its header"))

    def _pieces(self) -> Iterator[NDArray[Any]]:
        record, _ = self._load()
        columns = [getattr(record, trace.key[0])[trace.key[1]] for trace in self._chosen]
        return (np.stack([column[span] for column in columns], axis=1) for span in spans(self._rows, len(columns)))

    def _load(self) -> tuple[Any, list[str]]:
        """The record, and the lines of its configuration."""
        record = comtrade.Comtrade(ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True)
        if self.path.suffix.lower() == ".cff":
            with self.path.open("rb") as file:
                head = re.split(rb"(?i)--- *file type: *(?:INF|HDR|DAT)", file.read(2**20))[0]
            return record.load(str(self.path)), decode(head)[0].split("\n")
        text = decode(partner(self.path, ".cfg").read_bytes())[0]
        record.read(text, partner(self.path, ".dat").read_bytes())
        return record, text.split("\n")


def partner(path: Path, suffix: str) -> Path:
    for other in (path.with_suffix(suffix), path.with_suffix(suffix.upper()), path):
        if other.suffix.lower() == suffix and other.is_file():
            return other
    raise InputError(f"{path}: a COMTRADE record also needs {path.with_suffix(suffix).name}, in the same folder")


def _zone_in(lines: list[str]) -> tzinfo | None:
    """Since 2013, the second line after the data file's type says how far the time stamps are from UTC."""
    types = [k for k, line in enumerate(lines) if line.strip().upper() in ("ASCII", "BINARY", "BINARY32", "FLOAT32")]
    line = "".join(lines[types[-1] + 2 : types[-1] + 3]) if types else ""
    code = re.match(r"\s*([-+]?)([01]?\d)(?:h([0-5]\d)?)?\s*,", line)
    return zone_named(f"{code[1] or '+'}{code[2]}:{code[3] or '00'}") if code else None
