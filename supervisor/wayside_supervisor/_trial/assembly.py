"""Cutting what was said of a circuit into passages. No I/O: the result depends on what is known, not on its order.

Only what is in service decides where a passage begins and ends. A shadow adds its word to passages, and its alarms
that lie beside none get rows of their own, which are not counted as trains.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from wayside.captures.labels import SHORTEST_HEADWAY_S
from wayside.captures.spans import Span, intersection, total_s, union
from wayside_supervisor._trial.journal import number
from wayside_supervisor._trial.pattern import ORDINARY, Pattern, Said, Word
from wayside_supervisor._trial.runs import Stretch
from wayside_supervisor._trial.testimony import Account, Part, Testimony, Visit
from wayside_supervisor.alarms.wording import listed

SLACK_S = 2.0
"""How far outside a passage an alarm may lie and still be of it: the delays of the receiver and the criterion."""
HEAD_S = 300.0
"""An alarm is a passage of its own if the receiver does not drop within this time of its start."""
LONGEST_BRIDGE_S = 60.0
"""A criterion's alarm joins two occupations into one train over at most this time. The fibre has no such limit."""
_HOLD_S = 10.0
"""How long an alarm may outlast the train that it is of."""
_STRENGTH: list[Word] = ["unknown", "quiet", "doubtful", "found"]


@dataclass
class Passage:
    start_s: float
    end_s: float
    parts: list[Part] = field(default_factory=list)
    max_mv: float | None = None
    lost_s: float = 0.0
    speed_kmh: float | None = None
    length_m: float | None = None
    pattern: Pattern = Pattern(False, (), ())  # noqa: RUF009 - frozen
    detail: dict[str, Any] = field(default_factory=dict)

    @property
    def head(self) -> Span:
        """The time by which it is recognised."""
        return self.start_s, self.end_s if self.parts else min(self.end_s, self.start_s + HEAD_S)


def touches(one: Span, other: Span, slack_s: float = SLACK_S) -> bool:
    return one[0] - slack_s <= other[1] and other[0] <= one[1] + slack_s


def assemble(testimony: Testimony) -> list[Passage]:
    live = [one for account in testimony.accounts if not account.run.shadow for one in account.losses]
    findings = [finding for _, finding in testimony.findings]
    passages = list(_occupations(testimony, live, findings))
    others = [one for account in testimony.accounts for one in (*account.losses, *account.doubts)]
    for alarms in ([*live, *findings], others):
        passages += list(_without_a_drop(alarms, passages, testimony.pending_s))
    passages.sort(key=lambda passage: passage.start_s)
    # The order of circuits waits long for a vanished train, so a finding is of the first passage that it touches.
    owners = [next((one for one in passages if touches(one.head, _head(each))), None) for each in findings]
    for passage in passages:
        _describe(
            passage, testimony, [each for each, by in zip(testimony.findings, owners, strict=True) if by is passage]
        )
    return passages


def _span(stretch: Stretch | Part | Visit) -> Span:
    return stretch.start_s, stretch.end_s


def _head(alarm: Stretch) -> Span:
    return alarm.start_s, min(alarm.end_s, alarm.start_s + HEAD_S)


def _occupations(testimony: Testimony, alarms: list[Stretch], findings: list[Stretch]) -> Iterator[Passage]:
    passage = None
    for part in (one for one in testimony.parts if not one.run[3]):
        if passage and _is_same_train(passage, part, alarms, findings, testimony.visits):
            passage.parts.append(part)
            passage.end_s = max(passage.end_s, part.end_s)
            continue
        if passage:
            yield passage
        passage = Passage(part.start_s, part.end_s, [part])
    if passage:
        yield passage


def _is_same_train(
    passage: Passage, part: Part, alarms: list[Stretch], findings: list[Stretch], visits: list[Visit]
) -> bool:
    gap = passage.end_s, part.start_s
    if gap[1] - gap[0] < SHORTEST_HEADWAY_S:
        # One receiver cannot have one train twice at once.
        return gap[1] > gap[0] - SLACK_S or all(one.run != part.run for one in passage.parts)
    own = [
        one for one in alarms if one.start_s >= passage.start_s - LONGEST_BRIDGE_S and one.end_s <= part.end_s + _HOLD_S
    ]
    lasting = [one for one in own if one.end_s >= gap[1] - SLACK_S]
    covered_s = total_s(intersection(union(map(_span, own)), [gap]))
    if gap[1] - gap[0] <= LONGEST_BRIDGE_S and lasting and covered_s >= (gap[1] - gap[0]) / 2:
        return True
    through: list[Stretch | Visit] = [*visits, *(one for one in findings if one.end_s <= part.end_s + _HOLD_S)]
    return any(one.start_s <= gap[0] + 2 * SLACK_S and one.end_s >= gap[1] - SLACK_S for one in through)


def _without_a_drop(alarms: list[Stretch], known: list[Passage], pending_s: float) -> Iterator[Passage]:
    passage = None
    for alarm in sorted(alarms, key=lambda one: one.start_s):
        if any(touches(one.head, _head(alarm)) for one in known) or _head(alarm)[1] + SLACK_S >= pending_s:
            continue
        end_s = alarm.start_s if alarm.end_s == math.inf else alarm.end_s
        if passage and alarm.start_s - passage.head[1] < SHORTEST_HEADWAY_S:
            passage.end_s = max(passage.end_s, end_s)
            continue
        if passage:
            yield passage
        passage = Passage(_onset_s(alarm), end_s)
    if passage:
        yield passage


