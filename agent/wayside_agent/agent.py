"""The agent: one loop that ties sources, criteria and the uplink together, and never waits for any of them.

What the box does when something fails:

- The sensor vanishes, or stalls for `stall_s`: Records a `gap` with the cause; states become `unknown`; restarts the
  driver.
- The converter silently loses samples: Records a gap once it has been 0.2 s behind the clock for 3 s. A loss under
  500 ppm passes as drift.
- A criterion crashes or hangs: Records a `fault` and restarts it from the ring. If it fails again, its states become
  `unknown` and what it cannot judge becomes a gap.
- A criterion falls a whole ring behind: Skips it to the present, and records a gap for that criterion alone.
- A field is NaN, or its text is over 4,096 characters: Stores the rest, and records a `fault` against the criterion.
- No broker or no supervisor: Spools. Afterwards live events go first, then the newest 16 batches of events, then the
  backlog.
- The disk is full: Drops captures, then old measurements, and old events only to make room for new ones. `dropped`
  records and the health count each.
- The outbox is at `outbox_mb`: The same, but leaves captures alone.
- The disk is slow or fails: Keeps up to 16 MB of batches in memory and sends from there.
- The outbox is corrupt: Moves it to `damaged-outbox-*`, salvages every whole batch, and records a `fault`.
- The state folder is deleted: Copies the outbox to a new file, writes out what it has in memory, records a `fault`,
  and restarts. Captures that were not sent, and upgrades of its software, are lost.
- Two boxes have one name: They take the connection in turn and both deliver; the supervisor shows the conflict.
"""

import asyncio
import contextlib
import logging
import shutil
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TypeVar

from wayside import WaysideError, __version__
from wayside.protocol.wire import MAX_TEXT, Status
from wayside_agent import sandbox, systemd
from wayside_agent._remote.keeper import OrderKeeper
from wayside_agent.acquisition.source import Source
from wayside_agent.captures.budget import Budget
from wayside_agent.clock import BoxClock, SystemClock, monotonic_ns
from wayside_agent.config import AgentConfig
from wayside_agent.delivery.uplink import Uplink
from wayside_agent.extension import Extension
from wayside_agent.health import Usage
from wayside_agent.station import Station
from wayside_agent.status_socket import serve_status
from wayside_agent.updates.updater import Updater
from wayside_agent.workers.memory import Memory
from wayside_agent.workers.protocol import Version
from wayside_agent.workers.worker import Workshop
from wayside_agent.workers.zygote import Zygote

log = logging.getLogger(__name__)

EXTENSIONS: tuple[str, ...] = ("wayside_agent.certificate:CertificateKeeper", "wayside_agent.captures.keeper:Captures")
"""Each is `module:Class`."""

_TICK_S = 0.25
_DELETION_S = 1.0
"""Time for whatever is deleting the state folder to finish."""
_LOW_DISK_MB = 100
_T = TypeVar("_T")


