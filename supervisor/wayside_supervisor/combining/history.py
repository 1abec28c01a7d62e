"""What the sensors of one line have said lately."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from wayside_supervisor.alarms.finding import Place
from wayside_supervisor.alarms.timing import is_well_timed, time_of
from wayside_supervisor.alarms.wording import listed
from wayside_supervisor.combining.spans import Span, within
from wayside_supervisor.combining.states import Change, StateLog
from wayside_supervisor.combining.train import Train
from wayside_supervisor.site.layout import Barrier, Circuit, Fibre, Line, Sensor
from wayside_supervisor.storage.events import Event

KINDS = {
    "circuit": ("occupancy", "passage"),
    "fibre": ("position", "sighting", "fibre"),
    "barrier": ("obstacle", "barrier"),
}
"""The events that are taken from each family."""
FRESH_S = 8.0
"""A train whose last position is older than this is no longer followed."""

_POSITION = ("head_m", "tail_m", "speed_kmh")

TrainKey = tuple[str, str, Any]
"""A fibre, the run of the criterion that gave the number, and that number."""


class LineHistory:
    def __init__(self, line: Line, since_s: float = -math.inf, surveyed: bool = True) -> None:
        self.line = line
        self.since_s = since_s
        """Trains from before this time are not held."""
        self.surveyed = surveyed
        """False for the line that stands in for a barrier with no place in the layout."""
        self.circuits = {circuit.name: StateLog() for circuit in line.circuit}
        self.lossy_passages = {circuit.name: StateLog() for circuit in line.circuit}
        self.fibres = {fibre.name: StateLog() for fibre in line.fibre}
        self.barriers = {barrier.name: StateLog() for barrier in line.barrier}
        self.obstacles: dict[str, dict[str, StateLog]] = {barrier.name: {} for barrier in line.barrier}
        self.trains: dict[TrainKey, Train] = {}
        self.sightings: dict[TrainKey, Train] = {}
        """What the fibre follows, but has not recognised as a train."""
        self.beside: list[LineHistory] = []
        """The other lines that one of its fibres hears."""
        self.silent_boxes: frozenset[str] = frozenset()
        self._on_box: dict[str, list[Sensor]] = {}
        for sensor in line.sensors:
            self._on_box.setdefault(sensor.box, []).append(sensor)

    def sensors_of(self, event: Event) -> list[Sensor]:
        """The sensors of which this event tells. An occupancy tells that all circuits of its source are being read."""
        if event.shadow:
            return []
        sensors = self._on_box.get(event.box, ())
        return [each for each in sensors if event.kind in KINDS[each.family] and each.is_on(event.box, event.source)]

    def add(self, event: Event) -> None:
        for sensor in self.sensors_of(event):
            if isinstance(sensor, Barrier):
                self._add_of_barrier(sensor, event)
            elif not is_well_timed(event):
                continue
            elif isinstance(sensor, Circuit):
                self._add_of_circuit(sensor, event)
            elif isinstance(sensor, Fibre):
                self._add_of_fibre(sensor, event)

    def log_of(self, sensor: Sensor) -> StateLog:
        return {"circuit": self.circuits, "fibre": self.fibres, "barrier": self.barriers}[sensor.family][sensor.name]

    def place_of(self, sensor: Sensor) -> Place:
        place = Place.of(self.line.name, sensor)
        return place if self.surveyed else replace(place, line="", chainage_m=None)

    def listening(self, fibre: Fibre, circuit: Circuit) -> list[Span]:
        """When the fibre would have heard a train anywhere in that circuit."""

        def is_blind(change: Change) -> bool:
            return bool(within(blind_stretches(fibre, change.fields), circuit.from_m, circuit.to_m))

        return within(self.fibres[fibre.name].known("listening", unless=is_blind), self.since_s, math.inf)

    @property
    def live_fibres(self) -> list[Fibre]:
        heard = (fibre for fibre in self.line.fibre if fibre.box not in self.silent_boxes)
        return [fibre for fibre in heard if self.fibres[fibre.name].last_word == "listening"]

    def forget(self, before_s: float) -> None:
        self.since_s = max(self.since_s, before_s)
        for log in (
            *self.circuits.values(),
            *self.lossy_passages.values(),
            *self.fibres.values(),
            *self.barriers.values(),
        ):
            log.forget(before_s)
        for logs in self.obstacles.values():
            for key, log in list(logs.items()):
                log.forget(before_s)
                if log.last_word == "gone" and log.heard_s < before_s:
                    del logs[key]
        self.trains, self.sightings = (
            {key: train for key, train in heard.items() if train.last.time_s >= before_s}
            for heard in (self.trains, self.sightings)
        )
        for train in (*self.trains.values(), *self.sightings.values()):
            train.track.forget(before_s)
            train.core.forget(before_s)

    def _add_of_circuit(self, circuit: Circuit, event: Event) -> None:
        log, change = self.circuits[circuit.name], _change(event, str(event.fields.get("state")))
        if event.kind == "passage":
            if (event.channel or 0) == circuit.channel and rise_s(event.fields) > 0:
                self.lossy_passages[circuit.name].add(change)
        elif (event.channel or 0) == circuit.channel:
            log.add(change)
        elif log.changes and log.changes[-1].boot == event.boot:
            log.hear(change.time_s)

    def _add_of_fibre(self, fibre: Fibre, event: Event) -> None:
        log, time_s = self.fibres[fibre.name], event.time_ns / 1e9
        if event.kind == "fibre":
            log.add(_change(event, "listening" if event.fields.get("state") in ("ok", "degraded") else "unknown"))
        elif all(isinstance(event.fields.get(name), float) for name in _POSITION):
            numbers = {name: value for name, value in event.fields.items() if isinstance(value, float)}
            self._train_of(fibre, event).add(time_s, {**numbers, "motion": event.fields.get("motion")})
            log.hear(time_s)

    def _train_of(self, fibre: Fibre, event: Event) -> Train:
        """A train that was first a sighting keeps that number, and so its past."""
        sighting = event.fields.get("sighting")
        number = event.fields.get("train") if sighting is None else f"sighting {sighting}"
        key = fibre.name, f"{event.boot} {event.criterion} {event.version}", number
        if key in self.trains:
            return self.trains[key]
        if event.kind == "sighting":
            return self.sightings.setdefault(key, Train(fibre))
        return self.trains.setdefault(key, self.sightings.pop(key, Train(fibre)))

    def _add_of_barrier(self, barrier: Barrier, event: Event) -> None:
        logs = self.obstacles[barrier.name]
        if event.kind == "barrier":
            self.barriers[barrier.name].add(_change(event, str(event.fields.get("state"))))
        elif isinstance(active := event.fields.get("active"), bool):
            state = "gone" if not active else "train" if event.fields.get("object") == "train" else "there"
            logs.setdefault(str(event.fields.get("id", "")), StateLog()).add(_change(event, state))
        # A barrier that reads clear has no obstacle, even if the end of one was lost in a restart.
        for log in logs.values():
            if log.last_word != "gone":
                later = (each for each in self.barriers[barrier.name].changes if each.time_s > log.heard_s)
                clear = next((each for each in later if each.state == "clear"), None)
                if clear and clear.boot != log.changes[-1].boot:
                    log.add(replace(clear, state="gone"))


def blind_stretches(fibre: Fibre, fields: Mapping[str, Any]) -> list[Span]:
    """The chainages that a `fibre` record says cannot be judged."""
    ends_m = [fibre.chainage_m(end_m) for end_m in listed(fields.get("blind_m")) if isinstance(end_m, int | float)]
    return [(min(pair), max(pair)) for pair in zip(ends_m[::2], ends_m[1::2], strict=False)]


def rise_s(passage: Mapping[str, Any]) -> float:
    """For how long a passage's level stayed low after the circuit had cleared. Older boxes give only all time lost."""
    seconds = passage.get("rise_s", passage.get("lost_s"))
    return seconds if isinstance(seconds, float) else 0.0


def _change(event: Event, state: str) -> Change:
    return Change(time_of(event), state, event.boot, event.fields)
