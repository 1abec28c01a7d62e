"""Telling what happens on the site, from the events that the supervisor has stored."""

from collections.abc import Iterator
from typing import NamedTuple

from wayside.output.text import printable
from wayside_criteria.registry import BUILT_IN
from wayside_deploy.demo.site import CIRCUIT_BOX, CIRCUITS
from wayside_supervisor.storage.events import Event, Events

_NAMES = list(CIRCUITS)


class Line(NamedTuple):
    text: str
    is_alarm: bool = False


class Story:
    def __init__(self, events: Events, tell_all: bool) -> None:
        self.occupancy: dict[int | None, str] = {}
        self.losses: set[int | None] = set()
        self._events, self._tell_all = events, tell_all
        self._cursor = events.last_id()
        self._told: set[tuple[str, object]] = set()

    def news(self) -> Iterator[tuple[int, Line]]:
        for event in self._events.after(self._cursor):
            self._cursor = event.id
            line = None if event.shadow else self._plainly(event) if self._tell_all else self._tell(event)
            if line:
                yield event.time_ns, line._replace(text=printable(line.text))

    def _tell(self, event: Event) -> Line | None:
        fields = event.fields
        if event.box == CIRCUIT_BOX and event.channel is not None and event.channel < len(_NAMES):
            if event.kind == "occupancy":
                was, self.occupancy[event.channel] = self.occupancy.get(event.channel), str(fields["state"])
                is_news = "occupied" in (was, fields["state"])
                return Line(f"{_NAMES[event.channel]}: the receiver reads {fields['state']}") if is_news else None
            if event.kind == "loss_of_shunt":
                return self._loss_of_shunt(event, _NAMES[event.channel]) if event.criterion == "shunt-loss" else None
        if event.kind == "position" and self._is_first(event, fields["train"]):
            return Line(f"Fibre: a train at {fields['head_m']:.0f} m, running at {fields['speed_kmh']:.0f} km/h")
        if event.kind == "obstacle" and fields.get("object") != "train":
            if not fields["active"]:
                self._told.discard((event.kind, fields.get("id")))
            elif self._is_first(event, fields.get("id")):
                return Line(f"Crossing: an obstacle, {fields['along_min_m']:.1f} m along the barrier", is_alarm=True)
        if event.kind == "turnout":
            return Line(f"Vehicle: {'diverted' if fields['diverted'] else 'straight on'} at turnout {fields['id']}")
        is_users = event.criterion not in ("agent", *BUILT_IN)
        if event.kind == "fault" or (is_users and self._is_first(event, (event.criterion, event.version))):
            return self._plainly(event)
        return None

    def _loss_of_shunt(self, event: Event, circuit: str) -> Line | None:
        if event.fields["active"]:
            self.losses.add(event.channel)
            text = f"LOSS OF SHUNT. The receiver has lost the train on rusty rail: {event.fields.get('cause')}."
            return Line(f"{circuit}: {text}", is_alarm=True)
        if event.channel in self.losses:
            self.losses.remove(event.channel)
            return Line(f"{circuit}: the loss of shunt is over")
        return None

    def _is_first(self, event: Event, identity: object) -> bool:
        is_first = (event.kind, identity) not in self._told
        self._told.add((event.kind, identity))
        return is_first

    @staticmethod
    def _plainly(event: Event) -> Line:
        channel = "" if event.channel is None else f" on channel {event.channel}"
        fields = ", ".join(f"{k} {v:.5g}" if isinstance(v, float) else f"{k} {v}" for k, v in event.fields.items())
        return Line(f"{event.criterion}: {event.kind}{channel}: {fields[:200]}", event.fields.get("active") is True)
