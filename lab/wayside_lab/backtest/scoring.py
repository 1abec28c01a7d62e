"""Hits, misses, false alarms and delay."""

import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from pydantic import BaseModel

from wayside import InputError
from wayside.captures.header import Header
from wayside.captures.labels import CLEAR, LOSS_OF_SHUNT, OCCUPIED, labelled_channels, recorded_spans, spans_of
from wayside.captures.spans import Span, intersection, total_s, without
from wayside_lab.backtest.bounds import median_bounds, rate_bounds, share_bounds
from wayside_lab.backtest.detection import Detection
from wayside_lab.backtest.replay import Outcome

LEAST_COVER = 0.5


@dataclass(frozen=True)
class Question:
    label: str
    """What should be detected."""
    against: str = CLEAR
    """When nothing should be."""
    tolerance_s: float = 2.0
    """The time that a criterion has to follow a change."""


@dataclass(frozen=True)
class Case:
    """One labelled interval, and what a criterion made of it."""

    capture: int
    channel: int | None
    span: Span
    label: str
    positive: bool
    delay_s: float | None = None
    """For a positive one: None if it was missed."""
    false_alarms: int = 0
    judged_s: float = 0.0
    falsely_active_s: float = 0.0

    @property
    def right(self) -> bool:
        return self.delay_s is not None if self.positive else not self.false_alarms


def cases_of(index: int, header: Header, outcome: Outcome, detection: Detection, question: Question) -> Iterator[Case]:
    """The cases of one capture. Their order and spans follow from the labels alone, so that criteria can be paired."""
    recorded, tolerance_s = recorded_spans(header), question.tolerance_s
    for channel in labelled_channels(header):
        active, moments = detection.times(outcome.events, channel, header.rate_hz, header.duration_s)
        positives = spans_of(header.labels, question.label, channel)
        for span in positives:
            if seen := intersection([span], recorded):
                yield Case(index, channel, span, question.label, True, _delay_s(seen, active, moments, tolerance_s))
        for name in _quiet_labels(question):
            # On a well-shunted train a receiver rightly says occupied, but nothing may say "loss of shunt".
            applies = name == question.against or question.label in (*detection.kinds, detection.value)
            for span in without(spans_of(header.labels, name, channel), positives):
                if judged := intersection([_settled(span, header.duration_s, tolerance_s)], recorded):
                    case = Case(index, channel, span, name, False)
                    yield _with_false_alarms(case, judged, active, moments) if applies else case


def _quiet_labels(question: Question) -> list[str]:
    return [CLEAR, OCCUPIED] if (question.label, question.against) == (LOSS_OF_SHUNT, CLEAR) else [question.against]


def _settled(span: Span, duration_s: float, tolerance_s: float) -> Span:
    """Labels from a relay are late, so a detection that leads one is no more false than one that trails it."""
    return span[0] + tolerance_s * (span[0] > 0), span[1] - tolerance_s * (span[1] < duration_s - 1e-3)


def _with_false_alarms(case: Case, judged: list[Span], active: list[Span], moments: list[float]) -> Case:
    wrong = [common for span in active if (common := intersection([span], judged))]
    count = len(wrong) + sum(start_s <= time_s < end_s for time_s in moments for start_s, end_s in judged)
    return replace(case, false_alarms=count, judged_s=total_s(judged), falsely_active_s=sum(map(total_s, wrong)))


def _delay_s(seen: list[Span], active: list[Span], moments: list[float], tolerance_s: float) -> float | None:
    """A state must hold for half of the interval once it has had time to follow: touching its edge is not a hit."""
    start_s, end_s = seen[0][0], seen[-1][1]
    settled = without(seen, [(start_s, start_s + min(tolerance_s, total_s(seen) / 2))])
    times = [time_s for time_s in moments if start_s <= time_s <= end_s + tolerance_s]
    if total_s(intersection(active, settled)) >= LEAST_COVER * total_s(settled):
        times.append(next(max(start_s, on_s) for on_s, off_s in active if off_s > settled[0][0]))
    return min(times) - start_s if times else None


class Score(BaseModel):
    """Bounds are at 95% confidence. A figure that the labels cannot give is None."""

    hits: int
    misses: int
    hit_rate: float | None
    hit_rate_bounds: tuple[float, float]
    false_alarms: int
    judged_hours: float
    false_alarms_per_hour: float | None
    false_alarms_per_hour_bounds: tuple[float, float] | None
    falsely_active_share: float | None
    """Of the time when nothing should be detected. It exposes a criterion that is always on."""
    delay_s: float | None
    """The median over the hits."""
    delay_s_bounds: tuple[float, float] | None

    @classmethod
    def of(cls, cases: Sequence[Case]) -> Self:
        delays = [case.delay_s for case in cases if case.delay_s is not None]
        positives = sum(case.positive for case in cases)
        false_alarms = sum(case.false_alarms for case in cases)
        hours = sum(case.judged_s for case in cases) / 3600
        return cls(
            hits=len(delays),
            misses=positives - len(delays),
            hit_rate=len(delays) / positives if positives else None,
            hit_rate_bounds=share_bounds(len(delays), positives),
            false_alarms=false_alarms,
            judged_hours=hours,
            false_alarms_per_hour=false_alarms / hours if hours else None,
            false_alarms_per_hour_bounds=rate_bounds(false_alarms, hours) if hours else None,
            falsely_active_share=sum(case.falsely_active_s for case in cases) / 3600 / hours if hours else None,
            delay_s=statistics.median(delays) if delays else None,
            delay_s_bounds=median_bounds(delays),
        )


@dataclass(frozen=True)
class Marks:
    """How one criterion did, over all the captures."""

    detection: Detection
    outcomes: Sequence[Outcome]
    cases: list[Case]
    score: Score

    @classmethod
    def of(
        cls, headers: Sequence[Header], outcomes: Sequence[Outcome], detection: Detection, question: Question
    ) -> Self:
        cases = [
            case
            for index, (header, outcome) in enumerate(zip(headers, outcomes, strict=True))
            for case in cases_of(index, header, outcome, detection, question)
        ]
        return cls(detection, outcomes, cases, Score.of(cases))

    def rank(self) -> tuple[float, ...]:
        """Lower is better."""
        score = self.score
        failures = sum(bool(outcome.error) for outcome in self.outcomes)
        return failures, score.misses + score.false_alarms, score.falsely_active_share or 0, score.delay_s or 0


def likely_label(names: set[str], outcomes: Iterable[Outcome]) -> str:
    """The label that the criterion has a kind or a state for, or else the one that matters most."""
    events = [event for outcome in outcomes for event in outcome.events]
    for choice in (
        names & {event.kind for event in events},
        names & {event.fields.get("state") for event in events},
        names & {LOSS_OF_SHUNT},
        names & {OCCUPIED},
        names,
    ):
        if len(choice) == 1:
            return min(choice)
    if not names:
        raise InputError("the captures have no label for something to detect, such as 'occupied'")
    raise InputError(f"name the label that the criterion should detect: {', '.join(sorted(names))}")
