"""One sensor: its driver's process, restarted as needed, and the timeline that it fills."""

import asyncio
import json
import logging
import os
import socket
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Protocol

import orjson

from wayside import Stream
from wayside.errors import SensorError
from wayside.family import signal_named
from wayside.output.text import printable
from wayside.protocol.retry import Backoff
from wayside_agent._forked import Forked
from wayside_agent.acquisition.ring import Ring, bytes_per_sample, stream_from_json
from wayside_agent.acquisition.sample_clock import SampleClock
from wayside_agent.acquisition.timeline import Entry, Timeline
from wayside_agent.channel import describe_exit
from wayside_agent.clock import EARLIEST_NS, BoxClock, monotonic_ns
from wayside_agent.config import SourceConfig
from wayside_agent.loop_channel import LoopChannel

log = logging.getLogger(__name__)

_OPENING_NS = 60 * 10**9
_HEALTHY_AFTER_NS = 30 * 10**9
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 30.0


class Listener(Protocol):
    def on_stream(self, source: "Source") -> None:
        """The source has a new timeline: it opened for the first time, or its stream changed."""

    def on_entry(self, source: "Source") -> None: ...

    def on_running(self, source: "Source") -> None: ...

    def on_gap(self, source: "Source", first: int, end: int | None, cause: str) -> None:
        """Called when a gap begins, with no end, and again when it ends."""


