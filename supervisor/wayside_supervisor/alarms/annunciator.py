"""Turns findings into alarms: one for each incident, with all its evidence. Callers hold a transaction."""

import math
import sqlite3
from collections.abc import Callable

import orjson

from wayside_supervisor.alarms._occurrences import SAME_INCIDENT_S as SAME_INCIDENT_S
from wayside_supervisor.alarms._occurrences import Occurrence, occurrences_between
from wayside_supervisor.alarms.conditions import condition_of
from wayside_supervisor.alarms.finding import Finding, Place, Priority
from wayside_supervisor.alarms.life_cycle import Life
from wayside_supervisor.alarms.maintenance import Windows
from wayside_supervisor.alarms.settings import AlarmSettings
from wayside_supervisor.alarms.store import Alarm, AlarmStore, fields_text

_LATE_S = 3 * SAME_INCIDENT_S
"""A witness that is later than this is catching up, and its next words are on their way."""
_CATCHING_UP_S = 30.0
_CONTEXT_S = 60.0
"""How much of the evidence on either side of a change is looked at, to see whether it joins or parts occurrences."""
_FLOOD = "flood"

_Neighbourhood = tuple[tuple[float, float], list[Occurrence]]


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
        priority = self._priority(finding)
        tag = orjson.dumps([condition.incident or [finding.condition, finding.key], finding.place.name]).decode()
        window = self.windows.covering(finding.place, finding.start_s)
        alarm = self._same_incident(tag, finding, bool(window)) or self._recent(tag, finding, bool(window))
        if alarm is None:
            alarm = Alarm(tag, finding.place, Life(priority), finding.start_s, finding.start_s)
            self.store.save(alarm, None)
        life = alarm.life
        was_closed = life.closed or not life.occurrences
        was_attended = life.acknowledged or was_closed
        before = self._around(alarm, finding.start_s, finding.end_s)
        self.store.add_evidence(alarm, scope, finding, priority)
        changes = self._recount(alarm, finding, before, is_new=True)
        changes += life.escalate(priority, condition.latches or priority == Priority.CRITICAL)
        if condition.informs:
            life.acknowledge()
        elif was_closed and not life.closed:
            changes += self._hold(alarm, finding)
        self._sum_up(alarm)
        changes += self._follow_the_latest(alarm)
        self.commit(alarm, changes, quietly=not was_attended and "escalated" not in changes)

    def revise(self, evidence: sqlite3.Row, finding: Finding) -> None:
        """Bring stored evidence up to date. Its priority never falls."""
        priority = min(evidence["priority"], self._priority(finding))
        row = [finding.start_s, finding.end_s, finding.text, int(priority), fields_text(finding)]
        if row == [evidence[name] for name in ("start_s", "end_s", "text", "priority", "fields")]:
            return
        alarm, now_s = self.store.get(evidence["alarm"]), self.now_s()
        span = min(finding.start_s, evidence["start_s"]), max(finding.end_s, evidence["end_s"])
        before = self._around(alarm, *span)
        sql = "UPDATE alarm_evidence SET start_s = ?, end_s = ?, text = ?, priority = ?, fields = ? WHERE id = ?"
        self._db.execute(sql, [*row, evidence["id"]])
        if evidence["standing"] != "valid":
            return
        changes = self._recount(alarm, finding, before)
        changes += alarm.life.escalate(priority, priority == Priority.CRITICAL)
        last_arrival_s = alarm.arrival_s
        self._sum_up(alarm)
        changes += self._follow_the_latest(alarm)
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
        alarm = self.store.get(evidence["alarm"])
        span, before = self._around(alarm, evidence["start_s"], evidence["end_s"])
        self._db.execute("UPDATE alarm_evidence SET standing = 'withdrawn' WHERE id = ?", [evidence["id"]])
        fewer = len(before) - len(occurrences_between(self.store, alarm, *span))
        alarm.life.occurrences = max(1, alarm.life.occurrences - fewer)
        gravest = self._sum_up(alarm)
        self._follow_the_latest(alarm)
        if gravest is None:
            self.commit(alarm, alarm.life.withdraw(), note="Data that came late disproves it.")
            return
        alarm.life.priority = gravest["priority"]
        latches = condition_of(alarm.condition, signal=alarm.place.signal).latches
        alarm.life.latching = latches or gravest["priority"] == Priority.CRITICAL
        self.commit(alarm, ["evidence_withdrawn"], note=evidence["text"])

    def keep_standing(self, scope: str, findings: list[Finding], now_s: float) -> None:
        """For conditions that are looked at again and again: these last, and the scope's others have ended."""
        wanted = {(finding.place.name, finding.key): finding for finding in findings}
        if wanted.keys() == {(row["place"], row["key"]) for row in self.store.evidence(scope, math.inf, math.inf)}:
            return
        with self._db.transaction():
            for row in self.store.evidence(scope, math.inf, math.inf):
                if wanted.pop((row["place"], row["key"]), None) is None:
                    self.end(row, now_s)
            for finding in wanted.values():
                self.add(scope, finding)

    def tick(self) -> None:
        """Run the timers: off-delays, shelves, maintenance windows and floods."""
        now_s = self.now_s()
        for alarm in self.store.select("due_s <= ?", now_s):
            life = alarm.life
            if life.hold == "out_of_service" and (window := self.windows.covering(alarm.place, now_s)):
                life.hold_until_s = window.end_s
            changes = []
            if life.recheck_s is not None and now_s >= life.recheck_s:
                life.recheck_s = None
                changes = life.stand() if self._lasts(alarm) else []
            self.commit(alarm, changes + life.tick(now_s, self.settings))
        flood = self._flood()
        if flood and self._raised_lately() < self.settings.flood_count / 2:
            for alarm in self.store.select("view = 'held'"):
                if alarm.life.hold == "suppressed":
                    self.commit(alarm, alarm.life.release(), note="The flood is over.", quietly=True)
            self.end(flood, now_s)

    def commit(self, alarm: Alarm, changes: list[str], who: str = "", note: str = "", quietly: bool = False) -> None:
        """Store an alarm and its changes, and pass on what recipients should hear."""
        now_s, life = self.now_s(), alarm.life
        changes = changes + self._keep_in_window(alarm, changes)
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

    def _around(self, alarm: Alarm, start_s: float, end_s: float) -> _Neighbourhood:
        span = start_s - _CONTEXT_S, end_s + _CONTEXT_S
        return span, occurrences_between(self.store, alarm, *span)

    def _recount(self, alarm: Alarm, finding: Finding, before: _Neighbourhood, is_new: bool = False) -> list[str]:
        """The evidence has changed. It asks for attention only if it shows an occurrence that none had shown."""
        (span, old), life, now_s = before, alarm.life, self.now_s()
        new = occurrences_between(self.store, alarm, *span)
        known = {id for each in old for id in each.evidence_ids}
        changes = []
        if is_new and (fresh := next((each for each in new if known.isdisjoint(each.evidence_ids)), None)):
            settings, others = self.settings, [each for each in new if each is not fresh]
            pause_s = min((max(fresh.start_s - o.end_s, o.start_s - fresh.end_s) for o in others), default=math.inf)
            lately = sum(0 <= fresh.start_s - each.start_s < settings.chatter_s for each in new)
            changes = life.stand(again=pause_s >= settings.off_delay_s and lately < settings.chatter_count)
        elif finding.is_open and is_new and not life.active and now_s - finding.start_s > _LATE_S:
            life.recheck_s = life.recheck_s or now_s + _CATCHING_UP_S
        elif finding.is_open and life.recheck_s is None:
            changes = life.stand()
        life.occurrences = max(1, life.occurrences + len(new) - len(old))
        return changes

    def _follow_the_latest(self, alarm: Alarm) -> list[str]:
        """Take the alarm's times, and whether it chatters, from its evidence."""
        life = alarm.life
        sql = "SELECT min(start_s), max(start_s) FROM alarm_evidence WHERE alarm = ? AND standing = 'valid'"
        first_s, last_s = self._db.rows(sql, [alarm.id])[0]
        if first_s is None:
            life.cease(self.now_s())
            return []
        latest = occurrences_between(self.store, alarm, last_s - self.settings.chatter_s - _CONTEXT_S)
        alarm.first_s, alarm.latest_s = first_s, latest[-1].start_s
        end_s = max(each.end_s for each in latest)
        if end_s < math.inf:
            life.quiet_since_s = life.recheck_s = None
            life.cease(min(end_s, self.now_s()))
        return life.note_starts([each.start_s for each in latest], self.settings)

    def _lasts(self, alarm: Alarm) -> bool:
        return bool(occurrences_between(self.store, alarm, math.inf))

    def _keep_in_window(self, alarm: Alarm, changes: list[str]) -> list[str]:
        """An alarm that comes off a shelf, or out of a flood, while its place is in maintenance waits for the end."""
        life = alarm.life
        if life.hold or life.closed or not {"released", "escalated"} & set(changes):
            return []
        window = self.windows.covering(alarm.place, self.now_s())
        if window is None or ("released" not in changes and alarm.latest_s < window.start_s):
            return []
        life.owed = not life.active or self.windows.covering(alarm.place, alarm.first_s) is None
        return life.put_on_hold("out_of_service", window.end_s)

    def _priority(self, finding: Finding) -> Priority:
        chosen = self.settings.priorities.get(finding.condition)
        if chosen and finding.priority != Priority.CRITICAL:
            return Priority.named(chosen)
        return finding.priority or condition_of(finding.condition, finding.key, finding.place.signal).priority

    def _same_incident(self, tag: str, finding: Finding, in_window: bool) -> Alarm | None:
        """The alarm that another witness has already raised for this, even if it has since been closed.

        A fault that a maintainer provokes does not join a milder one that has stood since before the work.
        """
        near = finding.start_s - SAME_INCIDENT_S, finding.end_s + SAME_INCIDENT_S
        for row in self._db.rows(
            "SELECT alarm, condition, start_s FROM alarm_evidence WHERE tag = ? AND end_s >= ? AND start_s <= ? "
            "AND standing = 'valid' AND (witness, condition, key) != (?, ?, ?) ORDER BY start_s LIMIT 20",
            [tag, *near, finding.witness, finding.condition, finding.key],
        ):
            is_alike = row["condition"] == finding.condition and row["start_s"] >= near[0]
            if bool(self.windows.covering(finding.place, row["start_s"])) == in_window or (in_window and is_alike):
                return self.store.get(row["alarm"])
        return None

    def _recent(self, tag: str, finding: Finding, in_window: bool) -> Alarm | None:
        """The alarm that is still open for this, or that was closed a moment before it.

        What begins in a maintenance window is kept apart from an alarm that is on the list, which stays as it is.
        """
        for alarm in self.store.select("tag = ? AND +view != 'closed' ORDER BY id DESC", tag):
            if alarm.life.hold == "shelved" or (alarm.life.hold == "out_of_service") == in_window:
                return alarm
        chatter_s = self.settings.chatter_s
        for alarm in self.store.select("tag = ? ORDER BY id DESC LIMIT 1", tag):
            near = occurrences_between(self.store, alarm, finding.start_s - chatter_s, finding.start_s + chatter_s)
            if alarm.life.closed and (near or 0 <= finding.start_s - alarm.changed_s < chatter_s):
                return alarm
        return None

    def _sum_up(self, alarm: Alarm) -> sqlite3.Row | None:
        """Head the alarm with its gravest evidence, which is returned."""
        valid = "FROM alarm_evidence WHERE alarm = ? AND standing = 'valid'"
        recent = self._db.rows(f"SELECT * {valid} ORDER BY priority, start_s DESC, witness LIMIT 20", [alarm.id])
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
        alarm.counted_s = min(finding.start_s, now_s)
        return (
            alarm.life.put_on_hold("suppressed", None) if self._flood() and alarm.life.priority > Priority.HIGH else []
        )

    def _flood(self) -> sqlite3.Row | None:
        return next(iter(self.store.evidence(_FLOOD, math.inf, math.inf)), None)

    def _raised_lately(self) -> int:
        """How many alarms count towards a flood, as far as that matters."""
        sql = "SELECT count(*) FROM (SELECT 1 FROM alarms WHERE counted_s > ? LIMIT ?)"
        return int(self._db.rows(sql, [self.now_s() - self.settings.flood_s, self.settings.flood_count])[0][0])
