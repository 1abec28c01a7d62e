"""Reading a line's past from the stores."""

import math
from collections.abc import Iterator
from typing import Any

from wayside_supervisor.alarms.timing import AHEAD_S
from wayside_supervisor.combining.history import KINDS, LineHistory
from wayside_supervisor.series import Store
from wayside_supervisor.site.layout import Circuit, Line, Sensor
from wayside_supervisor.storage.events import Event, Events
from wayside_supervisor.storage.records import Selection

_STEADY_KIND = {"circuit": "level", "fibre": "waterfall"}
"""The routine record that shows a sensor being read while it has no change to report."""
_MOST_EVENTS = 200_000
_EDGE_EVENTS = {"position": 0, "sighting": 0, "passage": 0, "occupancy": 8, "obstacle": 200}
"""How many events beyond each end of the time are needed to know the state there. One, unless it is listed."""


def recall(events: Events, line: Line, from_s: float, to_s: float | None, surveyed: bool = True) -> LineHistory:
    """The line's history for that time, with the states that led into it and out of it."""
    history = LineHistory(line, from_s, surveyed)
    found = [event for sensor in line.sensors for event in _events_of(events, sensor, from_s, to_s)]
    for event in sorted(found, key=lambda event: event.time_ns):
        history.add(event)
    return history


def heard_until_s(series: Store, sensor: Sensor, now_s: float) -> float:
    """Recent records are asked for first, because InfluxDB answers that much faster."""
    until_ns = round((now_s + AHEAD_S) * 1e9)
    for since_ns in (round((now_s - 600) * 1e9), None):
        selection = Selection(
            kind=_STEADY_KIND[sensor.family], since_ns=since_ns, until_ns=until_ns, limit=1, **_address(sensor)
        )
        for record in series.query(selection):
            return -math.inf if record.clock == "unset" else record.time_ns / 1e9
    return -math.inf


def _events_of(events: Events, sensor: Sensor, from_s: float, to_s: float | None) -> Iterator[Event]:
    since_ns, until_ns = round(from_s * 1e9), None if to_s is None else round(to_s * 1e9)
    for kind in KINDS[sensor.family]:
        same = {"kind": kind, **_address(sensor)}
        yield from events.query(**same, since_ns=since_ns, until_ns=until_ns, limit=_MOST_EVENTS)
        if edge := _EDGE_EVENTS.get(kind, 1):
            yield from events.query(**same, until_ns=since_ns, limit=edge)
            if until_ns is not None:
                yield from events.query(**same, since_ns=until_ns, limit=edge, oldest_first=True)


def _address(sensor: Sensor) -> dict[str, Any]:
    return {
        "box": sensor.box,
        "source": sensor.source,
        "channel": sensor.channel if isinstance(sensor, Circuit) else None,
    }
