"""What the rails of one circuit deliver to its receiver, from the levels that its settings state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wayside_drivers.track_circuit.contact import KNEE_V, harmonic_v
from wayside_drivers.track_circuit.site import Circuit, Film
from wayside_drivers.track_circuit.wander import Wander
from wayside_drivers.traffic import Run, Timetable

Series = NDArray[np.float64]

_WAVELENGTH_M = 4000.0
"""Of the third harmonic along the rails. Its phase at the receiver turns as the train moves."""
_WET_DISTORTION_TURN = -0.3 - 0.3j
"""Wet ballast takes more from the emitter's harmonic than from its carrier, and delays it: nepers and radians
for a total loss of level."""


@dataclass(frozen=True)
class LineState:
    level_v: Series
    harmonic_v: NDArray[np.complex128]
    """RMS, with its phase against three times the carrier's."""
    train: NDArray[np.bool_]
    phase_rad: Series | None = None
    """Of the carrier, against the emitter's."""
    leak: Series | float = 1.0
    """Of the neighbour's carrier, as a share of what leaks in on a clear track."""


class Line:
    def __init__(self, circuit: Circuit, timetable: Timetable, random: np.random.Generator) -> None:
        self.circuit = circuit
        self._timetable = timetable
        self._distortion = circuit.distortion * np.exp(2j * np.pi * random.random())
        self._roughness = Wander(random, 0.4)
        self._dropouts = Wander(random, 0.7)
        self._breathing = Wander(random, 120.0)

    def fault(self, kind: str, time_s: Series) -> Series:
        """The size of that kind of fault at each time."""
        size = np.zeros(len(time_s))
        for fault in self.circuit.faults:
            if fault.kind == kind and fault.at_s <= time_s[-1]:
                ramp_s = max(fault.ramp_s, 1e-6)
                grown = np.clip((time_s - fault.at_s) / ramp_s, 0, 1)
                receded = np.clip((time_s - fault.at_s - (fault.duration_s or np.inf)) / ramp_s, 0, 1)
                size += fault.size * (grown - receded)
        return size

    def at(self, time_s: Series) -> LineState:
        circuit = self.circuit
        wet = self.fault("wet_ballast", time_s)
        gain = (1 - wet) * (1 + 0.004 * self._breathing.at(time_s))
        for kind in ("level_step", "flicker", "endless_occupation"):
            gain *= 1 - self.fault(kind, time_s)
        level_v = np.full(len(time_s), circuit.clear_mv / 1000)
        contact_v = np.zeros(len(time_s), complex)
        train = np.zeros(len(time_s), bool)
        for run in self._timetable.runs_over(circuit.from_m, circuit.to_m, time_s[0], time_s[-1]):
            enters_s, leaves_s = run.occupies(circuit.from_m, circuit.to_m)
            present = (time_s >= enters_s) & (time_s < leaves_s)
            if run.changes:
                ends_m = np.array([run.head_m(time_s), run.tail_m(time_s)])
                present &= (ends_m.max(axis=0) >= circuit.from_m) & (ends_m.min(axis=0) <= circuit.to_m)
            residual_v, made_v = self._shunt(run, time_s)
            best = present & (residual_v < level_v)
            level_v[best], contact_v[best] = residual_v[best], made_v[best]
            train |= present
        emitter_v = self._distortion * level_v * (np.exp(_WET_DISTORTION_TURN * wet) if wet.any() else 1)
        return LineState(level_v * gain, (emitter_v + contact_v) * gain, train)

    def _shunt(self, run: Run, time_s: Series) -> tuple[Series, NDArray[np.complex128]]:
        """The residual and the harmonic that the train's best contact in the circuit leaves."""
        circuit = self.circuit
        clean_v = circuit.shunt_mv / 1000
        head_m = run.head_m(time_s)
        ends_m = np.clip([head_m, head_m - np.copysign(run.length_m, run.speed_kmh)], circuit.from_m, circuit.to_m)
        residual_v, made_v = np.full(len(time_s), clean_v), np.zeros(len(time_s))
        for film in circuit.films:
            thickness = np.clip(np.minimum(ends_m - film.from_m, film.to_m - ends_m).min(axis=0) / film.ramp_m, 0, 1)
            if thickness.any():
                rough = 1 + film.roughness * self._roughness.at(time_s)
                film_v = clean_v + thickness * (film.residual_mv / 1000 * rough - clean_v)
                made_v = np.where(film_v > residual_v, self._harmonic_v(film, film_v, time_s), made_v)
                residual_v = np.maximum(residual_v, film_v)
        turn = np.exp(-2j * np.pi * (ends_m[0] - circuit.from_m) / _WAVELENGTH_M)
        return residual_v, made_v * turn * 10 ** (-circuit.harmonic_loss_db / 20)

    def _harmonic_v(self, film: Film, residual_v: Series, time_s: Series) -> Series:
        if film.kind == "linear":
            return np.zeros(len(time_s))
        made_v = harmonic_v(residual_v, self.circuit.clear_mv / 1000, film.knee_v or KNEE_V[film.kind])
        return np.where(self._dropouts.at(time_s) >= 2 * film.intermittent - 1, made_v, 0.0)
