"""A whole back-test: the candidate, with each combination of swept settings, beside the incumbent."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

from wayside import InputError
from wayside.captures.file import Capture
from wayside.settings import nearest, validate
from wayside_lab.backtest.bounds import chance_of_split
from wayside_lab.backtest.corpus import require_labels
from wayside_lab.backtest.detection import Detection
from wayside_lab.backtest.replay import Entrant, Outcome
from wayside_lab.backtest.scoring import Case, Marks, Question, Unlabelled, label_to_score
from wayside_lab.backtest.workers import replay_all

MAX_VARIANTS = 256


@dataclass(frozen=True)
class Backtest:
    captures: Sequence[Capture]
    question: Question
    candidates: list[tuple[Entrant, Marks]]
    """The best first."""
    incumbent: tuple[Entrant, Marks] | None

    @property
    def entries(self) -> list[tuple[str, Entrant, Marks]]:
        """With their roles."""
        incumbent = [("incumbent", *self.incumbent)] if self.incumbent else []
        return [*(("candidate", *entry) for entry in self.candidates), *incumbent]

    @property
    def unlabelled(self) -> Unlabelled:
        return Unlabelled.of([capture.header for capture in self.captures], self.question)

    def differences(self) -> list[Case]:
        """The best candidate's cases in which the incumbent did otherwise; with no incumbent, those it got wrong."""
        own = self.candidates[0][1].cases
        if self.incumbent is None:
            return [case for case in own if not case.right]
        return [case for case, other in zip(own, self.incumbent[1].cases, strict=True) if case.right != other.right]

    def split(self) -> tuple[int, int, float]:
        """Cases that only the candidate got right, that only the incumbent did, and the chance of such a split."""
        differences = self.differences()
        won = sum(case.right for case in differences)
        return won, len(differences) - won, chance_of_split(won, len(differences) - won)


def backtest(
    captures: Sequence[Capture],
    candidate: Entrant,
    incumbent: Entrant | None = None,
    *,
    question: Question = Question(label=""),  # noqa: B008 - frozen
    sweep: Mapping[str, Sequence[Any]] | None = None,
    detections: tuple[Detection | None, Detection | None] = (None, None),
    jobs: int | None = None,
    scheduler: str | None = None,
    on_capture: Callable[[], object] = lambda: None,
) -> Backtest:
    """Run and score. A question with no label, and a missing detection, are worked out from the results."""
    variants = _variants(candidate, sweep or {})
    entrants = [*variants, *([incumbent] if incumbent else [])]
    for entrant in entrants:
        criterion = entrant.criterion
        site = captures[0].header.origin.settings_for(criterion)
        validate(criterion.Settings, {**site, **entrant.settings}, criterion.name)
    if question.label:
        require_labels(captures, question.label)
    rows = []
    for row in replay_all([capture.path for capture in captures], entrants, jobs, scheduler):
        rows.append(row)
        on_capture()
    columns: list[Sequence[Outcome]] = list(zip(*rows, strict=True))
    sides = [columns[: len(variants)], columns[len(variants) :]]
    for side in filter(None, sides):
        if all(outcome.error for outcomes in side for outcome in outcomes):
            raise InputError(f"{captures[0].path}: {side[0][0].error}")
    headers, marks = [capture.header for capture in captures], []
    if not question.label:
        question = replace(question, label=label_to_score(headers, question.against, sides[0][0]))
    for side, given in zip(sides, detections, strict=True):
        events = [event for outcomes in side for outcome in outcomes for event in outcome.events]
        kinds = {event.kind for event in events}
        if side and given and kinds and not kinds & set(given.kinds):
            raise InputError(f"the criterion never gave a {given.kinds[0]!r} event. {nearest(given.kinds[0], kinds)}")
        detection = given or Detection.guess(events, question.label)
        marks += [Marks.of(headers, outcomes, detection, question) for outcomes in side]
    entries = list(zip(entrants, marks, strict=True))
    ranked = sorted(entries[: len(variants)], key=lambda entry: entry[1].rank())
    return Backtest(captures, question, ranked, entries[-1] if incumbent else None)


def _variants(candidate: Entrant, sweep: Mapping[str, Sequence[Any]]) -> list[Entrant]:
    count = prod(map(len, sweep.values()))
    if not 0 < count <= MAX_VARIANTS:
        raise InputError(f"the sweep has {count} combinations; it needs from 1 to {MAX_VARIANTS}")
    return [
        replace(candidate, settings={**candidate.settings, **dict(zip(sweep, values, strict=True))})
        for values in product(*sweep.values())
    ]
