"""The fleet's health, a page at a time and worst first, and the sensors of one box."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from wayside_supervisor.alarms.finding import Priority
from wayside_supervisor.console import _sensors
from wayside_supervisor.site.fleet import Box
from wayside_supervisor.site.layout import Layout
from wayside_supervisor.storage.db import Database

CONDITIONS = ("offline", "stale", "degraded", "online", "revoked")
"""Worst first. A degraded box is online, with a problem."""

_ALARMS = (
    "SELECT box, count(*), min(priority) FROM alarms INDEXED BY alarms_listed_of_box WHERE view = 'open' GROUP BY box"
)


def fleet_page(
    boxes: list[Box],
    db: Database,
    condition: str,
    search: str,
    limit: int,
    offset: int,
    placed: Mapping[str, list[tuple[str, str | None]]] | None = None,
) -> dict[str, Any]:
    """`placed` is the name and the line of each box's sensors. A search finds a box by these too."""
    alarms = {row[0]: (row[1], Priority(row[2]).word) for row in db.rows(_ALARMS)}
    rows = [
        {**_row(box, *alarms.get(box.name, (0, None))), "placed": (placed or {}).get(box.name, [])} for box in boxes
    ]
    counts = Counter(row["condition"] for row in rows)
    rows = [row for row in rows if condition in ("", row["condition"]) and _has_words(row, search.casefold().split())]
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
    placed = _sensors.placed(layout, name)
    others = _sensors.unplaced(name, box.status.sources if box and box.status else (), placed)
    return [*placed, *(each for each in others if each["family"])]


def _has_words(row: dict[str, Any], words: list[str]) -> bool:
    text = words and " ".join([row["name"], row["group"], *(name for name, _ in row["placed"])]).casefold()
    return all(word in text for word in words)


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
