"""Eddy-current samples in, switches out."""

import logging
from dataclasses import replace

import numpy as np
from pydantic import Field

from wayside import Block, Stream
from wayside.track_map.components import SIMULATED_TEMPLATES, TemplatesSetting, load_templates
from wayside.track_map.model import Side
from wayside_criteria.onboard.classifier import Bank, Classifier, Find
from wayside_criteria.onboard.envelope import CELL_M, LAG_M, Envelope, Ruler
from wayside_criteria.onboard.history import Floats
from wayside_criteria.onboard.odometer import Odometer, OdometerSettings
from wayside_criteria.onboard.switch_tables import ABREAST_M, Reading, Sequencer, mark_of

log = logging.getLogger(__name__)

_OTHER_RAIL = 2
_BATCH_M, _BATCH_S = 5.0, 1.0
"""The classifier costs much the same for a few metres as for one, so it waits for this much."""
_ASKEW_M = 3.5
"""Finds on the two rails that are this near overlap, though they are not abreast."""
_SETTLING_M = 20.0
"""A switch that was begun before the profile was is not an error."""


class SwitchSettings(OdometerSettings):
    templates: TemplatesSetting | None = None
    """The file that `wayside onboard learn` wrote. The built-in templates fit the simulator only."""
    rail: Side = "right"
    """The rail under channels 0 and 1, looking forwards. Channel 2, if any, is over the other, abreast of channel 0."""
    longest_lead_m: float = Field(60.0, ge=10, le=200)
    """The greatest distance from a switch's blades to its crossing."""


class Profiler:
    """The envelope of each rail since the vehicle last changed direction or lost its speed."""

    def __init__(self, odometer: Odometer, rails: int, from_m: float, direction: int) -> None:
        self._odometer, self.direction = odometer, direction
        self.ruler = Ruler()
        self._envelopes = [Envelope() for _ in range(rails)]
        self._first_m = from_m + direction * (CELL_M / 2 - LAG_M)
        self.channel = odometer.only_channel or 0

    def take(self) -> Floats:
        """Rails × the cells that the stretches added to `ruler` complete."""
        edges_s, channels = self.ruler.take(), zip(self._envelopes, (self.channel, _OTHER_RAIL), strict=False)
        return np.array([one.of(self._odometer.history.means(channel, edges_s)) for one, channel in channels])

    def distance_m(self, along_m: float) -> float:
        """The odometer's distance at which the front sensor was at that place of the envelope."""
        return self._first_m + self.direction * along_m - self.channel * self._odometer.gap_m


class SwitchReader:
    def __init__(self, settings: SwitchSettings, stream: Stream, channels: int) -> None:
        if settings.templates is None and "simulated" not in stream.meta:
            log.warning("the built-in switch templates fit the simulator only. Learn your own: wayside onboard learn")
        self._settings, self._rails = settings, 2 if channels > _OTHER_RAIL else 1
        self._bank = Bank(settings.templates or load_templates(SIMULATED_TEMPLATES))
        self.odometer = Odometer(settings, stream, min(channels, 3))
        self._profiler: Profiler | None = None
        self.finds: list[tuple[int, Find]] = []
        """The last step's parts by rail (0 is under channel 0), placed at the odometer's distance."""

    def restart(self) -> None:
        self.odometer.restart()
        self._profiler = None

    def step(self, window: Block) -> list[Reading]:
        """The switches that this window completes. `toe_m` is the odometer's distance."""
        odometer, self.finds = self.odometer, []
        from_m = odometer.settled_m
        odometer.step(window)
        if odometer.mode == "unknown":
            self._profiler = None
        for stretch in odometer.stretches:
            profiler = self._profiler
            if profiler is None or profiler.direction != stretch.direction:
                profiler = self._begin(from_m, stretch.direction)
            if odometer.only_channel is not None:
                profiler.channel = odometer.only_channel
            profiler.ruler.add(stretch)
            from_m += stretch.direction * stretch.length_m
        if (profiler := self._profiler) is None or not profiler.ruler.held_s:
            return []
        enough = profiler.ruler.held_m > _BATCH_M or profiler.ruler.held_s > _BATCH_S or not odometer.stretches
        return self._read(profiler, profiler.take()) if enough else []

    def finish(self) -> list[Reading]:
        """At the end of the input: the switches that were passed whole, but still waited for the track beyond."""
        profiler, self._profiler = self._profiler, None
        if profiler is None:
            return []
        values = np.pad(profiler.take(), ((0, 0), (0, 3 * self._bank.width)))
        return [reading for reading in self._read(profiler, values) if not reading.error]

    def _begin(self, from_m: float, direction: int) -> Profiler:
        self._profiler = Profiler(self.odometer, self._rails, from_m, direction)
        self._classifier = Classifier(self._bank, self._rails)
        self._waiting: list[tuple[int, Find]] = []
        self._sequencer = Sequencer(self._settings.longest_lead_m)
        return self._profiler

    def _read(self, profiler: Profiler, values: Floats) -> list[Reading]:
        for rail, find in self._classifier.add(values):
            self._waiting.append((rail, find))
            self.finds.append((rail, find._replace(middle_m=profiler.distance_m(find.middle_m))))
        self._waiting.sort(key=lambda item: item[1].middle_m)
        settled_m = self._classifier.settled_m
        right_rail = int((self._settings.rail == "right") != (profiler.direction > 0))
        readings: list[Reading] = []
        while self._waiting and self._waiting[0][1].middle_m < settled_m - _ASKEW_M - ABREAST_M:
            abreast, is_backed = self._take_abreast()
            if mark := mark_of(abreast.get(right_rail), abreast.get(1 - right_rail), self._rails == 2, is_backed):
                readings += self._sequencer.add(mark)
        readings += self._sequencer.pass_by(settled_m - _ASKEW_M - ABREAST_M)
        kept = (reading for reading in readings if not reading.error or reading.toe_m > _SETTLING_M)
        return [replace(reading, toe_m=profiler.distance_m(reading.toe_m)) for reading in kept]

    def _take_abreast(self) -> tuple[dict[int, Find], bool]:
        """The finds at the next place, by rail, and whether a lone one is backed by the other rail.

        Where blades lie toe to toe, a template can slip a few metres on one rail. The stronger find speaks for both.
        """
        rail, first = self._waiting[0]
        abreast = {rail: find for rail, find in self._waiting if find.middle_m <= first.middle_m + ABREAST_M}
        self._waiting = [item for item in self._waiting if item[1].middle_m > first.middle_m + ABREAST_M]
        if len(abreast) == 1 and self._waiting:
            (other_rail, other), *rest = self._waiting
            has_partner = bool(rest) and rest[0][1].middle_m <= other.middle_m + ABREAST_M
            if other_rail != rail and other.middle_m <= first.middle_m + _ASKEW_M and not has_partner:
                self._waiting = rest
                return {rail: first} if first.evidence > other.evidence else {other_rail: other}, True
        return abreast, False
