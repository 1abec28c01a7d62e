"""The built-in level, harmonic and baseline, as parts for a criterion of your own.

Make a `Meter` in `on_start`. `meter.readings(block)` gives ten readings a second for each channel, with:

- `sample`, `channel`: Give these to your `Result`.
- `carrier_hz`: The carrier that was given or found.
- `level_mv`: The RMS of the carrier.
- `harmonic_mv`: The RMS at three times the carrier. It is `None` if the rate is too low, and on AC and DC circuits.
- `baseline_mv`: The circuit's own clear level. It is `None` until the circuit has been clear, and then follows any
  level that has been steady for 10 s with the receiver up.
- `fault`: Why the input cannot be trusted, such as clipping. Such readings come only with `readings(block,
  faulty=True)`.

To let users set `system`, `carrier_hz` and the receiver's thresholds, derive your `Settings` from `MeterSettings`,
and pass `self.settings` to the meter. `meter.save()` and `meter.load(state)` keep the baselines over a restart.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wayside import Block, Stream
from wayside_criteria.track_circuit._clear_level import ClearLevel, CourseSettings
from wayside_criteria.track_circuit.front_end import TICKS_PER_S, FrontEnd, Ticks, holds_harmonic
from wayside_criteria.track_circuit.input_faults import CAUSES, InputFault
from wayside_criteria.track_circuit.settings import ReceiverSettings


class MeterSettings(ReceiverSettings):
    """`system`, `carrier_hz` and the receiver's thresholds. Derive your criterion's Settings from it."""


@dataclass(frozen=True)
class Reading:
    """One circuit over one tenth of a second."""

    sample: int
    """Its last sample, which is the one to give to a Result."""
    channel: int
    carrier_hz: float
    level_mv: float
    """The RMS of the carrier."""
    harmonic_mv: float | None
    """The RMS at three times the carrier. None on an ac or dc circuit, or if the sampling rate is too low for it."""
    baseline_mv: float | None
    """The level of this circuit when it is clear, which follows the weather. None until it has been clear."""
    fault: str | None
    """Why the input cannot be trusted here, such as clipping."""


class Meter:
    """Turns Blocks into ten Readings a second for each channel, however the stream is cut. Make it in `on_start`."""

    def __init__(self, stream: Stream, settings: ReceiverSettings | None = None) -> None:
        settings = settings or MeterSettings()
        self._harmonic = settings.is_audio and holds_harmonic(settings, stream)
        self._front_end = FrontEnd(settings, stream, harmonic=self._harmonic)
        shared = set(ReceiverSettings.model_fields)
        self._baselines = [
            ClearLevel(CourseSettings.model_construct(**{name: getattr(each, name) for name in shared}), channel)
            for channel, each in enumerate(settings.for_channels(stream.channels))
        ]
        self._clear = [False] * stream.channels

    def readings(self, block: Block, faulty: bool = False) -> list[Reading]:
        """Those that this Block completes. A Reading with a fault is left out, unless `faulty` is set."""
        found = [reading for ticks in self._front_end.process(block) for reading in self._read(ticks)]
        return found if faulty else [reading for reading in found if reading.fault is None]

    def save(self) -> list[float]:
        """The baselines, for `save_state`."""
        return [baseline.level_mv for baseline in self._baselines]

    def load(self, state: object) -> None:
        if isinstance(state, list) and len(state) == len(self._baselines):
            for baseline, level_mv in zip(self._baselines, state, strict=True):
                baseline.resume(float(level_mv))

    def _read(self, ticks: Ticks) -> Iterator[Reading]:
        levels_mv, carriers_hz = ticks.level_mv(ticks.band).tolist(), ticks.bands_hz[ticks.band].tolist()
        above = ticks.band + len(self._front_end.carriers_hz)
        harmonics_mv = (ticks.level_mv(above) if self._harmonic else np.full(above.shape, None)).tolist()
        for row, faults in enumerate(ticks.faults.tolist()):
            tick = ticks.first + row
            for channel, baseline in enumerate(self._baselines):
                level_mv = levels_mv[row][channel]
                if faults[channel]:
                    baseline.interrupt()
                else:
                    self._clear[channel] = baseline.settings.reads_clear(level_mv, self._clear[channel])
                    baseline.add(ticks, tick, level_mv)
                    baseline.learn(tick % TICKS_PER_S == TICKS_PER_S - 1, self._clear[channel])
                yield Reading(
                    ticks.last_sample(tick),
                    channel,
                    carriers_hz[row][channel],
                    level_mv,
                    harmonics_mv[row][channel],
                    baseline.level_mv or None,
                    CAUSES.get(InputFault(faults[channel])),
                )
