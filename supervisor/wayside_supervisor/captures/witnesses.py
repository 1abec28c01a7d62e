"""Labels that other sensors propose, where the site's layout says that they watch the same track.

A fibre proposes `occupied` for a circuit, and `loss_of_shunt` where the relay was up for 2 s or more of that. It
proposes nothing where trains of another line can run the same way. A circuit proposes `occupied` for a fibre or a
barrier.
"""

from collections.abc import Iterator

from wayside.captures.header import Label
from wayside.captures.labels import CLEAR, DOUBTFUL, LOSS_OF_SHUNT, OCCUPIED
from wayside.captures.spans import Span, intersection, union
from wayside_supervisor.captures.library import Entry
from wayside_supervisor.site.layout import Circuit, Fibre, Layout, Line, Sensor
from wayside_supervisor.storage.events import Events
from wayside_supervisor.storage.records import Record

_POSITION_HOLDS_S = 0.75
"""A fibre gives a position once a second; each stands for this long on either side."""
_SHORTEST_LOSS_S = 2.0
"""Less than this is within the delay of the relay and the spacing of the positions."""


def witness_labels(entry: Entry, layout: Layout | None, events: Events) -> list[Label]:
    """For a circuit, where a fibre had a train on it. For a fibre or a barrier, where a circuit beside it had one."""
    if layout is None or entry.start_ms is None:
        return []
    clip = _Clip(entry, round(entry.start_ms * 1e6), events)
    labels: list[Label] = []
    for line in layout.line:
        for own in (sensor for sensor in line.sensors if sensor.is_on(entry.box, entry.source)):
            if isinstance(own, Circuit):
                if entry.signal == own.signal and own.channel < entry.channels:
                    fibres = [fibre for fibre in line.fibre if _tells_the_line(layout, line, fibre)]
                    labels += (label for fibre in fibres for label in clip.by_fibre(line, fibre, own))
            elif entry.signal == own.signal:
                beside = [one for one in line.circuit if one.from_m < own.to_m and one.to_m > own.from_m]
                # A circuit that reaches further than the sensor is occupied for longer than the sensor sees the train.
                inside = [one for one in beside if one.from_m >= own.from_m and one.to_m <= own.to_m]
                labels += (label for circuit in inside for label in clip.by_circuit(circuit))
    return labels


def _tells_the_line(layout: Layout, line: Line, fibre: Fibre) -> bool:
    """Whether a train's direction shows that it is on this line. The circuit that is labelled cannot say."""
    others = [other for other in layout.line if other is not line and any(map(fibre.is_same, other.fibre))]
    shared = any(line.carries(way) and other.carries(way) for other in others for way in (1, -1))
    return not (shared or fibre.hears_other_tracks)


class _Clip:
    """The events of other sensors, on a capture's time."""

    def __init__(self, entry: Entry, start_ns: int, events: Events) -> None:
        self._entry, self._start_ns, self._events = entry, start_ns, events
        self._end_ns = start_ns + round(entry.duration_s * 1e9)

    def by_fibre(self, line: Line, fibre: Fibre, circuit: Circuit) -> Iterator[Label]:
        heard = []
        for record in self._records(fibre, "position", None):
            ends_m = [fibre.chainage_m(m) for m in map(record.fields.get, ("head_m", "tail_m")) if isinstance(m, float)]
            speed_kmh = record.fields.get("speed_kmh")
            if len(ends_m) < 2 or not isinstance(speed_kmh, float) or record.fields.get("motion") == "coasting":
                continue
            is_inside = max(ends_m) - fibre.margin_m > circuit.from_m and min(ends_m) + fibre.margin_m < circuit.to_m
            if is_inside and line.carries(-speed_kmh if fibre.reversed else speed_kmh):
                time_s = self._seconds(record)
                heard.append((time_s - _POSITION_HOLDS_S, time_s + _POSITION_HOLDS_S))
        occupied = union(heard)
        picked_up = union(
            (label.start_s, label.end_s)
            for label in self._entry.labels
            if label.by == "relay" and label.channel == circuit.channel and label.name in (CLEAR, DOUBTFUL)
        )
        lost = [span for span in intersection(occupied, picked_up) if span[1] - span[0] >= _SHORTEST_LOSS_S]
        yield from self._labels(OCCUPIED, occupied, circuit.channel, fibre)
        yield from self._labels(LOSS_OF_SHUNT, lost, circuit.channel, fibre)

    def by_circuit(self, circuit: Circuit) -> Iterator[Label]:
        before = self._events.query(
            box=circuit.box, kind="occupancy", channel=circuit.channel, until_ns=self._start_ns, limit=16
        )
        changes = [record for record in before if circuit.is_on(record.box, record.source)][:1]
        records = [*changes, *self._records(circuit, "occupancy", circuit.channel)]
        ends_s = [*map(self._seconds, records[1:]), self._entry.duration_s]
        spans = [
            (self._seconds(record), end_s)
            for record, end_s in zip(records, ends_s, strict=False)
            if record.fields.get("state") == OCCUPIED
        ]
        yield from self._labels(OCCUPIED, union(spans), None, circuit)

    def _records(self, sensor: Sensor, kind: str, channel: int | None) -> list[Record]:
        """In order of time."""
        found = self._events.query(
            box=sensor.box, kind=kind, channel=channel, since_ns=self._start_ns, until_ns=self._end_ns, limit=10_000
        )
        return sorted((one for one in found if sensor.is_on(one.box, one.source)), key=lambda one: one.time_ns)

    def _seconds(self, record: Record) -> float:
        return round((record.time_ns - self._start_ns) / 1e9, 3)

    def _labels(self, name: str, spans: list[Span], channel: int | None, by: Sensor) -> Iterator[Label]:
        for start_s, end_s in intersection(spans, [(0, self._entry.duration_s)]):
            yield Label(name=name, start_s=start_s, end_s=end_s, channel=channel, automatic=True, by=by.name)
