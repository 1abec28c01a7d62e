"""Telling people of alarms, through Apprise. A message is stored with the change that it tells of, and retried."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import orjson

from wayside.errors import InputError, MissingExtraError
from wayside.output.terminal import utc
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
_FIELDS = "ALTER TABLE notifications ADD COLUMN fields TEXT NOT NULL DEFAULT '{}'"
_LATEST_EVIDENCE = """
SELECT fields FROM alarm_evidence WHERE alarm = ?1 AND condition = ?2 AND end_s >= ?3 ORDER BY start_s DESC LIMIT 20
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
        self._db.migrate("notifications", [_SCHEMA, _FIELDS])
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
                row.append(orjson.dumps(self._fields(alarm, change)).decode())
                self._db.execute("INSERT INTO notifications VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 0, ?)", row)

    def deliver(self, recipient: str) -> None:
        """Send what is due, until one fails. A message goes twice if the supervisor dies just after sending it."""
        import apprise

        while message := self._db.one(_NEXT, [recipient, self._now_s()]):
            with _beside_the_prose(self._services[recipient], orjson.loads(message["fields"])) as service:
                sent = service.notify(
                    body=message["body"],
                    title=message["title"],
                    notify_type=apprise.NotifyType(message["type"]),
                    body_format=apprise.NotifyFormat.TEXT,
                )
            if not sent:
                self._failed(message)
                return
            self._finish(message, "notified")

    def tell_at_once(self, title: str, body: str) -> bool:
        """Without the database, to all who hear of high alarms. True if any of them, or none exists, has it."""
        wanted = [each.name for each in self._settings.notify if Priority.named(each.priority) >= Priority.HIGH]
        sent = [self._services[name].notify(body=printable(body), title=title, body_format="text") for name in wanted]
        return any(sent) or not wanted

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

    def _fields(self, alarm: Alarm, change: str) -> dict[str, Any]:
        """What the message says, for a program. `values` are the measurements of the latest occurrence."""
        place, values = alarm.place, dict[str, Any]()
        for (fields,) in self._db.rows(_LATEST_EVIDENCE, [alarm.id, alarm.condition, alarm.latest_s]):
            values = orjson.loads(fields) | values
        return {
            "alarm": alarm.id,
            "change": change,
            "condition": alarm.condition,
            "priority": Priority(alarm.life.priority).word,
            "time": utc(round(alarm.latest_s * 1e9)),
            "circuit": place.name if place.family == "circuit" else None,
            "place": place.name,
            **{name: getattr(place, name) for name in ("line", "chainage_m", "box", "channel")},
            "witnesses": alarm.witnesses,
            "values": {name: value for name, value in values.items() if name != "boot"},
        }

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


@contextmanager
def _beside_the_prose(service: "apprise.Apprise", fields: dict[str, Any]) -> Iterator["apprise.Apprise"]:
    """Add fields to what a `json://` or `form://` webhook posts. Those that its URL sets with `:key=value` stay."""
    from apprise.plugins.custom_form import NotifyForm
    from apprise.plugins.custom_json import NotifyJSON

    webhooks = [(plugin, plugin.payload_extras) for plugin in service if isinstance(plugin, NotifyJSON | NotifyForm)]
    as_text = {
        name: value if isinstance(value, str) else orjson.dumps(value).decode() for name, value in fields.items()
    }
    for plugin, own in webhooks:
        plugin.payload_extras = (fields if isinstance(plugin, NotifyJSON) else as_text) | own
    try:
        yield service
    finally:
        for plugin, own in webhooks:
            plugin.payload_extras = own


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
