"""The supervisor's own health: what is wrong with it, and telling people so.

- Less than 1 MB is free on the disk of `state_dir`. `/healthz` gives 503 with `"store": false` and a `cause`.
  "Storage fault" is raised at once.
- A database is damaged, or a write fails. `/healthz` gives 503 with `"store": false` and a `cause`. "Storage fault"
  is raised at once.
- InfluxDB does not answer. `/healthz` gives 503 with `"store": false`. "Storage fault" is raised after 30 s.
- The broker does not answer. `/healthz` gives 503 with `"broker": false`. There is no alarm of its own: each box
  becomes a silent box.
- Alarms have not been judged for a minute. `/healthz` gives 503 with a `cause`. There is no alarm.

A store is well again only when a write has succeeded. Both SQLite files are read whole at the start and once a day.
"""

import logging
import math
import shutil
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import httpx
from fastapi import FastAPI

from wayside_supervisor.alarms.finding import Finding, Place
from wayside_supervisor.core import Supervisor
from wayside_supervisor.judging.service import AlarmService
from wayside_supervisor.series.sqlite import SqliteStore

log = logging.getLogger(__name__)

STORAGE = {"disk", "database", "store"}

_FULL_BYTES = 1 << 20
_JUDGING_LATE_S = 60.0
_SCOPE = "storage_fault"
_SURVEY_EVERY_S = 86400.0


class Trouble(NamedTuple):
    part: str
    cause: str
    public_cause: str = ""
    """For a caller with no token: it holds no path or address. Empty when a server simply does not answer."""


class Vitals:
    def __init__(self, supervisor: Supervisor, service: AlarmService, tell: Callable[[str, str], bool]) -> None:
        self._supervisor, self._service, self._tell = supervisor, service, tell
        self._db, self._now_s = supervisor.db, service.annunciator.now_s
        self._since_s: dict[str, float] = {}
        self._told: set[Trouble] = set()
        self._surveyed_s = self._beat_s = -math.inf
        self.heartbeat_trouble = ""

    def troubles(self) -> list[Trouble]:
        supervisor, found = self._supervisor, []
        try:
            if shutil.disk_usage(supervisor.config.state_dir).free < _FULL_BYTES:
                cause = (
                    "The supervisor's disk is full. Alarms and logins go on in a reserve, of which "
                    f"{self._db.spare_bytes / 1e6:.1f} MB is left"
                )
                found.append(Trouble("disk", cause, "the disk is full"))
            if not self._db.path.exists():
                raise FileNotFoundError
        except OSError:
            found.append(Trouble("disk", f"{self._db.path} is gone", f"{self._db.path.name} is gone"))
        if failure := self._db.trouble:
            found.append(Trouble("database", f"{self._db.path}: {failure}", f"{self._db.path.name}: {failure}"))
        if failure := supervisor.ingest.delivery.trouble or supervisor.series_damage():
            influx, public = supervisor.config.influx, failure.replace(f"{supervisor.config.state_dir}/", "")
            if influx:
                public = "InfluxDB refuses the records" if "does not answer" not in failure else ""
            effect = "Records are not being stored" if supervisor.ingest.delivery.trouble else "Stored records are lost"
            found.append(Trouble("store", f"{effect}: {failure}", public))
        if not supervisor.link.connected:
            found.append(Trouble("broker", "There is no connection to the broker, so no box is heard"))
        if time.monotonic() - self._service.finished_at > _JUDGING_LATE_S:
            found.append(Trouble("alarms", "Alarms are not being judged; see the log", "alarms are not being judged"))
        return found

    def watch(self) -> None:
        """Keep the reserve, and an alarm for each trouble with storage and for events that are set aside."""
        with suppress(sqlite3.Error):
            self._supervisor.keep_reserve()
        now_s = self._now_s()
        troubles = {each.part: each for each in self.troubles() if each.part in STORAGE}
        if "store" in troubles and "disk" in {*troubles, *self._since_s}:
            # The store fails because of the disk, and is tried again only a little after that has room.
            troubles.setdefault("disk", troubles.pop("store")._replace(part="disk"))
        self._since_s = {part: self._since_s.get(part, now_s) for part in troubles}
        patience_s = self._service.annunciator.settings.silence_s
        # A server that does not answer may only be restarting.
        due = [
            each for each in troubles.values() if each.public_cause or now_s - self._since_s[each.part] >= patience_s
        ]
        try:
            self._raise(due, now_s)
        except sqlite3.Error as error:
            log.debug("the supervisor's own alarm cannot be stored: %s", error)
        # Notifications wait in the database, so one about the database goes round it.
        self._told &= set(due)
        for trouble in due:
            is_news = trouble.part == "database" and trouble not in self._told
            if is_news and self._tell("HIGH: Storage fault at Supervisor", f"Alarms may be missed. {trouble.cause}."):
                self._told.add(trouble)

    def survey(self) -> None:
        """Damage in a page that no write touches would otherwise be found only when its records are needed."""
        if abs(self._now_s() - self._surveyed_s) >= _SURVEY_EVERY_S:
            is_first, self._surveyed_s = self._surveyed_s == -math.inf, self._now_s()
            if isinstance(self._supervisor.series, SqliteStore):
                self._supervisor.series.check()
            if not is_first:
                self._db.check()

    def beat(self) -> None:
        """Only a supervisor that is well says that it is alive."""
        heartbeat = self._supervisor.config.heartbeat
        if heartbeat is None or abs(self._now_s() - self._beat_s) < heartbeat.every_s or self.troubles():
            return
        self._beat_s = self._now_s()
        try:
            reply = httpx.get(heartbeat.url.get_secret_value(), timeout=8)
            trouble = "" if reply.is_success else f"the heartbeat's URL answered {reply.status_code}"
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            trouble = f"the heartbeat's URL does not answer ({type(error).__name__})"
        if trouble and trouble != self.heartbeat_trouble:
            log.warning("%s", trouble)
        self.heartbeat_trouble = trouble

    def _raise(self, due: list[Trouble], now_s: float) -> None:
        findings = [
            Finding(_SCOPE, Place("Supervisor"), "supervisor", self._since_s[part], text=f"{cause}.", key=part)
            for part, cause, _ in due
        ]
        self._service.annunciator.keep_standing(_SCOPE, findings, now_s)
        findings = [
            Finding(
                "set_aside",
                Place(entry.box, box=entry.box),
                "supervisor",
                now_s,
                text=f"Events of {entry.criterion or 'a batch'} could not be stored: {entry.cause}.",
                key=entry.criterion,
            )
            for entry in self._supervisor.ingest.set_aside.events_waiting()
        ]
        self._service.annunciator.keep_standing("set_aside", findings, now_s)


def install(supervisor: Supervisor, app: FastAPI) -> None:
    vitals = app.state.vitals = Vitals(supervisor, app.state.alarms, app.state.notifier.tell_at_once)
    supervisor.every(1, vitals.watch)
    supervisor.every(1, vitals.survey)
    if supervisor.config.heartbeat:
        supervisor.every(min(1, supervisor.config.heartbeat.every_s), vitals.beat)
