"""Criteria set beside each other, and beside the verdicts, passage by passage."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, Self

from wayside import InputError
from wayside._bounds import chance_of_split, share_bounds
from wayside.settings import nearest
from wayside_supervisor._trial.pattern import Pattern, Said
from wayside_supervisor._trial.store import PassageStore
from wayside_supervisor._trial.totals import Scope, totals

Outcome = Literal["both", "candidate_only", "incumbent_only", "neither"]
OUTCOMES: tuple[Outcome, ...] = ("both", "candidate_only", "incumbent_only", "neither")
Tally = Sequence[tuple[Pattern, str, int]]
"""How many passages there are of each pattern and verdict."""

LEVEL = 0.05
FEWEST_LOSSES = 10
"""With fewer confirmed losses, even a criterion that finds them all may miss a third."""
_FORM = re.compile(r"([^@:]+)(?:@([^@:]+))?(?::(shadow|live))?")


@dataclass(frozen=True, order=True)
class Entrant:
    """A criterion, in one version or in all, in shadow or in service or both: `NAME[@VERSION][:shadow]`."""

    criterion: str
    version: str = ""
    stage: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _FORM.fullmatch(text.strip())
        if match is None:
            raise InputError(f"{text!r} is not of the form NAME, NAME@VERSION or NAME@VERSION:shadow")
        return cls(match[1], match[2] or "", match[3] or "")

    def __str__(self) -> str:
        return self.criterion + (self.version and f"@{self.version}") + (self.stage and f":{self.stage}")

    def is_in(self, said: Said) -> bool:
        stage = "shadow" if said.shadow else "live"
        return said.criterion == self.criterion and self.version in ("", said.version) and self.stage in ("", stage)

    def found(self, pattern: Pattern) -> bool | None:
        return _found(one for one in pattern.said if self.is_in(one))

    def require_known(self, patterns: Iterable[Pattern]) -> Self:
        said = {one for pattern in patterns for one in pattern.said}
        if not any(map(self.is_in, said)):
            known = {f"{one.criterion}@{one.version}" if self.version else one.criterion for one in said}
            raise InputError(f"{str(self)!r} has judged no passage. {nearest(str(self), known)}")
        return self


def _found(said: Iterable[Said]) -> bool | None:
    """None if it did not judge the passage."""
    words = {one.word for one in said} - {"unknown"}
    return "found" in words if words else None


def outcome_of(pattern: Pattern, candidate: Entrant, incumbent: Entrant | None) -> Outcome | None:
    """None unless both judged it. With no incumbent named: the candidate's version in service, or whatever is."""
    others = [one for one in pattern.said if not candidate.is_in(one)]
    if incumbent:
        others = [one for one in others if incumbent.is_in(one)]
    else:
        live = [one for one in others if not one.shadow]
        namesakes = [one for one in live if one.criterion == candidate.criterion]
        others = namesakes or [one for one in live if not one.receiver] or live
    own, theirs = candidate.found(pattern), _found(others)
    return None if own is None or theirs is None else OUTCOMES[2 * (not own) + (not theirs)]


def rival_of(store: PassageStore, candidate: Entrant) -> Entrant | None:
    """What its release asked to be compared with."""
    sql = "SELECT compare_with FROM runs WHERE criterion = ? AND ? IN ('', version) AND compare_with NOT NULL"
    row = store.db.one(f"{sql} ORDER BY id DESC LIMIT 1", [candidate.criterion, candidate.version])
    return Entrant(row[0], stage="live") if row else None


def tally(store: PassageStore, scope: Scope) -> Tally:
    found = totals(store.db, scope, ("pattern", "verdict"))
    patterns = store.patterns()
    return [(patterns[id], verdict, int(count)) for (id, verdict), (count,) in found.items()]


def tallies_by_circuit(store: PassageStore, scope: Scope) -> dict[str, Tally]:
    found = totals(store.db, scope, ("circuit", "pattern", "verdict"))
    patterns, names = store.patterns(), {one.id: one.name for one in scope.circuits}
    by_name: dict[str, list[tuple[Pattern, str, int]]] = defaultdict(list)
    for (circuit, id, verdict), (count,) in found.items():
        if circuit in names:
            by_name[names[circuit]].append((patterns[id], verdict, int(count)))
    return dict(by_name)


