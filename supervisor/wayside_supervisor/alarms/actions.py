"""What an operator can do to an alarm. Each action is one transaction, and goes into the audit log."""

import math
from collections.abc import Callable

from wayside.errors import InputError
from wayside_supervisor.accounts.audit import Audit
from wayside_supervisor.alarms.annunciator import Annunciator
from wayside_supervisor.alarms.life_cycle import Life
from wayside_supervisor.alarms.maintenance import Scope, Window


class Actions:
    def __init__(self, annunciator: Annunciator, audit: Audit) -> None:
        self._annunciator, self._audit = annunciator, audit
        self._db = annunciator.store.db

    def acknowledge(self, id: int, who: str, note: str = "") -> None:
        self._act(id, who, note, Life.acknowledge)

    def reset(self, id: int, who: str, note: str = "") -> None:
        self._act(id, who, note, Life.reset)

    def comment(self, id: int, who: str, note: str) -> None:
        self._act(id, who, note, lambda _: ["comment"])

    def shelve(self, id: int, who: str, reason: str, hours: float) -> None:
        self._check_length(hours, "An alarm can be shelved")
        self._act(id, who, reason, lambda life: life.shelve(self._annunciator.now_s() + hours * 3600))

    def unshelve(self, id: int, who: str) -> None:
        self._act(id, who, "", Life.unshelve)

    def dismiss(self, id: int, who: str, reason: str) -> None:
        with self._db.transaction():
            self._act(id, who, reason, Life.dismiss)
            sql = (
                "UPDATE alarm_evidence SET standing = 'dismissed' WHERE alarm = ? AND end_s = ? AND standing = 'valid'"
            )
            self._db.execute(sql, [id, math.inf])

    def plan_maintenance(self, scope: Scope, name: str, start_s: float, hours: float, reason: str, who: str) -> Window:
        self._check_length(hours, "A maintenance window can last")
        if start_s + hours * 3600 <= self._annunciator.now_s():
            raise InputError("that maintenance window is already over")
        with self._db.transaction():
            window = self._annunciator.windows.add(scope, name, start_s, start_s + hours * 3600, reason, who)
            self._audit.record(who, "plan maintenance", f"{scope} {name}", id=window.id, hours=hours, reason=reason)
        return window

    def end_maintenance(self, id: int, who: str) -> Window:
        with self._db.transaction():
            now_s = self._annunciator.now_s()
            window = self._annunciator.windows.end(id, now_s, who)
            for alarm in self._annunciator.store.select("view = 'held'"):
                if alarm.life.hold == "out_of_service" and window.covers(alarm.place):
                    alarm.life.hold_until_s = now_s
                    self._annunciator.commit(alarm, [])
            self._annunciator.tick()
            self._audit.record(who, "end maintenance", f"{window.scope} {window.name}", id=id)
        return window

    def _act(self, id: int, who: str, note: str, move: Callable[[Life], list[str]]) -> None:
        with self._db.transaction():
            alarm = self._annunciator.store.get(id)
            changes = move(alarm.life)
            if changes or note:
                self._annunciator.commit(alarm, changes or ["comment"], who, note, quietly=True)
                self._audit.record(who, f"alarm {(changes or ['comment'])[0]}", f"alarm {id}", note=note)

    def _check_length(self, hours: float, what: str) -> None:
        longest_h = self._annunciator.settings.longest_shelf_h
        if not 0 < hours <= longest_h:
            raise InputError(f"{what} for more than 0 and at most {longest_h:g} hours, not {hours:g}")
