"""The voltage at one circuit's receiver, and its relay."""

import numpy as np
from numpy.typing import NDArray

from wayside.families.track_circuit.systems import SYSTEMS
from wayside_drivers.track_circuit._solved_line import line_of
from wayside_drivers.track_circuit.emitter import Emitter
from wayside_drivers.track_circuit.line import Series
from wayside_drivers.track_circuit.relay import Relay, reads_clear
from wayside_drivers.track_circuit.site import Site

FRAMES_PER_STEP = 10
"""The line changes slowly, so it is worked out for every tenth frame."""


def tone_basis(tone_hz: float, rate_hz: float, frame: int) -> NDArray[np.float64]:
    """4 × frame: turns the RMS phasors of a tone at a frame's two ends (re, im, re, im) into the samples between."""
    n = np.arange(frame)
    start = (1 - n / frame) * np.exp(2j * np.pi * tone_hz / rate_hz * n)
    end = n / frame * np.exp(2j * np.pi * tone_hz / rate_hz * (n - frame))
    passes_the_converter = tone_hz < rate_hz / 2
    return np.asarray(np.sqrt(2) * passes_the_converter * np.array([start.real, -start.imag, end.real, -end.imag]))


class Waveform:
    """Works out the carrier, its harmonic and the neighbour once a frame, and fills the frames by matrix product."""

    def __init__(self, site: Site, channel: int, frame: int) -> None:
        circuit, self._system = site.circuits[channel], SYSTEMS[site.system]
        random = site.random(channel)
        self.line = line_of(site, channel, random)
        self._carrier_hz = site.carrier_hz(channel)
        self._neighbour_hz = self._system.neighbour_of(self._carrier_hz)
        self._own, self._neighbour = (Emitter(frame / site.rate_hz, circuit.phase_jump_rad, random) for _ in range(2))
        tones_hz = (self._carrier_hz, 3 * self._carrier_hz, self._neighbour_hz)
        self._basis = np.concatenate([tone_basis(hz, site.rate_hz, frame) for hz in tones_hz]).astype(np.float32)
        clear = bool(reads_clear(self.line.at(np.zeros(1)).level_v)[0])
        self._relay = Relay(circuit.relay_drop_s, circuit.relay_pick_up_s, clear)

    def advance(self, time_s: Series, out: NDArray[np.float32]) -> NDArray[np.int8]:
        """Fill `out`, frames × samples, from the first of these steps to the last. Gives the relay at each step."""
        line, state = self.line, self.line.at(time_s)
        starts_s = time_s[:-1]
        keyed = line.fault("no_modulation", starts_s) == 0
        own = self._own.advance(
            np.repeat(self._carrier_hz + line.fault("emitter_drift", starts_s), FRAMES_PER_STEP),
            np.repeat(self._system.shift_hz * keyed, FRAMES_PER_STEP),
            np.repeat(self._tone_hz(starts_s), FRAMES_PER_STEP),
        )
        neighbour = self._neighbour.advance(
            np.full(len(out), self._neighbour_hz),
            self._system.shift_hz,
            np.full(len(out), self._system.tones_hz(self._neighbour_hz)[-1]),
        )
        leak_v = (line.circuit.neighbour_mv + line.fault("neighbour_leak", time_s)) / 1000 * state.leak
        if state.phase_rad is not None:
            steps = np.arange(len(own)) / FRAMES_PER_STEP
            own += np.interp(steps, np.arange(len(time_s)), np.unwrap(state.phase_rad)).astype(np.float32)
        slow = np.array([state.level_v, state.harmonic_v.real, state.harmonic_v.imag, leak_v], np.float32)
        level, in_phase, quadrature, leak = np.repeat(slow, FRAMES_PER_STEP, axis=1)[:, : len(own)]
        cos3, sin3 = np.cos(3 * own), np.sin(3 * own)
        phasors = np.array(
            [
                [level * np.cos(own), level * np.sin(own)],
                [in_phase * cos3 - quadrature * sin3, in_phase * sin3 + quadrature * cos3],
                [leak * np.cos(neighbour), leak * np.sin(neighbour)],
            ]
        )
        ends = np.concatenate([phasors[..., :-1], phasors[..., 1:]], axis=1)
        np.matmul(ends.reshape(len(self._basis), -1).T, self._basis, out=out)
        stuck = line.fault("stuck_relay", starts_s) != 0
        return self._relay.follow(starts_s, state.level_v[:-1], line.fault("slow_relay", starts_s), stuck)

    def _tone_hz(self, time_s: Series) -> Series:
        circuit = self.line.circuit
        tone_hz = np.full(len(time_s), circuit.tone_hz or self._system.tones_hz(self._carrier_hz)[0])
        for from_s, new_hz in sorted(circuit.tone_changes):
            tone_hz[time_s >= from_s] = new_hz
        return tone_hz