def _onset_s(alarm: Stretch) -> float:
    """A criterion may say, as it ends an alarm, that the loss began a little before it was sure."""
    duration_s = number(alarm.ending.get("duration_s"))
    return (
        alarm.start_s
        if duration_s is None
        else min(alarm.start_s, max(alarm.end_s - duration_s, alarm.start_s - _HOLD_S))
    )


def _describe(passage: Passage, testimony: Testimony, findings: list[tuple[str, Stretch]]) -> None:
    head, parts = passage.head, passage.parts
    live = [
        one for each in testimony.accounts if not each.run.shadow for one in each.losses if touches(head, _span(one))
    ]
    clear = intersection(testimony.clear, [head]) if parts else []
    gaps = [(a.end_s, b.start_s) for a, b in pairwise(parts) if _are_whole(a, b) and a.end_s < b.start_s]
    words: dict[tuple[str, str, bool, bool], Word] = {}
    alarms: list[list[Any]] = []
    for account in testimony.accounts:
        run = account.run
        if word := _word(account, passage, testimony.parts, gaps):
            key = run.criterion, run.version, run.shadow, account.is_receiver
            words[key] = max(word, words.get(key, word), key=_STRENGTH.index)
        for what, own in (("found", account.losses), ("doubtful", account.doubts)):
            near = (one for one in own if touches(head, _span(one)))
            alarms += (
                [run.criterion, run.version, run.shadow, what, *_times(one), one.fields.get("evidence")] for one in near
            )
    alarms += ([witness, "", False, "found", *_times(one), None] for witness, one in findings)
    said = tuple(sorted(Said(*key[:3], word, key[3]) for key, word in words.items()))
    passage.pattern = Pattern(bool(parts), said, tuple(sorted({witness for witness, _ in findings})))

    told = [*live, *(one for _, one in findings)]
    if parts:
        lost_s = max(sum(one.lost_s for one in parts if one.run[1] == part.run[1]) for part in parts) + total_s(gaps)
        # A train that is lost as it enters is in the circuit before the receiver drops.
        early_s = [s for one in live if head[0] - LONGEST_BRIDGE_S <= (s := _onset_s(one)) < head[0] - SLACK_S]
        passage.start_s = min(early_s, default=head[0])
        lost_s += head[0] - passage.start_s
    else:
        lost_s = passage.end_s - passage.start_s if told else 0.0
    passage.lost_s = max([lost_s, *(number(one.fields.get("lost_s")) or 0.0 for _, one in findings)])
    levels = [one.fields.get("max_mv") for one in parts]
    levels += (one.fields.get("residual_mv") for one in live if not parts or passage.start_s < head[0] or gaps)
    levels += [] if parts else [one.ending.get("max_mv") for one in live]
    passage.max_mv = max((level for level in map(number, levels) if level is not None), default=None)
    if visit := _longest_visit(testimony.visits, passage):
        passage.speed_kmh, passage.length_m = round(visit.speed_kmh, 1), round(visit.length_m)

    detail: dict[str, Any] = {"tags": sorted({str(tag) for one in parts for tag in listed(one.fields.get("tags"))})}
    detail["incomplete"] = any(one.fields.get("complete") is False for one in parts)
    detail["clock"] = "unset" if any(one.clock == "unset" for one in parts) else None
    if passage.pattern.worth("") != ORDINARY:
        detail["alarms"] = alarms[:64]
        detail["clear"] = _rounded(
            span for span in union([*clear, *gaps]) if head[0] < span[0] and span[1] < head[1] - 1
        )
        detail["traces"] = [[*_times(one), trace] for one in parts[:8] if (trace := _trace(one))]
    passage.detail = {name: value for name, value in detail.items() if value}


def _word(account: Account, passage: Passage, parts: list[Part], gaps: list[Span]) -> Word | None:
    """What a run made of a passage. None if it was not running then."""
    head, run = passage.head, account.run
    if any(touches(head, _span(one)) for one in account.losses):
        return "found"
    if any(touches(head, _span(one)) for one in account.doubts):
        return "doubtful"
    key = run.boot, run.criterion, run.version, run.shadow
    own = [one for one in (parts if run.shadow else passage.parts) if one.run == key and touches(head, _span(one), 0)]
    if account.is_receiver and own:
        is_flicker = any(end_s - start_s < SHORTEST_HEADWAY_S for start_s, end_s in gaps)
        return "found" if is_flicker or any(one.lost_s for one in own) else "quiet"
    if not any(touches(head, span, 0) for span in account.running):
        return None
    inside = min(head[0] + SLACK_S, sum(head) / 2), max(head[1] - SLACK_S, sum(head) / 2)
    return (
        "quiet"
        if any(start_s <= inside[0] and inside[1] <= end_s for start_s, end_s in account.watching)
        else "unknown"
    )


def _are_whole(*parts: Part) -> bool:
    """Between parts that a gap in the samples cut short, the receiver did not read clear."""
    return all(part.fields.get("complete") is not False for part in parts)


def _longest_visit(visits: list[Visit], passage: Passage) -> Visit | None:
    near = (one for one in visits if touches(passage.head, _span(one), 0))
    return max(near, key=lambda one: min(one.end_s, passage.end_s) - max(one.start_s, passage.start_s), default=None)


def _times(stretch: Stretch | Part) -> list[float | None]:
    return [round(stretch.start_s, 3), None if stretch.end_s == math.inf else round(stretch.end_s, 3)]


def _rounded(spans: Iterable[Span]) -> list[list[float]]:
    return [[round(start_s, 3), round(end_s, 3)] for start_s, end_s in spans][:32]


def _trace(part: Part) -> list[float]:
    return [one for one in listed(part.fields.get("trace_mv"))[:64] if isinstance(one, int | float) and abs(one) < 1e9]
