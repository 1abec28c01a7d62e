"""Deciding which version of each criterion runs, from the supervisor's desired state and the box's own ledger."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from wayside import InputError
from wayside.output.durable import write_durably
from wayside.output.text import printable
from wayside.protocol import wire
from wayside.protocol.desired import DESIRED, MOST_SHADOWS, Desired, Wanted
from wayside.protocol.release import Release, RollbackOrder, verify
from wayside.protocol.signing import RefusedError
from wayside.protocol.wire import Refusal, Status
from wayside_agent.config import AgentConfig
from wayside_agent.delivery.uplink import Uplink
from wayside_agent.extension import Extension
from wayside_agent.station import SlotKey, Station
from wayside_agent.updates.download import Downloads
from wayside_agent.updates.ledger import History, Ledger
from wayside_agent.updates.shelf import Shelf
from wayside_agent.updates.versions import version_of
from wayside_agent.workers.protocol import Version
from wayside_agent.workers.worker import Failure

log = logging.getLogger(__name__)

_KILLS_FORGIVEN, _KILLS_WITHIN_S = 3, 60.0
_DISK_RETRY_S = 5.0


class Updater(Extension):
    def __init__(
        self,
        config: AgentConfig,
        uplink: Uplink,
        stations: list[Station],
        in_background: Callable[[Callable[[], Any]], Future[Any]],
    ) -> None:
        self._config, self._uplink, self._stations, self._in_background = config, uplink, stations, in_background
        self._path = config.state_dir / "releases" / "ledger.json"
        self._shelf = Shelf(self._path.parent)
        self._ledger = Ledger.load(self._path)
        self._saved, self._saved_at = self._ledger.model_dump_json(), 0.0
        self._downloads = Downloads(uplink.link, self._on_downloaded, self._refuse_everywhere)
        self._ready: dict[str, Release] = {}
        self._admitting: set[str] = set()
        self._refusals = {(failure.release, failure.push): failure.cause for failure in self._ledger.failures}
        self._kills: dict[str, list[float]] = defaultdict(list)
        self._chosen: dict[SlotKey, Wanted] = {}
        self._key_warnings = self._ledger.apply_key_orders(config.trusted_keys)
        uplink.link.on(DESIRED, self._on_desired)
        for station in stations:
            station.releases = self
        for wanted in self._all_wanted():
            if wanted.release not in self._ready and (data := self._shelf.stored(wanted.release)):
                outcome = self._admit_quietly(wanted.release, data, self._trusted)
                if isinstance(outcome, Release):
                    self._ready[wanted.release] = outcome
        self._converge()

    def describe(self, status: Status) -> None:
        status.desired, status.generation = self._ledger.desired.digest, self._ledger.desired.generation
        status.most_shadows = MOST_SHADOWS
        status.refusals = [Refusal(release=key[0], push=key[1], cause=cause) for key, cause in self._refusals.items()]

    def tick(self) -> None:
        self._downloads.tick()
        if not self._saved and time.monotonic() > self._saved_at + _DISK_RETRY_S:
            self._save()

    def write_again(self) -> None:
        self._path.parent.mkdir(exist_ok=True)
        self._saved = ""
        self._save()

    def warnings(self) -> list[str]:
        return self._key_warnings

    def health(self) -> dict[str, float | bool | str]:
        return {"key_orders": float(len(self._ledger.key_orders))} if self._ledger.key_orders else {}

    def on_takeover(self, version: Version, shadow: bool) -> None:
        if version.release and not shadow:
            history = self._ledger.histories.setdefault(version.name, History())
            history.note_running(version.release, version.version, {wanted.release for wanted in self._all_wanted()})
        self._save()

    def on_failure(self, version: Version, shadow: bool, failure: Failure) -> None:
        wanted = self._chosen.get((version.name, shadow and version.release))
        if wanted is None or wanted.release != version.release:
            return
        if failure.from_outside:
            now = time.monotonic()
            kills = [*(at for at in self._kills[version.release] if now - at < _KILLS_WITHIN_S), now]
            self._kills[version.release] = kills
            if len(kills) <= _KILLS_FORGIVEN * len(self._stations):
                return
        if not shadow and version.name in self._ledger.histories:
            self._ledger.histories[version.name].note_failed(version.release)
        self._refuse(wanted, f"failed: {failure.cause}")
        self._ledger.failures.append(
            Refusal(release=wanted.release, push=wanted.push, cause=f"failed: {failure.cause}")
        )
        self._converge()

    @property
    def _trusted(self) -> set[str]:
        return self._ledger.trusted(self._config.trusted_keys)

    def _all_wanted(self) -> Iterator[Wanted]:
        for assignment in self._ledger.desired.criteria.values():
            yield from (*assignment.active, *assignment.shadows, *assignment.earlier)

    def _on_desired(self, payload: bytes) -> None:
        desired = wire.decode(Desired, payload)
        if desired.generation > self._ledger.desired.generation:
            trusted, self._ledger.desired = self._trusted, desired
            self._key_warnings = self._ledger.apply_key_orders(self._config.trusted_keys)
            pushes = {(wanted.release, wanted.push) for wanted in self._all_wanted()}
            self._ledger.failures = [one for one in self._ledger.failures if (one.release, one.push) in pushes]
            if trusted != self._trusted:
                self._refusals = {(one.release, one.push): one.cause for one in self._ledger.failures}
            # Whether a release is too old depends on what else is wanted, so that is decided afresh.
            self._refusals = {k: v for k, v in self._refusals.items() if k in pushes and not v.startswith("older")}
            self._converge()
            self._uplink.send_status_soon()

    def _converge(self) -> None:
        missing: set[str] = set()
        plans: list[dict[SlotKey, Version]] = [
            {(name, False): v for name, v in station.configured.items()} for station in self._stations
        ]
        self._chosen = {}
        for name, assignment in self._ledger.desired.criteria.items():
            for shadow, options in ((False, assignment.active), *((True, [one]) for one in assignment.shadows)):
                versions = self._choose(name, shadow, options, missing)
                for plan, version in zip(plans, versions, strict=False):
                    if version:
                        plan[name, shadow and version.release] = version
        for station, plan in zip(self._stations, plans, strict=True):
            station.run(plan)
        self._downloads.want(missing - self._admitting)
        self._save()

    def _choose(self, name: str, shadow: bool, options: list[Wanted], missing: set[str]) -> list[Version | None]:
        """Each station's version of the first option that can run. Options that are not here yet go into `missing`."""
        options = [wanted for wanted in options if (wanted.release, wanted.push) not in self._refusals]
        is_fetching = False
        for wanted in options:
            release = self._ready.get(wanted.release)
            lacking = {one.release for one in (wanted, *self._earlier(name, shadow, wanted))} - self._ready.keys()
            missing.update([] if is_fetching else lacking)
            # A release starts only with all of the box's own settings. One that has run here does not stop for them.
            has_run = any(kept.release == wanted.release for kept in self._ledger.histories.get(name, History()).kept)
            if release is None or (lacking and not has_run):
                is_fetching = True
                continue
            try:
                versions = self._versions(
                    name, shadow, release, wanted, {one.release for one in options} & {*self._ready}
                )
            except InputError as error:
                if not is_fetching:
                    self._refuse(wanted, str(error))
                continue
            self._chosen[name, shadow and wanted.release] = wanted
            return versions
        return []

    def _earlier(self, name: str, shadow: bool, wanted: Wanted) -> list[Wanted]:
        earlier = self._ledger.desired.criteria[name].earlier
        return [
            one
            for one in earlier
            if (shadow or one.push < wanted.push) and (one.release, one.push) not in self._refusals
        ]

    def _versions(
        self, name: str, shadow: bool, release: Release, wanted: Wanted, still_wanted: set[str]
    ) -> list[Version | None]:
        manifest = release.manifest
        if release.signer not in self._trusted:
            raise RefusedError(f"wrong key: {release.signer} has been revoked")
        if manifest.name != name:
            raise RefusedError(f"wrong name: it is a release of {manifest.name}, not of {name}")
        order = verify(RollbackOrder, wanted.order, self._trusted)[1] if wanted.order else None
        history = self._ledger.histories.get(name, History())
        history.check_age(release, {kept.release for kept in history.kept} if shadow else still_wanted, order)
        folder = self._shelf.folder_of(release.id)
        earlier = [
            (one, self._shelf.folder_of(one.id))
            for each in self._earlier(name, shadow, wanted)
            if (one := self._ready.get(each.release)) and one.signer in self._trusted and one.manifest.name == name
        ]
        return [
            version_of(release, folder, self._config.box, station.configured.get(name), earlier)
            if station.source.config.signal == manifest.signal or name in station.configured
            else None
            for station in self._stations
        ]

    def _on_downloaded(self, release: str, data: bytes) -> None:
        self._admitting.add(release)
        trusted = self._trusted
        future = asyncio.wrap_future(self._in_background(lambda: self._admit_quietly(release, data, trusted)))
        future.add_done_callback(lambda done: self._on_admitted(release, done.result()))

    def _admit_quietly(self, release: str, data: bytes, trusted: set[str]) -> Release | InputError | OSError:
        try:
            return self._shelf.admit(release, data, trusted)
        except (InputError, OSError) as error:
            return error

    def _on_admitted(self, release: str, outcome: Release | InputError | OSError) -> None:
        if isinstance(outcome, OSError):
            log.error("release %s cannot be stored: %s", release, outcome)
            asyncio.get_running_loop().call_later(_DISK_RETRY_S, self._try_again, release)
            return
        if isinstance(outcome, Release):
            self._ready[release] = outcome
        else:
            self._refuse_everywhere(release, str(outcome))
        self._try_again(release)

    def _try_again(self, release: str) -> None:
        self._admitting.discard(release)
        self._converge()

    def _refuse_everywhere(self, release: str, cause: str) -> None:
        for wanted in self._all_wanted():
            if wanted.release == release:
                self._refuse(wanted, cause)
        asyncio.get_running_loop().call_soon(self._converge)

    def _refuse(self, wanted: Wanted, cause: str) -> None:
        if (wanted.release, wanted.push) not in self._refusals:
            log.warning("release %s is not run: %s", wanted.release, printable(cause))
            self._refusals[wanted.release, wanted.push] = cause[:1000]
            self._uplink.report("release", {"release": wanted.release, "change": "refused", "cause": cause})
            self._uplink.send_status_soon()

    def _save(self) -> None:
        """Write the ledger, and then delete the releases that neither it nor a worker needs."""
        text = self._ledger.model_dump_json()
        if text == self._saved:
            return
        self._saved, self._saved_at = text, time.monotonic()
        running = (slot.active for station in self._stations for slot in station.slots.values())
        needed = {wanted.release for wanted in self._all_wanted()} | {w.version.release for w in running if w}
        self._ready = {key: release for key, release in self._ready.items() if key in needed}
        self._kills = defaultdict(list, {key: kills for key, kills in self._kills.items() if key in needed})

        def write() -> None:
            try:
                write_durably(self._path, text.encode())
            except OSError:
                self._saved = ""  # The next tick tries again.
                raise
            self._shelf.keep_only(needed)

        self._in_background(write)
