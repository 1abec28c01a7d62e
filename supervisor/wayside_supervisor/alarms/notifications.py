"""Telling people of alarms, through Apprise. A message is stored with the change that it tells of, and retried."""

import logging
import sqlite3
from collections.abc import Callable
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from wayside.errors import InputError, MissingExtraError
from wayside.output.text import printable
from wayside.protocol.retry import Backoff
from wayside_supervisor.alarms.finding import Priority
from wayside_supervisor.alarms.settings import AlarmSettings, Recipient
from wayside_supervisor.alarms.store import Alarm, AlarmStore

if TYPE_CHECKING:
    import apprise

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 600.0

_SCHEMA = """
CREATE TABLE notifications (
    id INTEGER PRIMARY KEY, recipient TEXT NOT NULL, alarm INTEGER NOT NULL, type TEXT NOT NULL, title TEXT NOT NULL,
    body TEXT NOT NULL, made_s REAL NOT NULL, due_s REAL NOT NULL, failures INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX notifications_in_order ON notifications (recipient, alarm, id);
"""
# One alarm's messages keep their order. Another alarm's do not wait for a message that keeps failing.
_NEXT = """
SELECT * FROM notifications WHERE due_s <= ?2
AND id IN (SELECT min(id) FROM notifications WHERE recipient = ?1 GROUP BY alarm) ORDER BY failures, id LIMIT 1
"""
_HEADLINES = {"returned": "Returned to normal", "withdrawn": "Withdrawn"}


class Notifier:
    def __init__(self, store: AlarmStore, settings: AlarmSettings, now_s: Callable[[], float], url: str | None) -> None:
        self._store, self._db, self._settings, self._now_s, self._url = store, store.db, settings, now_s, url
        self._services = {recipient.name: _service(recipient) for recipient in settings.notify}
        self._db.migrate("notifications", [_SCHEMA])
        for (name,) in self._db.rows("SELECT DISTINCT recipient FROM notifications"):
            if name not in self._services:
                log.warning("dropping the notifications for %r, which is no longer in [[alarms.notify]]", name)
                self._db.execute("DELETE FROM notifications WHERE recipient = ?", [name])

    def queue(self, alarm: Alarm, change: str) -> None:
        now_s, priority = self._now_s(), Priority(alarm.life.priority)
        for recipient in self._settings.notify:
            if priority <= Priority.named(recipient.priority):
                type = "success" if change in _HEADLINES else "failure" if priority <= Priority.HIGH else "warning"
                title = printable(f"{_HEADLINES.get(change, priority.name)}: {alarm.title} at {alarm.place.name}")
                row = [recipient.name, alarm.id, type, title, self._body(alarm, change), now_s, now_s]
                self._db.execute("INSERT INTO notifications VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 0)", row)

    def deliver(self, recipient: str) -> None:
        """Send what is due, until one fails. A message goes twice if the supervisor dies just after sending it."""
        import apprise

        while message := self._db.one(_NEXT, [recipient, self._now_s()]):
            sent = self._services[recipient].notify(
                body=message["body"],
                title=message["title"],
                notify_type=apprise.NotifyType(message["type"]),
                body_format=apprise.NotifyFormat.TEXT,
            )
            if not sent:
                self._failed(message)
                return
            self._finish(message, "notified")

    def failing(self) -> dict[str, int]:
        """For each recipient that cannot be reached, how many messages wait."""
        sql = "SELECT recipient, count(*) FROM notifications GROUP BY recipient HAVING max(failures) > 0"
        return {row[0]: row[1] for row in self._db.rows(sql)}

    def _failed(self, message: sqlite3.Row) -> None:
        now_s = self._now_s()
        if now_s - message["made_s"] >= self._settings.give_up_h * 3600:
            log.error("gave up telling %r of alarm %d", message["recipient"], message["alarm"])
            self._finish(message, "not_notified")
            return
        wait_s = Backoff(self._settings.retry_s, LONGEST_WAIT_S, message["failures"]).wait_s
        log.warning("could not tell %r of alarm %d; again in %g s", message["recipient"], message["alarm"], wait_s)
        sql = "UPDATE notifications SET failures = failures + 1, due_s = ? WHERE id = ?"
        self._db.execute(sql, [now_s + wait_s, message["id"]])

    def _finish(self, message: sqlite3.Row, change: str) -> None:
        with self._db.transaction():
            self._db.execute("DELETE FROM notifications WHERE id = ?", [message["id"]])
            for alarm in self._store.select("id = ?", message["alarm"]):
                self._store.add_change(alarm, self._now_s(), change, note=message["recipient"])

    def _body(self, alarm: Alarm, change: str) -> str:
        place = alarm.place
        where = [place.name, place.line, "" if place.chainage_m is None else f"km {place.chainage_m / 1000:.3f}"]
        lines = [alarm.text]
        if change == "withdrawn":
            lines.append("Data that came late disproves this alarm.")
        elif change == "returned" and alarm.life.state == "latched":
            lines.append("The alarm stays latched until an operator resets it.")
        elif alarm.arrival_s and alarm.arrival_s > self._now_s():
            lines.append(f"The train arrives in {alarm.arrival_s - self._now_s():.0f} s, at {_utc(alarm.arrival_s)}.")
        lines += ["", f"Where: {', '.join(filter(None, where))}", f"Since: {_utc(alarm.latest_s)}"]
        lines += [f"Box: {place.box}"] if place.box else []
        lines.append(f"Alarm: {self._url.rstrip('/')}/#/alarms/{alarm.id}" if self._url else f"Alarm: {alarm.id}")
        return "\n".join(map(printable, [*lines, "", "Wayside is a maintenance aid, not a safety system."]))


def _service(recipient: Recipient) -> "apprise.Apprise":
    try:
        import apprise
    except ModuleNotFoundError:
        raise MissingExtraError("[[alarms.notify]]", "supervisor") from None
    asset = apprise.AppriseAsset(app_id="Wayside", app_desc="Wayside", secure_logging=True, async_mode=False)
    service = apprise.Apprise(asset=asset)
    # Even with `secure_logging`, Apprise logs a URL that it cannot parse, password and all.
    apprise_log = logging.getLogger("apprise")
    apprise_log.disabled = True
    try:
        usable = service.add([recipient.url.get_secret_value().strip()])
    finally:
        apprise_log.disabled = False
    if not usable:
        raise InputError(
            f"alarms.notify {recipient.name!r}: Apprise cannot use its url. A webhook is jsons://HOST/PATH, "
            "and mail is mailtos://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS"
        )
    return service


def _utc(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