def compare(by_circuit: Mapping[str, Tally], candidate: Entrant, incumbent: Entrant | None) -> dict[str, Any]:
    """The counts for each circuit, those that differ most first, and for all together with their verdicts."""
    outcomes: dict[int, Outcome | None] = {}
    circuits, verdicts = [], {outcome: Counter[str]() for outcome in OUTCOMES}
    for name, own in by_circuit.items():
        counts = dict.fromkeys(OUTCOMES, 0)
        for pattern, verdict, count in own:
            if id(pattern) not in outcomes:
                outcomes[id(pattern)] = outcome_of(pattern, candidate, incumbent)
            outcome = outcomes[id(pattern)]
            if outcome and (outcome != "neither" or pattern.is_train(verdict)):
                counts[outcome] += count
                verdicts[outcome][verdict or "none"] += count
        if any(counts.values()):
            circuits.append((-counts["candidate_only"] - counts["incumbent_only"], -counts["both"], name, counts))
    return {
        "candidate": str(candidate),
        "incumbent": str(incumbent) if incumbent else None,
        **{outcome: counts.total() for outcome, counts in verdicts.items()},
        "verdicts": {outcome: dict(counts) for outcome, counts in verdicts.items()},
        "circuits": [{"circuit": name, **counts} for *_, name, counts in sorted(circuits)],
    }


def shadows_in(counted: Tally) -> list[Entrant]:
    said = {one for pattern, _, _ in counted for one in pattern.said if one.shadow}
    return sorted({Entrant(one.criterion, one.version, "shadow") for one in said})


def entrants_in(counted: Tally, wanted: Sequence[Entrant] = ()) -> list[Entrant]:
    """Each version apart. One that went from shadow into service is one entrant, unless it ran as both at once."""
    said = {one for pattern, _, _ in counted for one in pattern.said}
    chosen = {one for one in said if any(each.is_in(one) for each in wanted)} if wanted else said
    if not wanted and any(not one.receiver or one.shadow for one in said):
        rivals = {one.criterion for one in said if one.shadow}
        alone = all(one.receiver or one.shadow for one in said)
        chosen = {one for one in said if not one.receiver or alone or one.criterion in rivals}
    twice = {
        key for pattern, _, _ in counted for key, n in Counter(one[:2] for one in pattern.said).items() if n > 1
    } | {one[:2] for one in said - chosen}
    stages = {one: ("shadow" if one.shadow else "live") if one[:2] in twice else "" for one in chosen}
    return sorted({Entrant(one.criterion, one.version, stage) for one, stage in stages.items()})


def score(counted: Tally, entrant: Entrant) -> dict[str, Any]:
    """Against the verdicts. A false alarm is counted for each passage or lone alarm, however often it was raised."""
    cases: Counter[tuple[bool, str]] = Counter()
    passages = 0
    for pattern, verdict, count in counted:
        if (found := entrant.found(pattern)) is not None:
            cases[found, verdict] += count
            passages += count * pattern.is_train(verdict)
    hits, misses, false_alarms = cases[True, "real"], cases[False, "real"], cases[True, "false"]
    undecided, chances = cases[True, ""] + cases[True, "unsure"], cases.total() - hits - misses
    return {
        "criterion": str(entrant),
        "passages": passages,
        "alarms": hits + false_alarms + undecided,
        "hits": hits,
        "misses": misses,
        "hit_rate": hits / (hits + misses) if hits + misses else None,
        "hit_rate_bounds": share_bounds(hits, hits + misses),
        "false_alarms": false_alarms,
        "undecided": undecided,
        "false_alarm_rate": false_alarms / chances if chances else None,
        # The upper bound takes every undecided alarm to be false, so that leaving them unreviewed earns nothing.
        "false_alarm_rate_bounds": (
            share_bounds(false_alarms, chances)[0],
            share_bounds(false_alarms + undecided, chances)[1],
        ),
    }


def contests(counted: Tally, entrants: Sequence[Entrant]) -> list[dict[str, Any]]:
    """Each pair, on the passages that both judged. McNemar's test, with the level shared among the pairs."""
    pairs = [one for a, b in combinations(entrants, 2) if (one := _contest(counted, a, b))]
    for pair in pairs:
        level = LEVEL / len(pairs)
        won, lost, undecided = pair["ahead_right"], pair["behind_right"], pair["undecided"]
        pair["p_value"] = chance_of_split(won, lost) if won else 1.0
        is_clear = pair["p_value"] < level
        survives = won > lost + undecided and chance_of_split(won, lost + undecided) < level
        pair["conclusion"] = "better" if survives else "open" if is_clear else "too little"
    return pairs


def _contest(counted: Tally, one: Entrant, other: Entrant) -> dict[str, Any] | None:
    right, shared, undecided = {one: 0, other: 0}, 0, 0
    for pattern, verdict, count in counted:
        own, theirs = one.found(pattern), other.found(pattern)
        if own is None or theirs is None:
            continue
        shared += count * pattern.is_train(verdict)
        if own != theirs and verdict in ("real", "false"):
            right[one if own == (verdict == "real") else other] += count
        elif own != theirs:
            undecided += count
    ahead, behind = sorted(right, key=lambda entrant: -right[entrant])
    counts = {"ahead_right": right[ahead], "behind_right": right[behind], "undecided": undecided, "passages": shared}
    return {"ahead": str(ahead), "behind": str(behind), **counts} if any(counts.values()) else None
