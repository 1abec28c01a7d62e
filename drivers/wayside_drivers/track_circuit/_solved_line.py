"""What one circuit delivers to its receiver, from solving its network as the trains move over it."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wayside.families.track_circuit.systems import SYSTEMS
from wayside_drivers.track_circuit._axles import ORDERS, Axles, Doubles, Received, solve
from wayside_drivers.track_circuit._ladder import OUTSIDE_M, Ladder, Phasors, capacitors_m
from wayside_drivers.track_circuit.contact import KNEE_V
from wayside_drivers.track_circuit.line import Line, LineState, Series
from wayside_drivers.track_circuit.site import Film, Network, Site
from wayside_drivers.track_circuit.wander import Wander
from wayside_drivers.traffic import Run

_STEP_M = 1.0
"""The network is solved again when a train has moved this far, and interpolated in between."""
_MOST_MOMENTS = 500
_WETNESS_STEP = 0.002
_PATCH_M, _WHEEL_M = 9.0, 2.9
"""A film's thickness changes over the first distance, and each wheel's own contact over one turn."""
_CLEAN_SPREAD = 0.3
_THINNEST = 0.05
_TRIED_OHM = np.geomspace(0.05, 1e7, 48)


def line_of(site: Site, channel: int, random: np.random.Generator) -> Line:
    circuit = site.circuits[channel]
    return (
        SolvedLine(site, channel, circuit.network, random) if circuit.network else Line(circuit, site.timetable, random)
    )


class SolvedLine(Line):
    def __init__(self, site: Site, channel: int, network: Network, random: np.random.Generator) -> None:
        super().__init__(site.circuits[channel], site.timetable, random)
        circuit, carrier_hz = self.circuit, site.carrier_hz(channel)
        self._network, self._length_m = network, circuit.to_m - circuit.from_m
        self._carriers_hz = carrier_hz, SYSTEMS[site.system].neighbour_of(carrier_hz)
        self._patches, self._wheels = Wander(random, _PATCH_M), Wander(random, _WHEEL_M)
        reach_m = network.joint_m + OUTSIDE_M
        self._span_m = circuit.from_m - reach_m, circuit.to_m + reach_m
        self._visits = [(run, run.occupies(*self._span_m)) for run in site.timetable.runs]
        self._dry = self._ladder(network.ballast_ohm_km)
        left, right = self._dry.free(np.array([[self._length_m]]), [0])
        self._emitter_v = network.rail_v / abs((left * right).item() * self._dry.emitter_siemens[0])
        self._clear = self._empty(self._dry)
        self._gain = circuit.clear_mv / 1000 / abs(self._clear[0, 0])
        """The receiver is adjusted to `clear_mv` on dry ballast."""
        self._condition: tuple[int, frozenset[int]] = 0, frozenset()
        self._now = self._dry, self._clear, 1.0
        self._film_ohm: dict[tuple[int, float], float] = {}

    def at(self, time_s: Series) -> LineState:
        circuit, wet = self.circuit, self.fault("wet_ballast", time_s)
        failures = self._failures(time_s)
        cuts = {0, len(time_s), *range(0, len(time_s), _MOST_MOMENTS)}
        cuts |= {int(at) + 1 for failed in failures.values() for at in np.flatnonzero(np.diff(failed))}
        received, train = np.empty((4, len(time_s)), complex), np.zeros(len(time_s), bool)
        for start, stop in pairwise(sorted(cuts)):
            failed = frozenset(number for number, failed in failures.items() if failed[start])
            received[:, start:stop], train[start:stop] = self._piece(time_s[start:stop], wet[start:stop], failed)
        carrier, contact, distortion, neighbour = received
        gain = self._gain * (1 + 0.004 * self._breathing.at(time_s))
        for kind in ("level_step", "flicker", "endless_occupation"):
            gain = gain * (1 - self.fault(kind, time_s))
        if share := max((film.intermittent for film in circuit.films), default=0):
            contact = contact * (self._dropouts.at(time_s) >= 2 * share - 1)
        harmonic = contact * 10 ** (-circuit.harmonic_loss_db / 20) + self._distortion * distortion
        phase_rad = np.angle(carrier)
        harmonic_v = harmonic * np.exp(-3j * phase_rad) * gain
        return LineState(np.abs(carrier) * gain, harmonic_v, train, phase_rad, np.abs(neighbour / self._clear[3, 0]))

    def received(self, axles: Axles) -> Received:
        """In volts at the adjusted receiver, on dry ballast."""
        return Received(*(self._gain * each for each in solve(self._dry, axles, self._emitter_v)))

    def film_ohm(self, film: Film, run: Run) -> float:
        """The resistance at which this train leaves the film's `residual_mv`, when it is in the middle of the film."""
        key = id(film), run.length_m
        if film.ohm is None and key not in self._film_ohm:
            middle_m = np.clip((film.from_m, film.to_m), self.circuit.from_m, self.circuit.to_m).mean()
            at_m = self._from_receiver_m(middle_m + run.length_m / 2 - run.axles_m())
            at_m, ohm, knee_v = np.broadcast_arrays(at_m[:, None], _TRIED_OHM, _knee_v(film))
            level_mv = np.maximum.accumulate(1000 * np.abs(self.received(Axles(at_m, ohm, knee_v)).carrier_v))
            self._film_ohm[key] = math.exp(np.interp(film.residual_mv, level_mv, np.log(_TRIED_OHM)))
        return film.ohm or self._film_ohm[key]

    def _piece(self, time_s: Series, wet: Series, failed: frozenset[int]) -> tuple[Phasors, Series]:
        """The ladder has the ballast of the piece's middle. What the rain does within the piece scales the result."""
        self._set_condition(float(wet[len(wet) // 2]), failed)
        ladder, empty, share = self._now
        received, train = empty * ((1 - wet) / share), np.zeros(len(time_s))
        if self._timetable.period_s:
            runs = list(self._timetable.runs_over(*self._span_m, time_s[0], time_s[-1]))
        else:
            first_s, last_s = time_s[[0, -1]].tolist()
            runs = [run for run, (enters_s, leaves_s) in self._visits if enters_s <= last_s and leaves_s >= first_s]
        if not runs:
            return received, train
        heads_m = np.array([run.head_m(time_s) for run in runs])
        for run, head_m in zip(runs, heads_m, strict=True):
            ends_m = head_m - np.copysign(run.axles_m()[[0, -1], None], run.speed_kmh)
            train += (ends_m.max(axis=0) >= self.circuit.from_m) & (ends_m.min(axis=0) <= self.circuit.to_m)
        moved_m = np.append(0, np.abs(np.diff(heads_m)).max(axis=0).cumsum())
        chosen = np.union1d(np.flatnonzero(np.diff(moved_m // _STEP_M)) + 1, [0, len(time_s) - 1])
        parts = [self._axles(run, head_m[chosen]) for run, head_m in zip(runs, heads_m, strict=True)]
        solved = solve(ladder, Axles(*map(np.concatenate, zip(*parts, strict=True))), self._emitter_v)
        return np.array([np.interp(moved_m, moved_m[chosen], row) for row in solved]) * ((1 - wet) / share), train

    def _axles(self, run: Run, head_m: Series) -> Axles:
        """Those that are on the solved stretch. A film is layers in series, so its knee grows with its thickness."""
        behind_m = run.axles_m()[:, None]
        chainage_m = head_m - np.copysign(behind_m, run.speed_kmh)
        inside = (chainage_m > self._span_m[0]) & (chainage_m < self._span_m[1])
        near = inside.any(axis=1)
        chainage_m, inside = chainage_m[near], inside[near]
        wheel = self._wheels.at(chainage_m + 97 * (behind_m[near] + run.at_s % 1000))
        ohm, knee_v = self._network.axle_ohm * (1 + _CLEAN_SPREAD * wheel), np.full(wheel.shape, np.inf)
        for film in self.circuit.films:
            thickness = np.clip(np.minimum(chainage_m - film.from_m, film.to_m - chainage_m) / film.ramp_m, 0, 1)
            if thickness.any():
                thickness *= np.exp(2 * film.roughness * (self._patches.at(chainage_m) + wheel))
                film_ohm = thickness * self.film_ohm(film, run)
                knee_v = np.where(film_ohm > ohm, np.maximum(thickness, _THINNEST) * _knee_v(film), knee_v)
                ohm = np.maximum(ohm, film_ohm)
        at_m = self._from_receiver_m(np.clip(chainage_m, *self._span_m))
        return Axles(at_m, np.where(inside, ohm, np.inf), np.where(inside, knee_v, np.inf))

    def _from_receiver_m(self, chainage_m: Doubles) -> Doubles:
        circuit = self.circuit
        return chainage_m - circuit.from_m if self._network.receiver_at == "from" else circuit.to_m - chainage_m

    def _failures(self, time_s: Series) -> dict[int, NDArray[np.bool_]]:
        """By each capacitor that ever fails, when it is open."""
        places_m = np.array(capacitors_m(self._network, self._length_m))
        failures: dict[int, NDArray[np.bool_]] = {}
        for fault in self.circuit.faults:
            if fault.kind == "failed_capacitor":
                at_m = self._length_m / 2 if fault.at_m is None else self._from_receiver_m(np.array(fault.at_m))
                is_open = (time_s >= fault.at_s) & (time_s < fault.at_s + (fault.duration_s or np.inf))
                number = int(np.abs(places_m - at_m).argmin())
                failures[number] = is_open | failures.get(number, False)
        return failures

    def _set_condition(self, wet: float, failed: frozenset[int]) -> None:
        condition = round(wet / _WETNESS_STEP), failed
        if condition != self._condition:
            self._condition, ballast_ohm_km = condition, self._network.ballast_ohm_km
            if condition[0]:
                ballast_ohm_km = 1 / float(np.interp(condition[0] * _WETNESS_STEP, *self._losses))
            sound = self._ladder(ballast_ohm_km)
            share = abs(self._empty(sound)[0, 0] / self._clear[0, 0])
            ladder = self._ladder(ballast_ohm_km, failed) if failed else sound
            self._now = ladder, self._empty(ladder), share

    @cached_property
    def _losses(self) -> tuple[Doubles, Doubles]:
        """The share of the clear level that is lost, against the ballast's conductance in S/km."""
        siemens = np.geomspace(1 / self._network.ballast_ohm_km, 50, 20)
        levels = [abs(self._empty(self._ladder(1 / each))[0, 0] / self._clear[0, 0]) for each in siemens]
        return np.maximum.accumulate(1 - np.array(levels)), siemens

    def _ladder(self, ballast_ohm_km: float, failed: frozenset[int] = frozenset()) -> Ladder:
        own_hz, neighbour_hz = self._carriers_hz
        solved_hz = [*(order * own_hz for order in ORDERS), neighbour_hz]
        return Ladder(self._network, self._length_m, self._carriers_hz, solved_hz, ballast_ohm_km, failed)

    def _empty(self, ladder: Ladder) -> Phasors:
        return np.array(solve(ladder, Axles(*np.empty((3, 0, 1))), self._emitter_v))


def _knee_v(film: Film) -> float:
    return np.inf if film.kind == "linear" else film.knee_v or KNEE_V[film.kind]
