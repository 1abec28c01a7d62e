"""Running a criterion from Python, and its results as DataFrames and plots."""

import copy
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from wayside import Criterion, InputError, Result, Stream
from wayside_agent.loading import _check_identity, load_criterion
from wayside_lab._analysis import Analysis, Source, expected_signal
from wayside_lab._samples import Options, Paths, Samples, is_paths, recording_of, samples_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

AnyCriterion = type[Criterion] | str | os.PathLike[str]
"""A class, a built-in name, or the path of a file or a folder."""
AnyRecording = Paths | Samples | ArrayLike


class Run:
    """What a criterion said about a recording. Iterating over it gives the Results."""

    def __init__(self, criterion: type[Criterion], settings: Mapping[str, Any], source: Source, stream: Stream) -> None:
        self._arguments = criterion, dict(settings), source, stream
        self.stream = stream
        analysis = Analysis(*self._arguments)
        self.criterion = analysis.engine.criterion
        # A criterion may fill the same array again for its next result.
        self.results: list[Result] = [_kept(result) for _, results in analysis.steps() for result in results]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {kind}" for kind, count in self.kinds.items())
        return f"<Run of {self.criterion.name}: {counts or 'no results'}>"

    @property
    def kinds(self) -> dict[str, int]:
        """How many results there are of each kind."""
        return dict(Counter(result.kind for result in self.results))

    def frame(self, kind: str | None = None) -> "pd.DataFrame":
        """The results of one kind, or all. The columns are those of `analyse --format csv`, with `time` in UTC."""
        import pandas as pd

        chosen = [result for result in self.results if kind in (None, result.kind)]
        frame = pd.DataFrame([dict(result.fields) for result in chosen], index=range(len(chosen)))
        seconds = pd.Series([result.sample for result in chosen], dtype=float) / self.stream.rate_hz
        own: dict[str, Any] = {"t": seconds}
        if self.stream.start_ns is not None:
            own["time"] = pd.to_datetime((seconds * 1e9).round().astype("int64") + self.stream.start_ns, utc=True)
        own |= {"kind": [result.kind for result in chosen], "criterion": self.criterion.name}
        own["channel"] = pd.Series([result.channel for result in chosen], dtype="Int64")
        return pd.concat([pd.DataFrame(own), frame], axis=1)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw it as `analyse --plot` does, and save it if a path is given. This runs the criterion again."""
        return _plotted(Analysis(*self._arguments), path)


def run(
    criterion: AnyCriterion,
    recording: AnyRecording,
    settings: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Run:
    """Run a criterion on files, on what `read` gave, or on an array of time × channels with its `rate_hz`."""
    found = class_of(criterion)
    return Run(found, settings or {}, *_opened(found, recording, options))


def results(
    criterion: AnyCriterion,
    recording: AnyRecording,
    kind: str,
    settings: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """Run a criterion, and give its results of one kind as a DataFrame."""
    return run(criterion, recording, settings, **options).frame(kind)


def plot(
    criterion: AnyCriterion,
    recording: AnyRecording,
    settings: Mapping[str, Any] | None = None,
    path: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> "Figure":
    """Run a criterion and draw it. The figure is also saved, if a path is given."""
    found = class_of(criterion)
    return _plotted(Analysis(found, settings or {}, *_opened(found, recording, options)), path)


def class_of(criterion: AnyCriterion) -> type[Criterion]:
    if isinstance(criterion, str | os.PathLike):
        return load_criterion(criterion if isinstance(criterion, str) else Path(criterion))
    if not (isinstance(criterion, type) and issubclass(criterion, Criterion)):
        raise InputError(f"a criterion is a name, a path or a subclass of Criterion, not {type(criterion).__name__}")
    _check_identity(criterion, Path(criterion.__module__))
    return criterion


def _opened(criterion: type[Criterion], recording: Any, options: Options) -> tuple[Source, Stream]:
    if is_paths(recording):
        files = recording_of(recording, options, expected_signal(criterion))
        return files, files.open()
    samples = samples_of(recording, options)
    return samples, samples.stream


def _kept(result: Result) -> Result:
    return Result(result.kind, result.sample, result.channel, {k: copy.copy(v) for k, v in result.fields.items()})


def _plotted(analysis: Analysis, path: str | os.PathLike[str] | None) -> "Figure":
    from wayside_lab.plots.plot import plot_for

    drawing = plot_for(analysis.engine.criterion)
    for item, found in analysis.steps():
        if item is None:
            drawing.end(found)
        else:
            drawing.see(item, found)
    if path is not None:
        drawing.save(Path(path))
    return drawing.figure()
