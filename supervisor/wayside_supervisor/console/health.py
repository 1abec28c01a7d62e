"""The fleet's health, a page at a time and worst first, and the sensors of one box."""

from collections import Counter
from typing import Any

from wayside_supervisor.alarms.finding import Priority
from wayside_supervisor.alarms.reports import FAMILY_OF_SIGNAL
from wayside_supervisor.site.fleet import Box
from wayside_supervisor.site.layout import Layout
from wayside_supervisor.storage.db import Database

CONDITIONS = ("offline", "stale", "degraded", "online", "revoked")
"""Worst first. A degraded box is online, with a problem."""

_ALARMS = (
    "SELECT box, count(*), min(priority) FROM alarms INDEXED BY alarms_listed_of_box WHERE view = 'open' GROUP BY box"
)
_MOST_CIRCUITS = 64


def fleet_page(boxes: list[Box], db: Database, condition: str, search: str, limit: int, offset: int) -> dict[str, Any]:
    alarms = {row[0]: (row[1], Priority(row[2]).word) for row in db.rows(_ALARMS)}
    rows = [_row(box, *alarms.get(box.name, (0, None))) for box in boxes]
    counts = Counter(row["condition"] for row in rows)
    search = search.strip().casefold()
    rows = [
        row
        for row in rows
        if condition in ("", row["condition"]) and search in f"{row['name']} {row['group']}".casefold()
    ]
    rows.sort(key=lambda row: (CONDITIONS.index(row["condition"]), not row["alarms"]))
    return {
        "counts": {name: counts[name] for name in CONDITIONS},
        "total": len(rows),
        "boxes": rows[offset : offset + limit],
    }


def problems(box: Box) -> list[str]:
    found = ["Two running agents use this name."] if box.conflict else []
    found += box.differences
    if box.status:
        found += [f"{each.name}: {each.cause or 'no samples'}" for each in box.status.sources if each.state == "gap"]
        found += [
            f"{each.name}: {each.cause or 'failed'}"
            for each in box.status.criteria
            if each.state == "failed" and not each.shadow
        ]
        found += box.status.warnings
    return found


def sensors_of(name: str, box: Box | None, layout: Layout) -> list[dict[str, Any]]:
    """Those that the layout places on this box, then any others that its status shows."""
    placed = {sensor.name: (line, sensor) for line in layout.line for sensor in line.sensors if sensor.box == name}
    sensors = [{"family": sensor.family, "line": line.name, **sensor.model_dump()} for line, sensor in placed.values()]
    for source in box.status.sources if box and box.status else ():
        family = FAMILY_OF_SIGNAL.get(source.signal)
        channels = range(min(source.channels, _MOST_CIRCUITS)) if family == "circuit" else [None] if family else []
        taken = [
            each.get("channel")
            for each in sensors
            if each["family"] == family and each["source"] in (None, source.name)
        ]
        for channel in channels:
            if channel not in taken:
                title = f"{name}/{source.name}" + ("" if channel is None else f"/{channel}")
                sensors.append(
                    {"family": family, "name": title, "box": name, "source": source.name, "channel": channel}
                )
    return sensors


def _row(box: Box, alarms: int, priority: str | None) -> dict[str, Any]:
    found, status = problems(box), box.status
    return {
        "name": box.name,
        "condition": "revoked" if box.revoked else "degraded" if found and box.state == "online" else box.state,
        "problems": found[:3],
        "last_seen_s": box.last_seen_ns and box.last_seen_ns / 1e9,
        "group": status.group if status else "",
        "signals": sorted({source.signal for source in status.sources}) if status else [],
        "health": status.health if status else {},
        "alarms": alarms,
        "priority": priority,
    }
