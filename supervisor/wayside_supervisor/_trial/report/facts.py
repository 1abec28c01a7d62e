"""The figures of a report, and what may be concluded from them."""

import math
from collections.abc import Sequence
from typing import Any

from wayside_supervisor._trial import comparison, runs, totals
from wayside_supervisor._trial.comparison import FEWEST_LOSSES, Entrant, Tally
from wayside_supervisor._trial.coverage import Heard, coverage
from wayside_supervisor._trial.listing import Filter, Listing
from wayside_supervisor._trial.report.by_column import by_column
from wayside_supervisor._trial.service import PassageService
from wayside_supervisor._trial.totals import Scope

_EXAMPLES = 6
_LEAST_WATCHED = 0.9


def summary(counted: Tally) -> dict[str, int]:
    def count(test: Any) -> int:
        return sum(number for pattern, verdict, number in counted if test(pattern, verdict))

    return {
        "passages": count(lambda pattern, verdict: pattern.is_train(verdict)),
        "losses": count(lambda pattern, verdict: pattern.is_lost(verdict)),
        "never_dropped": count(lambda pattern, verdict: pattern.is_train(verdict) and not pattern.dropped),
        "lone_alarms": count(lambda pattern, verdict: not pattern.is_train(verdict)),
        **{name: count(lambda _, verdict, name=name: verdict == name) for name in ("real", "false", "unsure")},
        "without_verdict": count(lambda pattern, verdict: not verdict and pattern.is_train(verdict)),
        "to_review": count(lambda pattern, verdict: not verdict and pattern.worth(verdict)),
        "disputed_to_review": count(lambda pattern, verdict: not verdict and pattern.is_disputed),
    }


def judgement(counted: Tally, wanted: Sequence[Entrant] = ()) -> dict[str, Any]:
    """Each criterion's score, each pair's contest, and what follows in words."""
    entrants = comparison.entrants_in(counted, wanted)
    counts, contests = summary(counted), comparison.contests(counted, entrants)
    winners = {one["ahead"] for one in contests if one["conclusion"] == "better"}
    unbeaten = (
        winners
        - {one["behind"] for one in contests}
        - {one["ahead"] for one in contests if one["conclusion"] != "better"}
    )
    return {
        "summary": counts,
        "criteria": [comparison.score(counted, entrant) for entrant in entrants],
        "contests": contests,
        "preferred": min(unbeaten) if len(unbeaten) == 1 else None,
        "conclusions": _conclusions(counts, contests),
    }


def gather(
    service: PassageService, listing: Listing, heard: Heard, where: Filter, wanted: Sequence[Entrant], now_s: float
) -> dict[str, Any]:
    scope, store = where.scope(service), service.store
    by_circuit = comparison.tallies_by_circuit(store, scope)
    counted = comparison.tally(store, scope)
    for entrant in wanted:
        entrant.require_known(store.patterns().values())
    judged = judgement(counted, wanted)
    from_s, to_s = scope.since_ms / 1000, min(scope.until_ms / 1000, now_s)
    covered = coverage(service.db, heard, scope.circuits, from_s, max(from_s, to_s))
    pairs = [(Entrant.parse(one["ahead"]), Entrant.parse(one["behind"])) for one in judged["contests"]]
    absent = [one for one in wanted if not any(one.found(pattern) is not None for pattern, _, _ in counted)]
    cautions = [f"{one} judged no passage on these circuits in this period." for one in absent]
    return {
        "from_s": from_s,
        "to_s": to_s,
        "made_s": now_s,
        "circuits": sorted({one.name for one in scope.circuits}),
        "is_whole_fleet": scope.is_whole_fleet,
        **judged,
        "cautions": cautions + _cautions(covered, service.is_far_behind()),
        "coverage": covered,
        "ranking": totals.ranking(service.db, scope),
        "trends": totals.trends(service.db, scope),
        "joined": by_column(listing.joins, scope),
        "comparisons": [comparison.compare(by_circuit, *pair) for pair in pairs],
        "examples": _examples(listing, where),
        "in_force": _in_force(service, scope, now_s),
    }


