"""MATLAB's files: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import InputError
from wayside.errors import MissingExtraError
from wayside.tables._shape import _name_and_unit
from wayside.tables.units import _measure_of, words_of
from wayside_drivers.files._clock import Timing, round_rate
from wayside_drivers.files._dates import start_in_note, zone_named
from wayside_drivers.files._scope import _TIME, is_steady
from wayside_drivers.files._traces import Trace, TraceReader, spans
from wayside_drivers.files.reader import MOST_CHANNELS, FileOptions

_RATE = re.compile(r"f_?s|sr|rate|sampl(e|ing)_?(rate|freq(uency)?)")
_STEP = re.compile(r"dt|ts|[tx]_?(interval|inc|increment)|(sampl(e|ing)_?)?interval|sample_?(time|period)|increment")


class _Array:
    """A vector or a matrix, whose longer side is time."""

    def __init__(self, values: Any) -> None:
        self._values = values
        self._turned = len(values.shape) == 2 and values.shape[1] > values.shape[0]
        self.rows, self.columns = max(values.shape), min(values.shape) if len(values.shape) == 2 else 1

    def read(self, span: slice) -> NDArray[Any]:
        values = self._values[:, span].T if self._turned else self._values[span]
        return np.asarray(values).reshape(-1, self.columns)


class MatlabReader(TraceReader):
    format = "MATLAB"

    def __init__(self, path: Path, options: FileOptions) -> None:
        super().__init__(path, options)
        with self._variables() as variables:
            arrays = {name: _Array(one) for name, one in variables.items() if not isinstance(one, str) and one.size > 1}
            texts = {_stem(name): one for name, one in variables.items() if isinstance(one, str)}
            scalars = {
                name: float(np.ravel(one[...])[0])
                for name, one in variables.items()
                if not isinstance(one, str) and one.size == 1
            }
            times, traces = _sort_out(arrays, texts.get("unit") or texts.get("units") or "")
            if len(traces) > MOST_CHANNELS:
                raise InputError(f"{path}: it has more than the limit of {MOST_CHANNELS:,} channels")
            self._chosen = self._choose(traces)
            rows = self._chosen[0].length
            if self._chosen[0].clock in times:
                name, unit_s = times[self._chosen[0].clock]
                pieces = (arrays[name].read(span)[:, 0].astype(np.float64) * unit_s for span in spans(rows, 1))
                timing = self._timing_of_times(repr(name), pieces)
            else:
                timing = self._stated_timing(scalars, self._chosen[0].key[0])
        dates = (text for name, text in texts.items() if re.search("date|time|start", name))
        start = next(filter(None, (start_in_note(text, zone_named(options.timezone)) for text in dates)), None)
        self._describe(self._chosen, rows, timing, start)

    def _stated_timing(self, scalars: Mapping[str, float], beside: str) -> Timing:
        """A rate in the same struct as the samples comes first."""
        for name in sorted(scalars, key=lambda name: name.rpartition("/")[0] != beside.rpartition("/")[0]):
            stem, unit = _name_and_unit(name.rpartition("/")[2], "")
            value = scalars[name] * _measure_of(unit)[1]
            if 0 < value < np.inf and (_RATE.fullmatch(words_of(stem)) or _STEP.fullmatch(words_of(stem))):
                return self._timing_of_step(value if _RATE.fullmatch(words_of(stem)) else round_rate(value, 1e-7))
        return self._timing_of_step(None)

    def _pieces(self) -> Iterator[NDArray[Any]]:
        columns: dict[str, list[int]] = {}
        for trace in self._chosen:
            columns.setdefault(trace.key[0], []).append(trace.key[1])
        with self._variables() as variables:
            for span in spans(self._rows, len(self._chosen)):
                yield np.hstack([_Array(variables[name]).read(span)[:, picked] for name, picked in columns.items()])

    @contextmanager
    def _variables(self) -> Iterator[dict[str, Any]]:
        """Texts and arrays of real numbers by name. A field of a struct is `struct/field`."""
        with self.path.open("rb") as file:
            is_hdf5 = file.read(516)[512:] == b"\x89HDF"
        if not is_hdf5:
            from scipy.io import loadmat

            yield dict(_flattened(loadmat(str(self.path), appendmat=False, simplify_cells=True), ""))
            return
        try:
            import h5py
        except ModuleNotFoundError:
            raise MissingExtraError("Reading a MATLAB 7.3 file", "instruments") from None
        with h5py.File(self.path, "r") as file:
            yield dict(_flattened(file, ""))


def _flattened(group: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in group.items():
        kind = getattr(value, "attrs", {}).get("MATLAB_class", b"")
        if (
            name.startswith(("__", "#"))
            or prefix.count("/") > 8
            or "MATLAB_object_decode" in getattr(value, "attrs", {})
        ):
            continue
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}/")
        elif kind in (b"char", "char"):
            yield prefix + name, "".join(map(chr, np.ravel(value[...])[:200]))
        elif isinstance(value, str):
            yield prefix + name, value
        elif isinstance(value, int | float):
            yield prefix + name, np.asarray(value)
        elif getattr(value, "dtype", np.dtype(object)).kind in "fiub" and len(value.shape) <= 2:
            yield prefix + name, value


def _stem(name: str) -> str:
    return words_of(name.rpartition("/")[2])


def _sort_out(arrays: Mapping[str, _Array], unit: str) -> tuple[dict[Any, tuple[str, float]], list[Trace]]:
    """For each clock, the variable that holds its times, and their unit in seconds. And the channels."""
    times: dict[Any, tuple[str, float]] = {}
    timed = set()
    for name, array in sorted(arrays.items(), key=lambda item: item[1].columns):
        stem, own_unit = _name_and_unit(name.rpartition("/")[2], "")
        head = array.read(slice(0, 10_000))[:, 0].astype(np.float64)
        rises = bool((np.diff(head) >= 0).all()) and is_steady(head)
        named = _measure_of(own_unit)[0] == "s" or bool(
            _TIME.fullmatch(words_of(stem)) and (rises or stem.lower() != "x")
        )
        if (named and array.columns == 1) or (rises and array.columns > 1 and bool((head % 1).any())):
            times.setdefault((name.rpartition("/")[0], array.rows), (name, _measure_of(own_unit)[1] if named else 1.0))
            timed.add(name)
    traces = []
    for name, array in arrays.items():
        # The times are in the same struct, or in one that holds it.
        near = [clock for clock in times if clock[1] == array.rows and name.startswith(clock[0])]
        clock = max(near, key=lambda one: len(one[0]), default=(None, array.rows))
        own_unit = _name_and_unit(name.rpartition("/")[2], "")[1] or unit
        for column in range(name in timed, min(array.columns, MOST_CHANNELS + 2)):
            title = name if array.columns == 1 else f"{name}({column + 1})"
            traces.append(Trace(title, own_unit, clock, array.rows, (name, column)))
    return times, traces
