"""Hits, misses, false alarms and delay.

- hit: A state or alarm holds for half of a labelled interval, after the first 2 s (`--tolerance`). An event that does
  not hold counts anywhere in it, or up to 2 s after. 95% bounds: Clopper–Pearson.
- false alarm: A detection in time labelled `clear`, 2 s or more from its ends. A claim of `loss_of_shunt` is also
  false in the rest of `occupied`. 95% bounds: Garwood.
- overrun: The median time for which a hit's alarm outlasts its interval. That tail is no false alarm.
- falsely on: The share of the time that is judged for false alarms for which it was active. The first 10 s of a tail
  do not count.
- delay: The median time from a label's start to the detection. 95% bounds: order statistics.
- p: The chance that equally good criteria would split their differences so unevenly. It is McNemar's exact test.
"""

import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from pydantic import BaseModel

from wayside import InputError
from wayside.captures.header import Header
from wayside.captures.labels import (
    CLEAR,
    DOUBTFUL,
    LOSS_OF_SHUNT,
    OCCUPIED,
    labelled_channels,
    recorded_spans,
    spans_of,
)
from wayside.captures.spans import Span, intersection, total_s, union, without
from wayside_lab.backtest.bounds import median_bounds, rate_bounds, share_bounds
from wayside_lab.backtest.detection import Detection
from wayside_lab.backtest.replay import Outcome

LEAST_COVER = 0.5
_EXCUSED_TAIL_S = 10.0
"""Longer than any hold time that keeps an alarm from chattering."""
_SLIVER_S = 0.5
"""What is left of a doubtful interval beside a person's label is no interval of its own."""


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
    overrun_s: float | None = None
    """For a hit by a state or an alarm: for how long that went on after the interval."""

    @property
    def right(self) -> bool:
        return self.delay_s is not None if self.positive else not self.false_alarms


def cases_of(index: int, header: Header, outcome: Outcome, detection: Detection, question: Question) -> Iterator[Case]:
    """The cases of one capture. Their order and spans follow from the labels alone, so that criteria can be paired."""
    recorded, tolerance_s = recorded_spans(header), question.tolerance_s
    for channel in labelled_channels(header):
        active, moments = detection.times(outcome.events, channel, header.rate_hz, header.duration_s)
        positives = spans_of(header.labels, question.label, channel)
        tails: list[Span] = []
        for span in positives:
            if seen := intersection([span], recorded):
                delay_s = _delay_s(seen, active, moments, tolerance_s)
                tail = None if delay_s is None else _tail(span, active, positives, tolerance_s)
                tails += [tail] if tail else []
                overrun_s = tail[1] - tail[0] if tail else None
                yield Case(index, channel, span, question.label, True, delay_s, overrun_s=overrun_s)
        for name in _quiet_labels(question):
            # On a well-shunted train a receiver rightly says occupied, but nothing may say "loss of shunt".
            applies = name == question.against or question.label in (*detection.kinds, detection.value)
            for span in without(spans_of(header.labels, name, channel), positives):
                if judged := intersection([_settled(span, header.duration_s, tolerance_s)], recorded):
                    case = Case(index, channel, span, name, False)
                    yield _with_false_alarms(case, judged, active, moments, tails) if applies else case


def _quiet_labels(question: Question) -> list[str]:
    return [CLEAR, OCCUPIED] if (question.label, question.against) == (LOSS_OF_SHUNT, CLEAR) else [question.against]


def _settled(span: Span, duration_s: float, tolerance_s: float) -> Span:
    """Labels from a relay are late, so a detection that leads one is no more false than one that trails it."""
    return span[0] + tolerance_s * (span[0] > 0), span[1] - tolerance_s * (span[1] < duration_s - 1e-3)


def _tail(hit: Span, active: list[Span], positives: list[Span], tolerance_s: float) -> Span | None:
    """From a hit's end until its detection ends, or the next interval begins. One that was on beforehand has none."""
    during = [span for span in active if span[0] < hit[1] and span[1] > hit[0]]
    if not during or not any(start_s - tolerance_s <= during[-1][0] < end_s for start_s, end_s in positives):
        return None
    end_s = min([during[-1][1], *(start_s for start_s, _ in positives if start_s > hit[1])])
    return hit[1], max(hit[1], end_s)


