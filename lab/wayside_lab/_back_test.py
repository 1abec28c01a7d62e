"""A back-test in one call."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from wayside import Criterion, InputError
from wayside.captures.header import Label, label_name
from wayside.settings import validate
from wayside_lab._analysis import expected_signal
from wayside_lab._packing import as_captures, pack_source
from wayside_lab._runs import AnyCriterion, AnyRecording, class_of
from wayside_lab._samples import Options, is_paths, paths_of, samples_of, settings_of
from wayside_lab.backtest import contest, summary
from wayside_lab.backtest.corpus import open_corpus
from wayside_lab.backtest.detection import Detection
from wayside_lab.backtest.replay import Entrant
from wayside_lab.backtest.scoring import Question

Labels = str | os.PathLike[str] | pd.DataFrame | Iterable[Label | tuple[Any, ...]]
"""A table's path; a DataFrame with its columns; or rows of `(name, start_s, end_s)`, with a channel if need be."""


@dataclass(frozen=True)
class _Defined(Entrant):
    """A class that is in no file, such as one in a notebook."""

    own: type[Criterion] = Criterion

    @property
    def criterion(self) -> type[Criterion]:
        return self.own


def back_test(
    criterion: AnyCriterion,
    recordings: AnyRecording,
    settings: Mapping[str, Any] | None = None,
    *,
    labels: Labels | None = None,
    incumbent: AnyCriterion | None = None,
    incumbent_settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    label: str = "",
    against: str = "clear",
    detects: str | None = None,
    tolerance_s: float = 2.0,
    jobs: int = 1,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Score a criterion as `wayside backtest` does: a row for each candidate, the best first, then the incumbent.

    `recordings` are labelled captures, or anything that `run` takes together with its `labels`.
    `attrs["remarks"]` of the DataFrame has what the command prints under its table.
    """
    if not 0 <= tolerance_s < float("inf"):
        raise InputError("tolerance_s must be a number of seconds from 0")
    candidate = _entrant(criterion, settings)
    rival = None if incumbent is None else _entrant(incumbent, incumbent_settings)
    signals = (candidate.criterion.signal, *candidate.criterion.other_signals)
    with _captures(recordings, _labels(labels), options, expected_signal(candidate.criterion)) as paths:
        result = contest.backtest(
            open_corpus(paths, signals),
            candidate,
            rival,
            question=Question(label_name(label), label_name(against), tolerance_s),
            sweep=sweep,
            detections=(Detection.parse(detects) if detects else None, None),
            # Another process cannot import a notebook's class.
            jobs=1 if isinstance(candidate, _Defined) or isinstance(rival, _Defined) else jobs,
        )
    frame = pd.DataFrame(
        {
            "role": role,
            "criterion": entrant.criterion.name,
            "settings": dict(entrant.settings),
            **marks.score.model_dump(),
            "failures": sum(bool(outcome.error) for outcome in marks.outcomes),
        }
        for role, entrant, marks in result.entries
    )
    frame.attrs |= {"label": result.question.label, "remarks": summary.remarks(result)}
    return frame


def _entrant(criterion: AnyCriterion, settings: Mapping[str, Any] | None) -> Entrant:
    if isinstance(criterion, str | os.PathLike):
        return Entrant(os.fspath(criterion), settings or {})
    return _Defined("", settings or {}, own=class_of(criterion))


def _labels(labels: Labels | None) -> Path | list[Label] | None:
    if labels is None or isinstance(labels, str | os.PathLike):
        return None if labels is None else Path(labels)
    rows: list[Any]
    if isinstance(labels, pd.DataFrame):
        rows = [{key: value for key, value in row.items() if pd.notna(value)} for row in labels.to_dict("records")]
    else:
        keys = ("name", "start_s", "end_s", "channel")
        rows = [row if isinstance(row, Label) else dict(zip(keys, row, strict=False)) for row in labels]
    return [row if isinstance(row, Label) else validate(Label, row, f"label {k}") for k, row in enumerate(rows)]


@contextmanager
def _captures(
    recordings: Any, labels: Path | list[Label] | None, options: Options, signal: str | None
) -> Iterator[list[Path]]:
    if is_paths(recordings):
        with as_captures(paths_of(recordings), settings_of(options), labels, signal) as paths:
            yield paths
        return
    samples = samples_of(recordings, options)
    with tempfile.TemporaryDirectory(prefix="wayside-") as scratch:
        if not pack_source(samples, samples.stream, out := Path(scratch, "samples.capture"), labels)[1]:
            raise InputError("these samples have no labels. Give labels=[(name, start_s, end_s), ...].")
        yield [out]
