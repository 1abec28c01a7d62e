"""Turns findings into alarms: one for each incident, with all its evidence. Callers hold a transaction."""

import math
import sqlite3
from collections.abc import Callable

import orjson

from wayside_supervisor.alarms.conditions import condition_of
from wayside_supervisor.alarms.finding import Finding, Place, Priority
from wayside_supervisor.alarms.life_cycle import Life
from wayside_supervisor.alarms.maintenance import Windows
from wayside_supervisor.alarms.settings import AlarmSettings
from wayside_supervisor.alarms.store import Alarm, AlarmStore, fields_text

SAME_INCIDENT_S = 5.0
"""Two witnesses tell of one incident if their times come this close."""

_FLOOD = "flood"


class Annunciator:
    def __init__(
        self,
        store: AlarmStore,
        windows: Windows,
        settings: AlarmSettings,
        now_s: Callable[[], float],
        announce: Callable[[Alarm, str], None] = lambda alarm, change: None,
    ) -> None:
        self.store, self.windows, self.settings, self.now_s = store, windows, settings, now_s
        self._db = store.db
        self._announce = announce

    def add(self, scope: str, finding: Finding) -> None:
        """New evidence. `scope` names who keeps it up to date, through `revise` and `withdraw`."""
        condition = condition_of(finding.condition, finding.key, finding.place.signal)
        priority, now_s = self._priority(finding), self.now_s()
        tag = orjson.dumps([condition.incident or [finding.condition, finding.key], finding.place.name]).decode()
        known = self._same_incident(tag, finding)
        alarm = known or self._recent(tag)
        if alarm is None:
            alarm = Alarm(tag, finding.place, Life(priority), finding.start_s, finding.start_s)
        life = alarm.life
        was_closed, was_attended = life.closed or not alarm.id, life.acknowledged or life.closed or not alarm.id
        changes = []
        if finding.is_open or not known:
            changes += life.occur(now_s, self.settings)
            alarm.latest_s = max(alarm.latest_s, finding.start_s) if not known else alarm.latest_s
        changes += life.escalate(priority, condition.latches or priority == Priority.CRITICAL)
        alarm.first_s = min(alarm.first_s, finding.start_s)
        if condition.informs:
            life.acknowledge()
        elif was_closed and not life.closed:
            changes += self._hold(alarm, finding)
        if not alarm.id:
            self.store.save(alarm, None)
        self.store.add_evidence(alarm, scope, finding, priority)
        self._sum_up(alarm)
        self.commit(alarm, changes, quietly=not was_attended and "escalated" not in changes)

    def revise(self, evidence: sqlite3.Row, finding: Finding) -> None:
        """Bring stored evidence up to date. Its priority never falls."""
        priority = min(evidence["priority"], self._priority(finding))
        row = [finding.start_s, finding.end_s, finding.text, int(priority), fields_text(finding)]
        if row == [evidence[name] for name in ("start_s", "end_s", "text", "priority", "fields")]:
            return
        sql = "UPDATE alarm_evidence SET start_s = ?, end_s = ?, text = ?, priority = ?, fields = ? WHERE id = ?"
        self._db.execute(sql, [*row, evidence["id"]])
        if evidence["standing"] != "valid":
            return
        alarm, now_s = self.store.get(evidence["alarm"]), self.now_s()
        changes = alarm.life.occur(now_s, self.settings) if finding.is_open else []
        changes += alarm.life.escalate(priority, priority == Priority.CRITICAL)
        last_arrival_s = alarm.arrival_s
        self._sum_up(alarm)
        another_train = alarm.arrival_s and alarm.arrival_s > now_s + SAME_INCIDENT_S
        if another_train and (last_arrival_s or 0) < now_s and "escalated" not in changes:
            changes += alarm.life.insist()
        self.commit(alarm, changes)

    def end(self, evidence: sqlite3.Row, end_s: float) -> None:
        """Move the end of stored evidence, and leave the rest of it."""
        fields = orjson.loads(evidence["fields"])
        place, priority = Place(evidence["place"]), Priority(evidence["priority"])
        span = evidence["start_s"], max(end_s, evidence["start_s"])
        same = Finding(evidence["condition"], place, "", *span, evidence["text"], priority=priority, fields=fields)
        self.revise(evidence, same)

    def withdraw(self, evidence: sqlite3.Row) -> None:
        """Late data has disproved it."""
        self._db.execute("UPDATE alarm_evidence SET standing = 'withdrawn' WHERE id = ?", [evidence["id"]])
        alarm = self.store.get(evidence["alarm"])
        gravest = self._sum_up(alarm)
        if gravest is None:
            self.commit(alarm, alarm.life.withdraw(), note="Data that came late disproves it.")
            return
        alarm.life.priority = gravest["priority"]
        latches = condition_of(alarm.condition, signal=alarm.place.signal).latches
        alarm.life.latching = latches or gravest["priority"] == Priority.CRITICAL
        self.commit(alarm, ["evidence_withdrawn"], note=evidence["text"])

    def tick(self) -> None:
        """Run the timers: off-delays, shelves, maintenance windows and floods."""
        now_s = self.now_s()
        for alarm in self.store.select("due_s <= ?", now_s):
            life = alarm.life
            if life.hold == "out_of_service" and (window := self.windows.covering(alarm.place, now_s)):
                life.hold_until_s = window.end_s
            self.commit(alarm, life.tick(now_s, self.settings))
        flood = self._flood()
        if flood and self._raised_lately() < self.settings.flood_count / 2:
            for alarm in self.store.select("view = 'held'"):
                if alarm.life.hold == "suppressed":
                    self.commit(alarm, alarm.life.release(), note="The flood is over.", quietly=True)
            self.end(flood, now_s)

    def commit(self, alarm: Alarm, changes: list[str], who: str = "", note: str = "", quietly: bool = False) -> None:
        """Store an alarm and its changes, and pass on what recipients should hear."""
        now_s, life = self.now_s(), alarm.life
        news = [each for each in changes if each in ("raised", "recurred", "escalated", "released")]
        ends = [each for each in changes if each in ("returned", "withdrawn")]
        if news and not (quietly or life.hold or life.acknowledged):
            alarm.told = True
            self._announce(alarm, news[-1])
        elif ends and (alarm.told or ends[0] == "withdrawn") and not life.hold:
            alarm.told = False
            self._announce(alarm, ends[0])
        if changes:
            alarm.changed_s = now_s
        self.store.save(alarm, life.due_s(self.settings))
        for index, change in enumerate(changes):
            self.store.add_change(alarm, now_s, change, *((who, note) if index == 0 else ()))

    def _priority(self, finding: Finding) -> Priority:
        chosen = self.settings.priorities.get(finding.condition)
        if chosen and finding.priority != Priority.CRITICAL:
            return Priority.named(chosen)
        return finding.priority or condition_of(finding.condition, finding.key, finding.place.signal).priority

    def _same_incident(self, tag: str, finding: Finding) -> Alarm | None:
        """The alarm that another witness has already raised for this, even if it has since been closed."""
        near = finding.start_s - SAME_INCIDENT_S, finding.end_s + SAME_INCIDENT_S
        row = self._db.one(
            "SELECT alarm FROM alarm_evidence WHERE tag = ? AND end_s >= ? AND start_s <= ? AND standing = 'valid' "
            "AND (witness, condition, key) != (?, ?, ?) ORDER BY start_s DESC LIMIT 1",
            [tag, *near, finding.witness, finding.condition, finding.key],
        )
        return self.store.get(row[0]) if row else None

    def _recent(self, tag: str) -> Alarm | None:
        """The alarm that is still open for this, or that was closed a moment ago."""
        for alarm in self.store.select("tag = ? ORDER BY id DESC LIMIT 1", tag):
            if not alarm.life.closed or self.now_s() - alarm.changed_s < self.settings.chatter_s:
                return alarm
        return None

    def _sum_up(self, alarm: Alarm) -> sqlite3.Row | None:
        """Head the alarm with its gravest evidence, which is returned, and note if none of it lasts."""
        valid = "FROM alarm_evidence WHERE alarm = ? AND standing = 'valid'"
        lasts = "SELECT 1 FROM alarm_evidence INDEXED BY evidence_of_tag WHERE tag = ? AND end_s = ? AND alarm = ?"
        if not self._db.one(f"{lasts} AND standing = 'valid'", [alarm.tag, math.inf, alarm.id]):
            alarm.life.cease(self.now_s())
        recent = self._db.rows(f"SELECT * {valid} ORDER BY priority, start_s DESC LIMIT 20", [alarm.id])
        if not recent:
            return None
        equals = [row for row in recent if row["priority"] == recent[0]["priority"]]
        signal = alarm.place.signal
        chief = [row for row in equals if row["witness"] == condition_of(row["condition"], "", signal).chief_witness]
        gravest = (chief or equals)[0]
        if gravest["end_s"] < equals[0]["start_s"] - SAME_INCIDENT_S:
            gravest = equals[0]
        alarm.condition, alarm.text = gravest["condition"], gravest["text"]
        alarm.title = condition_of(gravest["condition"], gravest["key"], signal).title
        lasting = (row for row in chief if row["end_s"] == math.inf)
        alarm.arrival_s = next((orjson.loads(row["fields"]).get("arrival_s") for row in lasting), None)
        alarm.witnesses = tuple(sorted({row["witness"] for row in recent if row["condition"] == alarm.condition}))
        return gravest

    def _hold(self, alarm: Alarm, finding: Finding) -> list[str]:
        """Keep a new alarm off the list during maintenance, or if it is a minor one in a flood."""
        now_s = self.now_s()
        if window := self.windows.covering(finding.place, finding.start_s):
            # Word of the window may come after it: leave time to see whether the condition has outlasted it.
            return alarm.life.put_on_hold("out_of_service", max(window.end_s, now_s + self.settings.off_delay_s))
        if finding.condition == _FLOOD:
            return []
        if not self._flood() and self._raised_lately() >= self.settings.flood_count:
            text = (
                f"More than {self.settings.flood_count} alarms came within {self.settings.flood_s / 60:g} minutes. "
                "New ones of medium and low priority are suppressed until it calms."
            )
            self.add(_FLOOD, Finding(_FLOOD, Place("All boxes"), "supervisor", now_s, text=text))
        alarm.counted_s = now_s
        return (
            alarm.life.put_on_hold("suppressed", None) if self._flood() and alarm.life.priority > Priority.HIGH else []
        )

    def _flood(self) -> sqlite3.Row | None:
        return next(iter(self.store.evidence(_FLOOD, math.inf, math.inf)), None)

    def _raised_lately(self) -> int:
        """How many alarms count towards a flood, as far as that matters."""
        sql = "SELECT count(*) FROM (SELECT 1 FROM alarms WHERE counted_s > ? LIMIT ?)"
        return int(self._db.rows(sql, [self.now_s() - self.settings.flood_s, self.settings.flood_count])[0][0])
