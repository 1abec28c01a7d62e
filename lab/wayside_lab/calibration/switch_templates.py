"""Learning switch templates from a run whose parts have been labelled."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wayside import Block, Gap, Stream
from wayside.settings import nearest
from wayside.tables import Number, Table, Text, Time, read_table
from wayside.track_map.components import COMPONENTS, Component
from wayside.windows import Windows
from wayside_criteria.onboard.envelope import CELL_M
from wayside_criteria.onboard.history import Floats
from wayside_criteria.onboard.odometer import Odometer, OdometerSettings
from wayside_criteria.onboard.switch_reader import Profiler

LABEL_COLUMNS = (Time("from_s"), Time("to_s"), Number("channel", required=False), Text("component"), Text("approach"))


@dataclass
class _Profile:
    """One run in one direction: when the vehicle was how far along, and each rail's envelope."""

    profiler: Profiler
    times_s: list[float]
    distances_m: list[float]
    envelopes: list[list[Floats]]

    def cut(self, rail: int, from_s: float, to_s: float) -> Floats | None:
        if not self.times_s[0] <= from_s < to_s <= self.times_s[-1]:
            return None
        ends_m = np.interp([from_s, to_s], self.times_s, self.distances_m) - self.profiler.distance_m(0.0)
        first, last = np.round(self.profiler.direction * ends_m / CELL_M).astype(int)
        values = np.concatenate(self.envelopes[rail])
        return values[first : last + 1] if first >= 0 and last < len(values) else None


def cut_examples(
    stream: Stream, items: Iterable[Block | Gap], labels: Path, settings: OdometerSettings, names: Mapping[str, str]
) -> dict[Component, list[Floats]]:
    """Each labelled part's envelope, from its toe end."""
    table = read_table(labels, LABEL_COLUMNS, names)
    rows = [_label(table, row, stream.channels) for row in range(len(table))]
    profiles = _profiles(stream, items, settings)
    examples: dict[Component, list[Floats]] = {}
    for row, (component, rail, facing) in enumerate(rows):
        cuts = (one.cut(rail, table.numbers["from_s"][row], table.numbers["to_s"][row]) for one in profiles)
        cut = next((cut for cut in cuts if cut is not None), None)
        if cut is None:
            raise table.fault(row, "the vehicle's speed is not known for all of that time. Is it in this recording?")
        if not 10 <= len(cut) <= 300:
            raise table.fault(row, f"that is {len(cut) * CELL_M:.1f} m of track, but a part is 1 to 30 m long")
        examples.setdefault(component, []).append(cut if facing else cut[::-1])
    return examples


def _label(table: Table, row: int, channels: int) -> tuple[Component, int, bool]:
    component = "_".join(table.texts["component"][row].lower().replace("-", " ").split())
    approach = table.texts["approach"][row].lower()
    channel = table.numbers["channel"][row] if "channel" in table.numbers else 0
    if component not in COMPONENTS:
        raise table.fault(row, f"there is no component {component!r}. {nearest(component, COMPONENTS)}")
    if approach not in ("facing", "trailing"):
        raise table.fault(row, f"the approach is {approach!r}, but must be facing or trailing")
    if channel not in (0, 2) or channel >= channels:
        raise table.fault(row, "the channel must be 0, or 2 where a sensor is over the other rail")
    return component, int(channel == 2), approach == "facing"


def _profiles(stream: Stream, items: Iterable[Block | Gap], settings: OdometerSettings) -> list[_Profile]:
    odometer, rails = Odometer(settings, stream, min(stream.channels, 3)), 1 + (stream.channels > 2)
    windows, profiles = Windows(odometer.step_samples), list[_Profile]()
    current = None
    for item in items:
        if isinstance(item, Gap):
            odometer.restart()
            current = None
            continue
        for window in windows.of(item):
            from_m = odometer.settled_m
            odometer.step(window)
            began_s = window.end_sample / stream.rate_hz - odometer.history.newest_s
            for stretch in odometer.stretches:
                if current is None or current.profiler.direction != stretch.direction:
                    profiler = Profiler(odometer, rails, from_m, stretch.direction)
                    current = _Profile(profiler, [began_s + stretch.from_s], [from_m], [[] for _ in range(rails)])
                    profiles.append(current)
                from_m += stretch.direction * stretch.length_m
                current.times_s.append(began_s + stretch.to_s)
                current.distances_m.append(from_m)
                current.profiler.ruler.add(stretch)
                for envelope, values in zip(current.envelopes, current.profiler.take(), strict=True):
                    envelope.append(values)
            if odometer.mode == "unknown":
                current = None
    return profiles
