"""Axles on the ladder: the voltages that reach the receiver, by harmonic balance.

Arrays are places × moments, or places × frequencies × moments.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wayside_drivers.track_circuit._ladder import Ladder, Phasors

Doubles = NDArray[np.float64]

ORDERS = (1, 3, 5, 7)
"""A contact is symmetric, so it makes odd harmonics. A ladder is solved at these, then at the neighbour's."""
_CARRIER, _THIRD, _NEIGHBOUR = 0, 1, len(ORDERS)
_ANGLES = np.outer(ORDERS, np.pi * (np.arange(12) + 0.5) / 12)
_TO_TIME = (np.sqrt(2) * np.stack([np.cos(_ANGLES), -np.sin(_ANGLES)], axis=1).reshape(-1, 12)).astype(np.float32)
"""From RMS phasors, as pairs of real numbers, to half a period. The other half is its negative."""
_TOLERANCE, _MOST_ROUNDS, _DAMPING = 4e-4, 80, 0.75
_NEARLY_LINEAR = 0.02
"""At this share of its knee, a contact's harmonic is under 0.004% of its voltage."""


class Axles(NamedTuple):
    """Each passes i = (knee / R) sinh(v / knee), the law of a current that tunnels through a film."""

    at_m: Doubles
    """From the receiver."""
    ohm: Doubles
    knee_v: Doubles
    """Infinite for a plain resistance."""


class Received(NamedTuple):
    """RMS phasors at the receiver, for each moment."""

    carrier_v: Phasors
    contact_v: Phasors
    """The third harmonic that the contacts make."""
    distortion_v: Phasors
    """What would arrive of a third harmonic that the emitter made as strong as its carrier."""
    neighbour_v: Phasors
    """In an arbitrary scale."""


class _Loaded:
    """The ladder with a conductance at each place. Its free solutions are those of the bare one, bent at each axle."""

    def __init__(self, ladder: Ladder, at_m: Doubles, siemens: Doubles, rows: list[int]) -> None:
        left, right = ladder.free(at_m, rows)
        self._left, scale = _bend(left, right, siemens)
        self._right = _bend(right[::-1], left[::-1], siemens[::-1])[0][::-1] / scale

    def volts(self, amps: Phasors) -> Phasors:
        """At every place, from the currents that are put in at every place. There may be fewer frequencies."""
        left, right = self._left[:, : amps.shape[1]], self._right[:, : amps.shape[1]]
        volts = right * np.cumsum(left * amps, axis=0)
        volts[:-1] += left[:-1] * np.cumsum((right * amps)[:0:-1], axis=0)[::-1]
        return np.asarray(volts)

    def ohm(self, one: NDArray[np.intp], other: NDArray[np.intp]) -> Phasors:
        """Frequencies × moments: the transfer between two places, given by their index at each moment."""
        moments = np.arange(len(one))
        first, last = np.minimum(one, other), np.maximum(one, other)
        return np.asarray((self._left[first, :, moments] * self._right[last, :, moments]).T)


def _bend(own: Phasors, other: Phasors, siemens: Doubles) -> tuple[Phasors, Phasors]:
    """The solution that starts as `own`, at each axle, and how much of `own` it holds after the last."""
    share, rest = np.ones_like(own[0]), np.zeros_like(own[0])
    bent = np.empty_like(own)
    for place, conductance in enumerate(siemens):
        bent[place] = share * own[place] - rest * other[place]
        amps = conductance * bent[place]
        share += amps * other[place]
        rest += amps * own[place]
    return bent, share


