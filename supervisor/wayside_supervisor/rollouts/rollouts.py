"""Pushing, halting and rolling back, and keeping every box told of what it should run."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from wayside import InputError
from wayside.protocol import topics, wire
from wayside.protocol.desired import DESIRED, FETCH, MOST_SHADOWS, PART, PART_BYTES, Desired, Fetch, Part
from wayside.protocol.release import KeyOrder, RollbackOrder, is_older, open_release, release_id, verify
from wayside.protocol.wire import Status
from wayside_supervisor.core import Supervisor
from wayside_supervisor.ingest._owners import Owner
from wayside_supervisor.rollouts import targets
from wayside_supervisor.rollouts._holds import Holds
from wayside_supervisor.rollouts._site_settings import Preview, SiteSettings
from wayside_supervisor.rollouts.canary import CanaryWatch
from wayside_supervisor.rollouts.store import Push, PushState, ReleaseStore, Stage, StoredRelease
from wayside_supervisor.site.fleet import Box

_ITSELF = "supervisor"
_MOST_CRITERIA, _MOST_KEY_ORDERS = 32, 256


class Rollouts:
    def __init__(self, supervisor: Supervisor) -> None:
        self.store = ReleaseStore(supervisor.db)
        self.backtest_passed: Callable[[str], bool] = lambda release: False
        """Replaced by the feature that runs back-tests."""
        self.check_events: Callable[[StoredRelease], None] = lambda release: None
        """Replaced by the feature that keeps the passages. It raises InputError to hold a release back."""
        self.events_of: Callable[[Sequence[StoredRelease]], Mapping[str, dict[str, Any]]] = lambda releases: {}
        """Likewise. By release, the passages on which it and its incumbent found a loss."""
        self._supervisor, self._policy = supervisor, supervisor.config.rollouts
        self._watch = CanaryWatch(supervisor.db, self._policy)
        self._lock = threading.RLock()
        self._generation = 0
        self._told: set[str] = set()
        """Boxes that have been sent a state which their Status does not show yet."""
        self._have_run: set[str] = set()
        self._refused: set[tuple[int, str]] = set()
        self._site_settings = SiteSettings(self.store, lambda push, box: (push, box) in self._refused)
        self._holds = Holds(supervisor.db)
        self._reload()
        supervisor.fleet.on_status(self._on_status)
        supervisor.link.on(FETCH, self._on_fetch)
        supervisor.every(1, self.review)

    def upload(self, data: bytes, who: str) -> str:
        """Keep a release, whoever signed it: trust is for the boxes to decide. Gives its id."""
        try:
            release = open_release(data, trusted=None)
        except InputError as error:
            self._supervisor.audit.record(who, "release refused", release_id(data), cause=str(error))
            raise
        with self._lock:
            if self.store.get(release.id) is None:
                self.store.add(release, data, who, self._supervisor.now_ns())
                subject = f"{release.manifest.name} {release.manifest.version}"
                self._supervisor.audit.record(who, "release uploaded", subject, release=release.id, key=release.signer)
        return release.id

    def push(
        self,
        release: StoredRelease,
        stage: Stage,
        who: str,
        group: str | None,
        share: float | None,
        order: bytes | None,
    ) -> None:
        with self._lock:
            self._check_version(release, order)
            if stage != "shadow":
                self._check_policy(release)
            if len({release.name, *(push.name for push in self.live)}) > _MOST_CRITERIA:
                raise InputError(f"at most {_MOST_CRITERIA} criteria can be rolled out at once: roll one back first")
            boxes = self._choose_boxes(release, stage, group, share)
            with self._supervisor.db.transaction():
                for old in self._replaced(release, stage):
                    self.store.end_push(old, "superseded", f"by {release.version} at stage {stage}")
                self.store.add_push(
                    release=release.id,
                    stage=stage,
                    box_group=group,
                    boxes=boxes,
                    signed_order=order,
                    pushed_by=who,
                    pushed_ns=self._supervisor.now_ns(),
                )
                details = {"release": release.id, "stage": stage, "group": group, "share": share, "order": bool(order)}
                self._supervisor.audit.record(who, "release pushed", f"{release.name} {release.version}", **details)
            self._announce()

    def preview(self, release: StoredRelease, stage: Stage, group: str | None, share: float | None) -> Preview:
        """What that push would change."""
        with self._lock:
            boxes, replaced = self._choose_boxes(release, stage, group, share), self._replaced(release, stage)
            push = Push(
                **release.model_dump(include={"name", "version", "signal"}),
                id=1 + max((old.id for old in self.live), default=0),
                release=release.id,
                stage=stage,
                box_group=group,
                boxes=None if boxes is None else frozenset(boxes),
                signed_order=None,
                state="live",
                cause="",
                pushed_by="",
                pushed_ns=0,
            )
            then = [push, *(old for old in self.live if old not in replaced)]
            return self._site_settings.preview(self.live, then, self._supervisor.fleet.boxes())

    def roll_back(self, release: StoredRelease, who: str) -> None:
        with self._lock:
            live = [push for push in self.live if push.release == release.id]
            if not live:
                raise InputError(f"{release.name} {release.version} is not rolled out, so it cannot be rolled back")
            runs = any(
                one.release == release.id
                for box in self._supervisor.fleet.boxes()
                for one in (box.status.criteria if box.status else ())
            )
            self._end(live[0], "rolled_back", f"by {who}" + ("" if runs else ", while no box was running it"), who)

    def converge(self, box: Box, who: str) -> None:
        """An operator's decision that a box which differs since a restore is to run what this supervisor has."""
        if box.status is None or not box.differences:
            raise InputError(f"{box.name} is not held back, so there is nothing to decide")
        with self._lock:
            self._supervisor.audit.record(who, "converge box", box.name, differences=box.differences)
            self._holds.note(box.name, box.status.generation)
            self._tell(box.name, box.status, always=True)

    def add_key_order(self, data: bytes, who: str) -> None:
        signer, order = verify(KeyOrder, data, trusted=None)
        with self._lock:
            if len(self._key_orders) >= _MOST_KEY_ORDERS or sum(map(len, self._key_orders)) + len(data) > 100_000:
                raise InputError("there is no room for more key orders: change trusted_keys on the boxes instead")
            self.store.add_key_order(data)
            self._supervisor.audit.record(who, "keys changed", release_id(data), key=signer, **order.model_dump())
            self._announce()

    def review(self) -> None:
        """Halt what should be halted."""
        self.store.add_up_shadows()
        self._enforce_quotas()
        if not any(push.stage == "canary" or self.store.refusals(push.id) for push in self.live):
            return
        fleet = [box for box in self._supervisor.fleet.boxes() if not box.revoked]
        for push in self.live:
            if cause := self._cause_to_halt(push, fleet):
                with self._lock:
                    if push in self.live:
                        self._end(push, "halted", cause, _ITSELF)

    def _enforce_quotas(self) -> None:
        ingest = self._supervisor.ingest
        with self._lock:
            for push in self.live:
                at_ns, cause = ingest.excesses.get(Owner(push.name, push.version, push.stage == "shadow"), (-1, ""))
                if at_ns >= push.pushed_ns:
                    self._end(push, "halted", cause, _ITSELF)
            on_trial = {(push.name, push.version) for push in self.live if push.stage == "shadow"}
        for name, version in ingest.field_types.trials - on_trial:
            if any(release.version == version for release in self.store.newest(name, 1000)):
                ingest.field_types.retire(name, version)

    def _cause_to_halt(self, push: Push, fleet: list[Box]) -> str | None:
        chosen = [box for box in fleet if targets.is_for(push, box.name, box.status)]
        refusals = self.store.refusals(push.id)
        has_nowhere_to_run = all(box.name in refusals for box in chosen if box.state == "online") and not any(
            one.release == push.release for box in chosen if box.status for one in box.status.criteria
        )
        if refusals and (push.stage == "canary" or has_nowhere_to_run):
            return "{}: {}".format(*min(refusals.items()))
        if push.stage != "canary":
            return None
        canaries = [box.name for box in chosen]
        others = [box.name for box in fleet if targets.can_run(box.status, push.name, push.signal)]
        return self._watch.excess(push, canaries, sorted({*others} - {*canaries}), self._supervisor.now_ns())

    def _check_version(self, release: StoredRelease, order: bytes | None) -> None:
        if order is not None and verify(RollbackOrder, order, trusted=None)[1].release != release.id:
            raise InputError("the signed order is for another release")
        for other in self.store.newest(release.name, 1000):
            if other.version == release.version and other.content != release.content and other.has_run:
                raise InputError(
                    f"{release.name} {release.version} has already run with other code or settings. "
                    "Results name the version that made them, so give this release a new one."
                )
        for push in self.live:
            is_newer = push.name == release.name and push.stage == "fleet" and is_older(release.version, push.version)
            if is_newer and order is None:
                raise InputError(
                    f"older: the fleet runs {release.name} {push.version}. Going back to {release.version} needs a "
                    f"signed order: wayside release rollback {release.name} --to {release.version} --key KEY_FILE"
                )

    def _check_policy(self, release: StoredRelease) -> None:
        if any(push.stage == "fleet" for push in self.store.pushes_of(release.id)):
            return  # It has passed once, and going back to it may be urgent.
        policy, subject = self._policy, f"{release.name} {release.version}"
        if policy.require_backtest and not self.backtest_passed(release.id):
            raise InputError(f"policy: {subject} has not passed a back-test on the supervisor")
        if release.compared_s < policy.shadow_s:
            raise InputError(
                f"policy: {subject} has run {release.compared_s:.0f} s in shadow, of {policy.shadow_s:g} s"
            )
        if (agreement := release.agreement or 0.0) < policy.least_agreement:
            raise InputError(f"policy: {subject} agreed {agreement:.1%} in shadow, below {policy.least_agreement:.1%}")
        self.check_events(release)

    def _choose_boxes(
        self, release: StoredRelease, stage: Stage, group: str | None, share: float | None
    ) -> set[str] | None:
        if stage == "fleet" and (group is not None or share is not None):
            raise InputError("the fleet stage goes to every box: a group or a share is for shadow and canary")
        able = [
            box
            for box in self._supervisor.fleet.boxes()
            if box.status and not box.revoked and targets.can_run(box.status, release.name, release.signal)
            if group in (None, box.status.group)
        ]
        if stage == "canary" and group is None and share is None:
            share = self._policy.canary_share
        if not able and (group is not None or share is not None):
            where = "" if group is None else f" in the group {group!r}"
            raise InputError(f"no box{where} has a {release.signal} signal")
        return None if share is None else targets.share_of(able, share, release.name)

    def _replaced(self, release: StoredRelease, stage: Stage) -> list[Push]:
        same = [old for old in self.live if old.name == release.name]
        replaced = [old for old in same if self._is_replaced(old, release, stage)]
        if stage == "shadow":
            replaced += [old for old in same if old.stage == stage and old not in replaced][MOST_SHADOWS - 1 :]
        return replaced

    @staticmethod
    def _is_replaced(old: Push, release: StoredRelease, stage: Stage) -> bool:
        """Earlier fleet pushes stay, as what the boxes fall back on, unless this one goes back behind them."""
        if old.release == release.id:
            return True
        if old.stage == "fleet":
            return stage == "fleet" and is_older(release.version, old.version)
        if old.stage == stage == "shadow":
            return old.version == release.version  # Their results could not be told apart.
        return old.stage == stage or (stage == "fleet" and old.stage == "canary")

    def _end(self, push: Push, state: PushState, cause: str, who: str) -> None:
        with self._supervisor.db.transaction():
            self.store.end_push(push, state, cause)
            action, subject = f"release {state.replace('_', ' ')}", f"{push.name} {push.version}"
            self._supervisor.audit.record(who, action, subject, release=push.release, stage=push.stage, cause=cause)
        self._announce()

    def _reload(self) -> None:
        self.live, self._key_orders = self.store.live_pushes(), self.store.key_orders()
        self._refused = {(push.id, box) for push in self.live for box in self.store.refusals(push.id)}

    def _announce(self) -> None:
        self._reload()
        fleet = self._supervisor.fleet
        # A status from before this start may be a backup's. The box is told when it sends its next.
        heard = [box for box in fleet.boxes() if box.state != "offline" and box.name in fleet.differences]
        # One commit for all, and before any box hears of what it notes.
        with self._supervisor.db.transaction():
            messages = {box.name: self._message_for(box.name, box.status, always=True) for box in heard if box.status}
        for name, message in messages.items():
            self._send(name, message)

    def _on_status(self, box: str, status: Status) -> None:
        if not status.online:
            return
        with self._lock:
            running = {one.release for one in status.criteria if one.release and one.state == "running"}
            for release in running - self._have_run:
                self.store.note_has_run(release)
                self._have_run.add(release)
            refusals = {refusal.push: refusal.cause for refusal in status.refusals}
            for push in self.live:
                if push.id in refusals and (push.id, box) not in self._refused and targets.is_for(push, box, status):
                    self.store.add_refusal(push.id, box, refusals[push.id])
                    self._refused.add((push.id, box))
                elif push.id not in refusals and push.release in running and (push.id, box) in self._refused:
                    self.store.forget_refusal(push.id, box)
                    self._refused.remove((push.id, box))
            self._tell(box, status, always=False)

    def _tell(self, box: str, status: Status, always: bool) -> None:
        self._send(box, self._message_for(box, status, always))

    def _send(self, box: str, desired: Desired | None) -> None:
        if desired is not None:
            self._supervisor.link.publish(topics.down(box, DESIRED), wire.encode(desired))

    def _message_for(self, box: str, status: Status, always: bool) -> Desired | None:
        """`always` is for a change of mind: the box may have a newer state than its last Status shows."""
        self._generation = max(self._generation + 1, self._supervisor.now_ns())
        desired = Desired(
            generation=max(self._generation, min(status.generation + 1, 2**63 - 1)),
            criteria=self._site_settings.assignments(self.live, box, status),
            key_orders=self._key_orders,
        )
        differences = self._supervisor.fleet.differences[box] = self._holds.differences(box, status, desired, self.live)
        if differences:
            return None
        if desired.digest != status.desired or (always and box in self._told):
            self._holds.note(box, desired.generation)
            self._told.add(box)
            return desired
        self._holds.note(box, status.generation)
        self._told.discard(box)
        return None

    def _on_fetch(self, box: str, payload: bytes) -> None:
        fetch = wire.decode(Fetch, payload)
        data = self.store.file(fetch.release) if any(push.release == fetch.release for push in self.live) else None
        if data is not None:
            part = data[fetch.offset : fetch.offset + PART_BYTES]
            message = Part(release=fetch.release, offset=fetch.offset, total=len(data), data=part)
            self._supervisor.link.publish(topics.down(box, PART), wire.encode(message))
