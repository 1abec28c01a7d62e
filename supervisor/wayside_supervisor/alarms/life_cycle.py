"""One alarm's states and the moves between them, after ISA-18.2. No I/O and no clock.

Each move returns the names of the changes that it made, for the history and the notifications.
"""

from dataclasses import dataclass, field
from typing import Literal

from wayside.errors import InputError
from wayside_supervisor.alarms.finding import Priority
from wayside_supervisor.alarms.settings import AlarmSettings

State = Literal[
    "unacknowledged", "acknowledged", "returned", "latched", "shelved", "suppressed", "out_of_service", "closed"
]
Hold = Literal["", "shelved", "suppressed", "out_of_service"]


class NotNowError(InputError):
    """An action that the alarm's state does not allow."""


@dataclass
class Life:
    priority: int
    latching: bool = False
    """A dangerous-side fault, which stays on the list until an operator resets it."""
    active: bool = False
    acknowledged: bool = False
    closed: bool = False
    hold: Hold = ""
    """Why it is kept off the list."""
    hold_until_s: float | None = None
    quiet_since_s: float | None = None
    """When the condition went, while the off-delay runs."""
    chattering: bool = False
    occurrences: int = 0
    recent_s: list[float] = field(default_factory=list)
    """When it last came, for the chatter test."""
    owed: bool = False
    """It was held for maintenance after it had begun in service, so it comes back when the window is over."""
    recheck_s: float | None = None
    """When to believe a late witness that has not yet told the end of an occurrence which is over."""

    @property
    def state(self) -> State:
        if self.closed:
            return "closed"
        if self.hold:
            return self.hold
        if self.active:
            return "acknowledged" if self.acknowledged else "unacknowledged"
        return "latched" if self.latching else "returned"

    def due_s(self, settings: AlarmSettings) -> float | None:
        """When `tick` next has something to do."""
        times = [time_s for time_s in (self.hold_until_s, self._normal_at_s(settings)) if time_s is not None]
        times = [] if self.closed else times
        return min(times if self.recheck_s is None else [*times, self.recheck_s], default=None)

    def occur(self, now_s: float, settings: AlarmSettings) -> list[str]:
        """The condition is there, for the first time or again."""
        if self.active and self.quiet_since_s is None:
            return []
        changes = self.stand()
        self.occurrences += 1
        return changes + self.note_starts([*self.recent_s, now_s], settings)

    def stand(self, again: bool = False) -> list[str]:
        """The condition is there. `again` asks for attention even if the alarm has not returned since the last time."""
        changes = []
        if not self.active or (again and self.acknowledged):
            changes.append("recurred" if self.occurrences else "raised")
            self.acknowledged = False
        self.active, self.closed, self.quiet_since_s, self.recheck_s = True, False, None, None
        return changes

    def note_starts(self, starts_s: list[float], settings: AlarmSettings) -> list[str]:
        """It chatters only while its latest occurrences lie close together, so the next ordinary train ends that."""
        self.recent_s = [each for each in starts_s if starts_s[-1] - each < settings.chatter_s]
        self.recent_s = self.recent_s[-settings.chatter_count :]
        was, self.chattering = self.chattering, self.active and len(self.recent_s) >= settings.chatter_count
        return ["chattering"] if self.chattering and not was else []

    def cease(self, now_s: float) -> None:
        """The condition has gone. The alarm returns to normal if it stays away."""
        if self.active and self.quiet_since_s is None:
            self.quiet_since_s = now_s

    def escalate(self, priority: int, latching: bool) -> list[str]:
        """Graver evidence must be seen, whatever was decided about the milder alarm. Maintenance still holds."""
        self.latching |= latching
        if priority >= self.priority:
            return []
        self.priority = priority
        return self.insist()

    def insist(self) -> list[str]:
        """Ask for attention again."""
        self.acknowledged = self.closed = False
        if self.hold == "shelved" or (self.hold == "suppressed" and self.priority <= Priority.HIGH):
            self.hold, self.hold_until_s = "", None
        return ["escalated"]

    def withdraw(self) -> list[str]:
        """Late data has disproved all its evidence, so nothing is left to latch."""
        self.latching = self.active = self.chattering = False
        self.quiet_since_s = None
        return ["withdrawn", *self._settle()]

    def tick(self, now_s: float, settings: AlarmSettings) -> list[str]:
        changes = []
        normal_at_s = self._normal_at_s(settings)
        if normal_at_s is not None and now_s >= normal_at_s:
            self.active, self.chattering, self.quiet_since_s = False, False, None
            changes += ["returned", *self._settle()]
        if not self.closed and self.hold_until_s is not None and now_s >= self.hold_until_s:
            changes += self.release()
        return changes

    def acknowledge(self) -> list[str]:
        """Two operators may acknowledge at once: the second changes nothing."""
        if self.acknowledged or self.closed:
            return []
        self.acknowledged = True
        return ["acknowledged", *self._settle()]

    def reset(self) -> list[str]:
        if self.state != "latched":
            why = "its condition is still there" if self.active else f"it is {self.state.replace('_', ' ')}"
            raise NotNowError(f"only a latched alarm can be reset, and {why}")
        return ["reset", *self._close()]

    def dismiss(self) -> list[str]:
        """Close an alarm whose end will never be reported, such as one from a sensor that was taken out."""
        self._refuse_if_closed()
        return ["dismissed", *self._close()]

    def shelve(self, until_s: float) -> list[str]:
        self._refuse_if_closed()
        self.hold, self.hold_until_s, self.owed = "shelved", until_s, False
        return ["shelved"]

    def unshelve(self) -> list[str]:
        if self.state != "shelved":
            raise NotNowError("the alarm is not shelved")
        self.hold, self.hold_until_s, self.acknowledged = "", None, False
        return ["released"]

    def put_on_hold(self, hold: Hold, until_s: float | None) -> list[str]:
        self.hold, self.hold_until_s = hold, until_s
        return [hold]

    def release(self) -> list[str]:
        """The hold is over. What still stands, or has latched, comes back as new."""
        self.hold, self.hold_until_s = "", None
        if self.active or self.latching or self.owed:
            self.acknowledged = self.owed = False
            return ["released"]
        return self._close()

    def _settle(self) -> list[str]:
        # A shelved alarm stays open, so that the shelf also covers its next occurrences.
        if self.active or self.closed or self.hold == "shelved" or self.owed:
            return []
        if self.hold == "out_of_service" or (not self.latching and (self.acknowledged or self.hold)):
            return self._close()
        return []

    def _close(self) -> list[str]:
        self.closed, self.active, self.chattering = True, False, False
        self.hold, self.hold_until_s, self.quiet_since_s = "", None, None
        self.owed, self.recheck_s = False, None
        return ["closed"]

    def _normal_at_s(self, settings: AlarmSettings) -> float | None:
        if self.quiet_since_s is None:
            return None
        return self.quiet_since_s + (settings.chatter_s if self.chattering else settings.off_delay_s)

    def _refuse_if_closed(self) -> None:
        if self.closed:
            raise NotNowError("the alarm is closed")
