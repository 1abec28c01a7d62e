"""`shunt-loss`: the receiver reads clear, but a train is in the circuit.

Its records:

- `loss_of_shunt`, raised: `active`, `evidence`, `cause`, `check`, `residual_mv`, `clear_mv`, `dropped`.
- `loss_of_shunt`, ended: `active`, `evidence`, `start_s`, `duration_s`, `min_mv`, `max_mv`, `dropped`.
- `doubtful_shunt`: `active`, `evidence`, `cause`, `check`, `residual_mv`, `clear_mv`.
- `harmonic_reach`: `state` (`expected`, `not_expected`, `unknown`), `cause`, `carrier_hz`.
- `shunt_watch`: `state` (`watching`, `unknown`), `cause`.

A doubt ends when the level is back, when the receiver drops, or after `longest_s`.
"""

from typing import Annotated, Any

from pydantic import Field

from wayside import Result, Stream
from wayside_criteria.track_circuit._clear_level import Approaches, ClearLevel
from wayside_criteria.track_circuit._course import CORNER, CRAWL, FLUCTUATION, JUMP, Course
from wayside_criteria.track_circuit._receiver_harmonic import HarmonicMeter, reach
from wayside_criteria.track_circuit.circuits import CircuitCriterion, Follower, rounded
from wayside_criteria.track_circuit.front_end import TICKS_PER_S, FrontEnd, Ticks, holds_harmonic
from wayside_criteria.track_circuit.input_faults import CAUSES, InputFault
from wayside_criteria.track_circuit.occupancy import OccupancySettings
from wayside_criteria.track_circuit.settings import EACH, Positive

_APPROACH, _HARMONIC = "approach", "harmonic"
_SEEN = {
    FLUCTUATION: "the level is low and fluctuates, as it does under wheels that roll on a film",
    CORNER: "the level stopped short of clear more sharply than a train can stop in a joint, and has kept moving",
    CRAWL: "the level is low and keeps moving, too slowly for a train in a joint and too fast for the weather",
    JUMP: "the level jumped from a shunt to far under the clear level",
    _APPROACH: "the level is falling as a train comes, without the small rise that clean wheels make in this circuit",
    _HARMONIC: "the level has fallen, and there is a third harmonic that is locked to the carrier",
}
_CHECK = "the rail head for rust or leaves, and the signalling log for this train"
_DOUBT = {
    "evidence": "low level",
    "cause": "the level fell quickly and is now still: a train stands in a joint or on a film, or a part has failed",
    "check": "whether a train stood there; if not, the compensation capacitors, bonds and tuning units",
}
_OWN_EVERY_TICKS = 30 * TICKS_PER_S
_HARMONIC_TICKS = 5
_LEAST_HARMONIC, _STRONG_HARMONIC = 3e-4, 0.005
"""Shares of the carrier: what a converter makes, and more than any emitter's own that reaches a receiver."""
_BACK_TICKS = 3


class ShuntLoss(CircuitCriterion):
    """Finds a lost train from the level against the circuit's clear level, its course, and the third harmonic."""

    name = "shunt-loss"
    version = "1.0.0"

    class Settings(OccupancySettings):
        compensated: Annotated[bool, EACH] = False
        """The track has compensation capacitors, as `tvm300` and `zpw2000` always do. Only `harmonic_reach` uses it."""
        harmonic_margin: Positive = 4.0
        """A contact's harmonic must be this many times the emitter's own."""
        hold_s: Annotated[float, Field(ge=0, le=600), EACH] = 1.0
        """An alarm ends when the receiver has held the train again for this long, or when the level is back."""
        doubt_s: Positive = 8.0
        """A level that fell quickly, and has been low for this long with no evidence, is reported as doubtful."""
        longest_s: Positive = 600.0
        """After this time a low level is taken for the track's new one, and an alarm or a doubt ends."""

    def on_start(self, stream: Stream) -> None:
        harmonic = self.settings.named_system is not None and holds_harmonic(self.settings, stream)
        self.front_end = FrontEnd(self.settings, stream, harmonic=harmonic)
        self._meter = HarmonicMeter(stream.rate_hz, len(self.front_end.carriers_hz)) if harmonic else None
        self._watches = [
            _Watch(channel, self.results, settings, self.front_end.tick_s, self._meter)
            for channel, settings in enumerate(self.settings.for_channels(stream.channels))
        ]
        self.followers = self._watches

    def follow(self, ticks: Ticks) -> None:
        if self._meter:
            self._meter.keep(ticks)
        columns = ticks.level_mv(ticks.band).T.tolist(), ticks.faults.T.tolist()
        for watch, levels_mv, faults in zip(self._watches, *columns, strict=True):
            watch.follow(ticks, levels_mv, faults)


