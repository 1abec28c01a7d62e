"""Sending orders out in stages, following how each box fares, and halting an upgrade that fails.

The canaries are the boxes that you name, a `--group`, or the supervisor's usual share. With `--stage fleet`, one box
at a time tries the upgrade until one succeeds. When any box goes back, the upgrade halts; `promote` lets it go on.
`cancel` withdraws an order. A box that joins the fleet later gets no earlier order.
"""

import threading
from collections.abc import Collection

from wayside import InputError
from wayside.protocol import topics, wire
from wayside.protocol._remote import (
    MAX_WAITING_ORDERS,
    ORDERS,
    REPORT,
    WHEEL_FETCH,
    WHEEL_PART,
    Orders,
    SoftwareOrder,
    WheelFetch,
    kind_of,
    pack_part,
)
from wayside.protocol.release import release_id
from wayside.protocol.wire import Status
from wayside.settings import nearest
from wayside_supervisor._remote.reports import Reports
from wayside_supervisor._remote.store import OrderState, OrderStore, Outcome, Sent, Stage, Wheels
from wayside_supervisor.core import Supervisor
from wayside_supervisor.rollouts.targets import share_of

_ITSELF = "supervisor"
_REBOOT_NS = 600 * 10**9
"""What a box on trial gets beyond the trial's time, before another is tried in its place."""


