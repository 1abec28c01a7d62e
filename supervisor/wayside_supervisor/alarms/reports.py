"""Alarms that a criterion reports itself: any event with an `active` field."""

import math
import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import orjson

from wayside.family import signals
from wayside.protocol.wire import AGENT
from wayside_supervisor.alarms.annunciator import Annunciator
from wayside_supervisor.alarms.finding import Finding, Place
from wayside_supervisor.alarms.timing import is_well_timed, time_of
from wayside_supervisor.alarms.wording import describe_event
from wayside_supervisor.site.fleet import Fleet
from wayside_supervisor.site.layout import Circuit, Fibre, Layout, Sensor
from wayside_supervisor.storage.events import Event, Events

FAMILY_OF_SIGNAL = {name: signal.sensor for name, signal in signals().items() if signal.sensor}
_PAGE = 20


class Reports:
    def __init__(self, annunciator: Annunciator, events: Events, fleet: Fleet, layout: Layout) -> None:
        self._annunciator, self._events, self._fleet = annunciator, events, fleet
        self._vehicles = layout.vehicle
        self._on_box: dict[str, list[tuple[str, Sensor]]] = {}
        for line in layout.line:
            for sensor in line.sensors:
                self._on_box.setdefault(sensor.box, []).append((line.name, sensor))

    def take(self, event: Event) -> None:
        """Batches come late, twice and out of order, so each event is read together with those that follow it."""
        if event.shadow or not isinstance(event.fields.get("active"), bool):
            return
        if event.criterion == AGENT and event.kind == "gap":
            self._end_what_a_restart_forgot(event)
        if event.fields["active"]:
            self._begin(event)
        else:
            self._end(event)

    def _end_what_a_restart_forgot(self, gap: Event) -> None:
        """A restarted criterion will never end the alarms that it had open. It raises them again if they still hold."""
        prefix, time_s = orjson.dumps([gap.box, gap.source]).decode().removesuffix("]") + ",", time_of(gap)
        box = self._fleet.get(gap.box)
        # The clock may have gone back at the restart. But a gap from an earlier run, in a backlog, ends nothing newer.
        is_present_run = box and box.status and box.status.boot == gap.boot
        sql = "SELECT * FROM alarm_evidence WHERE scope >= ? AND scope < ? AND end_s > ?"
        for row in self._annunciator.store.db.rows(sql, [prefix, prefix + "\x7f", time_s]):
            is_earlier = row["start_s"] <= time_s or (is_present_run and row["end_s"] == math.inf)
            if is_earlier and _boot_of(row) != gap.boot:
                self._annunciator.end(row, time_s)

    def _end(self, event: Event) -> None:
        time_s = time_of(event)
        for row in self._annunciator.store.evidence(_scope(event), time_s, time_s):
            self._annunciator.end(row, time_s)
        # A report that overtook this one may have been taken for more of the same occurrence.
        following = next(self._following(event), None)
        if following and following.id < event.id and following.fields["active"]:
            self._begin(following)

    def _begin(self, event: Event) -> None:
        scope, start_s, end_s, latest = _scope(event), time_of(event), math.inf, event
        for later in self._following(event):
            if not later.fields["active"] or later.boot != event.boot:
                end_s = max(start_s, time_of(later))
                break
            latest = later
        end_s = min(end_s, self._restart_after(event, end_s))
        fields = {name: value for name, value in latest.fields.items() if name != "active"} | {"boot": event.boot}
        text = describe_event(event.criterion, fields)
        finding = Finding(
            event.kind, self._place(event), event.criterion, start_s, end_s, text, _identity(event), fields=fields
        )
        found = [row for row in self._annunciator.store.evidence(scope, start_s, end_s) if row["standing"] == "valid"]
        own = [row for row in found if _boot_of(row) == event.boot]
        same = [row for row in own if _overlaps(row, finding)]
        if same:
            self._annunciator.revise(same[0], replace(finding, start_s=min(start_s, same[0]["start_s"])))
        else:
            self._annunciator.add(scope, finding)
        for row in found:
            if row["start_s"] <= start_s < row["end_s"] and _boot_of(row) != event.boot:
                self._annunciator.end(row, start_s)

    def _following(self, event: Event) -> Iterator[Event]:
        """The stored reports of the same alarm, in the order of their times. A wrong clock orders only its own run."""
        since_ns, scope = event.time_ns + 1, _scope(event)
        while page := self._events.query(**_address(event), since_ns=since_ns, limit=_PAGE, oldest_first=True):
            for each in page:
                is_comparable = each.boot == event.boot or (is_well_timed(each) and is_well_timed(event))
                if is_comparable and _scope(each) == scope and isinstance(each.fields.get("active"), bool):
                    yield each
            since_ns = page[-1].time_ns + 1

    def _restart_after(self, event: Event, before_s: float) -> float:
        """When a later run of the agent, whose word may have come first, said that this one had stopped."""
        if not is_well_timed(event):
            return math.inf
        row = self._annunciator.store.db.one(
            "SELECT min(time_ns) FROM events INDEXED BY events_of_kind WHERE kind = 'gap' AND time_ns >= ? "
            "AND time_ns < ? AND box = ? AND source = ? AND criterion = ? AND boot != ?",
            [event.time_ns, min(before_s * 1e9, 2**62), event.box, event.source, AGENT, event.boot],
        )
        box = self._fleet.get(event.box)
        is_present_run = box and box.status and box.status.boot == event.boot
        return row[0] / 1e9 if row and row[0] is not None and not is_present_run else math.inf

    def _place(self, event: Event) -> Place:
        box = self._fleet.get(event.box)
        sources = box.status.sources if box and box.status else []
        signal = next((each.signal for each in sources if each.name == event.source), "")
        family = FAMILY_OF_SIGNAL.get(signal, "") if signal else None
        for line, sensor in self._on_box.get(event.box, ()):
            if _tells_of(event, family, sensor):
                place = replace(Place.of(line, sensor), source=event.source)
                at_m = event.fields.get("at_m")
                if isinstance(sensor, Fibre):
                    return replace(place, chainage_m=sensor.chainage_m(at_m) if isinstance(at_m, float) else None)
                return place
        for vehicle in self._vehicles:
            if signal and not family and vehicle.box == event.box and vehicle.source in (None, event.source):
                return Place(vehicle.name, "", event.box, event.source, event.channel, signal=signal)
        name = event.box if (event.criterion, event.source) == (AGENT, "box") else f"{event.box}/{event.source}"
        name += "" if event.channel is None else f"/{event.channel}"
        return Place(name, family or "", event.box, event.source, event.channel, signal=signal)


