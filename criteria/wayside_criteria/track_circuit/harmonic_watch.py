"""What the two harmonic criteria share: when a reference is taken, and how their findings are reported.

Their records:

- `harmonic`, every second: `value`, `threshold`: mV² for C1, mV for the coherent one.
- `loss_of_shunt`, on change: `active`, `residual_mv`.
- `harmonic_watch`, on change: `state` (`watching`, `unknown`), with `carrier_hz` or `cause`.

Without `reference_s`, the reference is the first 3 s of a steady, clear level. One that is learnt under a lost train
is wrong until the level rises by a quarter.
"""

from abc import abstractmethod
from statistics import median
from typing import Any

from pydantic import Field

from wayside import Result
from wayside_criteria.track_circuit.circuits import Follower, rounded
from wayside_criteria.track_circuit.front_end import TICKS_PER_S
from wayside_criteria.track_circuit.input_faults import CAUSES, InputFault
from wayside_criteria.track_circuit.settings import ReceiverSettings

LEAST_HARMONIC = 1e-4
"""A harmonic under this share of the carrier is within the distortion of the converter itself."""
NEAR_CLEAR = 0.85
"""A level above this share of the clear level shows no sign of a train."""

_LEARN_TICKS = 3 * TICKS_PER_S
_NEW_LEVEL_TICKS = 300 * TICKS_PER_S
_LEVEL_ERROR = 1.01
"""The level is good to 1%, so the signalling receiver may read clear when this one just does not."""
_RISE = 1.25
_DOUBT_TICKS = 5
_LOSS_OF_SHUNT = {
    "cause": "the receiver reads clear, but the third harmonic of a wheel's poor contact says that a train is there",
    "check": "the rail head for rust or leaves, and the signalling log for this train",
}


class HarmonicSettings(ReceiverSettings):
    reference_s: float | None = Field(None, ge=1, le=3600)
    """The first seconds are known to be clear. If not given, the reference is learnt from a steady clear level."""


class HarmonicWatch(Follower):
    """Gathers a reference on clear track, then reports what a subclass makes of each tick."""

    def __init__(self, channel: int, results: list[Result], settings: HarmonicSettings) -> None:
        super().__init__(channel, results)
        self.settings = settings
        self.clear = False
        self.clear_mv = 0.0
        """The level of the clear track; 0 while there is no reference."""
        self.carrier_hz = 0.0
        self.active = False
        self.given = False
        """Whether the reference comes from `reference_s`."""
        self.watching = False
        self.reference_ticks = round((settings.reference_s or 0) * TICKS_PER_S)
        self._reference_ends: int | None = None
        self._gathered: list[tuple[float, Any]] = []
        self._off_level_ticks = self._doubts = 0
        self._cause: str | None = None
        self._announced = False

    @abstractmethod
    def adopt(self, measures: list[Any], level_mv: float) -> bool:
        """Make a reference of what was measured on clear track, if that is enough."""

    def admits(self, tick: int, sample: int, level_mv: float, carrier_hz: float, fault: float, measure: Any) -> bool:
        """Take each tick. Says whether it can be judged: its input is sound, and there is a reference for it."""
        if self._reference_ends is None:
            self._reference_ends = tick + self.reference_ticks - 1
        if fault:
            if fault != InputFault.STARTING:
                self.lose(sample, CAUSES[InputFault(int(fault))])
            return False
        self.clear = self.settings.reads_clear(level_mv * _LEVEL_ERROR, self.clear)
        if self.clear_mv and carrier_hz == self.carrier_hz and (self.given or level_mv < _RISE * self.clear_mv):
            self._doubts = 0
            return True
        if self.clear_mv:
            # A train only lowers the level, so a much higher one means that the reference was taken under a train.
            # But under a train the search can settle on the neighbour's carrier, which is no reason to forget.
            self._doubts = self._doubts + 1 if self.clear else 0
            if not self.clear:
                self.unknown(sample, "looking for the carrier")
            if self._doubts < _DOUBT_TICKS:
                return False
            self.clear_mv, self._doubts = 0.0, 0
        self.unknown(sample, "learning the clear track")
        self._gather(tick - self._reference_ends, level_mv, carrier_hz, measure)
        return False

    def is_routine(self, levels_mv: list[float], carriers_hz: list[float], faults: list[float]) -> bool:
        """Whether `admits` would pass all these ticks and change nothing, so that it need not see them."""
        if not self.watching or self._doubts or any(faults) or carriers_hz.count(self.carrier_hz) < len(carriers_hz):
            return False
        least_mv, most_mv = min(levels_mv), max(levels_mv)
        stays = (
            self.settings.reads_clear((least_mv if self.clear else most_mv) * _LEVEL_ERROR, self.clear) == self.clear
        )
        return stays and (self.given or most_mv < _RISE * self.clear_mv)

    def _gather(self, ticks_after_reference: int, level_mv: float, carrier_hz: float, measure: Any) -> None:
        gathered, given = self._gathered, ticks_after_reference <= 0
        steady = gathered and carrier_hz == self.carrier_hz and abs(level_mv - gathered[0][0]) < 0.1 * level_mv
        if not given and not (self.clear and steady):
            gathered.clear()
        gathered.append((level_mv, measure))
        self.carrier_hz = carrier_hz
        if ticks_after_reference == 0 if given else len(gathered) >= _LEARN_TICKS:
            clear_mv = median(level_mv for level_mv, _ in gathered)
            if clear_mv and self.adopt([measure for _, measure in gathered if measure is not None], clear_mv):
                self.clear_mv, self.given = clear_mv, given
                gathered.clear()

    def follow_clear_level(self, level_mv: float, ticks: int) -> bool:
        """For ticks with no sign of a harmonic. Says whether this is the clear track, and so fit to learn from."""
        if level_mv > NEAR_CLEAR * self.clear_mv:
            self._off_level_ticks = 0
            self.clear_mv += (level_mv - self.clear_mv) * ticks / (30 * TICKS_PER_S)
            return True
        self._off_level_ticks = self._off_level_ticks + ticks if self.clear else 0
        if self._off_level_ticks > _NEW_LEVEL_TICKS:
            self.clear_mv = level_mv
        return False

    def decide(self, sample: int, active: bool, level_mv: float) -> None:
        if not self.watching:
            self.watching, self._cause = True, None
            self.report("harmonic_watch", sample, state="watching", carrier_hz=self.carrier_hz)
        if active != self.active or not self._announced:
            self.active, self._announced = active, True
            details = {"residual_mv": rounded(level_mv), **_LOSS_OF_SHUNT} if active else {}
            self.report("loss_of_shunt", sample, active=active, **details)

    def unknown(self, sample: int, cause: str) -> None:
        if cause != self._cause:
            self.watching, self._cause = False, cause
            self.report("harmonic_watch", sample, state="unknown", cause=cause)

    def lose(self, sample: int, cause: str) -> None:
        if not self.settings.reference_s:
            self._gathered.clear()
        self.unknown(sample, cause)

    def save(self) -> Any:
        return {"clear_mv": self.clear_mv, "carrier_hz": self.carrier_hz, "given": self.given}

    def load(self, state: Any) -> None:
        self.clear_mv, self.carrier_hz, self.given = state["clear_mv"], state["carrier_hz"], state["given"]
        if self.clear_mv:
            self._reference_ends = -1
