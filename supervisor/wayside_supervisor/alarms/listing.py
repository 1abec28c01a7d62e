"""Alarms as the API shows them."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, Literal

import orjson
from pydantic import BaseModel, Field

from wayside_supervisor.alarms.conditions import condition_of
from wayside_supervisor.alarms.finding import Priority
from wayside_supervisor.alarms.settings import PriorityName
from wayside_supervisor.alarms.store import Alarm, AlarmStore

View = Literal["open", "shelved", "held", "all"]
SHOWN = 200
"""How much of one alarm's evidence and history is listed, newest first."""

_URGENT_FIRST = "priority, acknowledged, latest_s DESC"


class Filter(BaseModel):
    view: View = "open"
    """`held` is what a flood or a maintenance window keeps off the list. `all` includes closed alarms."""
    box: str | None = None
    priority: PriorityName | None = None
    search: str | None = Field(None, max_length=200)

    def sql(self) -> tuple[str, list[object]]:
        terms: dict[str, object] = {}
        if self.view != "all":
            terms["view = ?"] = self.view
        if self.box:
            terms["box = ?"] = self.box
        if self.priority:
            terms["priority = ?"] = int(Priority.named(self.priority))
        if self.search:
            escaped = self.search.strip().replace("!", "!!").replace("%", "!%").replace("_", "!_")
            terms["+id IN (SELECT id FROM alarm_words WHERE words LIKE ? ESCAPE '!')"] = f"%{escaped}%"
        return " AND ".join(terms) or "1", list(terms.values())


def page(store: AlarmStore, wanted: Filter, limit: int, offset: int = 0) -> list[dict[str, Any]]:
    condition, values = wanted.sql()
    order = "latest_s DESC" if wanted.view == "all" else _URGENT_FIRST
    return [
        describe(alarm)
        for alarm in store.select(f"{condition} ORDER BY {order} LIMIT ? OFFSET ?", *values, limit, offset)
    ]


def everything(store: AlarmStore, wanted: Filter) -> Iterator[dict[str, Any]]:
    """Oldest first, a piece at a time."""
    condition, values = wanted.sql()
    after = 0
    while alarms := store.select(f"id > ? AND +({condition}) ORDER BY id LIMIT 1000", after, *values):
        yield from map(describe, alarms)
        after = alarms[-1].id


def counts(store: AlarmStore) -> dict[str, Any]:
    sql = "SELECT view, priority, acknowledged, count(*) FROM alarms WHERE view > 'closed' GROUP BY 1, 2, 3"
    rows = store.db.rows(sql)
    listed = [row for row in rows if row[0] == "open"]
    return {
        **{view: sum(row[3] for row in rows if row[0] == view) for view in ("open", "shelved", "held")},
        "unacknowledged": sum(row[3] for row in listed if not row[2]),
        "priorities": {each.word: sum(row[3] for row in listed if row[1] == each) for each in Priority},
    }


def describe(alarm: Alarm) -> dict[str, Any]:
    life, place = alarm.life, asdict(alarm.place)
    return {
        "id": alarm.id,
        "priority": Priority(life.priority).word,
        "state": life.state,
        "place": place.pop("name"),
        **place,
        **{name: getattr(alarm, name) for name in ("condition", "title", "text", "witnesses", "first_s", "latest_s")},
        **{
            name: getattr(life, name)
            for name in ("active", "acknowledged", "chattering", "occurrences", "hold_until_s")
        },
        "arrival_s": alarm.arrival_s if life.active else None,
    }


def detail(store: AlarmStore, id: int) -> dict[str, Any]:
    alarm = store.get(id)
    evidence = [
        {
            **{name: row[name] for name in ("id", "condition", "witness", "start_s", "text", "standing")},
            "title": condition_of(row["condition"], row["key"], alarm.place.signal).title,
            "end_s": None if row["end_s"] == math.inf else row["end_s"],
            "fields": orjson.loads(row["fields"]),
        }
        for row in store.db.rows(
            "SELECT * FROM alarm_evidence WHERE alarm = ? ORDER BY start_s DESC LIMIT ?", [id, SHOWN]
        )
    ]
    sql = "SELECT id, time_s, change, state, who, note FROM alarm_changes WHERE alarm = ? ORDER BY id DESC LIMIT ?"
    checks = (each["fields"].get("check") for each in evidence if each["condition"] == alarm.condition)
    return {
        **describe(alarm),
        "advice": condition_of(alarm.condition, signal=alarm.place.signal).advice,
        "check": next((check for check in checks if isinstance(check, str)), ""),
        "evidence": evidence,
        "history": [dict(row) for row in store.db.rows(sql, [id, SHOWN])],
    }