def solve(ladder: Ladder, axles: Axles, emitter_v: float) -> Received:
    """What the receiver gets with these axles on the rails, and this RMS voltage at the emitter."""
    moments = axles.at_m.shape[1]
    ends_m = np.array([[-ladder.joint_m], [0.0], [ladder.length_m]]).repeat(moments, axis=1)
    none = np.full(ends_m.shape, np.inf)
    unsorted = [np.concatenate(pair) for pair in zip((ends_m, none, none), axles, strict=True)]
    order = np.argsort(unsorted[0], axis=0, kind="stable")
    at_m, ohm, knee_v = (np.take_along_axis(each, order, axis=0) for each in unsorted)
    neighbour, receiver, emitter = ((order == end).argmax(axis=0) for end in range(3))
    is_linear = bool(np.isinf(knee_v).all())
    rows = [_CARRIER, _THIRD, _NEIGHBOUR] if is_linear else list(range(len(ORDERS) + 1))
    driven_a = emitter_v * ladder.emitter_siemens[rows]
    siemens = 1 / ohm if is_linear else _ports(ladder, at_m, ohm, knee_v, driven_a[_CARRIER])
    loaded = _Loaded(ladder, at_m, siemens, rows)
    gain = ladder.receiver_gain[rows, None]
    passed_v = loaded.ohm(receiver, emitter) * driven_a[:, None] * gain
    neighbour_v = loaded.ohm(receiver, neighbour)[-1]
    if is_linear:
        return Received(passed_v[_CARRIER], np.zeros(moments, complex), passed_v[_THIRD], neighbour_v)
    amps = np.zeros((len(at_m), len(ORDERS), moments), complex)
    amps[emitter, _CARRIER, np.arange(moments)] = driven_a[_CARRIER]
    volts = _balance(loaded, amps, siemens, ohm, knee_v)[receiver, :, np.arange(moments)].T * gain[:-1]
    return Received(volts[_CARRIER], volts[_THIRD], passed_v[_THIRD], neighbour_v)


def _ports(ladder: Ladder, at_m: Doubles, ohm: Doubles, knee_v: Doubles, driven_a: complex) -> Doubles:
    """A conductance near each contact's own at its likely current. It sets only how fast the balance converges."""
    left, right = (np.abs(each[:, 0]) for each in ladder.free(at_m, [_CARRIER]))
    emitter_left, emitter_right = (abs(each.item()) for each in ladder.free(np.array([[ladder.length_m]]), [_CARRIER]))
    open_v = abs(driven_a) * np.where(at_m < ladder.length_m, left * emitter_right, emitter_left * right)
    knees = np.minimum(open_v / knee_v, 30)
    sharing = np.maximum((knees > 1).sum(axis=0), 1)
    return np.asarray(np.hypot(1 / ohm, np.minimum(np.sinh(knees) / ohm, 0.35 * knees / (left * right * sharing))))


def _balance(loaded: _Loaded, driven_a: Phasors, siemens: Doubles, ohm: Doubles, knee_v: Doubles) -> Phasors:
    """The voltage at every place and order. Waves go to and fro between the network and the contacts.

    A contact is its port's conductance g with a source g b across it. The network sends it the wave a = 2v - b.
    It answers, at each instant, with b = 2v - a, where v + i(v) / g = a. Neither side amplifies, so this settles.
    """
    volts = loaded.volts(driven_a)
    bends = np.abs(volts[:, _CARRIER]) > _NEARLY_LINEAR * knee_v
    bends |= siemens > 1.001 / ohm
    places, moments = np.nonzero(bends)
    port, knee = siemens[bends][:, None], knee_v[bends][:, None].astype(np.float32)
    ratio = (1 / (port * ohm[bends][:, None])).astype(np.float32)
    answer, amps = np.zeros((len(places), len(ORDERS)), np.complex64), driven_a.copy()
    enough_v = _TOLERANCE * np.abs(volts[:, _CARRIER]).max(axis=0)[moments, None]
    for _ in range(_MOST_ROUNDS if len(places) else 0):
        sent = np.ascontiguousarray(2 * volts[places, :, moments] - answer, np.complex64).view(np.float32) @ _TO_TIME
        reflected = 2 * knee * _contact(sent / knee, ratio) - sent
        change = (reflected @ _TO_TIME.T / np.float32(_TO_TIME.shape[1])).view(np.complex64) - answer
        answer += np.float32(_DAMPING) * change
        amps[places, :, moments] = port * answer
        volts = loaded.volts(amps)
        if (np.abs(change) < enough_v).all():
            break
    return volts


def _contact(wave: NDArray[np.float32], ratio: NDArray[np.float32]) -> NDArray[np.float32]:
    """Solves x + ratio × sinh(x) = wave by Newton's method, from a start that is never too low."""
    size = np.abs(wave)
    x = np.minimum(size / (1 + ratio), np.log(1 + 2 * size / ratio))
    for _ in range(3):
        up = np.exp(x)
        up, down = up * (ratio / 2), (ratio / 2) / up
        x -= (x + up - down - size) / (1 + up + down)
    return np.asarray(np.copysign(x, wave))
