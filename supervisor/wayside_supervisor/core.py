"""The supervisor's parts, put together. Features build on these."""

import fcntl
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from wayside.errors import InputError
from wayside.output.durable import write_durably
from wayside_supervisor.accounts.audit import Audit
from wayside_supervisor.accounts.users import Users
from wayside_supervisor.config import Config
from wayside_supervisor.ingest.main import Ingest
from wayside_supervisor.ingest.sharing import Sharing
from wayside_supervisor.messaging.link import Link
from wayside_supervisor.messaging.tally import Tally
from wayside_supervisor.series import Store, StoreUnavailableError
from wayside_supervisor.series.influx import InfluxStore
from wayside_supervisor.series.sqlite import SqliteStore
from wayside_supervisor.site.fleet import Fleet
from wayside_supervisor.storage.db import Database
from wayside_supervisor.storage.events import Events
from wayside_supervisor.storage.records import DAY_NS
from wayside_supervisor.threads import Threads, guarded

log = logging.getLogger(__name__)

DATABASE_FILE = "supervisor.db"
SERIES_FILE = "series.db"
ADMIN_TOKEN_FILE = "admin.token"


class Supervisor:
    def __init__(self, config: Config, now_ns: Callable[[], int] = time.time_ns) -> None:
        self.config, self.now_ns = config, now_ns
        self._threads = Threads()
        self._on_stop: list[Callable[[], object]] = []
        with ExitStack() as stack:
            self.db = stack.enter_context(closing(Database(config.state_dir / DATABASE_FILE, check=True)))
            self._claim_state(stack)
            self.series = stack.enter_context(closing(self._open_store()))
            self.tally = Tally()
            self.link = Link(config, self.tally, self._threads, now_ns)
            self.audit = Audit(self.db, now_ns)
            self.users = Users(self.db, now_ns)
            self.events = Events(self.db, now_ns)
            self.fleet = Fleet(self.db, self.link, self.tally, now_ns)
            self.ingest = Ingest(
                config, self.db, self.link, self.series, self.events, self.tally, self._threads, now_ns
            )
            if config.share_group:
                Sharing(config.share_group, self.link, self.fleet, self.ingest, self.tally, self._threads)
            self._make_first_admin()
            self._resources = stack.pop_all()
        self.every(2, self.fleet.save)
        self.every(60, self.maintain)

    def every(self, seconds: float, callback: Callable[[], object]) -> None:
        """Call it again and again, in a thread of its own. An exception is logged, and the calls go on."""
        self._threads.every(seconds, callback)

    def on_stop(self, callback: Callable[[], object]) -> None:
        """Call it when stopping, while the database is still open."""
        self._on_stop.append(callback)

    def start(self) -> None:
        guarded(self.keep_reserve)
        self.ingest.delivery.probe()
        self._threads.start()
        self.link.start()

    def stop(self) -> None:
        self._threads.stopping.set()
        for callback in reversed(self._on_stop):
            guarded(callback)
        self._threads.stop()
        self.link.stop()
        guarded(self.fleet.save)
        self._resources.close()

    def keep_reserve(self) -> None:
        self.db.reserve(round(self.config.limits.reserve_mb * 2**20))

    def series_damage(self) -> str:
        return self.series.damage if isinstance(self.series, SqliteStore) else ""

    def maintain(self) -> None:
        if days := self.config.retention.event_days:
            self.events.expire(self.now_ns() - days * DAY_NS)
        try:
            self.series.maintain()
        except StoreUnavailableError as error:
            log.warning("expiring and summarising must wait: %s", error)

    def _claim_state(self, stack: ExitStack) -> None:
        lock = stack.enter_context((self.config.state_dir / "supervisor.lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another supervisor is using {self.config.state_dir}") from None

    def _open_store(self) -> Store:
        if self.config.influx:
            return InfluxStore(self.config.influx, self.config.retention, self.now_ns)
        return SqliteStore(self.config.state_dir / SERIES_FILE, self.config.retention, self.now_ns)

    def _make_first_admin(self) -> None:
        with self.db.transaction():
            if not self.users.accounts():
                self.users.add("admin", "admin")
                path = self.config.state_dir / ADMIN_TOKEN_FILE
                write_durably(path, f"{self.users.new_token('admin')}\n".encode())
                log.info("made the user admin; its token is in %s", path)
