"""When one source is captured: on events, on disagreements, by the schedule and on request."""

import math
import time
from collections import deque
from collections.abc import Callable

from wayside import InputError
from wayside.protocol.capture_wire import Request
from wayside_agent.acquisition.ring import bytes_per_sample
from wayside_agent.acquisition.timeline import Timeline
from wayside_agent.captures.settings import CaptureSettings
from wayside_agent.captures.shelf import Trigger
from wayside_agent.captures.take import Take
from wayside_agent.clock import BoxClock, monotonic_ns
from wayside_agent.workers.protocol import Row

MOST_TAKES = 4
"""On one source, counting those that a slow disk is still writing. Disagreements have as many again."""
_PASSAGE_KINDS = ("position", "train", "passage", "turnout", "switch")


class Recorder:
    """Runs on the agent's loop. Times for spacing and the schedule are counted in samples."""

    def __init__(
        self,
        timeline: Timeline,
        settings: CaptureSettings,
        clock: BoxClock,
        launch: Callable[[Take, str, str], None],
        on_drop: Callable[[str], None],
    ) -> None:
        """`launch` starts a take, given its reason and the id of the request that it answers."""
        self.takes: list[Take] = []
        self.skipped = 0
        """Events that came too soon after the last capture, and were not captured."""
        self._timeline, self._settings, self._clock, self._launch, self._on_drop = (
            timeline,
            settings,
            clock,
            launch,
            on_drop,
        )
        stream = timeline.ring.stream
        self._rate_hz = stream.rate_hz
        self._most = max(
            2, int(min(settings.longest_s * stream.rate_hz, settings.largest_mb * 1e6 / bytes_per_sample(stream)))
        )
        self._next_event = 0
        self._disputed: deque[range] = deque(maxlen=16)
        """The last captures of disagreements. A slower shadow may yet disagree at a moment that one of them holds."""
        self._due = timeline.end_sample + self._samples(settings.schedule_s / 2) if settings.schedule_s else math.inf
        self._moved = (0, time.monotonic())

    def on_events(self, criterion: str, rows: list[Row]) -> None:
        for kind, stated_sample, channel, fields in rows:
            sample = min(stated_sample, self._timeline.end_sample)
            is_alarm, is_occupied = fields.get("active") is True, fields.get("state") == "occupied"
            reason = f"{criterion}: {kind}" + ("" if channel is None else f" on channel {channel}")
            if self._starts_a_capture(kind, fields) and not self._open("event", sample):
                if sample >= self._next_event:
                    self._next_event = sample + self._samples(self._settings.event_spacing_s)
                    self._trigger("event", sample, reason)
                elif not (is_alarm and self._settings.keep_alarms):
                    self.skipped += 1
                elif not self._open("alarm", sample):
                    self._trigger("alarm", sample, reason)
            elif sample >= self._due and (is_occupied or kind in _PASSAGE_KINDS):
                self._scheduled(sample, reason)
            key = (criterion, kind, channel, fields.get("id"))
            for take in self.takes:
                if take.trigger != "request" and not take.is_finished:
                    holds = is_occupied or (is_alarm and kind != "degraded")
                    if holds or key in take.holds or kind in _PASSAGE_KINDS:
                        take.extend(sample + self._samples(self._settings.after_s))
                    (take.holds.add if holds else take.holds.discard)(key)

    def on_disagreement(self, sample: int, reason: str) -> None:
        if take := self._open("disagreement", sample):
            take.extend(sample + self._samples(self._settings.after_s))
        elif not any(sample in held for held in self._disputed):
            self._trigger("disagreement", sample, reason)

    def fetch(self, at_ns: int) -> bool:
        """Have the capture that is being made of that moment uploaded, if there is one."""
        timeline = self._timeline
        if timeline.last is None:
            return False
        sample = timeline.end_sample
        sample += self._samples((at_ns - self._clock.utc_ns(timeline.time_ns(sample))) / 1e9)
        for take in self.takes:
            if take.thread.is_alive() and take.first <= sample < (take.limit if take.holds else take.end):
                take.is_wanted = True
                return True
        return False

    def on_request(self, request: Request) -> None:
        """Raises InputError to refuse it."""
        timeline = self._timeline
        if timeline.last is None:
            raise InputError("the source has given no samples yet")
        sample = timeline.end_sample
        if request.at_ns is not None:
            ahead_s = (request.at_ns - self._clock.utc_ns(timeline.time_ns(sample))) / 1e9
            if request.at_ns - self._clock.utc_ns(monotonic_ns()) > self._settings.longest_s * 1e9:
                raise InputError(f"that time is {ahead_s:.0f} s ahead of the box's samples")
            sample += self._samples(ahead_s)
            if sample < timeline.first_sample:
                held_s = (timeline.end_sample - timeline.first_sample) / self._rate_hz
                raise InputError(f"that was {-ahead_s:.0f} s ago, and the ring holds only the last {held_s:.0f} s")
        if len(self.takes) >= MOST_TAKES:
            raise InputError(f"{MOST_TAKES} captures of this source are being written")
        self._begin("request", sample, request.reason, request.id, request.before_s, request.after_s)

    def tick(self, has_ended: bool) -> None:
        end_sample, now = self._timeline.end_sample, time.monotonic()
        if end_sample != self._moved[0]:
            self._moved = (end_sample, now)
        if end_sample >= self._due + self._samples(self._settings.schedule_s / 2):
            self._scheduled(end_sample, "no passage came")
        # What led up to a sensor's death is worth having before it comes back.
        is_dead = now - self._moved[1] > max(5.0, self._settings.after_s)
        for take in self.takes:
            take.advance()
            if (has_ended or is_dead) and not take.is_finished:
                take.finish()
        self.takes = [take for take in self.takes if take.thread.is_alive()]

    def _starts_a_capture(self, kind: str, fields: dict[str, float | bool | str]) -> bool:
        if self._settings.events is None:
            return fields.get("active") is True and kind != "degraded"
        return kind in self._settings.events and fields.get("active") is not False

    def _open(self, trigger: Trigger, sample: int) -> Take | None:
        """The take of that trigger which will hold this sample."""
        takes = (take for take in self.takes if take.trigger == trigger and not take.is_finished)
        return next((take for take in takes if take.first <= sample < take.limit), None)

    def _scheduled(self, sample: int, reason: str) -> None:
        self._due = sample + self._samples(self._settings.schedule_s)
        if not self._open("schedule", sample):
            self._trigger("schedule", sample, reason)

    def _trigger(self, trigger: Trigger, sample: int, reason: str) -> None:
        if sum((take.trigger == "disagreement") == (trigger == "disagreement") for take in self.takes) >= MOST_TAKES:
            self._on_drop("the disk is too slow")
        elif self._timeline.last is not None:
            self._begin(trigger, sample, reason)

    def _begin(
        self,
        trigger: Trigger,
        sample: int,
        reason: str,
        request: str = "",
        before_s: float | None = None,
        after_s: float | None = None,
    ) -> None:
        timeline, settings = self._timeline, self._settings
        before = self._samples(settings.before_s if before_s is None else before_s)
        after = self._samples(settings.after_s if after_s is None else after_s)
        first = max(
            timeline.first_sample,
            sample - min(before, max(self._most // 2, self._most - after) if request else self._most // 2),
        )
        start_ns = None if self._clock.quality == "unset" else self._clock.utc_ns(timeline.time_ns(first))
        take = Take(timeline, trigger, range(first, sample + after), sample, first + self._most, start_ns)
        self.takes.append(take)
        if trigger == "disagreement":
            self._disputed.append(range(first, take.end))
        self._launch(take, reason, request)

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._rate_hz)
