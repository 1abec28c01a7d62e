"""Which boxes a push is for, and so what each box should run."""

import hashlib
import math
from collections.abc import Sequence

from wayside.protocol.desired import KEPT_RELEASES, MOST_SHADOWS, Assignment, Wanted
from wayside.protocol.wire import Status
from wayside_supervisor.rollouts.store import Push
from wayside_supervisor.site.fleet import Box


def can_run(status: Status | None, name: str, signal: str) -> bool:
    return status is not None and (
        any(source.signal == signal for source in status.sources) or any(one.name == name for one in status.criteria)
    )


def is_for(push: Push, box: str, status: Status | None) -> bool:
    if status is None or not can_run(status, push.name, push.signal):
        return False
    return (push.boxes is None or box in push.boxes) and push.box_group in (None, status.group)


def share_of(boxes: Sequence[Box], share: float, name: str) -> set[str]:
    """At least one box. Online ones come first, and a criterion's canaries fall on the same boxes each time."""
    ranked = sorted(
        boxes, key=lambda box: (box.state != "online", hashlib.sha256(f"{name}/{box.name}".encode()).digest())
    )
    return {box.name for box in ranked[: math.ceil(share * len(boxes) - 1e-9) or 1]}


def assignments(live: Sequence[Push], box: str, status: Status) -> dict[str, Assignment]:
    """`live` is newest first."""
    criteria: dict[str, Assignment] = {}
    for push in live:
        if is_for(push, box, status):
            assignment = criteria.setdefault(push.name, Assignment())
            wanted = Wanted(release=push.release, push=push.id, order=push.signed_order)
            if push.stage == "shadow":
                if assignment.shadow is None:
                    assignment.shadow = wanted
                elif len(assignment.shadows) < min(status.most_shadows, MOST_SHADOWS):
                    assignment.more_shadows.append(wanted)
            elif len(assignment.active) < KEPT_RELEASES:
                assignment.active.append(wanted)
    return criteria