def _tells_of(event: Event, family: str | None, sensor: Sensor) -> bool:
    """`family` is that of the event's source, or None if the box has not said."""
    if not sensor.is_on(event.box, event.source) or family not in (None, sensor.family):
        return False
    if isinstance(sensor, Circuit):
        return event.channel == sensor.channel
    return bool(family or sensor.source) or (event.channel is None and event.criterion != AGENT)


def _address(event: Event) -> dict[str, Any]:
    return {name: getattr(event, name) for name in ("box", "kind", "criterion", "source", "channel")}


def _boot_of(evidence: sqlite3.Row) -> object:
    return orjson.loads(evidence["fields"]).get("boot")


def _overlaps(evidence: sqlite3.Row, finding: Finding) -> bool:
    """Evidence that only touches the finding is another occurrence, unless it is the same instant."""
    start_s, end_s = evidence["start_s"], evidence["end_s"]
    return (finding.start_s < end_s and start_s < finding.end_s) or (start_s, end_s) == (finding.start_s, finding.end_s)


def _identity(event: Event) -> str:
    identity = event.fields.get("id", "")
    return f"{identity:.15g}" if isinstance(identity, float) else str(identity)


def _scope(event: Event) -> str:
    return orjson.dumps(
        [event.box, event.source, event.criterion, event.kind, event.channel, _identity(event)]
    ).decode()
