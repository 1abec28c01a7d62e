"""One source and the criteria on it: feeds them, and records what they say and what they missed."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from wayside.protocol.wire import CriterionStatus, SourceStatus
from wayside_agent.acquisition.source import Source
from wayside_agent.clock import monotonic_ns
from wayside_agent.delivery.batching import Origin
from wayside_agent.delivery.uplink import Uplink
from wayside_agent.extension import Extension
from wayside_agent.workers.memory import Memory
from wayside_agent.workers.protocol import Row, Version
from wayside_agent.workers.shadow import Comparison
from wayside_agent.workers.slot import Slot
from wayside_agent.workers.worker import Failure, Workshop

_FAULT_SPACING_S = 600.0
_TRIAL_SPACING_S = 300.0

SlotKey = tuple[str, bool | str]
"""A criterion's name, and False for its active version or the release's id for a shadow."""


class Releases(Protocol):
    def on_takeover(self, version: Version, shadow: bool) -> None: ...

    def on_failure(self, version: Version, shadow: bool, failure: Failure) -> None: ...


@dataclass
class _Trial:
    version: Version
    comparison: Comparison
    reported: tuple[int, int, int] = (0, 0, 0)


class Station:
    def __init__(
        self,
        make_source: Callable[["Station"], Source],
        configured: dict[str, Version],
        uplink: Uplink,
        workshop: Workshop,
        memory: Memory,
        extensions: list[Extension],
    ) -> None:
        self.source = make_source(self)
        self.configured = configured
        """What the box's own config runs here, by name."""
        self.slots: dict[SlotKey, Slot] = {}
        self.releases: Releases | None = None
        self._uplink, self._workshop, self._memory, self._extensions = uplink, workshop, memory, extensions
        self._wanted: dict[SlotKey, Version] = {(name, False): version for name, version in configured.items()}
        self._has_reported_downtime = False
        self._gap_began_ns = 0
        self._trials: dict[Slot, _Trial] = {}
        self._running: dict[Slot, Version] = {}
        self._spans: dict[Slot, tuple[Version, int, int]] = {}
        self._faults: dict[tuple[str, str, str], float] = {}

    @property
    def has_ended(self) -> bool:
        return self.source.state == "ended" and all(s.has_ended and s.is_settled for s in self.slots.values())

    @property
    def is_caught_up(self) -> bool:
        return all(
            s.is_settled and (s.has_ended or not s.active or s.cursor == s.timeline.head) for s in self.slots.values()
        )

    @property
    def is_stuck(self) -> bool:
        """A running criterion is a whole ring behind, and nothing has been done about it."""
        return any(s.active and not s.has_ended and s.cursor < s.timeline.oldest for s in self.slots.values())

    @property
    def accounted_ns(self) -> int | None:
        """The time before which every sample has been judged or put down to a gap. None until that can be said."""
        timeline = self.source.timeline
        if not self._has_reported_downtime:
            return None
        if timeline is None or timeline.last is None:
            return monotonic_ns()
        waiting = [slot.sample for slot in self.slots.values() if not slot.shadow and not slot.has_ended]
        return timeline.time_ns(min(waiting, default=timeline.end_sample))

    def run(self, wanted: dict[SlotKey, Version]) -> None:
        """Converge on these versions."""
        self._wanted = wanted
        for key in self.slots.keys() - wanted.keys():
            self._remove(key, "its criterion was withdrawn")
        for key, version in wanted.items():
            if key in self.slots:
                self.slots[key].run(version)
            elif self.source.timeline and self.source.state != "ended":
                self._add(key, version, from_start=False)

    def tick(self) -> None:
        self.source.tick()
        if not self._has_reported_downtime:
            self._report_downtime()
        for slot in list(self.slots.values()):
            slot.tick()
        self._hold_back()

    def account(self) -> None:
        """Record what has been judged, and how the shadows compare, since the last call."""
        for slot in list(self._spans):
            self._close_span(slot)
        for trial in self._trials.values():
            # Each report is a message of its own, so they thin out while there is no news.
            total, rate_hz = trial.comparison.compared, self.source.stream.rate_hz if self.source.stream else 0
            is_due = total - trial.reported[0] >= min(total / 2, _TRIAL_SPACING_S * rate_hz)
            if is_due or self.has_ended or trial.comparison.disagreements > trial.reported[2]:
                self._report_trial(trial)

    def close(self) -> None:
        self.account()
        for trial in self._trials.values():
            self._report_trial(trial)
        for slot in self.slots.values():
            if not slot.has_ended and slot.sample < slot.timeline.end_sample:
                self.on_skipped(slot, slot.sample, slot.timeline.end_sample, "the agent stopped")
            self._report_run(slot, None)
            slot.close()

    def status(self) -> tuple[SourceStatus, list[CriterionStatus]]:
        source, stream = self.source, self.source.stream
        criteria = []
        for (name, shadow), wanted in self._wanted.items():
            slot = self.slots.get((name, shadow))
            version = slot.active.version if slot and slot.active else wanted
            criteria.append(
                CriterionStatus(
                    name=name,
                    version=version.version,
                    source=source.name,
                    state=slot.state if slot else "starting",
                    shadow=bool(shadow),
                    release=version.release,
                    crashes=slot.crashes_of(version) if slot else 0,
                    cause=slot.cause if slot and not slot.active else "",
                )
            )
        shape: dict[str, Any] = {"channels": stream.channels, "rate_hz": stream.rate_hz} if stream else {}
        signal = source.config.signal
        return SourceStatus(name=source.name, signal=signal, state=source.state, cause=source.cause, **shape), criteria

    # What the source says.

    def on_stream(self, source: Source) -> None:
        for key in list(self.slots):
            self._remove(key, "the sensor's stream changed")
        for key, version in self._wanted.items():
            self._add(key, version, from_start=True)
        for extension in self._extensions:
            extension.on_stream(source)
        self._hold_back()
        self._uplink.send_status_soon()

    def on_entry(self, source: Source) -> None:
        for slot in list(self.slots.values()):
            slot.advance()
        self._hold_back()

    def on_gap(self, source: Source, first: int, end: int | None, cause: str) -> None:
        about: dict[str, Any] = {"id": source.name}
        if end is None:
            self._gap_began_ns = monotonic_ns()
        elif end == first:  # The count of samples had not begun, or stood still.
            about["duration_s"] = (monotonic_ns() - self._gap_began_ns) / 1e9
        self._report_gap(first, end, cause, about)
        self._uplink.send_status_soon()

    def on_running(self, source: Source) -> None:
        self._uplink.send_status_soon()

    # What the slots say.

    def on_rows(self, slot: Slot, version: Version, rows: list[Row], series: frozenset[str]) -> None:
        origin = Origin(self.source.name, version.name, version.version, slot.shadow)
        events = []
        for row in rows:
            kind, sample, channel, fields = row
            # A sample that the criterion made up must not give a time that no database takes.
            at_ns = (
                slot.timeline.time_ns(min(sample, slot.timeline.end_sample)) if slot.timeline.last else monotonic_ns()
            )
            self._uplink.record(origin, kind, channel, at_ns, fields, kind not in series)
            if kind not in series:
                events.append(row)
        if events:
            for shadow, trial in self._trials.items():
                if slot is shadow or (not slot.shadow and slot.name == trial.version.rival):
                    trial.comparison.add(events, slot.shadow)
            for extension in self._extensions:
                extension.on_events(self.source, origin, events)

    def on_judged(self, slot: Slot, version: Version, first: int, end: int) -> None:
        if self._running.get(slot) is not version:
            self._report_run(slot, version, first)
        span = self._spans.get(slot)
        if span and span[0] is version and span[2] == first:
            first = span[1]
        elif span:
            self._close_span(slot)
        self._spans[slot] = (version, first, end)

    def on_skipped(self, slot: Slot, first: int, end: int, cause: str) -> None:
        self.source.gaps += 1
        about = {"id": f"{self.source.name}/{slot.name}", "of": slot.name, "in_shadow": slot.shadow}
        for stretch in slot.timeline.delivered(first, end):
            self._report_gap(*stretch, cause, about)

    def on_fault(self, slot: Slot, version: Version, cause: str) -> None:
        key, now = (version.name, version.version, cause), time.monotonic()
        self._faults = {key: at for key, at in self._faults.items() if now - at < _FAULT_SPACING_S}
        if key not in self._faults and len(self._faults) < 100:
            self._faults[key] = now
            self._uplink.report("fault", {**self._about(version, slot.shadow), "cause": cause}, self.source.name)

    def on_takeover(self, slot: Slot, version: Version, sample: int) -> None:
        trial = self._trials.get(slot)
        if slot.shadow and (trial is None or trial.version != version):
            self._begin_trial(slot, version, sample)
        if version.release or sample:
            fields = {**self._about(version, slot.shadow), "change": "running", "first_sample": sample}
            self._uplink.report("release", {**fields, "boot": self._uplink.boot}, self.source.name)
        if self.releases:
            self.releases.on_takeover(version, slot.shadow)
        self._uplink.send_status_soon()

    def on_failure(self, slot: Slot, version: Version, failure: Failure) -> None:
        self.on_fault(slot, version, failure.cause)
        if not slot.active:
            self._report_run(slot, None)
        if self.releases and version.release:
            self.releases.on_failure(version, slot.shadow, failure)
        self._uplink.send_status_soon()

    def on_progress(self, slot: Slot) -> None:
        for shadow, trial in self._trials.items():
            sides = (shadow, self.slots.get((trial.version.rival, False)))
            for found in trial.comparison.advance(min(side.sample for side in sides if side)):
                fields = {**self._about(trial.version, True), "about": found.kind, "on_channel": found.channel}
                fields |= {"active_says": found.active_says, "shadow_says": found.shadow_says}
                self._uplink.report("disagreement", fields, self.source.name, slot.timeline.time_ns(found.sample))
                reason = f"{shadow.name} {trial.version.version} says {found.shadow_says} on {found.kind}"
                for extension in self._extensions:
                    extension.on_disagreement(self.source, found.sample, f"{reason}, against {found.active_says}")
        self._hold_back()

    def _add(self, key: SlotKey, version: Version, from_start: bool) -> None:
        assert self.source.timeline
        name, timeline = self.source.name, self.source.timeline
        self.slots[key] = Slot(name, version, bool(key[1]), timeline, self._workshop, self._memory, self, from_start)
        self.slots[key].advance()

    def _remove(self, key: SlotKey, cause: str) -> None:
        slot = self.slots.pop(key)
        if slot in self._trials:
            self._report_trial(self._trials.pop(slot))
        self._report_run(slot, None)
        self._close_span(slot)
        slot.close(cause)

    def _hold_back(self) -> None:
        """Tell a driver that can wait how far the slowest reader has come."""
        timeline = self.source.timeline
        if timeline is None or self._uplink.courier.is_congested:
            return
        if timeline.ring.slowest_reader < 0 and any(slot.state == "starting" for slot in self.slots.values()):
            return
        cursors = [cursor for slot in self.slots.values() if (cursor := slot.slowest_cursor) is not None]
        timeline.ring.slowest_reader = timeline.position_of(min(cursors, default=timeline.head))

    def _begin_trial(self, slot: Slot, version: Version, sample: int) -> None:
        if slot in self._trials:
            self._report_trial(self._trials[slot])
        rival = self.slots.get((version.rival, False))
        start = max(sample, rival.sample) if rival else sample
        comparison = Comparison(slot.timeline.ring.stream.rate_hz, start)
        for side in filter(None, (rival, slot)):
            comparison.add([row for _, row in side.states.latest.values()], side.shadow)
        self._trials[slot] = _Trial(version, comparison)

    def _report_trial(self, trial: _Trial) -> None:
        comparison, stream = trial.comparison, self.source.stream
        totals = (comparison.compared, comparison.disagreeing, comparison.disagreements)
        compared, disagreeing, disagreements = (now - then for now, then in zip(totals, trial.reported, strict=True))
        if compared and stream:
            trial.reported = totals
            fields = {
                **self._about(trial.version, True),
                "compared_s": compared / stream.rate_hz,
                "disagreeing_s": disagreeing / stream.rate_hz,
                "disagreements": disagreements,
                "agreement": 1 - disagreeing / compared,
            }
            self._uplink.report("shadow", fields, self.source.name)

    def _report_run(self, slot: Slot, version: Version | None, first: int | None = None) -> None:
        """Say which version judges from this sample on. Silence from a criterion means nothing otherwise."""
        before = self._running.pop(slot, None)
        if version:
            self._running[slot] = version
        if version == before:
            return
        at_ns = slot.timeline.time_ns(slot.sample if first is None else first) if slot.timeline.last else None
        if before:
            self._uplink.report("run", {**self._about(before, slot.shadow), "running": False}, self.source.name, at_ns)
        if version:
            fields = {**self._about(version, slot.shadow), "running": True, "compare_with": version.compare_with}
            self._uplink.report(
                "run", fields | {"settings": json.dumps(version.settings, default=str)}, self.source.name, at_ns
            )

    def _close_span(self, slot: Slot) -> None:
        if span := self._spans.pop(slot, None):
            version, first, end = span
            fields = {**self._about(version, slot.shadow), "boot": self._uplink.boot}
            fields |= {"first_sample": first, "end_sample": end}
            self._uplink.report("judged", fields, self.source.name, is_event=False)

    def _report_downtime(self) -> None:
        """All time since an earlier run last accounted for its samples is a gap. It ends any gap left open then."""
        since_ns, clock = self._uplink.courier.spool.accounted_before_ns, self._uplink.clock
        if since_ns is None or self.source.state == "starting":
            return
        self._has_reported_downtime = True
        if since_ns:
            now_ns = monotonic_ns()
            down_s = (clock.utc_ns(now_ns) - since_ns) / 1e9
            fields: dict[str, Any] = {
                "id": self.source.name,
                "active": self.source.state == "gap",
                "boot": self._uplink.boot,
            }
            fields |= {"cause": "the agent was not running", "duration_s": down_s if down_s >= 0 else None}
            self._uplink.report("gap", fields, self.source.name, now_ns)

    def _report_gap(self, first: int, end: int | None, cause: str, about: dict[str, Any]) -> None:
        fields: dict[str, Any] = {
            "active": end is None,
            "cause": cause,
            "boot": self._uplink.boot,
            "first_sample": first,
        }
        if end is not None and self.source.stream:
            fields |= {"end_sample": end, "duration_s": (end - first) / self.source.stream.rate_hz}
        self._uplink.report("gap", fields | about, self.source.name)

    @staticmethod
    def _about(version: Version, shadow: bool) -> dict[str, Any]:
        release = version.release or None
        return {"of": version.name, "of_version": version.version, "release": release, "in_shadow": shadow}
