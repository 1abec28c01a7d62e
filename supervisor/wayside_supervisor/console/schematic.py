"""Each line as it is now, for the schematic."""

from typing import Any

from wayside_supervisor._states.hearing import live_boot
from wayside_supervisor.alarms.finding import Priority
from wayside_supervisor.alarms.listing import describe
from wayside_supervisor.combining._lines import is_elsewhere
from wayside_supervisor.combining.history import FRESH_S, LineHistory, blind_stretches
from wayside_supervisor.combining.sightings import known_trains
from wayside_supervisor.combining.train import Fix
from wayside_supervisor.judging.service import AlarmService
from wayside_supervisor.site.fleet import Fleet
from wayside_supervisor.site.layout import Barrier, Fibre, Sensor

LINES_SHOWN = 4
_MOST_FLAGS = 200
_RECKON_S = 2.0


def site(service: AlarmService, fleet: Fleet, wanted: str | None) -> dict[str, Any]:
    """The line that is asked for, or else the few with the gravest alarms."""
    store, now_s = service.annunciator.store, service.annunciator.now_s()
    gravest = {
        row[0]: row[1]
        for row in store.db.rows(
            "SELECT line, min(priority) FROM alarms INDEXED BY alarms_listed WHERE view = 'open' GROUP BY line"
        )
    }
    names = [line.name for line in service.layout.line]
    chosen = (
        [wanted]
        if wanted in names
        else sorted(names, key=lambda name: gravest.get(name, len(Priority) + 1))[:LINES_SHOWN]
    )
    with service.lock:
        lines = [_line(history, fleet, now_s) for history in service.feed.histories if history.line.name in chosen]
    for line in lines:
        listed = (
            "SELECT id FROM alarms INDEXED BY alarms_listed WHERE view = 'open' AND line = ? ORDER BY priority LIMIT ?"
        )
        alarms = store.select(f"id IN ({listed}) ORDER BY priority", line["name"], _MOST_FLAGS)
        line["alarms"] = [describe(alarm) for alarm in alarms]
    return {"name": service.layout.name, "names": names, "lines": lines}


def _line(history: LineHistory, fleet: Fleet, now_s: float) -> dict[str, Any]:
    line = history.line
    trains = [
        _train(train.last.after(min(max(now_s - train.last.time_s, 0), _RECKON_S)), f"{key[0]} {key[2]}")
        for key, train in known_trains(history).items()
        if now_s - train.last.time_s < FRESH_S / 2 and not is_elsewhere(history, key, train)
    ]
    sensors = [_sensor(history, sensor, fleet, now_s) for sensor in line.sensors]
    return {"name": line.name, "direction": line.direction, "sensors": sensors, "trains": trains}


def _train(fix: Fix, id: str) -> dict[str, Any]:
    return {"id": id, "from_m": fix.low_m, "to_m": fix.high_m, "speed_kmh": fix.speed_mps * 3.6}


def _sensor(history: LineHistory, sensor: Sensor, fleet: Fleet, now_s: float) -> dict[str, Any]:
    """The last word of a box that is not online is not shown: it may be out of date."""
    log, box = history.log_of(sensor), fleet.get(sensor.box)
    view = {"family": sensor.family, **sensor.model_dump(exclude={"limits_mv"}), "state": "unknown"}
    if not log.changes or log.changes[-1].boot != live_boot(box, round(now_s * 1e9)):
        return view
    view["state"] = log.last_word
    if isinstance(sensor, Fibre):
        view["blind_m"] = blind_stretches(sensor, log.changes[-1].fields)
    elif isinstance(sensor, Barrier) and log.last_word == "obstacle":
        seen = {each.last_word for each in history.obstacles[sensor.name].values()}
        view["state"] = "train" if "train" in seen and "there" not in seen else "obstacle"
    return view
