"""`track-diagnosis`: what is wrong with a circuit, and what to check.

Its records:

- `diagnosis`, on change: `id`, `active`; `place_share` for a capacitor.
- `circuit_health`, every minute: `score`, `clear_mv`, `baseline_mv`; `hours_to_limit`, while the level falls
  steadily.
- `diagnosis_watch`, on change: `state` (`watching`, `unknown`), `cause`.

The baseline is taken once and survives restarts. The exception is a level that rises gradually in the first three
days, which is taken for ballast that is drying.

The diagnoses, and the points that each takes from the score:

- `flicker`: A sudden drop of under 1.5 s. It stays active for an hour. Check leads, bonds, terminals. It costs 30.
- `endless_occupation`: Occupied for longer than `longest_occupation_s`. Check a standing train; emitter, leads,
  rails. It costs 70.
- `neighbour_leak`: Another carrier at 2.5 times its baseline, and stronger than the traction. Check tuning unit or
  joint. It costs 25.
- `wet_ballast`: The clear level has sunk under 85%, with no step. Check drainage. It costs 10.
- `level_step`: A jump of over 8% between two flat stretches. Check capacitors, bonds, recent work. It costs 25.
- `failed_capacitor`: A step of over 3% that also turned the carrier's phase, or changed the residual's ripple along
  the track. It replaces `level_step`. Check the capacitors, and the tuning units. It costs 25.
- `emitter_drift`: The carrier is 2 Hz off, or each of four days' best levels is further from the baseline. Check the
  emitter and its supply. It costs 25.
- `slow_relay`: Two passages in a row with a delay 0.4 s over the baseline's, or over `relay_delay_s`. Check timing,
  coil voltage. It costs 30.
- `stuck_relay`: The relay has disagreed with the level for 8 s. Check the relay, at once. It costs 80.
- `traction_interference`: The band at 1200 Hz holds twice the most that it had in the baseline. Check impedance
  bonds, return conductors. It costs 20.

A neighbour or traction under a quarter of `drop_mv` is never a fault. The health `score` is the percentage that is
left of the baseline's margin over `pick_up_mv`, less the cost of each active fault, and less the mean cost of the
last ten passages: 60 for a lost train and 20 for a poor shunt. `hours_to_limit` extends a straight line through the
last five minutes, or the hourly best levels of up to 30 days, to `pick_up_mv`.
"""

from collections import deque
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from wayside import Result, Stream
from wayside.families.track_circuit.systems import FaultName
from wayside_criteria.track_circuit._capacitors import Capacitors
from wayside_criteria.track_circuit.advice import ADVICE
from wayside_criteria.track_circuit.circuits import CircuitCriterion, rounded
from wayside_criteria.track_circuit.front_end import FRAMES_PER_TICK, TICKS_PER_S, FrontEnd, Ticks
from wayside_criteria.track_circuit.occupancy import Occupancy, OccupancySettings, columns
from wayside_criteria.track_circuit.passage import RELAY_WAIT_S, Passage
from wayside_criteria.track_circuit.passage_baseline import SHORTEST_TRAIN_S
from wayside_criteria.track_circuit.relay_timing import RelayTiming
from wayside_criteria.track_circuit.settings import EACH
from wayside_criteria.track_circuit.signal_health import SURVEY_S, SignalHealth, Survey

_LOST_COST, _POOR_COST, _PASSAGES_SCORED = 60, 20, 10
"""The health score loses the mean cost of the last so many passages."""
_TRACTION_BAND_HZ = 1200.0
"""Below every carrier. It holds a line of DC traction, and two of AC."""
_TRACTION_REACH = 1.5
"""Traction alone can raise a carrier's band to this many times its own band's level."""
_TRACTION_CLEAR = 8.0
"""A carrier this many times the traction's band has a level and a phase of its own."""
_SURVEY_TICKS = SURVEY_S * TICKS_PER_S
_FLICKER_TICKS = 3600 * TICKS_PER_S


