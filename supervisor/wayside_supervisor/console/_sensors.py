"""Every sensor by the name that maintainers use for it, with the input that it is read on."""

from collections.abc import Iterable, Iterator
from typing import Any

from wayside.protocol.wire import SourceStatus
from wayside_supervisor.alarms.reports import FAMILY_OF_SIGNAL
from wayside_supervisor.site.fleet import Box
from wayside_supervisor.site.layout import Layout

_FAMILY = {"gyro": "vehicle", "eddy_current": "vehicle", **FAMILY_OF_SIGNAL}
_MOST_CIRCUITS = 64

Described = dict[str, Any]


def placed(layout: Layout, box: str) -> list[Described]:
    """Those that the layout puts on a box. A fibre beside several lines is given once."""
    found = {
        sensor.name: {"family": sensor.family, "line": line.name, **sensor.model_dump()}
        for line in layout.line
        for sensor in line.sensors
        if sensor.box == box
    }
    vehicles = [{"family": "vehicle", **each.model_dump(exclude={"map"})} for each in layout.vehicle if each.box == box]
    return [*found.values(), *vehicles]


def names(layout: Layout) -> dict[str, list[tuple[str, str | None]]]:
    """By box, the name and the line of each sensor that the layout puts on it."""
    found: dict[str, list[tuple[str, str | None]]] = {}
    for line in layout.line:
        for sensor in line.sensors:
            found.setdefault(sensor.box, []).append((sensor.name, line.name))
    for vehicle in layout.vehicle:
        found.setdefault(vehicle.box, []).append((vehicle.name, None))
    return found


def unplaced(name: str, sources: Iterable[SourceStatus], known: list[Described]) -> Iterator[Described]:
    """Those that only the box's status shows. A signal with no page of its own has no family."""
    for source in sources:
        family = _FAMILY.get(source.signal)
        taken = [
            each.get("channel") for each in known if each["family"] == family and each["source"] in (None, source.name)
        ]
        channels: Iterable[int | None] = range(min(source.channels, _MOST_CIRCUITS)) if family == "circuit" else [None]
        for channel in channels:
            if channel not in taken:
                title = f"{name}/{source.name}" + ("" if channel is None else f"/{channel}")
                yield {"family": family, "name": title, "box": name, "source": source.name, "channel": channel}


def directory(
    layout: Layout, boxes: list[Box], only: str | None = None
) -> dict[str, list[tuple[str, str | None, str | None, int | None]]]:
    """By box, each sensor's name, family, source and channel. It is kept short, since a site may have thousands."""
    on_box: dict[str, dict[str, Described]] = {}
    described: list[tuple[Any, str]] = [(each, each.family) for line in layout.line for each in line.sensors]
    for one, family in [*described, *((each, "vehicle") for each in layout.vehicle)]:
        if only not in (None, one.box):
            continue
        sensor = {"name": one.name, "family": family, "source": one.source, "channel": getattr(one, "channel", None)}
        on_box.setdefault(one.box, {})[one.name] = sensor
    for box in boxes:
        sources = box.status.sources if box.status and not box.revoked else []
        known = on_box.setdefault(box.name, {})
        known |= {each["name"]: each for each in unplaced(box.name, sources, list(known.values()))}
        first = {_FAMILY.get(source.signal): source.name for source in reversed(sources)}
        for sensor in known.values():
            sensor["source"] = sensor["source"] or first.get(sensor["family"])
    return {
        box: [(each["name"], each["family"], each["source"], each["channel"]) for each in sensors.values()]
        for box, sensors in sorted(on_box.items())
    }