class _Watch(Follower):
    def __init__(
        self,
        channel: int,
        results: list[Result],
        settings: ShuntLoss.Settings,
        tick_s: float,
        meter: HarmonicMeter | None,
    ) -> None:
        super().__init__(channel, results)
        self.settings, self._tick_s, self._meter = settings, tick_s, meter
        self._clear = ClearLevel(settings, channel)
        self._approaches = Approaches()
        self._course: Course | None = None
        self._reads_clear = self._is_quiet = self._dropped = False
        self._sound_ticks = self._harmonic_windows = self._over_ticks = 0
        self._own_harmonic_mv: float | None = None
        self._loss: dict[str, Any] | None = None
        self._doubt: tuple[float, int] | None = None
        """The level that must come back, and the tick at which the doubt began."""
        self._said: dict[str, object] = {}

    def judge(self, ticks: Ticks, tick: int, level_mv: float) -> None:
        """The steps, for each tick of 100 ms."""
        self._read_as_the_receiver(level_mv)
        evidence = (
            self._evidence_of_the_course(level_mv)
            or self._evidence_of_the_approach()
            or self._evidence_of_the_harmonic(tick, level_mv)
        )
        self._raise_or_end_the_alarm(ticks.last_sample(tick), tick, level_mv, evidence)
        self._report_doubt(ticks.last_sample(tick), tick, level_mv)
        self._learn_the_clear_track(ticks, tick)

    def _read_as_the_receiver(self, level_mv: float) -> None:
        was_clear, self._reads_clear = self._reads_clear, self.settings.reads_clear(level_mv, self._reads_clear)
        if was_clear and not (self._reads_clear or self._loss or self._dropped):
            self._approaches.learn(self._clear)
        if not self._reads_clear:
            self._clear.was_shunted = self._dropped = True
            self._sound_ticks = 0
        elif level_mv >= self._clear.low_mv:
            self._clear.was_shunted = False

    def _evidence_of_the_course(self, level_mv: float) -> str:
        """While the level is low but the receiver reads clear: what a clean train in a joint would not do."""
        if not (self._reads_clear and level_mv < self._clear.low_mv):
            self._course = None
            return ""
        self._course = self._course or Course(self._clear, shunted=False)
        self._course.step()
        return self._course.evidence

    def _evidence_of_the_approach(self) -> str:
        """Clean wheels lift the level a little as they enter a joint. Wheels on a film only lower it."""
        course = self._course
        is_due = course is not None and not self._dropped and course.keeps_falling()
        return _APPROACH if is_due and not self._loss and self._approaches.is_missing(self._clear) else ""

    def _evidence_of_the_harmonic(self, tick: int, level_mv: float) -> str:
        """A failed capacitor lets more of the emitter's own harmonic through, so a weak one needs a moving level."""
        clear = self._clear
        if not self._meter or self._sound_ticks < TICKS_PER_S or level_mv > clear.fallen_mv:
            self._harmonic_windows = 0
        elif tick % _HARMONIC_TICKS == 0 and self._own_harmonic_mv is not None:
            margin_mv = self.settings.harmonic_margin * self._own_harmonic_mv + _LEAST_HARMONIC * clear.level_mv
            moves = min(map(abs, clear.changes_mv(3, 2))) > 3 * clear.noise_mv(3, 3) + clear.drift_mv()
            needed_mv = max(margin_mv, 0 if moves else _STRONG_HARMONIC * level_mv)
            is_there = not clear.is_interfered_with() and self._meter.exceeds(tick, self.channel, needed_mv)
            self._harmonic_windows = self._harmonic_windows + 1 if is_there else 0
        return _HARMONIC if self._harmonic_windows >= 2 else ""

    def _raise_or_end_the_alarm(self, sample: int, tick: int, level_mv: float, evidence: str) -> None:
        now_s, loss = (tick + 1) * self._tick_s, self._loss
        if loss is None:
            if evidence:
                start_s = now_s - (self._course.ticks if self._course else TICKS_PER_S) * self._tick_s
                self._loss = {"evidence": evidence, "start_s": start_s, "min_mv": level_mv, "max_mv": level_mv}
                seen = {"evidence": evidence, "cause": _SEEN[evidence], "check": _CHECK, "dropped": self._dropped}
                levels = {"residual_mv": rounded(level_mv), "clear_mv": rounded(self._clear.level_mv)}
                self._say("loss_of_shunt", sample, active=True, **seen, **levels)
                self._over_ticks = 0
            elif self._clear.level_mv or self._reads_clear:
                self._say("loss_of_shunt", sample, active=False)
            return
        if evidence or self._course:
            self._over_ticks = 0
            loss["min_mv"], loss["max_mv"] = min(loss["min_mv"], level_mv), max(loss["max_mv"], level_mv)
        else:
            self._over_ticks += 1
        if self._over_ticks > (_BACK_TICKS if self._reads_clear else self.settings.hold_s * TICKS_PER_S):
            self._end_the_alarm(sample, now_s - self._over_ticks * self._tick_s)
        elif now_s - loss["start_s"] > self.settings.longest_s and self._reads_clear:
            self._end_the_alarm(sample, now_s)
            self._clear.set(level_mv)
            self._course = self._own_harmonic_mv = None
            self._harmonic_windows = 0

    def _end_the_alarm(self, sample: int, end_s: float) -> None:
        loss, self._loss = self._loss or {}, None
        times = {"start_s": round(loss["start_s"], 2), "duration_s": round(end_s - loss["start_s"], 2)}
        levels = {name: rounded(loss[name]) for name in ("min_mv", "max_mv")}
        self._say(
            "loss_of_shunt", sample, active=False, evidence=loss["evidence"], dropped=self._dropped, **times, **levels
        )

    def _report_doubt(self, sample: int, tick: int, level_mv: float) -> None:
        """A doubt lasts until the level is back, the receiver drops, or an alarm decides it."""
        course, settings = self._course, self.settings
        if self._doubt is None:
            is_due = course and course.ticks >= settings.doubt_s * TICKS_PER_S and not self._loss
            if course and is_due and course.came_quickly and course.is_still and not self._clear.may_be_weather():
                self._doubt = self._clear.low_mv, tick
                levels = {"residual_mv": rounded(level_mv), "clear_mv": rounded(self._clear.level_mv)}
                self._say("doubtful_shunt", sample, active=True, **_DOUBT, **levels)
            elif self._said.get("doubtful_shunt"):
                self._say("doubtful_shunt", sample, active=False)
            return
        back_mv, since = self._doubt
        if self._loss or not self._reads_clear or level_mv > back_mv or tick - since > settings.longest_s * TICKS_PER_S:
            self._doubt = None
            self._say("doubtful_shunt", sample, active=False)

    def _learn_the_clear_track(self, ticks: Ticks, tick: int) -> None:
        clear, on_the_second = self._clear, tick % TICKS_PER_S == TICKS_PER_S - 1
        clear.learn(on_the_second, self._reads_clear and not self._loss)
        is_clear = self._reads_clear and clear.latest_mv >= clear.fallen_mv and not self._loss
        self._is_quiet = is_clear and not self._doubt
        if not clear.level_mv:
            self._say("shunt_watch", ticks.last_sample(tick), state="unknown", cause="no clear level has been seen yet")
            return
        if self._said.get("shunt_watch") != ("watching", None) or tick % _OWN_EVERY_TICKS == _OWN_EVERY_TICKS - 1:
            self._report_reach(ticks, tick)
            self._say("shunt_watch", ticks.last_sample(tick), state="watching")
        self._dropped &= not is_clear
        is_due = tick % _OWN_EVERY_TICKS == _OWN_EVERY_TICKS - 1 or (on_the_second and self._own_harmonic_mv is None)
        if self._meter and is_due and is_clear and self._sound_ticks >= TICKS_PER_S:
            self._own_harmonic_mv = self._meter.measure(tick, self.channel).locked_mv

    def _report_reach(self, ticks: Ticks, tick: int) -> None:
        carrier_hz = ticks.bands_hz.item(ticks.band.item(tick - ticks.first, self.channel))
        if self._reads_clear and carrier_hz != self._said.get("harmonic_reach"):
            self._said["harmonic_reach"] = carrier_hz
            state, cause = reach(self.settings, carrier_hz, self.settings.compensated, self._meter is not None)
            self.report("harmonic_reach", ticks.last_sample(tick), state=state, cause=cause, carrier_hz=carrier_hz)

    def follow(self, ticks: Ticks, levels_mv: list[float], faults: list[int]) -> None:
        """While the track stays clear, the steps would change nothing but on the second."""
        clear = self._clear
        for tick, level_mv in enumerate(levels_mv, ticks.first):
            fault = faults[tick - ticks.first]
            if fault and fault > InputFault.CLIPPED:
                if fault != InputFault.STARTING:
                    self.lose(ticks.last_sample(tick), CAUSES[InputFault(fault)])
                continue
            self._sound_ticks = 0 if fault else self._sound_ticks + 1
            clear.add(ticks, tick, level_mv)
            is_routine = self._is_quiet and level_mv >= clear.fallen_mv and level_mv >= self.settings.drop_mv
            if not is_routine:
                self.judge(ticks, tick, level_mv)
            elif tick % TICKS_PER_S == TICKS_PER_S - 1:
                self._learn_the_clear_track(ticks, tick)

    def lose(self, sample: int, cause: str) -> None:
        """An alarm stays open while the state is unknown."""
        self._clear.interrupt()
        self._course, self._is_quiet, self._sound_ticks, self._harmonic_windows = None, False, 0, 0
        self._say("shunt_watch", sample, state="unknown", cause=cause)

    def save(self) -> Any:
        doubts = bool(self._said.get("doubtful_shunt"))
        learnt = {"own_harmonic_mv": self._own_harmonic_mv, "approaches": list(self._approaches.rises)}
        return {"clear_mv": self._clear.level_mv, **learnt, "doubts": doubts}

    def load(self, state: Any) -> None:
        self._clear.resume(state["clear_mv"])
        self._approaches.rises.extend(state.get("approaches", ()))
        self._own_harmonic_mv, self._said["doubtful_shunt"] = state["own_harmonic_mv"], state["doubts"]

    def _say(self, kind: str, sample: int, **fields: Any) -> None:
        """Reports a state if it has changed."""
        word = fields["active"] if "active" in fields else (fields["state"], fields.get("cause"))
        if word != self._said.get(kind):
            self._said[kind] = word
            self.report(kind, sample, **fields)