def _conclusions(counts: dict[str, int], contests: list[dict[str, Any]]) -> list[str]:
    if not counts["passages"]:
        return ["There is no passage in this period, so the data is too little for any conclusion."]
    lines = []
    for one in contests:
        ahead, behind, won, lost = (one[name] for name in ("ahead", "behind", "ahead_right", "behind_right"))
        split = f"Where they differ, {ahead} was right {_times(won)} and {behind} {_times(lost)}"
        waiting = f" Disagreements with no firm verdict: {one['undecided']:,}." if one["undecided"] else ""
        if one["conclusion"] == "better":
            lines.append(f"{ahead} is better than {behind}. {split} ({_chance(one['p_value'])}).{waiting}")
        elif one["conclusion"] == "open":
            lines.append(f"{ahead} leads {behind}, but the verdicts are too few for a conclusion. {split}.{waiting}")
        elif won or one["undecided"]:
            split = f" {split}." if won else ""
            lines.append(f"The data is too little to choose between {ahead} and {behind}.{split}{waiting}")
        else:
            same = f"They agreed on all {one['passages']:,} passages that both judged."
            lines.append(f"The data is too little to choose between {ahead} and {behind}. {same}")
    if counts["real"] < FEWEST_LOSSES:
        lines.append(
            f"The data is too little to state a hit rate: verdicts confirm {counts['real']} of the {FEWEST_LOSSES} "
            "losses that it needs at least."
        )
    return lines


def _times(count: int) -> str:
    return {0: "never", 1: "once"}.get(count, f"{count:,} times")


def _chance(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _cautions(covered: dict[str, Any], is_behind: bool) -> list[str]:
    hours = covered["watched_h"] + covered["unknown_h"] + covered["missing_h"]
    lines = ["The supervisor is still making passages from stored events, so the counts are not complete."] * is_behind
    if hours and covered["watched_h"] < _LEAST_WATCHED * hours:
        share = math.floor(1000 * covered["watched_h"] / hours) / 10
        amount = f"only {share:g}%" if share else "less than 0.1%"
        lines.append(f"The circuits were watched for {amount} of the period. Nothing is known of the rest.")
    return lines


def _examples(listing: Listing, where: Filter) -> list[dict[str, Any]]:
    """The newest of each sort, in turn, so that no criterion's successes are picked out."""
    sorts: list[dict[str, Any]] = [
        *({"disputed": True, "verdict": verdict} for verdict in ("real", "false", "none")),
        {"verdict": "real"},
        {"lost": True},
    ]
    found = [listing.page(where.model_copy(update=sort), _EXAMPLES) for sort in sorts]
    ids = dict.fromkeys(rows[turn]["id"] for turn in range(_EXAMPLES) for rows in found if turn < len(rows))
    return [listing.one(id) for id in list(ids)[:_EXAMPLES]]


def _in_force(service: PassageService, scope: Scope, now_s: float) -> list[dict[str, Any]]:
    """Each version with each set of settings: on which boxes, and from when to when within the period."""
    db, found = service.db, dict[tuple[Any, ...], dict[str, Any]]()
    from_s, to_s = scope.since_ms / 1000, scope.until_ms / 1000
    for box, source in sorted({(one.box, one.source) for one in scope.circuits}):
        for run in runs.runs_of(db, box, source):
            if spans := runs.running(db, run, from_s, to_s):
                first_s, last_s = max(spans[0][0], from_s), min(spans[-1][1], to_s, max(now_s, run.last_s))
                key = {name: getattr(run, name) for name in ("criterion", "version", "shadow", "release", "settings")}
                row = found.setdefault(tuple(key.values()), {**key, "boxes": [], "from_s": first_s, "to_s": last_s})
                row["boxes"] += [] if box in row["boxes"] else [box]
                row |= {"from_s": min(row["from_s"], first_s), "to_s": max(row["to_s"], last_s)}
    return sorted(found.values(), key=lambda row: (row["criterion"], row["from_s"]))
