"""Which earlier releases still hold a box's own settings, and what a push would change on each box."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from pydantic import BaseModel

from wayside.protocol._site_settings import setters
from wayside.protocol.desired import _MOST_EARLIER, Assignment, Wanted
from wayside.protocol.release import Manifest, open_release
from wayside.protocol.wire import Status
from wayside.settings import nearest
from wayside_supervisor.rollouts import targets
from wayside_supervisor.rollouts.store import Push, ReleaseStore
from wayside_supervisor.site.fleet import Box


class Value(BaseModel):
    value: Any
    origin: str


class Change(BaseModel):
    setting: str
    before: Value | None
    after: Value | None
    """None where no release sets it, so that the box's config or the default holds."""


class BoxPreview(BaseModel):
    box: str
    is_reached: bool
    """False for a canary that only loses the push which this one replaces."""
    version_before: str | None
    changes: list[Change]
    kept: dict[str, Value]
    """Its own settings from earlier releases."""


class Preview(BaseModel):
    boxes: list[BoxPreview]
    warnings: list[str]


class SiteSettings:
    def __init__(self, store: ReleaseStore, has_refused: Callable[[int, str], bool]) -> None:
        self._store, self._has_refused = store, has_refused
        self._manifest = lru_cache(maxsize=4096)(self._read)

    def assignments(self, live: Sequence[Push], box: str, status: Status) -> dict[str, Assignment]:
        criteria = targets.assignments(live, box, status)
        if status.remote is None:  # An agent that knows nothing of `earlier` would never agree on the digest.
            return criteria
        for name, assignment in criteria.items():
            naming = self._naming(live, name, box, status)
            needed = set()
            for before in {one.push for one in assignment.active} | ({2**63} if assignment.shadow else set()):
                manifests = [self._manifest(push.release) for push in naming if push.id < before]
                needed |= {naming[index].id for index in setters(manifests, box).values()}
            # A reset counts only beside the setting that it ends.
            first = min(needed, default=2**63)
            needed |= {push.id for push in naming if push.id > first and box in self._manifest(push.release).box_resets}
            earlier = [Wanted(release=push.release, push=push.id) for push in naming if push.id in needed]
            assignment.earlier = earlier[-_MOST_EARLIER:]
        return criteria

    def preview(self, live: Sequence[Push], then: Sequence[Push], fleet: Sequence[Box]) -> Preview:
        """`then` is what would be live after the push, which is its first."""
        push, manifest = then[0], self._manifest(then[0].release)
        known = {box.name: box for box in fleet if not box.revoked}
        preview = Preview(boxes=[], warnings=[])
        for name in sorted({*manifest.box_settings, *manifest.box_resets}):
            if name not in known:
                preview.warnings.append(
                    f"It has settings for {name!r}, but there is no such box. {nearest(name, known)}"
                )
            elif not targets.is_for(push, name, known[name].status):
                preview.warnings.append(f"It has settings for {name}, which this push does not reach.")
        for name, box in known.items():
            if box.status is None:
                continue
            is_reached = targets.is_for(push, name, box.status)
            running, before = self._in_force(live, push.name, name, box.status, None)
            after = self._in_force(then, push.name, name, box.status, push if is_reached else None)[1]
            changes = [
                Change(setting=key, before=before.get(key), after=after.get(key))
                for key in sorted({*before, *after})
                if key not in before or key not in after or before[key].value != after[key].value
            ]
            named = {*manifest.box_settings.get(name, ()), *manifest.box_resets.get(name, ())}
            kept = {key: one for key, one in after.items() if one.origin.endswith("box") and key not in named}
            if is_reached or changes:
                preview.boxes.append(
                    BoxPreview(box=name, is_reached=is_reached, version_before=running, changes=changes, kept=kept)
                )
            lost = [key for key, one in before.items() if one.origin.endswith("box") and key not in {*kept, *named}]
            if lost and push.stage != "shadow":
                why = "its agent is too old to keep them" if box.status.remote is None else "their release is replaced"
                preview.warnings.append(f"{name} loses its own settings ({', '.join(lost)}), because {why}.")
        return preview

    def _in_force(
        self, live: Sequence[Push], name: str, box: str, status: Status, chosen: Push | None
    ) -> tuple[str | None, dict[str, Value]]:
        """The version that the box is to run, and the settings that releases give it."""
        chosen = chosen or next(iter(self._active(live, name, box, status)), None)
        if chosen is None:
            return None, {}
        earlier = [push for push in self._naming(live, name, box, status) if status.remote and push.id < chosen.id]
        manifests = [self._manifest(push.release) for push in (*earlier, chosen)]
        origin = f"release {chosen.version}"
        values = {key: Value(value=value, origin=origin) for key, value in manifests[-1].settings.items()}
        for key, index in setters(manifests, box).items():
            origin = f"release {manifests[index].version}, for this box"
            values[key] = Value(value=manifests[index].box_settings[box][key], origin=origin)
        return chosen.version, values

    def _active(self, live: Sequence[Push], name: str, box: str, status: Status) -> list[Push]:
        return [
            push
            for push in live
            if push.name == name and push.stage != "shadow" and not self._has_refused(push.id, box)
            if targets.is_for(push, box, status)
        ]

    def _naming(self, live: Sequence[Push], name: str, box: str, status: Status) -> list[Push]:
        """The pushes that set or reset something for this box, oldest first."""
        return [
            push
            for push in reversed(self._active(live, name, box, status))
            if box in (manifest := self._manifest(push.release)).box_settings or box in manifest.box_resets
        ]

    def _read(self, release: str) -> Manifest:
        return open_release(self._store.file(release) or b"", None).manifest.model_copy(update={"files": {}})