class TrackDiagnosis(CircuitCriterion):
    """Names the faults of a circuit against its own baseline, scores its health, and forecasts a falling level."""

    name = "track-diagnosis"
    version = "1.0.0"
    series = ("circuit_health",)

    class Settings(OccupancySettings):
        learn_s: Annotated[float, Field(ge=30, le=86400), EACH] = 120.0
        """How much steady, clear track makes the baseline."""
        longest_occupation_s: Annotated[float, Field(ge=1), EACH] = 900.0
        """A longer occupation is reported. Raise it where trains stand."""
        commissioned: str = Field("", max_length=200)
        """Any text, such as the date of the last adjustment. Changing it makes the circuit learn a new baseline."""

    def on_start(self, stream: Stream) -> None:
        given = self.settings.carrier_hz is not None
        system = self.settings.named_system
        also_hz = (*(system.bands_hz if given else ()), _TRACTION_BAND_HZ) if system else ()
        self.front_end = FrontEnd(self.settings, stream, also_hz=also_hz)
        self._doctors = [
            _Doctor(channel, self.results, settings, self.front_end.tick_s)
            for channel, settings in enumerate(self.settings.for_channels(stream.channels))
        ]
        self.followers = self._doctors
        self._phase_rad = np.zeros(stream.channels)

    def follow(self, ticks: Ticks) -> None:
        table = (_measures(ticks, self.front_end.tick_s) if self.settings.named_system else _levels(ticks)).tolist()
        for doctor, measures, phases_rad, column in zip(
            self._doctors, table, self._phases_rad(ticks), columns(ticks), strict=True
        ):
            doctor.measures, doctor.phases_rad = measures, phases_rad
            doctor.follow(ticks, *column)

    def _phases_rad(self, ticks: Ticks) -> list[list[float]]:
        """Channels × ticks: the carrier's mean phase, which runs on from tick to tick."""
        angles = np.angle(ticks.baseband(ticks.band)).swapaxes(0, 1).reshape(len(self._phase_rad), -1)
        steps = (np.diff(angles, prepend=self._phase_rad[:, None]) + np.pi) % (2 * np.pi) - np.pi
        phases = self._phase_rad[:, None] + steps.cumsum(axis=1)
        self._phase_rad = phases[:, -1]
        means: list[list[float]] = phases.reshape(len(phases), -1, FRAMES_PER_TICK).mean(axis=2).tolist()
        return means


def _levels(ticks: Ticks) -> NDArray[np.float64]:
    """The same for a system whose neighbours and keying are not known, so that only the level tells anything."""
    level_mv = ticks.level_mv(ticks.band)
    return np.array([level_mv, ticks.bands_hz[ticks.band], 0 * level_mv, 0 * level_mv]).T


def _measures(ticks: Ticks, tick_s: float) -> NDArray[np.float64]:
    """Channels × ticks × the fields of a Survey. Traction lines are in every band, so the neighbour is net of them."""
    carrier_hz, carrier = ticks.bands_hz[ticks.band], ticks.baseband(ticks.band)
    # The phase follows the strongest signal, so a traction line does not pull the mean of its steps.
    turn = np.angle(carrier[..., :-1].conj() * carrier[..., 1:]).sum(axis=-1) / (2 * np.pi * (FRAMES_PER_TICK - 1))
    is_other = np.abs(ticks.bands_hz[:-1, None] - carrier_hz[:, None]) > 200
    other_mv, traction_mv = (ticks.levels_mv[:, :-1] * is_other).max(axis=1), ticks.levels_mv[:, -1]
    neighbour_mv = np.sqrt(np.maximum(other_mv**2 - traction_mv**2, 0))
    frequency_hz = carrier_hz + turn * FRAMES_PER_TICK / tick_s
    return np.array([ticks.level_mv(ticks.band), frequency_hz, neighbour_mv, traction_mv]).T


