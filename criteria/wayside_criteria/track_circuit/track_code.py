"""`track-code`: the carrier and tone that an emitter sends.

Its records:

- `code`, on change: `carrier_hz`, `tone_hz`.
- `modulation`, on change: `state` (`valid`, `missing`, `invalid`, `unknown`), `cause`.
- `bad_modulation`, on change: `active`.

A ZPW-2000A carrier is `invalid` if it is more than about 0.5 Hz from both carriers of its band. A code is reported
before half a second if a shorter signal leaves no doubt.
"""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from wayside import InputError, Result, Stream
from wayside.families.track_circuit.systems import SYSTEMS
from wayside_criteria.track_circuit.circuits import CircuitCriterion, Follower
from wayside_criteria.track_circuit.code_bank import CodeBank, Reading
from wayside_criteria.track_circuit.filter_bank import SPAN
from wayside_criteria.track_circuit.front_end import FRAMES_PER_TICK, FrontEnd, Ticks
from wayside_criteria.track_circuit.input_faults import CAUSES, InputFault
from wayside_criteria.track_circuit.settings import ReceiverSettings

_WINDOW_TICKS = 5
_TICKS_TO_BELIEVE = {"valid": 3, "missing": 6, "invalid": 8, "unknown": 8}
"""A window that spans a change of code can match anything, so a fault must outlast it."""
_LEAST_MV = 10.0
_WEAK_CODE_FIT, _CLEAN_FIT = 0.7, 0.95
"""Under the receiver's drop level, the share of the power that a code must explain, and that a fault must."""
_TOO_WEAK = "the signal is too weak to read, as it is under a train"
_CAUSES = {
    "missing": "a steady tone is in the band, with no keying, so it is not a valid signal",
    "invalid": "the signal in the band is not one of this system's carriers, keyed with one of its tones",
}
_CHECK = "the emitter and its coding inputs, interference in the band, and the `system` setting"


class TrackCode(CircuitCriterion):
    """Decodes carrier and tone from at most half a second of signal, and reports a missing or invalid modulation."""

    name = "track-code"
    version = "1.0.0"

    class Settings(ReceiverSettings):
        pass

    def on_start(self, stream: Stream) -> None:
        if (system := self.settings.named_system) is None:
            raise InputError(f"track-code knows the codes of {', '.join(SYSTEMS)}, and none of {self.settings.system}")
        self._system, self._circuits = system, self.settings.for_channels(stream.channels)
        # A decoder follows a change of carrier, if the new one is about as strong as the old.
        self.front_end = FrontEnd(self.settings, stream, takeover=0.5, any_signal=True)
        self._decoders = [_Decoder(channel, self.results) for channel in range(stream.channels)]
        self.followers = self._decoders
        self._banks: dict[int, CodeBank] = {}
        self._frames: deque[Any] = deque(maxlen=_WINDOW_TICKS)
        self._levels_mv: deque[Any] = deque(maxlen=_WINDOW_TICKS)

    def follow(self, ticks: Ticks) -> None:
        for row, tick in enumerate(range(ticks.first, ticks.first + len(ticks.band))):
            self._frames.append(ticks.frames[row])
            self._levels_mv.append(ticks.levels_mv[row])
            sample = ticks.last_sample(tick)
            faults = ticks.faults[row].tolist()
            due = [decoder for decoder in self._decoders if decoder.is_due(tick, sample, faults[decoder.channel])]
            if due:
                window = replace(
                    ticks,
                    first=tick + 1 - len(self._frames),
                    frames=np.array(self._frames),
                    levels_mv=np.array(self._levels_mv),
                    band=ticks.band[[row] * len(self._frames)],
                )
                self._decode(window, sample, due)

    def _decode(self, window: Ticks, sample: int, decoders: list["_Decoder"]) -> None:
        signals = window.baseband(window.band).swapaxes(0, 1).reshape(self.stream.channels, -1)
        levels_mv = window.level_mv(window.band).T.tolist()
        for decoder in decoders:
            ticks = min(decoder.sound_ticks, _WINDOW_TICKS)
            signal = signals[decoder.channel, SPAN - 1 - ticks * FRAMES_PER_TICK :]
            least_mv, *_, most_mv = sorted(levels_mv[decoder.channel][-ticks:])
            bank, reading = self._bank(window.band[0, decoder.channel]), Reading("unknown")
            if least_mv > max(_LEAST_MV, most_mv / 2):
                if ticks < _WINDOW_TICKS:
                    reading = bank.read_early(signal) or reading
                else:
                    found, fit = bank.read(signal, decoder.reading)
                    needed = _WEAK_CODE_FIT if found.state == "valid" else _CLEAN_FIT
                    reading = found if least_mv >= self._circuits[decoder.channel].drop_mv or fit > needed else reading
            decoder.take(sample, reading)

    def _bank(self, band: int) -> CodeBank:
        if band not in self._banks:
            system, centre_hz = self._system, self.front_end.carriers_hz[band]
            nominal_hz = system.band_of(centre_hz)
            band_hz = nominal_hz if abs(nominal_hz - centre_hz) < 20 else centre_hz
            self._banks[band] = CodeBank(system, band_hz, centre_hz, self.stream.rate_hz)
        return self._banks[band]


class _Decoder(Follower):
    def __init__(self, channel: int, results: list[Result]) -> None:
        super().__init__(channel, results)
        self.reading = self._candidate = Reading("unknown")
        self._state = ""
        self._alarm = False
        self.sound_ticks = self._agreed = 0

    def is_due(self, tick: int, sample: int, fault: int) -> bool:
        """It reads at every tick while starting or in doubt, and otherwise at every third."""
        if fault > InputFault.STARTING:
            self.lose(sample, CAUSES[InputFault(fault)])
            return False
        self.sound_ticks += 1
        if self.sound_ticks <= _WINDOW_TICKS:
            return self.sound_ticks > 1
        return self._candidate != self.reading or tick % 3 == 0

    def take(self, sample: int, reading: Reading) -> None:
        self._agreed = self._agreed + 1 if reading == self._candidate else 1
        self._candidate = reading
        first = self.sound_ticks <= _WINDOW_TICKS and self.reading.state == "unknown" != reading.state
        if (reading != self.reading or not self._state) and (first or self._agreed >= _TICKS_TO_BELIEVE[reading.state]):
            self._believe(sample, reading, _CAUSES.get(reading.state, _TOO_WEAK))

    def lose(self, sample: int, cause: str) -> None:
        self.sound_ticks = 0
        self._believe(sample, Reading("unknown"), cause)

    def save(self) -> Any:
        return self._alarm

    def load(self, state: Any) -> None:
        self._alarm = state

    def _believe(self, sample: int, reading: Reading, cause: str) -> None:
        self.reading = self._candidate = reading
        valid = reading.state == "valid"
        if valid:
            self.report("code", sample, carrier_hz=reading.carrier_hz, tone_hz=reading.tone_hz)
        if reading.state != self._state:
            self._state = reading.state
            self.report("modulation", sample, state=reading.state, cause=None if valid else cause)
        if reading.state != "unknown" and self._alarm == valid:
            self._alarm = not valid
            details = {} if valid else {"cause": cause, "check": _CHECK}
            self.report("bad_modulation", sample, active=self._alarm, **details)