def _with_false_alarms(
    case: Case, judged: list[Span], active: list[Span], moments: list[float], tails: list[Span]
) -> Case:
    """The tail of a hit is no second detection. A long one is time falsely on, which exposes an alarm that sticks."""
    wrong = [common for span in active if (common := intersection([span], judged))]
    count = sum(bool(without(common, union(tails))) for common in wrong)
    count += sum(start_s <= time_s < end_s for time_s in moments for start_s, end_s in judged)
    excused = union((start_s, min(end_s, start_s + _EXCUSED_TAIL_S)) for start_s, end_s in tails)
    falsely_active_s = sum(total_s(without(common, excused)) for common in wrong)
    return replace(case, false_alarms=count, judged_s=total_s(judged), falsely_active_s=falsely_active_s)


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
    overrun_s: float | None = None
    """For how long a hit's detection outlasts its interval: the median over the hits."""
    longest_overrun_s: float | None = None

    @classmethod
    def of(cls, cases: Sequence[Case]) -> Self:
        delays = [case.delay_s for case in cases if case.delay_s is not None]
        positives = sum(case.positive for case in cases)
        false_alarms = sum(case.false_alarms for case in cases)
        overruns = [case.overrun_s for case in cases if case.overrun_s is not None]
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
            overrun_s=statistics.median(overruns) if overruns else None,
            longest_overrun_s=max(overruns, default=None),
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


class Unlabelled(BaseModel):
    """Recorded time that was not scored, summed over the channels."""

    doubtful: int
    """Intervals that the relay or a person could not decide."""
    doubtful_s: float
    other_s: float
    """With no label that bears on the question."""

    @classmethod
    def of(cls, headers: Sequence[Header], question: Question) -> Self:
        doubtful, other_s = list[Span](), 0.0
        for header in headers:
            for channel in labelled_channels(header):
                names = (question.label, *_quiet_labels(question))
                decided = union(span for name in names for span in spans_of(header.labels, name, channel))
                left = without(recorded_spans(header), decided)
                own = intersection(left, spans_of(header.labels, DOUBTFUL, channel))
                doubtful += [span for span in own if span[1] - span[0] >= _SLIVER_S]
                other_s += total_s(left) - total_s(own)
        return cls(doubtful=len(doubtful), doubtful_s=total_s(doubtful), other_s=other_s)

    def remarks(self) -> list[str]:
        doubtful = (
            f"Not scored: {self.doubtful} intervals ({self.doubtful_s:.0f} s) are labelled {DOUBTFUL}. "
            "Say what was true there with 'wayside verdict' or 'wayside capture label'."
        )
        other = f"Not scored: {self.other_s:.0f} s have no label for this question."
        return [text for text, applies in ((doubtful, self.doubtful), (other, self.other_s >= 1)) if applies]


def label_to_score(headers: Sequence[Header], against: str, outcomes: Sequence[Outcome]) -> str:
    """`likely_label`, unless that would put another question to the criterion than the one that it answers."""
    names = {label.name for header in headers for label in header.labels}
    events = [event for outcome in outcomes for event in outcome.events]
    kinds = {event.kind for event in events}
    alarms = {event.kind for event in events if "active" in event.fields}
    own = (names - {against}) & (kinds | {event.fields.get("state") for event in events})
    # A relay's labels alone do not make 'occupied' the question for an alarm of any other name.
    is_lacking = LOSS_OF_SHUNT in alarms or (DOUBTFUL in names and not own)
    if is_lacking and LOSS_OF_SHUNT not in names and not own & kinds:
        lack = f"none of the {len(headers)} captures has the label {LOSS_OF_SHUNT!r}, so there is nothing to score."
        way_out = f"To ask another question, name one of the labels: {', '.join(sorted(names))}."
        raise InputError(" ".join([lack, *Unlabelled.of(headers, Question(LOSS_OF_SHUNT)).remarks(), way_out]))
    return likely_label(names - {against}, outcomes)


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
