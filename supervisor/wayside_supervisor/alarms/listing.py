"""Alarms as the API shows them."""

import math
import re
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
"""How much of one alarm's evidence and history is listed, newest first, unless more is asked for."""

_PUNCTUATION = "\"'.,;:()"
_URGENT_FIRST = "priority, acknowledged, latest_s DESC"
_AROUND = (
    "SELECT near.* FROM alarm_evidence own JOIN alarm_evidence near USING (alarm) WHERE alarm = ? AND own.id = ? "
    "AND near.end_s >= own.start_s - 10 AND near.start_s <= own.end_s + 10 ORDER BY near.start_s LIMIT ?"
)
_ANSWERS = (
    "SELECT alarm, time_s, change, who, note FROM alarm_changes "
    "WHERE alarm IN (SELECT value FROM json_each(?)) AND who != '' ORDER BY id"
)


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
        values = list(terms.values())
        if self.search and self.search.strip():
            matches, patterns = _search(self.search)
            terms[f"+id IN (SELECT id FROM alarm_words WHERE {matches})"] = None
            values += patterns
        return " AND ".join(terms) or "1", values


def _search(text: str) -> tuple[str, list[str]]:
    """Every word must be there, in any order. A headline as it is listed finds its own alarms, and no others."""
    typed = text.replace("\0", " ").split()
    wanted = {word.strip(_PUNCTUATION) or word for word in typed if word.lower() != "at"} or {*typed}
    tests = dict(_test(word) for word in sorted(wanted, key=len, reverse=True))
    matches = " AND ".join(tests.values()) or "1"
    title, at, place = " ".join(typed).partition(" at ")
    if not at:
        return matches, [*tests]
    pattern, test = _test(f"{title} {place} ", anywhere=False)
    either = f"CASE WHEN EXISTS (SELECT 1 FROM alarm_words WHERE {test}) THEN {test} ELSE {matches} END"
    return either, [pattern, pattern, *tests]


def _test(text: str, anywhere: bool = True) -> tuple[str, str]:
    """A pattern, and the SQL that uses it. LIKE is the faster, but it ignores case only in ASCII."""
    if text.isascii():
        return "%" * anywhere + re.sub("[!%_]", r"!\g<0>", text) + "%", "words LIKE ? ESCAPE '!'"
    forms = ({letter, letter.lower()[0], letter.upper()[0]} for letter in text)
    letters = (f"[{''.join(each)}]" if len(each) > 1 or each & {*"*?["} else each.pop() for each in forms)
    return "*" * anywhere + "".join(letters) + "*", "words GLOB ?"


def page(store: AlarmStore, wanted: Filter, limit: int, offset: int = 0) -> list[dict[str, Any]]:
    condition, values = wanted.sql()
    order = "latest_s DESC" if wanted.view == "all" else _URGENT_FIRST
    return [
        describe(alarm)
        for alarm in store.select(f"{condition} ORDER BY {order} LIMIT ? OFFSET ?", *values, limit, offset)
    ]


def everything(store: AlarmStore, wanted: Filter) -> Iterator[dict[str, Any]]:
    """Oldest first, a piece at a time. `answers` is what people did about each, oldest first."""
    condition, values = wanted.sql()
    after = 0
    while alarms := store.select(f"id > ? AND +({condition}) ORDER BY id LIMIT 1000", after, *values):
        answers: dict[int, list[dict[str, Any]]] = {alarm.id: [] for alarm in alarms}
        for row in store.db.rows(_ANSWERS, [orjson.dumps(list(answers)).decode()]):
            answers[row["alarm"]].append(dict(row))
        yield from ({**describe(alarm), "answers": answers[alarm.id]} for alarm in alarms)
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


def detail(store: AlarmStore, id: int, limit: int = SHOWN, around: int | None = None) -> dict[str, Any]:
    """The counts say how much there is in all. The evidence `around` is listed however old it is, with its like."""
    alarm = store.get(id)
    rows = store.db.rows("SELECT * FROM alarm_evidence WHERE alarm = ? ORDER BY start_s DESC LIMIT ?", [id, limit])
    if around is not None:
        listed = {row["id"] for row in rows}
        rows += [row for row in store.db.rows(_AROUND, [id, around, SHOWN])[::-1] if row["id"] not in listed]
    evidence = [
        {
            **{name: row[name] for name in ("id", "condition", "witness", "start_s", "text", "standing")},
            "title": condition_of(row["condition"], row["key"], alarm.place.signal).title,
            "end_s": None if row["end_s"] == math.inf else row["end_s"],
            "fields": orjson.loads(row["fields"]),
        }
        for row in rows
    ]
    sql = "SELECT id, time_s, change, state, who, note FROM alarm_changes WHERE alarm = ? ORDER BY id DESC LIMIT ?"
    checks = (each["fields"].get("check") for each in evidence if each["condition"] == alarm.condition)
    return {
        **describe(alarm),
        "advice": condition_of(alarm.condition, signal=alarm.place.signal).advice,
        "check": next((check for check in checks if isinstance(check, str)), ""),
        "evidence": evidence,
        "history": [dict(row) for row in store.db.rows(sql, [id, limit])],
        **{
            f"{name}_count": store.db.rows(f"SELECT count(*) FROM {table} WHERE alarm = ?", [id])[0][0]
            for name, table in (("evidence", "alarm_evidence"), ("history", "alarm_changes"))
        },
    }