class Agent:
    """Make it inside a running loop, then await `run`."""

    def __init__(
        self,
        config: AgentConfig,
        folder: Path,
        criteria: dict[str, list[tuple[str, str]]],
        system_clock: SystemClock | None = None,
        path: Path | None = None,
    ) -> None:
        """With the `path` of its config, it takes orders. It stops for each, and its caller must start it again."""
        self.config, self.folder = config, folder
        self.clock = BoxClock(system_clock or SystemClock())
        self.extensions: list[Extension] = []
        self._stopping = asyncio.Event()
        self._background = ThreadPoolExecutor(1, "background")
        self._usage, self._used = Usage(config.state_dir), dict[str, float]()
        self._has_lost_state = False
        scratch = self._scratch = config.state_dir / "scratch"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
        self._zygote = Zygote()
        self.uplink = Uplink(config, self.clock, self.status, self._free_space)
        workshop = Workshop(self._zygote, config.limits, scratch, config.uplink.channel_groups)
        memory = self._memory = Memory(config.state_dir / "learnt", self.in_background)
        self.stations: dict[str, Station] = {}
        for source in config.source:
            configured = {
                name: Version(name, version, entry.use, str(folder), entry.settings)
                for entry, (name, version) in zip(source.criterion, criteria[source.name], strict=True)
            }
            make_source = partial(Source, source, folder, self.clock)
            self.stations[source.name] = Station(
                make_source, configured, self.uplink, workshop, memory, self.extensions
            )
            self.stations[source.name].source._fork = self._zygote._fork_driver
        self._updater = Updater(config, self.uplink, list(self.stations.values()), self.in_background)
        budget = config.state_dir / "captures" / "budget.json"
        self._budget = Budget(budget, config.captures, lambda: self.clock.utc_ns(monotonic_ns()))
        self._orders = OrderKeeper(self, path) if path else None
        self.extensions += [self._updater, *(resolve_name(name)(self) for name in EXTENSIONS)]
        self.extensions += filter(None, [self._orders])
        self._sandbox_warnings = sandbox.missing_protections() + sandbox.exposures(
            config.state_dir, config.broker.key_file
        )

    def in_background(self, work: Callable[[], _T]) -> Future[_T]:
        """Run work that touches the disk on another thread, after all earlier such work. A failure is logged."""
        future = self._background.submit(work)
        future.add_done_callback(_log_failure)
        return future

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        """Until `stop`, or until every source has ended and the supervisor has stored everything."""
        self.uplink.link.start()
        for station in self.stations.values():
            station.source.start()
        server = await serve_status(self.config.state_dir, self.status)
        systemd.notify("READY=1")
        try:
            await self._work()
            await self._wind_down()
        finally:
            for extension in self.extensions:
                extension.close()
            for station in self.stations.values():
                station.source.stop()
                station.close()
            self._flush()
            await self._until(lambda: not self.uplink.is_heard or not self.uplink.courier.backlog, 3)
            self.uplink.close()
            if server:
                server.close()
            self._zygote.close()
            self._background.shutdown()

    def status(self) -> Status:
        status = self._plain_status()
        if self._orders:
            self._orders.describe(status)
        return status

    @property
    def _wants_restart(self) -> bool:
        return self._has_lost_state or (self._orders is not None and self._orders.wants_restart)

    def _plain_status(self) -> Status:
        sources, criteria = zip(*(station.status() for station in self.stations.values()), strict=True)
        status = Status(
            boot=self.uplink.boot,
            software=__version__,
            interval_s=self.config.uplink.status_s,
            group=self.config.group,
            sources=list(sources),
            criteria=[criterion for some in criteria for criterion in some][:256],
            health=self._health(),
            warnings=[warning[:MAX_TEXT] for warning in self._warnings()[:64]],
        )
        self._updater.describe(status)
        return status

    async def _work(self) -> None:
        uplink = self.config.uplink
        duties = [
            _Duty(uplink.status_s, self._measure, first_s=min(2.0, uplink.status_s)),
            _Duty(uplink.flush_s, self._flush),
            _Duty(self.config.save_state_s, self._save, first_s=min(60.0, self.config.save_state_s)),
        ]
        is_flushed = False
        while not self._stopping.is_set():
            if not self._scratch.is_dir():
                await self._rescue_state()
                return
            self._tick()
            if not all(station.has_ended for station in self.stations.values()):
                for duty in duties:
                    duty.do_if_due()
            elif not is_flushed:
                self._measure_now()
                self._flush()
                is_flushed = True
            elif not self.uplink.courier.backlog and not any(extension.is_busy for extension in self.extensions):
                return
            await asyncio.sleep(_TICK_S)

    async def _rescue_state(self) -> None:
        """The state folder has been deleted. Write out what is in memory, and let a restart make the rest anew."""
        cause = "the state folder was deleted, so the agent starts again; captures that it had not sent are lost"
        log.error("%s", cause)
        self.uplink.report("fault", {"of": "state_dir", "cause": cause})
        self._has_lost_state = True
        await asyncio.sleep(_DELETION_S)
        try:
            self.config.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._scratch.mkdir(exist_ok=True)
            self._memory.write_again()
            for extension in self.extensions:
                extension.write_again()
        except OSError as error:
            log.error("the state folder cannot be made again: %s", error)

    def _tick(self) -> None:
        self.clock.update()
        for station in self.stations.values():
            station.tick()
        for extension in self.extensions:
            try:
                extension.tick()
            except Exception:
                log.exception("%s failed", type(extension).__name__)
        if not self.uplink.courier.is_alive:
            raise WaysideError("the outbox's thread has died, so the agent stops")
        # A missing sensor or link is reported, and a restart would not mend it. A stuck outbox or worker would.
        if self.uplink.courier.is_making_progress and not any(s.is_stuck for s in self.stations.values()):
            systemd.notify("WATCHDOG=1")

    async def _wind_down(self) -> None:
        if not self._wants_restart:  # systemd would wait for this process to end.
            systemd.notify("STOPPING=1")
        for station in self.stations.values():
            station.source.stop()
        await self._until(lambda: all(station.is_caught_up for station in self.stations.values()), 3)
        self._save()
        await self._until(lambda: all(station.is_caught_up for station in self.stations.values()), 3)

    @staticmethod
    async def _until(condition: Callable[[], bool], most_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(most_s):
                while not condition():
                    await asyncio.sleep(0.02)

    def _flush(self) -> None:
        for station in self.stations.values():
            station.account()
        times_ns = [station.accounted_ns for station in self.stations.values()]
        self.uplink.flush(None if None in times_ns else min(filter(None, times_ns)))

    def _save(self) -> None:
        for station in self.stations.values():
            for slot in station.slots.values():
                slot.save()

    def _measure(self) -> None:
        future = asyncio.wrap_future(self.in_background(self._usage.measure))
        future.add_done_callback(lambda done: self._report_health(self._used if done.exception() else done.result()))

    def _measure_now(self) -> None:
        self._report_health(self._usage.measure())

    def _report_health(self, used: dict[str, float]) -> None:
        is_first, self._used = not self._used, used
        self.uplink.report("health", self._health(), is_event=False)
        if is_first:
            self.uplink.send_status_soon()

    def _health(self) -> dict[str, float | bool | str]:
        counters = self.uplink.courier.spool.counters
        numbers = {
            **self._used,
            "backlog_records": self.uplink.courier.backlog,
            "gaps": sum(station.source.gaps for station in self.stations.values()),
            "dropped_series": counters["dropped_series"],
            "dropped_events": counters["dropped_events"],
            "malformed_messages": self.uplink.link.malformed,
            "clock_steps": self.clock.steps,
        }
        health: dict[str, float | bool | str] = {name: float(value) for name, value in numbers.items()}
        health |= {
            "connected": self.uplink.is_heard,
            "clock_quality": self.clock.quality,
            "sandboxed": not self._sandbox_warnings,
        }
        for extension in self.extensions:
            health |= extension.health()
        return health

    def _warnings(self) -> list[str]:
        warnings = [*self._sandbox_warnings, self.uplink.warning]
        if not self.uplink.link.is_connected:
            warnings.append(f"The broker cannot be reached: {self.uplink.link.trouble}.")
        if trouble := self.uplink.courier.spool.trouble:
            warnings.append(f"The outbox cannot be written, so results wait in memory: {trouble}.")
        if self._used.get("disk_free_mb", _LOW_DISK_MB) < _LOW_DISK_MB:
            warnings.append(f"The disk has {self._used['disk_free_mb']:.0f} MB free.")
        if self.clock.quality == "repaired":
            warnings.append("The system's clock is wrong, so records take their time from the supervisor. Check NTP.")
        return [*filter(None, warnings), *(one for extension in self.extensions for one in extension.warnings())]

    def _free_space(self) -> bool:
        return any(extension.free_space() for extension in self.extensions)


def _log_failure(done: Future[_T]) -> None:
    if error := done.exception():
        log.error("work in the background failed: %s", error)


class _Duty:
    def __init__(self, every_s: float, do: Callable[[], None], first_s: float | None = None) -> None:
        self._every_s, self._do = every_s, do
        self._due = time.monotonic() + (every_s if first_s is None else first_s)

    def do_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self._due = max(self._due + self._every_s, time.monotonic())
            self._do()
