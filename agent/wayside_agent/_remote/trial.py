"""Whether a box is as well with its new config or software as it was before.

The order is `done` when every source gives samples, every criterion runs and the supervisor stores records, without a
break for a tenth of the trial's time. A source that was dead before does not count, unless the order changes it.

After an upgrade, every release that ran before must run again. A trial that is cut short begins again, and after
three times the order is reverted. An upgrade that later fails to start ten times in a row gives way to the one before
it.
"""

from collections.abc import Collection, Iterator

from wayside.protocol.wire import Status
from wayside_agent._remote.ledger import Trial

_WORKING = ("running", "ended")


def plan(order: str, trial_s: float, software: str | None, status: Status, changed: Collection[str]) -> Trial:
    """A sensor that is already dead must not block an order. But an order that changes it must make it work."""
    dead = {one.name for one in status.sources if one.state not in _WORKING and one.name not in changed}
    failed = {
        f"{one.source}/{one.name}" for one in status.criteria if one.state == "failed" and one.source not in changed
    }
    releases = sorted(_releases(status)) if software else []
    return Trial(order=order, trial_s=trial_s, software=software, excused=sorted(dead | failed), releases=releases)


def faults(trial: Trial, status: Status, is_heard: bool, link_trouble: str) -> Iterator[str]:
    if not is_heard:
        yield f"the link did not return ({link_trouble or 'no supervisor answers'})"
    dead = {one.name for one in status.sources if one.state not in _WORKING}
    for source in status.sources:
        if source.name in dead and source.name not in trial.excused:
            yield f"the source {source.name} gives no samples ({source.cause or source.state})"
    for one in status.criteria:
        is_excused = one.shadow or one.source in dead or f"{one.source}/{one.name}" in trial.excused
        if not is_excused and (one.state not in _WORKING or one.crashes):
            yield f"{one.name} on {one.source} does not run ({one.cause or 'it crashed' if one.crashes else one.state})"
    refusals = {refusal.release: refusal.cause for refusal in status.refusals}
    running = {(one.source, one.name): one.release for one in status.criteria if not one.shadow}
    for where, name, release in (one.split("/") for one in trial.releases):
        if release in refusals or not running.get((where, name)):
            yield f"the release {release} of {name} no longer runs ({refusals.get(release, 'it cannot be loaded')})"


def _releases(status: Status) -> set[str]:
    running = (one for one in status.criteria if one.release and not one.shadow and one.state in _WORKING)
    return {f"{one.source}/{one.name}/{one.release}" for one in running}