class Dispatch:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._fleet = supervisor, supervisor.fleet
        self._store = OrderStore(supervisor.db)
        self._lock = threading.RLock()
        self._told: dict[str, str] = {}
        self.orders = self._store.load()
        self.reports = Reports(supervisor)
        self.wheels = Wheels(supervisor.config.state_dir / "wheels")
        self._fleet.on_status(self._on_status)
        supervisor.link.on(REPORT, self._on_report)
        supervisor.link.on(WHEEL_FETCH, self._on_fetch)
        supervisor.every(3600, self._clear_wheels)

    def ask_for_report(self, box: str, who: str) -> None:
        self._check_known([box])
        self.reports.ask(box)
        self._supervisor.audit.record(who, "report asked for", box)
        self._announce([box])

    def send(self, signed: bytes, who: str, stage: Stage, boxes: list[str], group: str | None) -> Sent:
        """Whoever signed it: trust is for the boxes to decide."""
        with self._lock:
            if release_id(signed) in self.orders:
                raise InputError(f"order {release_id(signed)} has been sent already. To try it again, sign it again.")
            sent = Sent(release_id(signed), signed, set(), None, "live", "", who, self._supervisor.now_ns())
            if isinstance(sent.order, SoftwareOrder):
                self._check_wheels(sent.order)
                sent.stage, sent.boxes = stage, self._choose(sent.order, stage, boxes, group)
                about: dict[str, object] = {"build": sent.order.build, "stage": stage}
            else:
                if others := set(boxes) - set(sent.order.boxes):
                    raise InputError(f"the order is signed for {', '.join(sent.order.boxes)}, not for {min(others)}")
                self._check_known(sent.order.boxes)
                sent.boxes, about = set(sent.order.boxes), {"keys": sorted(sent.order.values)}
            with self._supervisor.db.transaction():
                self._store.save(sent)
                self._audit(who, "sent", sent, key=sent.signer, boxes=sorted(sent.boxes), **about)
            self.orders = {**self.orders, sent.id: sent}
            self._announce(sent.boxes)
            return sent

    def promote(self, sent: Sent, who: str) -> None:
        """To the whole fleet. A halted upgrade goes on, without the boxes on which it has failed."""
        with self._lock:
            if not isinstance(sent.order, SoftwareOrder) or sent.state == "cancelled":
                raise InputError(f"order {sent.id} is not an upgrade that is under way, so it cannot be promoted")
            if not _has_succeeded(sent):
                raise InputError(f"no box runs {sent.order.build} yet, so it cannot go to the fleet")
            self._check_wheels(sent.order)
            sent.boxes = sent.boxes | self._choose(sent.order, "fleet", [], None)
            sent.stage, sent.state, sent.cause = "fleet", "live", ""
            with self._supervisor.db.transaction():
                self._store.save(sent)
                self._audit(who, "promoted", sent, boxes=sorted(sent.boxes))
            self._announce(sent.boxes)

    def cancel(self, sent: Sent, who: str) -> None:
        with self._lock:
            if sent.state == "cancelled" or not any(map(sent.is_open_for, sent.boxes)):
                raise InputError(f"no box waits for order {sent.id}. To undo it, send another.")
            self._end(sent, "cancelled", f"by {who}", who)

    def _check_known(self, names: Collection[str]) -> None:
        known = {box.name: box for box in self._fleet.boxes() if not box.revoked}
        for name in names:
            if name not in known:
                raise InputError(f"the fleet has no box {name!r}. {nearest(name, known)}")
            status = known[name].status
            if status and status.software and status.remote is None:
                raise InputError(f"{name} runs software that takes no orders. It needs one last 'wayside install box'.")

    def _check_wheels(self, order: SoftwareOrder) -> None:
        if missing := [wheel.file for wheel in order.wheels if not self.wheels.has(wheel.sha256)]:
            raise InputError(f"the supervisor lacks {', '.join(missing[:5])}. Send the bundle's wheels first.")

    def _choose(self, order: SoftwareOrder, stage: Stage, names: list[str], group: str | None) -> set[str]:
        """The boxes are fixed now, so that an old upgrade never reaches a box that is installed later."""
        if stage == "fleet" and (names or group is not None):
            raise InputError("the fleet stage goes to every box: boxes or a group are for the canary stage")
        self._check_known([*names, *order.boxes])
        able = [
            box
            for box in self._fleet.boxes()
            if box.status and box.status.remote and not box.revoked and group in (None, box.status.group)
            if not order.boxes or box.name in order.boxes
        ]
        if not able and not names:
            raise InputError(f"no box{'' if group is None else f' in the group {group!r}'} takes orders")
        if stage == "canary" and not names and group is None:
            return share_of(able, self._supervisor.config.rollouts.canary_share, "software")
        return set(names) or {box.name for box in able}

    def _announce(self, names: Collection[str]) -> None:
        with self._lock:
            for name in sorted(names):
                if (box := self._fleet.get(name)) and box.status and box.state == "online":
                    self._tell(name, box.status)

    def _on_status(self, box: str, status: Status) -> None:
        if status.remote is None or not status.online:
            return
        with self._lock:
            for said in status.remote.orders:
                sent = self.orders.get(said.order)
                if sent and box in sent.boxes:
                    self._note(sent, box, said.state, said.cause)
            self._told[box] = status.remote.heard
            self._tell(box, status)

    def _note(self, sent: Sent, box: str, state: str, cause: str) -> None:
        before, outcome = sent.outcomes.get(box), Outcome(state, cause, self._supervisor.now_ns())
        if before and (before.state, before.cause) == (state, cause):
            return
        with self._supervisor.db.transaction():
            self._store.save_outcome(sent, box, outcome)
            if outcome.is_final:
                self._audit(box, state, sent, cause=cause)
        if not outcome.is_final:
            return
        if state in ("done", "reverted"):
            self.reports.ask(box)
        is_bad = state == "reverted" or cause.startswith("bad software")
        if is_bad and sent.state == "live" and isinstance(sent.order, SoftwareOrder):
            self._end(sent, "halted", f"{box}: {cause}", _ITSELF)
        elif state != "replaced":
            self._announce(sent.boxes - {box})

    def _tell(self, box: str, status: Status) -> None:
        if status.remote is None:
            return
        waiting = sorted(
            (sent for sent in self.orders.values() if sent.state == "live" and sent.is_open_for(box)),
            key=lambda sent: sent.order.issued_ns,
        )
        due = [sent.signed for sent in waiting if self._is_due(sent, box)]
        message = Orders(signed=due[:MAX_WAITING_ORDERS], report=self.reports.asked.get(box, 0))
        if message.digest != self._told.get(box, status.remote.heard):
            self._told[box] = message.digest
            self._supervisor.link.publish(topics.down(box, ORDERS), wire.encode(message))

    def _is_due(self, sent: Sent, box: str) -> bool:
        if not isinstance(sent.order, SoftwareOrder):
            return True
        is_trying = box in sent.outcomes and sent.outcomes[box].state == "trying"
        for other in self.orders.values():
            if other.state == "live" and box in other.boxes and _replaces(other, sent) and not is_trying:
                self._note(sent, box, "replaced", f"by order {other.id}")
                return False
        if sent.stage == "fleet" and not _has_succeeded(sent) and not self._is_pilot(sent, box):
            return False
        if box not in sent.outcomes:
            self._note(sent, box, "sent", "")
        return True

    def _is_pilot(self, sent: Sent, box: str) -> bool:
        """Until one box runs an upgrade, only one at a time tries it."""
        patience_ns = round(sent.order.trial_s * 1e9) + _REBOOT_NS
        busy = [
            name
            for name, outcome in sent.outcomes.items()
            if not outcome.is_final and (other := self._fleet.get(name))
            if other.state == "online"
            or (outcome.state == "trying" and self._supervisor.now_ns() - outcome.time_ns < patience_ns)
        ]
        return not busy or box in busy

    def _end(self, sent: Sent, state: OrderState, cause: str, who: str) -> None:
        sent.state, sent.cause = state, cause
        with self._supervisor.db.transaction():
            self._store.save(sent)
            self._audit(who, state, sent, cause=cause)
        self._announce(sent.boxes)

    def _audit(self, who: str, what: str, sent: Sent, **details: object) -> None:
        self._supervisor.audit.record(who, f"{kind_of(sent.order)} order {what}", sent.id, **details)

    def _on_report(self, box: str, payload: bytes) -> None:
        self.reports.take(box, payload)
        self._announce([box])

    def _on_fetch(self, box: str, payload: bytes) -> None:
        fetch = wire.decode(WheelFetch, payload)
        is_wanted = any(
            wheel.sha256 == fetch.sha256
            for sent in self.orders.values()
            if isinstance(sent.order, SoftwareOrder) and sent.state == "live" and sent.is_open_for(box)
            for wheel in sent.order.wheels
        )
        if is_wanted and (data := self.wheels.part(fetch.sha256, fetch.offset)):
            self._supervisor.link.publish(topics.down(box, WHEEL_PART), pack_part(fetch.sha256, fetch.offset, data))

    def _clear_wheels(self) -> None:
        """Those of the last three upgrades stay too, as most will serve again."""
        upgrades = [(sent, sent.order) for sent in self.orders.values() if isinstance(sent.order, SoftwareOrder)]
        waiting = [
            one for one in upgrades if one[0].state != "cancelled" and any(map(one[0].is_open_for, one[0].boxes))
        ]
        self.wheels.keep_only({wheel.sha256 for _, order in (*waiting, *upgrades[-3:]) for wheel in order.wheels})


def _has_succeeded(sent: Sent) -> bool:
    return any(outcome.state == "done" for outcome in sent.outcomes.values())


def _replaces(new: Sent, old: Sent) -> bool:
    later, earlier = new.order, old.order
    return (
        isinstance(later, SoftwareOrder)
        and isinstance(earlier, SoftwareOrder)
        and (later.architecture, later.python) == (earlier.architecture, earlier.python)
        and later.issued_ns > earlier.issued_ns
    )