class _Doctor(Occupancy):
    settings: TrackDiagnosis.Settings

    def __init__(self, channel: int, results: list[Result], settings: TrackDiagnosis.Settings, tick_s: float) -> None:
        super().__init__(channel, results, settings, tick_s)
        self.measures: list[list[float]] = []
        self.phases_rad: list[float] = []
        self._capacitors = Capacitors()
        self._place: float | None = None
        self._signal = SignalHealth(settings.learn_s, settings.drop_mv)
        self._timing = RelayTiming(settings.relay_delay_s)
        self._surveyed: list[list[float]] = []
        self._active: set[FaultName] = set()
        self._costs: deque[int] = deque(maxlen=_PASSAGES_SCORED)
        self._watch = ""
        self._ticks = self._occupied_ticks = self._mismatch_ticks = self._flicker_ends = 0
        self._stuck_at = -1
        self._traction_reach_mv = 0.0

    def on_tick(self, ticks: Ticks, tick: int, level_mv: float, changed: bool) -> None:
        self._ticks += 1
        self._occupied_ticks = 0 if self.clear else self._occupied_ticks + 1
        measures = self.measures[tick - ticks.first]
        self._traction_reach_mv = _TRACTION_REACH * measures[-1]
        # The signalling receiver rejects traction, so its relay is right to drop under a level that is only that.
        mismatch = self.relay == (not self.clear) and not (self.clear and level_mv < self._traction_reach_mv)
        self._mismatch_ticks = self._mismatch_ticks + 1 if mismatch else 0
        if self._mismatch_ticks > RELAY_WAIT_S * TICKS_PER_S:
            self._stuck_at = self.relay
        elif self.relay + self._stuck_at == 1:
            self._stuck_at = -1
        if not self.passage:
            self._surveyed.append(measures)
        if self.clear and self.settings.named_system and level_mv > _TRACTION_CLEAR * measures[-1]:
            self._capacitors.add_tick(level_mv, self.phases_rad[tick - ticks.first])
        else:
            self._capacitors.interrupt()
        if tick % _SURVEY_TICKS == _SURVEY_TICKS - 1:
            self._survey()
        if tick % TICKS_PER_S == TICKS_PER_S - 1:
            self._diagnose(ticks.last_sample(tick))
        if tick % (60 * TICKS_PER_S) == 60 * TICKS_PER_S - 1:
            self._report_health(ticks.last_sample(tick))

    def on_passage(self, sample: int, passage: Passage) -> None:
        if not passage.complete:
            return
        if passage.duration_s >= SHORTEST_TRAIN_S:
            is_poor = passage.poor_ticks > TICKS_PER_S // 2
            self._costs.append(_LOST_COST if passage.lost_ticks else _POOR_COST * is_poor)
            if passage.drops == 1 and not passage.lost_ticks:
                self._timing.add(passage.drop_delay_s, passage.pick_up_delay_s)
                if self.settings.named_system and not is_poor:
                    self._capacitors.add_passage(passage.trace.points_mv)
        elif passage.sudden and (passage.before_mv or 0) > self._traction_reach_mv:
            self._flicker_ends = self._ticks + _FLICKER_TICKS

    def lose(self, sample: int, cause: str) -> None:
        super().lose(sample, cause)
        self._surveyed.clear()
        self._capacitors.interrupt()
        self._mismatch_ticks = 0
        self._say(sample, "unknown", cause)

    def save(self) -> Any:
        return {
            "signal": self._signal.save(),
            "timing": self._timing.save(),
            "capacitors": self._capacitors.save(),
            "active": sorted(self._active),
            "costs": list(self._costs),
            "counts": [self._ticks, self._occupied_ticks, self._flicker_ends, self._stuck_at],
        }

    def load(self, state: Any) -> None:
        self._signal.load(state["signal"])
        self._timing.load(state["timing"])
        if "capacitors" in state:
            self._capacitors.load(state["capacitors"])
            self._place = self._capacitors.place
        self._active = set(state["active"])
        self._costs.extend(state["costs"])
        self._ticks, self._occupied_ticks, self._flicker_ends, self._stuck_at = state["counts"]

    def _survey(self) -> None:
        if len(self._surveyed) > 0.9 * _SURVEY_TICKS:
            least, typical, most = np.sort(self._surveyed, axis=0)[[5, len(self._surveyed) // 2, -6]]
            if most[0] < 1.06 * least[0]:
                # A tick holds no whole number of keying cycles, so only the mean of the frequency is true.
                typical[1] = np.mean([measures[1] for measures in self._surveyed])
                self._signal.add(self._ticks * self.tick_s, Survey(*typical.tolist()))
        self._surveyed.clear()

    def _diagnose(self, sample: int) -> None:
        if self._signal.baseline is None:
            self._say(sample, "unknown", "learning the circuit's baseline")
        else:
            self._say(sample, "watching", None)
        timed: dict[FaultName, bool] = {
            "flicker": self._ticks < self._flicker_ends,
            "endless_occupation": self._occupied_ticks * self.tick_s > self.settings.longest_occupation_s,
            "slow_relay": self._timing.slow,
            "stuck_relay": self._stuck_at >= 0,
            "failed_capacitor": self._capacitors.failed,
        }
        active = self._signal.faults | {fault for fault, present in timed.items() if present}
        if "level_step" in active:
            self._capacitors.stepped_from(self._signal.levels.baseline_mv)
        news = active ^ self._active
        if self._capacitors.failed:
            active -= {"level_step", "wet_ballast"}
            news = active ^ self._active | ({"failed_capacitor"} if self._capacitors.place != self._place else set())
        self._active, self._place = active, self._capacitors.place
        for fault in sorted(news):
            self.report(
                "diagnosis",
                sample,
                id=fault,
                active=fault in active,
                **(self._advice(fault) if fault in active else {}),
            )

    def _advice(self, fault: FaultName) -> dict[str, Any]:
        advice = {"cause": ADVICE[fault].cause, "check": ADVICE[fault].check}
        if fault != "failed_capacitor" or self._place is None:
            return advice
        where = f", first those about {self._place:.0%} of the way along from the end at which trains enter"
        return advice | {"check": advice["check"] + where, "place_share": self._place}

    def _report_health(self, sample: int) -> None:
        """The score is the share of the baseline's margin over the pick-up level that is left, less each cost."""
        levels, latest, limit_mv = self._signal.levels, self._signal.latest, self.settings.pick_up_mv
        if self._signal.baseline is None or latest is None:
            return
        margin = min(1.0, (latest.level_mv - limit_mv) / max(levels.baseline_mv - limit_mv, 1.0))
        hours = levels.hours_to(limit_mv)
        cost = sum(ADVICE[fault].penalty for fault in self._active) + sum(self._costs) / max(1, len(self._costs))
        self.report(
            "circuit_health",
            sample,
            score=max(0, round(100 * margin - cost)),
            clear_mv=rounded(latest.level_mv),
            baseline_mv=rounded(levels.baseline_mv),
            hours_to_limit=None if hours is None else rounded(hours),
        )

    def _say(self, sample: int, state: str, cause: str | None) -> None:
        if (cause or state) != self._watch:
            self._watch = cause or state
            self.report("diagnosis_watch", sample, state=state, cause=cause)
