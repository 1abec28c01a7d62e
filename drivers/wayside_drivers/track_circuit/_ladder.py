"""The linear part of a jointless circuit: rails, ballast, capacitors, two electrical joints, and the cables.

    neighbour's unit   coil   own unit      capacitors       own unit   coil   neighbour's unit
    ───────┬────────────┬────────┬──────┬───────┬───────┬───────┬────────┬────────────┬───────
        -joint_m              receiver, 0                  emitter, length_m

The values are ZPW-2000A's. Its ancestor UM71 and the other systems get the same, with units tuned to their carriers.

The circuit's tuning units are at `from_m` and `to_m`, and a joint lies outside each. A train is "in the circuit"
while it has an axle between them. Each channel is solved alone, with 200 m of each neighbouring section.

- rails: 1.177 to 1.558 Ω/km from 1700 to 2600 Hz, and the same power law above; 1.3 mH/km. From ZPW-2000A.
- compensation: `capacitor_uf` with 10 mΩ, half a step from each end. From ZPW-2000A; the spacing is assumed.
- joint: this circuit's unit, a coil of 33 µH and 20 mΩ, the neighbour's unit. From ZPW-2000A; 29 m is assumed.
- tuning units: tuned to the joint, which gives −0.36 to −0.55 Ω at their own carrier. From ZPW-2000A; 12 mΩ of loss
  is assumed.
- leads, transformer, cable: 7 mΩ and 2.9 µH; 1:8.9 with 8.4 mH; 43 Ω, 825 µH and 28 nF a km. From ZPW-2000A.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wayside_drivers.track_circuit.site import Network

Phasors = NDArray[np.complex128]

OUTSIDE_M = 200.0
"""This much of each neighbouring section is solved. The neighbour's unit hides what is further away."""
COIL_H, COIL_OHM = 33e-6, 0.02
LEAD_H, LEAD_OHM = 2.9e-6, 0.007
CAPACITOR_OHM = 0.01
TURNS, TRANSFORMER_H = 8.9, 8.4e-3
CABLE_OHM_KM, CABLE_H_KM, CABLE_F_KM = 43.0, 825e-6, 28e-9
UNIT_OHM, UPPER_UNIT_H, RECEIVER_OHM = 0.012, 93e-6, 400.0
"""These three are assumptions: the loss of a tuning unit, the inductor of an upper carrier's unit, and the load."""
_BALLAST_STEP_M = 12.0


def rail_ohm_km(hz: float) -> float:
    """The loop's resistance: a power law through 1.177 Ω/km at 1700 Hz and 1.558 at 2600 Hz."""
    return float(1.177 * (hz / 1700) ** 0.66)


@dataclass(frozen=True)
class TuningUnit:
    """L and C in series, which short the neighbour's carrier. An upper carrier's unit has a capacitor across both."""

    series_h: float
    series_f: float
    across_f: float

    @classmethod
    def tuned(cls, own_hz: float, other_hz: float, network: Network) -> "TuningUnit":
        """With its leads it is a short at `other_hz`, and at `own_hz` it resonates with the joint's rails and coil."""
        half_h = network.rail_mh_km * 1e-6 * network.joint_m / 2
        own, other = 2 * math.pi * own_hz, 2 * math.pi * other_hz
        own_ohm, other_ohm = -own * (half_h + half_h * COIL_H / (half_h + COIL_H) + LEAD_H), -other * LEAD_H
        if own < other:
            series_h = (other * other_ohm - own * own_ohm) / (other**2 - own**2)
            return cls(series_h, 1 / (own * (own * series_h - own_ohm)), 0.0)
        series_f = across_f = 0.0
        for _ in range(8):
            series_f = 1 / (other * (other * UPPER_UNIT_H - 1 / (other * across_f + 1 / other_ohm)))
            across_f = (1 / (own * UPPER_UNIT_H - 1 / (own * series_f)) - 1 / own_ohm) / own
        return cls(UPPER_UNIT_H, series_f, across_f)

    def siemens(self, s: complex) -> complex:
        return 1 / (UNIT_OHM + s * self.series_h + 1 / (s * self.series_f)) + s * self.across_f


def capacitors_m(network: Network, length_m: float) -> list[float]:
    """Their distances from the receiver: evenly spaced, half a step from each end."""
    count = max(1, round(length_m / network.capacitor_spacing_m)) if network.capacitor_uf else 0
    return [(n + 0.5) * length_m / count for n in range(count)]