class Source:
    def __init__(self, config: SourceConfig, folder: Path, clock: BoxClock, listener: Listener) -> None:
        self.config, self.name = config, config.name
        self.timeline: Timeline | None = None
        self.state: Literal["starting", "running", "gap", "ended"] = "starting"
        self.cause = ""
        self.gaps = 0
        self._folder, self._clock, self._listener = folder, clock, listener
        self._fork: Callable[[socket.socket], Forked | None] = lambda connection: None
        """Set by the agent. A forked driver shares its memory; any other is a fresh program."""
        self._process: subprocess.Popen[bytes] | Forked | None = None
        self._dying: list[subprocess.Popen[bytes] | Forked] = []
        self._channel: LoopChannel | None = None
        self._restart: asyncio.TimerHandle | None = None
        self._backoff = Backoff(_FIRST_WAIT_S, _LONGEST_WAIT_S)
        self._end_sample = 0
        self._end_ns: int | None = None

    @property
    def stream(self) -> Stream | None:
        return self.timeline.ring.stream if self.timeline else None

    def start(self) -> None:
        ours, theirs = socket.socketpair()
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        with theirs:
            forked = self._fork(theirs)
            self._process = forked or subprocess.Popen(
                [sys.executable, "-P", "-m", "wayside_agent.acquisition.driver_process", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                cwd=self._folder,
                env=environment,
                start_new_session=True,
            )
        self._channel = LoopChannel(ours, self._on_message, self._on_lost)
        if forked:  # As text, because a variable need not be valid Unicode.
            self._channel.send({"folder": str(self._folder), "environment": json.dumps(environment)})
        self._channel.send({"driver": self.config.driver, "settings": self.config.settings, "speed": self.config.speed})
        self._started_ns = monotonic_ns()
        self._deadline_ns: int | None = self._started_ns + _OPENING_NS
        self._shift: int | None = None
        """From the driver's count of samples to the source's, which runs on across restarts."""

    def stop(self) -> None:
        """End the driver. What it has delivered can still be judged."""
        self._kill()
        if self._restart:
            self._restart.cancel()
        self.state = "ended"

    def tick(self) -> None:
        self._dying = [process for process in self._dying if process.poll() is None]
        if self._channel and self._is_overdue():
            self._channel.poll()
            if self._channel and self._is_overdue():
                self._fail("the sensor stalled: it delivers no samples")

    def _is_overdue(self) -> bool:
        return self._deadline_ns is not None and monotonic_ns() > self._deadline_ns

    def _on_message(self, payload: bytes) -> None:
        message = orjson.loads(payload)
        handlers: dict[str, Callable[[dict[str, Any]], None]] = {
            "block": self._on_block,
            "open": self._on_open,
            "began": self._on_began,
            "gap": lambda message: self._begin_gap(message["cause"]),
            "failed": lambda message: self._fail(message["cause"]),
            "end": self._on_end,
        }
        handlers[message["is"]](message)

    def _on_open(self, message: dict[str, Any]) -> None:
        stream, config = stream_from_json(message["stream"]), self.config
        self._live, self._steady, self._resumes = message["live"], message["steady"], message["resumes"]
        self._stated_start_ns = stream.start_ns if self._live and (stream.start_ns or 0) >= EARLIEST_NS else None
        if stream.signal not in (None, config.signal):
            return self._fail(f"the driver gives a {stream.signal} signal, but the config says {config.signal}")
        stream = replace(stream, signal=config.signal, start_ns=None)
        capacity = int(min(config.ring_s * stream.rate_hz, config.ring_mb * 1e6 / bytes_per_sample(stream)))
        if self.timeline is None or self.stream != stream:
            try:
                ring = Ring.create(stream, max(capacity, 32))
            except SensorError as error:
                return self._fail(str(error))
            if self.timeline:
                self.timeline.ring.close()
            self.timeline = Timeline(ring)
            self._listener.on_stream(self)
        ring = self.timeline.ring
        skip = self._end_sample if self._resumes else 0
        stop = config.duration_s and max(0, round(config.duration_s * stream.rate_hz) - self._end_sample + skip)
        is_scheduled = config.start_at is not None and not self._live and self._end_ns is None
        block_s = config.block_s or signal_named(config.signal).block_s
        place = {
            "capacity": ring.capacity,
            "position": self.timeline.end_position,
            "block_size": max(1, min(round(block_s * stream.rate_hz), ring.capacity // 16)),
            "skip": skip,
            "stop": stop,
            "start_ns": round((config.start_at or 0) * 1e9) - self._clock.reading[0] if is_scheduled else None,
        }
        assert self._channel
        self._channel.send(place, [ring.descriptor])
        self._sample_clock = SampleClock(stream.rate_hz)
        self._deadline_ns = monotonic_ns() + _OPENING_NS // 4 if self._steady else None
        return None

    def _on_began(self, message: dict[str, Any]) -> None:
        self._origin_ns = message["at_ns"]
        """The time of the driver's sample 0, where that is not learnt from arrivals."""
        if self._stated_start_ns is not None:
            self._origin_ns = self._stated_start_ns - self._clock.reading[0]
        elif not self._live and self._end_ns is not None:
            assert self.stream
            if self._resumes:
                self._origin_ns = self._end_ns - round(self._end_sample * 1e9 / self.stream.rate_hz)
            else:
                self._origin_ns = max(self._origin_ns, self._end_ns)
        self._missing = 0
        """Samples that the driver lost without saying so."""

    def _on_block(self, message: dict[str, Any]) -> None:
        assert self.timeline
        rate_hz, count = self.timeline.ring.stream.rate_hz, message["count"]
        if self._steady:
            self._deadline_ns = message["at_ns"] + round(self.config.stall_s * 1e9)
        own_end = message["first"] + count + self._missing
        if self._live and self._stated_start_ns is None:
            missing = self._sample_clock.observe(own_end, count, message["at_ns"])
            if missing:
                self._begin_gap(f"the sensor delivered {missing / rate_hz:.2f} s less than the clock says")
                self._missing, own_end = self._missing + missing, own_end + missing
            end_ns = self._sample_clock.time_ns(own_end)
        else:
            end_ns = self._origin_ns + round(own_end * 1e9 / rate_hz)
        start_ns = end_ns - round(count * 1e9 / rate_hz)
        if self._shift is None:
            self._shift = 0
            if self._end_ns is not None and not self._resumes:
                lost = max(0, round((start_ns - self._end_ns) * rate_hz / 1e9))
                self._shift = self._end_sample + lost - (own_end - count)
        first = own_end - count + self._shift
        if first < self._end_sample:
            return self._fail("the driver went back in its count of samples")
        if first > self._end_sample:
            self._begin_gap("samples are missing")
        if self.state == "gap":
            log.info("%s delivers again", self.name)
            self._listener.on_gap(self, self._end_sample, first, self.cause)
        elif self._end_ns is not None:
            start_ns = self._end_ns
        if self.state != "running":
            self.state, self.cause = "running", ""
            self._listener.on_running(self)
        self._end_sample, self._end_ns = first + count, end_ns
        self.timeline.append(Entry("block", first, count, self.timeline.end_position, start_ns, end_ns))
        return self._listener.on_entry(self)

    def _on_end(self, _: dict[str, Any]) -> None:
        self.stop()
        self._mark("end")

    def _begin_gap(self, cause: str) -> None:
        if self.state != "gap":
            log.warning("%s: %s", self.name, printable(cause))
            self.state, self.cause = "gap", cause[:1000]
            self.gaps += 1
            self._listener.on_gap(self, self._end_sample, None, self.cause)
            self._mark("gap")

    def _mark(self, kind: Literal["gap", "end"]) -> None:
        if self.timeline:
            at_ns = self._end_ns or monotonic_ns()
            self.timeline.append(Entry(kind, self._end_sample, 0, self.timeline.end_position, at_ns, at_ns, self.cause))
            self._listener.on_entry(self)

    def _on_lost(self) -> None:
        assert self._process
        try:
            code = self._process.wait(0.1)
        except subprocess.TimeoutExpired:
            code = None
        self._fail(f"the driver {describe_exit(code)}")

    def _fail(self, cause: str) -> None:
        self._kill()
        self._begin_gap(cause)
        if self._shift is not None and monotonic_ns() - self._started_ns > _HEALTHY_AFTER_NS:
            self._backoff.reset()
        self._restart = asyncio.get_running_loop().call_later(self._backoff.fail(), self.start)

    def _kill(self) -> None:
        if self._channel and self._process:
            self._channel.close()
            self._process.kill()
            # A process stuck in a device's driver may take its time to die, so it is reaped later.
            self._dying.append(self._process)
        self._channel = self._process = None
