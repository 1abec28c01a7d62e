"""`track-circuit`: what the signalling receiver sees.

Its records:

- `level`, every second: `rms_mv`; `clipped`, if it is.
- `occupancy`, on change: `state` (`clear`, `occupied`, `unknown`), with `rms_mv` or `cause`; `fall_s` and
  `usual_edge_s`, if a first drop came late; `climb_s`, if a pick-up came slowly.
- `carrier`, when it is found: `carrier_hz`, the nominal one.
- `poor_shunt`, when the residual is over `poor_shunt_mv`, and not because the train is in a joint: `active`,
  `residual_mv`.
- `relay_mismatch`, when the relay has disagreed for `relay_delay_s`: `active`, `relay`, `rms_mv`.
- `passage`, when the level is back: as in the module `passage`.
- `baseline`, when tagged passages leave the circuit with none, and when it has one: `state` (`missing`, `learnt`),
  `cause`.
"""

import math
from typing import Any

from wayside import Result, Stream
from wayside_criteria.track_circuit.alarm import Alarm
from wayside_criteria.track_circuit.circuits import CircuitCriterion, rounded
from wayside_criteria.track_circuit.front_end import TICKS_PER_S, FrontEnd, Ticks
from wayside_criteria.track_circuit.input_faults import InputFault
from wayside_criteria.track_circuit.occupancy import Occupancy, OccupancySettings, columns
from wayside_criteria.track_circuit.passage import Passage
from wayside_criteria.track_circuit.passage_baseline import PassageBaseline

_AT_ONCE_S = 0.03
"""The band's filter alone draws a step out by nearly this."""
_QUICK_TICKS = 3
_POOR_SHUNT = {
    "cause": "the train's wheels make a poor contact with the rail",
    "check": "the rail head for rust, leaves or sand, the wheels of this train, and traction current in the band",
}
_RELAY_MISMATCH = {
    "cause": "the track relay disagrees with the level on the rails",
    "check": "the relay, the receiver's adjustment, and this input's wiring and calibration",
}


class TrackCircuit(CircuitCriterion):
    """The level of the carrier, the receiver's reading of it, poor shunts, the relay's agreement, and passages."""

    name = "track-circuit"
    version = "1.0.0"
    series = ("level",)

    class Settings(OccupancySettings):
        pass

    def on_start(self, stream: Stream) -> None:
        self.front_end = FrontEnd(self.settings, stream)
        self._receivers = [
            _Receiver(channel, self.results, settings, self.front_end.tick_s)
            for channel, settings in enumerate(self.settings.for_channels(stream.channels))
        ]
        self.followers = self._receivers

    def follow(self, ticks: Ticks) -> None:
        for receiver, column in zip(self._receivers, columns(ticks), strict=True):
            receiver.follow(ticks, *column)


class _Receiver(Occupancy):
    def __init__(self, channel: int, results: list[Result], settings: TrackCircuit.Settings, tick_s: float) -> None:
        super().__init__(channel, results, settings, tick_s)
        self._poor = Alarm(1, TICKS_PER_S)
        self._mismatch = Alarm(math.ceil(settings.relay_delay_s * TICKS_PER_S) + 2, 3)
        self._baseline = PassageBaseline()
        self._carrier_hz = 0.0
        self._unknown = self._lacks_baseline = False

    def on_tick(self, ticks: Ticks, tick: int, level_mv: float, changed: bool) -> None:
        clear = self.clear
        if changed:
            self._unknown = False
            state = "clear" if clear else "occupied"
            self.report("occupancy", ticks.last_sample(tick), state=state, rms_mv=rounded(level_mv), **self._fall())
        is_over = self.residual_mv > self.settings.poor_shunt_mv
        if self._poor.changes(self.poor_shunt or (self._poor.active and not clear and is_over)):
            details = {"residual_mv": rounded(self.residual_mv), **_POOR_SHUNT} if self._poor.active else {}
            self.report("poor_shunt", ticks.last_sample(tick), active=self._poor.active, **details)
        if self.relay >= 0 and self._mismatch.changes(self.relay != clear):
            details = {"relay": "up" if self.relay else "down", "rms_mv": rounded(level_mv)}
            details |= _RELAY_MISMATCH if self._mismatch.active else {}
            self.report("relay_mismatch", ticks.last_sample(tick), active=self._mismatch.active, **details)
        on_the_second = tick % TICKS_PER_S == TICKS_PER_S - 1
        if clear and (changed or on_the_second) and self.settings.carrier_hz is None:
            self._name_carrier(ticks, tick)
        if on_the_second:
            rms_mv = rounded(math.hypot(*self.recent_mv) / math.sqrt(len(self.recent_mv)))
            clipped = ticks.faults.item(tick - ticks.first, self.channel) == InputFault.CLIPPED
            self.report("level", ticks.last_sample(tick), rms_mv=rms_mv, clipped=clipped or None)

    def is_idle(self) -> bool:
        return not (self._poor.busy or self._mismatch.busy)

    def on_passage(self, sample: int, passage: Passage) -> None:
        usual = {"usual_mv": self._baseline.usual_mv(), "usual_edge_s": self._baseline.usual_edge_s()}
        tags, cause = self._baseline.judge(passage), self._baseline.why_missing()
        self.report("passage", sample, **passage.fields(), **usual, tags=tags, no_baseline=cause)
        if (cause is not None) != self._lacks_baseline:
            self._lacks_baseline = cause is not None
            self.report("baseline", sample, state="missing" if cause else "learnt", cause=cause)

    def lose(self, sample: int, cause: str) -> None:
        super().lose(sample, cause)
        self._poor.interrupt()
        self._mismatch.interrupt()
        if not self._unknown:
            self._unknown = True
            self.report("occupancy", sample, state="unknown", cause=cause)

    def save(self) -> Any:
        learnt = {"passages": list(self._baseline.sound), "edges_s": list(self._baseline.edges_s)}
        missing = {"unlearnt": list(self._baseline.unlearnt), "lacks_baseline": self._lacks_baseline}
        return {**learnt, **missing, "alarms": [self._poor.active, self._mismatch.active]}

    def load(self, state: Any) -> None:
        self._baseline = PassageBaseline(state["passages"], state.get("edges_s", ()))
        self._baseline.unlearnt.extend(state.get("unlearnt", ()))
        self._lacks_baseline = state.get("lacks_baseline", False)
        for alarm, active in zip((self._poor, self._mismatch), state["alarms"], strict=True):
            alarm.resume(active)

    def _fall(self) -> dict[str, float | None]:
        """How long the level took, unless it was at once: to a first drop, or from half the pick-up level to that."""
        passage = self.passage
        if self.clear and passage:
            ticks = self._clear_level.ticks_since(self.settings.pick_up_mv / 2)
            is_joint = ticks > _QUICK_TICKS and not passage.poor_ticks
            return {"climb_s": round(ticks * self.tick_s, 1)} if is_joint else {}
        if self.clear or not passage or passage.drops > 1 or (passage.fall_s or 0) < _AT_ONCE_S:
            return {}
        return {"fall_s": round(passage.fall_s or 0, 2), "usual_edge_s": self._baseline.usual_edge_s()}

    def _name_carrier(self, ticks: Ticks, tick: int) -> None:
        carrier_hz = float(ticks.bands_hz[ticks.band[tick - ticks.first, self.channel]])
        if carrier_hz != self._carrier_hz:
            self._carrier_hz = carrier_hz
            self.report("carrier", ticks.last_sample(tick), carrier_hz=carrier_hz)
