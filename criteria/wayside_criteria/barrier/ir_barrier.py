"""The infrared barrier of García et al.: finds and places an obstacle by the coded beams that it cuts.

Its records:

- `barrier`, on change: `state` (`clear`, `obstacle`, `unknown`); `blind`, the receivers whose stretch is unknown;
  `cause`; the geometry and zones.
- `obstacle`, after `hold_s`; when its class or region changes; at its end: `active`, `id`, `object`, `along_min_m`,
  `along_max_m`, `across_min_m`, `across_max_m`, `zones`, `vital`, `beams`, `beyond_end`, `duration_s`, `cause`,
  `check`.
- `degraded`, on change: `active`, `cause`, `id` (the cause again), `emitters`, `receivers`, `check`.
- `margin`, every `report_s`, for each receiver: `lower_db`, `axial_db`, `upper_db` for its beams; `margin_db`, the
  least; `light`, its share of a clean lens's.
- `air`, every `report_s`: `loss_db`, against the clearest air of the last few days.

An `obstacle` also has `cut`: a digit for each receiver from number `cut_from` on, the sum of 1, 2 and 4 for its beam
from the lower, the opposite and the upper emitter. An alarm stays open while its place is blind, and across a gap or
a restart.

Peaks are averaged over eight periods, or fewer if `hold_s` is short. A `.npy` file of an FPGA's five rows, flattened,
is read with `--set input=peaks --rate 195.3125`.
"""

import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside import Block, Criterion, Gap, InputError, Result, Stream
from wayside.families.barrier.geometry import PEAK_ROWS, PEAKS_META
from wayside_criteria.barrier.beams import View
from wayside_criteria.barrier.correlator import Correlator
from wayside_criteria.barrier.settings import BarrierSettings
from wayside_criteria.barrier.watch import Watch

_LONGEST_WINDOW = 8
_WINDOWS_KEPT = 4
_CALM_WINDOWS = 8
"""While nothing is going on, one window in this many is looked at in full, and the rest are only checked."""

_LAYOUT = {"pitch_m", "span_m", "side_offset", "outer_emitters", "code_length"}