class Ladder:
    """The network with no train, at several frequencies, as its two free solutions.

    `left` is the voltage along the rails that fits the far end beyond the receiver, and `right` the one that fits the
    other. They are scaled so that 1 A put in at y gives left(min(x, y)) × right(max(x, y)) volts at x.
    """

    def __init__(
        self,
        network: Network,
        length_m: float,
        carriers_hz: tuple[float, float],
        solved_hz: Sequence[float],
        ballast_ohm_km: float,
        failed: Collection[int] = (),
    ) -> None:
        self.length_m, self.joint_m = length_m, network.joint_m
        self._network, self._siemens_m = network, 1e-3 / ballast_ohm_km
        self._units = TuningUnit.tuned(*carriers_hz, network), TuningUnit.tuned(*carriers_hz[::-1], network)
        self._capacitors_m = [at_m for n, at_m in enumerate(capacitors_m(network, length_m)) if n not in failed]
        parts_m = [at_m for at_m, _ in self._parts(1j)[0]]
        reach_m = network.joint_m + OUTSIDE_M
        steps = math.ceil((length_m + 2 * reach_m) / _BALLAST_STEP_M)
        self._nodes_m = np.union1d(np.linspace(-reach_m, length_m + reach_m, steps + 1), parts_m)
        columns = zip(*map(self._solve, solved_hz), strict=True)
        self._left, self._right, self.emitter_siemens, self.receiver_gain = (np.array(each) for each in columns)
        """The current that 1 V of an emitter puts into shorted rails, and the receiver's share of their voltage."""

    def free(self, at_m: NDArray[np.float64], rows: Sequence[int]) -> tuple[Phasors, Phasors]:
        """`left` and `right` at these places, with a new second axis for the frequencies in `rows`."""
        left, right = (
            [np.interp(at_m, self._nodes_m, each[row]) for row in rows] for each in (self._left, self._right)
        )
        return np.stack(left, axis=1), np.stack(right, axis=1)

    def _parts(self, s: complex) -> tuple[list[tuple[float, complex]], complex, complex]:
        """The place and admittance of all that lies across the rails, and the two ends' transfers."""
        network, length_m = self._network, self.length_m
        series_ohm, across = CABLE_OHM_KM + s * CABLE_H_KM, s * CABLE_F_KM
        turn, cable_ohm = np.sqrt(series_ohm * across) * network.cable_km, np.sqrt(series_ohm / across)
        cosh, sinh = complex(np.cosh(turn)), complex(np.sinh(turn))

        def end(unit: TuningUnit, far_v: float, far_a: float) -> tuple[complex, complex]:
            """The rails' voltage and the admittance seen from them, given the cable's far voltage and current."""
            volts, amps = cosh * far_v + cable_ohm * sinh * far_a, sinh / cable_ohm * far_v + cosh * far_a
            volts, amps = (volts + s * TRANSFORMER_H * amps) / TURNS, amps * TURNS
            amps += volts * unit.siemens(s)
            volts += (LEAD_OHM + s * LEAD_H) * amps
            return complex(volts), complex(amps / volts)

        own, other = self._units
        receiver_v, receiver = end(own, 1, 1 / RECEIVER_OHM)
        emitter_ohm, emitter = end(own, 0, 1)
        coil, joint_m = 1 / (COIL_OHM + s * COIL_H), network.joint_m
        parts = [(-joint_m, end(other, 0, 1)[1]), (-joint_m / 2, coil), (0.0, receiver), (length_m, emitter)]
        parts += [(length_m + joint_m / 2, coil), (length_m + joint_m, end(other, 1, 1 / RECEIVER_OHM)[1])]
        parts += [(at_m, 1 / (CAPACITOR_OHM + 1e6 / (s * network.capacitor_uf))) for at_m in self._capacitors_m]
        return parts, 1 / emitter_ohm, 1 / receiver_v

    def _solve(self, hz: float) -> tuple[Phasors, Phasors, complex, complex]:
        s = 2j * math.pi * hz
        ohm_m = (rail_ohm_km(hz) + s * self._network.rail_mh_km * 1e-3) / 1000
        parts, emitter_siemens, receiver_gain = self._parts(s)
        steps_m = np.diff(self._nodes_m)
        across = np.convolve(steps_m, (0.5, 0.5)) * complex(self._siemens_m)
        across[[0, -1]] += np.sqrt(self._siemens_m / ohm_m)
        for at_m, siemens in parts:
            across[np.searchsorted(self._nodes_m, at_m)] += siemens
        left, amps = _walk(across, steps_m * ohm_m)
        right = _walk(across[::-1], steps_m[::-1] * ohm_m)[0][::-1]
        return left, right / amps, emitter_siemens, receiver_gain


def _walk(across: Phasors, between_ohm: Phasors) -> tuple[Phasors, complex]:
    """The voltage at each node when the first has 1 V, and the current that must be put in at the last."""
    volts, amps = [1 + 0j], 0j
    for siemens, ohm in zip(across.tolist(), between_ohm.tolist(), strict=False):
        amps += siemens * volts[-1]
        volts.append(volts[-1] + ohm * amps)
    return np.array(volts), amps + across[-1] * volts[-1]
