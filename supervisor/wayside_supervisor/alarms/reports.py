"""Alarms that a criterion reports itself: any event with an `active` field."""

import math
from dataclasses import replace

import orjson

from wayside.family import signals
from wayside.protocol.wire import AGENT
from wayside_supervisor.alarms.annunciator import Annunciator
from wayside_supervisor.alarms.finding import Finding, Place
from wayside_supervisor.alarms.timing import time_of
from wayside_supervisor.alarms.wording import describe_event
from wayside_supervisor.site.fleet import Fleet
from wayside_supervisor.site.layout import Circuit, Fibre, Layout, Sensor
from wayside_supervisor.storage.events import Event, Events

FAMILY_OF_SIGNAL = {name: signal.sensor for name, signal in signals().items() if signal.sensor}
_MOST_OVERTAKERS = 1000


class Reports:
    def __init__(self, annunciator: Annunciator, events: Events, fleet: Fleet, layout: Layout) -> None:
        self._annunciator, self._events, self._fleet = annunciator, events, fleet
        self._on_box: dict[str, list[tuple[str, Sensor]]] = {}
        for line in layout.line:
            for sensor in line.sensors:
                self._on_box.setdefault(sensor.box, []).append((line.name, sensor))

    def take(self, event: Event) -> None:
        """A batch that was lost comes again after its successors, so those are applied once more after it."""
        if event.shadow or not isinstance(event.fields.get("active"), bool):
            return
        if event.criterion == AGENT and event.kind == "gap":
            self._end_what_a_restart_forgot(event)
        self._apply(event)
        for later in self._overtakers(event):
            self._apply(later)

    def _end_what_a_restart_forgot(self, gap: Event) -> None:
        """A restarted criterion will never end the alarms that it had open. It raises them again if they still hold."""
        prefix = orjson.dumps([gap.box, gap.source]).decode().removesuffix("]") + ","
        for row in self._annunciator.store.lasting_evidence(prefix):
            if orjson.loads(row["fields"]).get("boot") != gap.boot and row["start_s"] <= gap.received_ns / 1e9:
                self._annunciator.end(row, time_of(gap))

    def _overtakers(self, event: Event) -> list[Event]:
        same = {name: getattr(event, name) for name in ("box", "kind", "criterion", "source", "channel")}
        later = self._events.query(**same, since_ns=event.time_ns + 1, limit=_MOST_OVERTAKERS, oldest_first=True)
        return [
            each for each in later if each.id < event.id and _scope(each) == _scope(event) and "active" in each.fields
        ]

    def _apply(self, event: Event) -> None:
        scope, time_s = _scope(event), time_of(event)
        covering = self._annunciator.store.evidence(scope, time_s, time_s)
        if not event.fields["active"]:
            for row in covering:
                self._annunciator.end(row, time_s)
            return
        fields = {name: value for name, value in event.fields.items() if name != "active"} | {"boot": event.boot}
        text, identity = describe_event(event.criterion, fields), _identity(event)
        finding = Finding(
            event.kind, self._place(event), event.criterion, time_s, math.inf, text, identity, fields=fields
        )
        lasting = [row for row in covering if row["standing"] == "valid" and time_s < row["end_s"]]
        if lasting:
            self._annunciator.revise(
                lasting[0], replace(finding, start_s=lasting[0]["start_s"], end_s=lasting[0]["end_s"])
            )
        else:
            self._annunciator.add(scope, finding)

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


def _identity(event: Event) -> str:
    identity = event.fields.get("id", "")
    return f"{identity:.15g}" if isinstance(identity, float) else str(identity)


def _scope(event: Event) -> str:
    return orjson.dumps(
        [event.box, event.source, event.criterion, event.kind, event.channel, _identity(event)]
    ).decode()
