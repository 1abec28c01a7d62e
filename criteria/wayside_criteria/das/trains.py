"""Every train along a fibre, and alarms for what should not be there.

1. Spectra. Each half second gives every channel's Welch spectrum, in bins of about 20 Hz, in a loop that llvmlite
   compiles for the processor at the start. Without llvmlite an FFT gives the same result, many times more slowly.
2. Noise. The spectrum is divided by the channel's own noise, a running mean over 40 s. A louder window is left out. A
   much quieter one shows that a train was learnt, and starts the channel afresh.
3. Detection. A channel is active if its whitened power is far over the noise, or a little over and not flat. Dead
   channels, hot spots and pulses common to all channels are masked.
4. Edges. Levels go onto a grid of chainage, through a median filter. An edge is set against the source's own level,
   at half power, which undoes both the window's length and the spread of vibration.
5. Tracks. An edge that advances along a line starts a track. Two mixed Kalman filters, for steady running and for a
   change of speed, follow head, speed, acceleration and length. Each end is placed by fitting its learnt shape, and
   each channel's coupling to the ground is learnt from the trains that pass.
6. Silence. A train coasts through a crossing or dead fibre. One that fades as it slows is braked to a stand, and
   keeps its number when it starts again.
7. Trains and cars. One score tells them apart. Until then a track is a sighting, if it sounds 40 m long, or 25 m and
   17 dB.

Its records:

- `position`, each second, for each train: `train`, `head_m`, `tail_m`, `length_m`, `speed_kmh`, each with its
  standard deviation (`head_sigma_m` and so on); `whole`, once the tail has been seen; `motion` (`tracked`,
  `coasting`, `stopped`); `sighting`, if it began as one.
- `sighting`, every 2 s, for what may be a railcar or a train that is not yet sure: the same, with a `sighting` number
  and no `train`. The track circuits can tell it from a lorry.
- `train`, `vehicle`, at the end of a train, or of a road vehicle: `train`, the mean `speed_kmh`, `length_m`, `whole`,
  `level_db`, `from_m`, `to_m`, `duration_s`, `ended` (`left`, `lost`, `gap`, `end`).
- `fibre`, on change: `state` (`ok`, `degraded`, `unknown`), `cause`, `blind_m` (pairs of ends), `dead_channels`,
  `hot_channels`, `first_dead`, `first_hot`.
- `waterfall`, every `waterfall_s`: `levels`, `from_m`, `to_m`, `step_s`, `common_pulses`.

Each alarm has `active`, `id`, `at_m`, `cause` and `check`.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from wayside import Block, Criterion, Gap, InputError, Result, Stream
from wayside.families.das.geometry import TiePoints
from wayside.settings import Strict
from wayside_criteria.das import records
from wayside_criteria.das._tuning import DEFAULTS, Tuning
from wayside_criteria.das.cells import Cells, Doubles, Profile
from wayside_criteria.das.clutter import Clutter
from wayside_criteria.das.coupling import Coupling
from wayside_criteria.das.coverage import Coverage
from wayside_criteria.das.cut import Cut, CutWatch
from wayside_criteria.das.disturbances import Disturbances
from wayside_criteria.das.endings import Ending
from wayside_criteria.das.extents import Extent, extents_of
from wayside_criteria.das.listener import Hearing, Listener
from wayside_criteria.das.pace import Pace
from wayside_criteria.das.parting import PartingWatch
from wayside_criteria.das.recognition import may_be_a_train
from wayside_criteria.das.spectra import Band, Floats, Windows
from wayside_criteria.das.tracker import Tracker
from wayside_criteria.das.waterfall import WaterfallRow

Records = Iterator[tuple[str, records.Fields]]

_LONGEST_GAP_S = 30.0
"""Moving trains keep their numbers over a gap of up to this."""


class DasTrains(Criterion):
    name = "das-trains"
    version = "1.0.0"
    signal = "das"
    series = ("waterfall", "vehicle")

    class Settings(Strict):
        band_hz: Band = (35.0, 400.0)
        """The band that is heard. It is clipped to half of the sampling rate."""
        geometry: TiePoints | None = None
        """Tie points from channel to chainage: a table with `channel` and `chainage_m`, or a list of such pairs."""
        from_m: float = 0.0
        """The chainage of channel 0, for a fibre with no `geometry`."""
        shortest_train_m: float = Field(45.0, gt=0)
        """Anything that sounds much shorter is a road vehicle or a sighting, except for a tram in a street."""
        sightings: bool = True
        """Also report what may be a short or faint train, so that the supervisor can check it against the circuits."""
        hold_s: float = Field(3600.0, ge=0)
        """For how long a train that has stopped, and so is silent, is still reported."""
        activity_s: float = Field(15.0, ge=6)
        """For how long sound must last at one place to raise an alarm."""
        waterfall_columns: int = Field(256, ge=1, le=4096)
        """The most characters in a row of the reduced waterfall."""
        waterfall_s: float = Field(2.0, ge=0.5, le=3600)
        """The time between its rows."""
        threads: int = Field(1, ge=1, le=64)
        """How many cores share the channels."""
        tuning: Tuning = DEFAULTS
        """The tracker's thresholds, for a site where the defaults do badly."""

        @model_validator(mode="after")
        def _one_origin(self) -> "DasTrains.Settings":
            if self.geometry and self.from_m:
                raise ValueError("give geometry or from_m, not both: the tie points already place channel 0")
            return self

    settings: Settings
    on_window: Callable[[float, Hearing, Profile], None] | None = None
    """Told the time of each window's middle and what it held, for pictures and calibration."""

    def on_start(self, stream: Stream) -> None:
        settings, tuning = self.settings, self.settings.tuning
        self.cells = cells = Cells(self._chainage_m(stream))
        span_m = cells.to_m - cells.from_m
        self._listener = Listener(settings.band_hz, stream.rate_hz, stream.channels, span_m, settings.threads, tuning)
        self.window_s = self._listener.window / stream.rate_hz
        self._windows = Windows(self._listener.window, self._listener.window, stream.channels)
        self._clutter = Clutter(cells, self.window_s)
        self._coupling = Coupling(cells, self.window_s)
        self._pace = Pace(cells)
        self._tracker = Tracker(cells, self._clutter, self.window_s, settings.shortest_train_m, settings.hold_s, tuning)
        self._cuts = CutWatch(stream.channels, span_m / (stream.channels - 1), self.window_s)
        self._disturbances = Disturbances(cells, self._clutter, self.window_s, settings.activity_s, tuning)
        self._coverage = Coverage(cells)
        self._row = WaterfallRow(len(cells.at_m), settings.waterfall_columns)
        self._row_windows = max(1, round(settings.waterfall_s / self.window_s))
        self._watches: dict[int, PartingWatch] = {}
        self._parted: dict[int, records.Fields] = {}
        self._told_cut: Cut | None = None
        self._pulses = self._masked_windows = 0
        self._next_sighting = 1
        self._time_s: float | None = None
        self._last_sample: int | None = None

    def process(self, block: Block) -> Iterator[Result]:
        self._last_sample = block.end_sample - 1
        # All spectra come first, because each pass over the samples drives the tracker out of the processor's cache.
        for sample, density in [(at, self._listener.spectra(window)) for at, window in self._windows.push(block)]:
            for kind, fields in self._step((sample + 1) // self._listener.window, density):
                yield Result(kind, sample, fields=fields)

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        self._windows.forget()
        if fields := self._coverage.unknown(gap.cause):
            yield Result("fibre", gap.first_sample, fields=fields)

    def on_end(self) -> Iterator[Result]:
        if self._last_sample is None:
            return
        if self._time_s is None:
            raise InputError(f"the recording is too short: no unbroken part fills one window of {self.window_s:.2g} s")
        for ending in self._tracker.end("end"):
            yield Result(
                "train" if ending.track.train else "vehicle", self._last_sample, fields=records.passage(ending)
            )

    def save_state(self) -> Any:
        numbers = {"next_train": self._tracker.next_train, "next_sighting": self._next_sighting}
        return {"channels": self.stream.channels, **numbers, "cut": self._cuts.save()}

    def load_state(self, state: Any) -> None:
        if isinstance(state, dict) and state.get("channels") == self.stream.channels:
            self._tracker.next_train, self._next_sighting = state["next_train"], state.get("next_sighting", 1)
            self._cuts.cut = state["cut"] and Cut(**state["cut"])

    def _chainage_m(self, stream: Stream) -> Doubles:
        if stream.channels < 3:
            raise InputError(f"tracking needs a fibre of 3 channels or more, but this signal has {stream.channels}")
        if self.settings.geometry:
            return self.settings.geometry.chainage_m(stream.channels, stream.spacing_m)
        if stream.spacing_m is None:
            raise InputError("the distance between channels is not known. Give --spacing METRES, or set geometry.")
        return self.settings.from_m + np.arange(stream.channels, dtype=np.float64) * stream.spacing_m

    def _step(self, count: int, density: Floats) -> Records:
        """Judge the window that ends `count` windows after sample 0."""
        time_s = (count - 0.5) * self.window_s
        yield from self._resume(time_s)
        listener, tracker = self._listener, self._tracker
        hearing = listener.hear(density)
        self._cuts.step(hearing)
        yield from self._cut_alarm()
        dead = ~hearing.alive | listener.faint | self._cuts.beyond()
        trusted = hearing.learnt & ~dead & ~listener.hot
        profile = self.cells.profile(self._coupling.evened(hearing), trusted)
        if fields := self._state(time_s, hearing, profile, dead):
            yield "fibre", fields
        if hearing.common:
            profile = self.cells.unjudged()
        extents = extents_of(profile, self.cells, self.settings.tuning)
        yield from self._ended(tracker.step(time_s, extents, profile))
        self._clutter.add(profile, [track.span_m for track in tracker.tracks if track.train])
        yield from self._partings(extents)
        for kind, spot, active in self._disturbances.step(time_s, extents, tracker.tracks, profile.blind):
            yield kind, {"active": active, **records.disturbance(kind, spot)}
        lone = tracker.lone_trains()
        self._pace.step(time_s, hearing, trusted, lone)
        self._coupling.learn(hearing, lone)
        self._learn_noise(hearing)
        if count % 2 == 0:
            for track in sorted((one for one in tracker.tracks if one.train), key=lambda one: one.train or 0):
                yield "position", records.position(track, self.window_s / 2)
        if count % 4 == 0 and self.settings.sightings:
            yield from self._sightings()
        yield from self._waterfall(count, profile)
        if self.on_window:
            self.on_window(time_s, hearing, profile)

    def _resume(self, time_s: float) -> Records:
        lost_s = 0.0 if self._time_s is None else time_s - self._time_s - self.window_s
        self._time_s = time_s
        if lost_s > self.window_s / 2:
            self._tracker.interrupt()
            self._pace.clear()
            self._cuts.interrupt()
            self._disturbances.interrupt(time_s)
        if lost_s > _LONGEST_GAP_S:
            yield from self._ended(self._tracker.end("gap", keep_standing=True))

    def _state(self, time_s: float, hearing: Hearing, profile: Profile, dead: Any) -> records.Fields | None:
        self._masked_windows = self._masked_windows + 1 if hearing.common else 0
        self._pulses += self._masked_windows == 1
        if not hearing.alive.any():
            return self._coverage.unknown("no channel carries a signal")
        if profile.blind.all():
            return self._coverage.unknown("learning the noise")
        if self._masked_windows > 2:
            return self._coverage.unknown("noise along the whole fibre")
        return self._coverage.judged(time_s, profile.blind, dead, self._listener.hot & ~dead)

    def _learn_noise(self, hearing: Hearing) -> None:
        occupied = np.zeros(len(self.cells.at_m), bool)
        moving = [track.span_m for track in self._tracker.tracks if not track.standing]
        for low_m, high_m in moving + self._disturbances.spans_m():
            occupied[self.cells.between(low_m - 50, high_m + 50)] = True
        self._listener.learn(hearing, occupied[self.cells.of_channel], self._cuts.beyond(suspected=True))

    def _cut_alarm(self) -> Records:
        if self._cuts.cut == self._told_cut:
            return
        for cut, active in ((self._told_cut, False), (self._cuts.cut, True)):
            if cut:
                at_m = float(self.cells.chainage_m[cut.channel - 1 : cut.channel + 1].mean())
                yield "fibre_cut", {"active": active, **records.cut(cut.channel, at_m)}
                self._listener.noise.forget(np.arange(self.stream.channels) >= cut.channel)
        self._told_cut = self._cuts.cut

    def _ended(self, endings: Iterable[Ending]) -> Records:
        for ending in endings:
            train = ending.track.train or 0
            yield "train" if train else "vehicle", records.passage(ending)
            self._watches.pop(train, None)
            if train in self._parted:
                yield "train_parted", {"active": False, **self._parted.pop(train)}

    def _partings(self, extents: list[Extent]) -> Records:
        for track, front in self._tracker.fronts.items():
            if track.train and track.train not in self._parted and track in self._tracker.tracks:
                watch = self._watches.setdefault(track.train, PartingWatch(self.settings.tuning))
                if parting := watch.step(track, front, extents, self._tracker.tracks):
                    track.shorten(front.length_m)
                    self._parted[track.train] = records.parted(track.train, parting)
                    yield "train_parted", {"active": True, **self._parted[track.train]}

    def _sightings(self) -> Records:
        for track in self._tracker.tracks:
            if not track.train and (track.sighting or may_be_a_train(track, self.settings.tuning)):
                if track.sighting is None:
                    track.sighting, self._next_sighting = self._next_sighting, self._next_sighting + 1
                yield "sighting", records.position(track, self.window_s / 2)

    def _waterfall(self, count: int, profile: Profile) -> Records:
        self._row.add(profile)
        if count % self._row_windows == 0:
            span = {"from_m": self.cells.from_m, "to_m": self.cells.to_m, "step_s": self._row_windows * self.window_s}
            yield "waterfall", {**span, "levels": self._row.take(), "common_pulses": self._pulses}
            self._pulses = 0
