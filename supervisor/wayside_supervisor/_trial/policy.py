"""The rollout policy's rules on what a release found in shadow."""

from collections.abc import Sequence
from typing import Any

from wayside import InputError
from wayside_supervisor._trial import comparison
from wayside_supervisor._trial.comparison import Entrant
from wayside_supervisor._trial.service import PassageService
from wayside_supervisor._trial.totals import Scope
from wayside_supervisor.rollouts.policy import RolloutPolicy
from wayside_supervisor.rollouts.store import StoredRelease


def events_of(service: PassageService, releases: Sequence[StoredRelease]) -> dict[str, dict[str, Any]]:
    """By release, the counts over the whole fleet. One that has judged no passage in shadow is left out."""
    store = service.store
    counted = comparison.tally(store, Scope(list(service.circuits.by_id.values())))
    shadows, found = comparison.shadows_in(counted), {}
    for release in releases:
        if (candidate := Entrant(release.name, release.version, "shadow")) in shadows:
            found[release.id] = comparison.compare({"": counted}, candidate, comparison.rival_of(store, candidate))
            del found[release.id]["circuits"]
    return found


def check_events(service: PassageService, policy: RolloutPolicy, release: StoredRelease) -> None:
    """The rules are for track circuits, since only those have passages."""
    if release.signal != "track_circuit" or (policy.least_events, policy.most_missed, policy.most_extra) == (
        0,
        None,
        None,
    ):
        return
    verdicts = events_of(service, [release]).get(release.id, {}).get("verdicts", {})

    def count(outcome: str, but: str = "") -> int:
        return sum(number for verdict, number in verdicts.get(outcome, {}).items() if verdict != but)

    subject = f"policy: {release.name} {release.version}"
    missed, extra = count("incumbent_only", but="false"), count("candidate_only", but="real")
    if policy.most_missed is not None and missed > policy.most_missed:
        raise InputError(
            f"{subject} missed {missed} losses that the incumbent found, and most_missed is {policy.most_missed}"
        )
    if policy.most_extra is not None and extra > policy.most_extra:
        raise InputError(
            f"{subject} alone found {extra} losses that no verdict confirms, and most_extra is {policy.most_extra}"
        )
    if (events := count("both") + count("candidate_only") + count("incumbent_only")) < policy.least_events:
        raise InputError(f"{subject} has met {events} losses in shadow, and least_events is {policy.least_events}")