class IrBarrier(Criterion):
    name = "ir-barrier"
    version = "1.0.0"
    signal = "barrier"
    series = ("margin", "air")
    Settings = BarrierSettings
    settings: BarrierSettings

    on_look: Callable[[float, View], None] | None = None
    """Called with the time and the view of each look, for drawing."""

    def on_start(self, stream: Stream) -> None:
        marked = PEAKS_META.items() <= stream.meta.items()
        self._correlator = None
        if self.settings.input == "peaks" or (marked and self.settings.input == "auto"):
            self.receivers, spare = divmod(stream.channels, PEAK_ROWS)
            if spare:
                raise InputError(f"peaks have {PEAK_ROWS} columns for each receiver, but there are {stream.channels}")
            self._period = 1
        else:
            self.receivers = stream.channels
            if self.receivers > 4096:
                raise InputError(f"{stream.channels} channels are too many for a barrier. Is it time × channels?")
            self._correlator = Correlator(self.settings, self.receivers)
            self._period = self._correlator.period
        if self.receivers < 2:
            raise InputError("a barrier needs a channel for each receiver, and at least two, but this has one")
        period_s = self._period / stream.rate_hz
        # Two windows fit in the hold time, so an object is seen, and its arrival timed, before its hold is over.
        self._window = max(1, min(_LONGEST_WINDOW, math.floor(self.settings.hold_s / period_s / 2)))
        self._watch = Watch(self.settings, self.receivers, period_s, self._window)
        self._history = np.empty((0, PEAK_ROWS, self.receivers), dtype=np.float32)
        self._periods: int | None = None
        self._reported: float | None = None
        self._was_blind = False
        self._saved: dict[str, Any] | None = None

    def process(self, block: Block) -> Iterator[Result]:
        if self._saved is not None:
            self._watch.obstacles.recall(self._saved["obstacles"], block.first_sample / block.rate_hz)
            self._watch.faults.recall(self._saved["faults"], block.first_sample / block.rate_hz)
            self._saved = None
        if self._correlator is None:
            ends, peaks = np.arange(block.first_sample, block.end_sample), block.samples
        elif periods := list(self._correlator.feed(block)):
            ends, peaks = (np.array(column) for column in zip(*periods, strict=True))
        else:
            return
        yield from self._judge(ends, peaks.reshape(len(ends), PEAK_ROWS, self.receivers))

    def on_gap(self, gap: Gap) -> Iterator[Result]:
        if self._correlator is not None:
            self._correlator.restart()
        self._history, self._periods = self._history[:0], None
        self._was_blind = True
        for kind, fields in self._watch.lose_sight(gap.cause, gap.first_sample / self.stream.rate_hz):
            yield Result(kind, gap.first_sample, None, fields)

    def on_end(self) -> tuple[()]:
        if self._watch.view is None:
            logging.getLogger(__name__).warning(
                "ir-barrier judged nothing: it needs %d periods of %d samples in which the codes can be seen",
                self._window,
                self._period,
            )
        return ()

    def save_state(self) -> Any:
        if self._saved is not None or self._watch.beams is None:
            return self._saved
        watch = self._watch
        return {"site": self._site(), "obstacles": watch.obstacles.save(), "faults": watch.faults.save()} | (
            self._watch.beams.save()
        )

    def load_state(self, state: Any) -> None:
        if isinstance(state, dict) and state.get("site") == self._site():
            self._saved = state
            self._watch.recalled_share = np.array(state["share"])

    def _site(self) -> dict[str, Any]:
        return {"channels": self.stream.channels, **self.settings.model_dump(include=_LAYOUT)}

    def _judge(self, ends: NDArray[np.int64], peaks: NDArray[np.float32]) -> Iterator[Result]:
        """Look at the end of each window, and at the very period in which a hold time runs out."""
        if self._periods is None:
            self._periods = int(ends[0] + 1) // self._period - 1
        window, kept, first = self._window, len(self._history), self._periods + 1
        rows = np.concatenate([self._history, peaks])
        times_s = (ends + 1) / self.stream.rate_hz
        at = max(0, window - 1 - kept)
        while at < len(ends):
            due = at + int(np.searchsorted(times_s[at:], self._watch.obstacles.due_s))
            at = min(due, self._next_look(rows, kept, first, at + -(first + at) % window))
            if at < len(ends):
                yield from self._look(rows[: kept + at + 1][-_WINDOWS_KEPT * window :], int(ends[at]), times_s[at])
            at += 1
        self._history, self._periods = rows[-_WINDOWS_KEPT * window :].copy(), self._periods + len(ends)

    def _next_look(self, rows: NDArray[np.float32], kept: int, first: int, at: int) -> int:
        """The first window's end from `at` on that is not calm, or is due for a full look anyway."""
        calm, window = self._watch.calm, self._window
        if calm is None:
            return at
        routine = at + -(first + at) % (_CALM_WINDOWS * window)
        count = (min(routine, len(rows) - kept) - at + window - 1) // window
        if count > 0:
            start = kept + at + 1 - window
            windows = rows[start : start + count * window, :3].reshape(count, window, 3, -1)
            if not (quiet := calm.holds(windows)).all():
                return at + window * int(quiet.argmin())
        return routine

    def _look(self, history: NDArray[np.float32], sample: int, time_s: float) -> Iterator[Result]:
        for kind, fields in self._watch.look(history, float(time_s)):
            yield Result(kind, sample, None, fields)
        if (view := self._watch.view) is None:
            return
        if self.on_look is not None:
            self.on_look(time_s, view)
        interval = time_s // self.settings.report_s
        # Margins that were reported while it was blind are put right as soon as it sees again.
        regained = self._was_blind and not view.blind.any()
        self._was_blind = bool(view.blind.all()) or (self._was_blind and not regained)
        if interval != self._reported or regained:
            self._reported = interval
            yield from self._margins(view, sample)

    def _margins(self, view: View, sample: int) -> Iterator[Result]:
        yield Result("air", sample, None, {"loss_db": abs(10 * math.log10(max(view.transmission, 1e-4)))})
        exists = self.settings.beams(self.receivers)
        margins, light = view.margin_db().T.tolist(), np.where(exists & view.lit, view.light, 0).max(axis=0)
        for receiver, there in enumerate(exists.T.tolist()):
            names = ("lower_db", "axial_db", "upper_db")
            fields = {name: one for name, one, use in zip(names, margins[receiver], there, strict=True) if use}
            fields |= {"margin_db": min(fields.values()), "light": float(np.clip(light[receiver], 0, 1))}
            yield Result("margin", sample, receiver, fields)
