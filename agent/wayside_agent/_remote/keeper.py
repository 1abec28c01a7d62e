"""Orders as a part of the agent: it takes them one at a time, judges a trial, and says how each one stands."""

import asyncio
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from wayside import InputError, WaysideError
from wayside.output.durable import write_durably
from wayside.output.text import printable
from wayside.protocol import wire
from wayside.protocol._remote import ORDERS, ConfigOrder, Order, Orders, SoftwareOrder, kind_of, open_order
from wayside.protocol.release import release_id
from wayside.protocol.wire import Status, _Outcome, _Remote
from wayside_agent._remote import launcher, overlay, preparing, trial
from wayside_agent._remote.environment import build_of
from wayside_agent._remote.fetching import CancelledError, Fetcher
from wayside_agent._remote.ledger import Ledger, Trial, Upgrade, candidate_in, folder_in, software_in
from wayside_agent._remote.reporting import Reporter
from wayside_agent.extension import Extension

if TYPE_CHECKING:
    from wayside_agent.agent import Agent

log = logging.getLogger(__name__)

_STEADY_SHARE, _LONGEST_STEADY_S = 0.1, 600.0
"""A box must be healthy without a break for this share of the trial's time."""
_DISK_RETRY_S = 30.0


class OrderKeeper(Extension):
    def __init__(self, agent: "Agent", path: Path) -> None:
        self.wants_restart = False
        self._agent, self._path, self._state_dir = agent, path, agent.config.state_dir
        self._loop, self._uplink = asyncio.get_running_loop(), agent.uplink
        self._ledger = Ledger.load(self._state_dir)
        self._build = build_of(Path(sys.prefix))
        self._in_force = overlay.in_force(path)
        self._reporter = Reporter(agent, path, self._in_force, self._build)
        self._fetcher = Fetcher(
            self._uplink.link,
            agent._budget,
            folder_in(self._state_dir) / "wheels",
            lambda: self._uplink.is_heard and not self._uplink.courier.is_congested,
        )
        self._orders = Orders()
        self._working: _Outcome | None = None
        self._cancelled = threading.Event()
        self._next_at = 0.0
        self._trial = self._ledger.trial if launcher.TRIAL_VARIABLE in os.environ else None
        self._trial_ends = float(os.environ.get(launcher.TRIAL_VARIABLE, 0))
        self._unwell_at = time.monotonic()
        self._uplink.link.on(ORDERS, self._on_orders)
        if self._trial:
            # The supervisor's word that it has stored this record shows that delivery works.
            self._uplink.report("trial", {"order": self._trial.order})

    def describe(self, status: Status) -> None:
        decided = [_Outcome(order=one.order, state=one.state, cause=one.cause) for one in self._ledger.decisions]
        current = _Outcome(order=self._trial.order, state="trying") if self._trial else self._working
        outcomes = [one for one in decided if current is None or one.order != current.order] + [current] * bool(current)
        orders = [one.model_copy(update={"cause": self._reporter.scrub(one.cause)}) for one in outcomes if one]
        status.remote = _Remote(build=self._build, heard=self._orders.digest, orders=orders)
        if self._trial:
            status.refusals = []  # They may be the trial's fault, and must not halt a release's rollout.

    def warnings(self) -> list[str]:
        return self._in_force.faults

    def write_again(self) -> None:
        self._agent.in_background(partial(self._ledger.model_copy(deep=True).save, self._state_dir))

    def tick(self) -> None:
        self._reporter.tick()
        if self.wants_restart:
            return
        if self._trial:
            self._judge(self._trial)
        elif self._ledger.starts:
            self._ledger.starts = 0
            self._save()
        elif self._working is None and time.monotonic() >= self._next_at and not self._is_starting():
            decided = {one.order for one in self._ledger.decisions}
            if waiting := [signed for signed in self._orders.signed if release_id(signed) not in decided]:
                self._begin(waiting[0])

    def close(self) -> None:
        self._cancelled.set()
        self._reporter.close()

    def _is_starting(self) -> bool:
        """What works before a trial is not known yet."""
        return any(station.source.state == "starting" for station in self._agent.stations.values())

    def _on_orders(self, payload: bytes) -> None:
        self._orders = wire.decode(Orders, payload)
        self._reporter.ask(self._orders.report)
        if self._working and self._working.order not in map(release_id, self._orders.signed):
            self._cancelled.set()

    def _begin(self, signed: bytes) -> None:
        name, config = release_id(signed), self._agent.config
        try:
            order = open_order(signed, config.system_keys)[1]
            preparing.check_addressed(order, config.box, self._ledger)
        except InputError as error:
            return self._decide(name, "refused", str(error))
        if isinstance(order, SoftwareOrder) and order.build == self._build:
            self._ledger.issued_ns["software"] = order.issued_ns
            return self._decide(name, "done")
        self._cancelled = threading.Event()
        self._tell(name, "checking", "")
        # The agent's background thread writes state and releases, which must not wait for hours behind a download.
        return threading.Thread(target=self._prepare, args=(signed, order), name="order", daemon=True).start()

    def _prepare(self, signed: bytes, order: Order) -> None:
        name = release_id(signed)
        try:
            folder_in(self._state_dir).mkdir(exist_ok=True)
            if isinstance(order, ConfigOrder):
                preparing.prepare_config(signed, self._path, self._state_dir)
            else:
                tell = partial(self._on_loop, self._tell, name)
                preparing.prepare_software(order, self._path, self._state_dir, self._fetcher, self._cancelled, tell)
        except CancelledError:
            self._on_loop(self._put_down)
        except OSError as error:
            self._on_loop(self._try_later, error)
        except Exception as error:
            if isinstance(order, SoftwareOrder):
                launcher.remove_software(software_in(self._state_dir) / order.build)
            self._on_loop(self._decide, name, "refused", str(error) if isinstance(error, WaysideError) else repr(error))
        else:
            self._on_loop(self._start_trial, name, order)

    def _on_loop(self, call: Callable[..., None], *arguments: object) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(call, *arguments)

    def _tell(self, name: str, state: str, progress: str) -> None:
        before, self._working = self._working, _Outcome(order=name, state=state, cause=progress)
        if before is None or (before.state, "budget" in before.cause) != (state, "budget" in progress):
            log.info("order %s: %s %s", name, state, progress)
            self._uplink.send_status_soon()

    def _put_down(self) -> None:
        self._working = None
        self._uplink.send_status_soon()

    def _try_later(self, error: BaseException) -> None:
        log.error("an order must wait, because the disk fails: %s", error)
        self._next_at = time.monotonic() + _DISK_RETRY_S
        self._put_down()

    def _decide(self, name: str, state: str, cause: str = "") -> None:
        log.log(logging.WARNING if cause else logging.INFO, "order %s is %s %s", name, state, printable(cause))
        self._ledger.decide(name, state, cause)
        self._save()
        self._put_down()

    def _save(self) -> None:
        self._agent.in_background(partial(self._ledger.model_copy(deep=True).save, self._state_dir))

    def _start_trial(self, name: str, order: Order) -> None:
        if self._cancelled.is_set():
            return self._put_down()
        software, changed = None, set[str]()
        if isinstance(order, SoftwareOrder):
            software = order.build
        else:
            now = self._in_force.values["source"]
            changed = {source["name"] for source in order.values.get("source", []) if source not in now}
        ledger = self._ledger.model_copy(deep=True)
        ledger.installed = ledger.installed or str(Path(sys.prefix).resolve())
        ledger.issued_ns[kind_of(order)] = order.issued_ns
        ledger.trial = trial.plan(name, order.trial_s, software, self._agent.status(), changed)

        def write() -> None:
            releases, copy = launcher.releases_before_trial(self._state_dir)
            if releases.exists():
                write_durably(copy, releases.read_bytes())
            ledger.save(self._state_dir)

        self._tell(name, "trying", "")
        written = asyncio.wrap_future(self._agent.in_background(write))
        return written.add_done_callback(
            lambda done: self._try_later(error) if (error := done.exception()) else self._restart()
        )

    def _judge(self, on_trial: Trial) -> None:
        now, link = time.monotonic(), self._uplink.link
        found = list(trial.faults(on_trial, self._agent._plain_status(), self._uplink.is_heard, link.trouble))
        if found:
            self._unwell_at = now
        is_steady = now - self._unwell_at >= min(_STEADY_SHARE * on_trial.trial_s, _LONGEST_STEADY_S)
        if is_steady and self._uplink.is_delivering:
            self._keep(on_trial)
        elif now >= self._trial_ends:
            late = "it was not healthy for long enough" if self._uplink.is_delivering else "no record was delivered"
            launcher.revert(self._ledger, "; ".join(found) or late)
        else:
            return
        self._save()
        self._restart()

    def _keep(self, on_trial: Trial) -> None:
        ledger = self._ledger
        if on_trial.software:
            before = [one for one in ledger.software if one.build != on_trial.software][:1]
            ledger.software, ledger.starts = [Upgrade(order=on_trial.order, build=on_trial.software), *before], 0
            self._agent.in_background(partial(self._fetcher.keep_only, []))
        else:
            ledger.config = overlay.with_order(ledger.config, candidate_in(self._state_dir).read_bytes(), self._path)
        log.info("order %s has passed its trial", on_trial.order)
        ledger.trial = None
        ledger.decide(on_trial.order, "done")

    def _restart(self) -> None:
        self.wants_restart = True
        self._agent.stop()
