"""The third harmonic as one witness among others: whether it can arrive, and whether it is there now."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wayside_criteria.track_circuit.front_end import FRAMES_PER_TICK, TICKS_PER_S, Ticks
from wayside_criteria.track_circuit.phase_lock import PhaseLock, template
from wayside_criteria.track_circuit.settings import CarrierSettings

_CHANCE = 1e-6
"""Of noise alone passing the threshold in one window. An alarm needs two windows, and a level that has fallen."""
_COMPENSATED_SYSTEMS = ("tvm300", "zpw2000")


class Harmonic(NamedTuple):
    locked_mv: float
    noise_mv: float
    """What noise and traction could make of that."""


class HarmonicMeter:
    """Keeps the last second of every band, and fits the harmonic only when it is asked to."""

    def __init__(self, rate_hz: float, carriers: int) -> None:
        self._lock = PhaseLock(rate_hz, TICKS_PER_S * FRAMES_PER_TICK)
        self._factor, self._carriers = self._lock.threshold(_CHANCE), carriers
        self._kept: deque[Ticks] = deque(maxlen=TICKS_PER_S)
        self._at, self._fits = -1, list[Harmonic]()

    def keep(self, ticks: Ticks) -> None:
        self._kept.append(ticks)
        while len(self._kept) > 2 and self._kept[1].first <= ticks.first - TICKS_PER_S:
            self._kept.popleft()

    def exceeds(self, tick: int, channel: int, least_mv: float) -> bool:
        """Whether the locked harmonic is this far over the noise. It cannot be, if its whole band now holds less."""
        ticks = self._kept[-1]
        row = tick - ticks.first
        if ticks.levels_mv.item(row, ticks.band.item(row, channel) + self._carriers, channel) < least_mv:
            return False
        found = self.measure(tick, channel)
        return found.locked_mv > found.noise_mv + least_mv

    def measure(self, tick: int, channel: int) -> Harmonic:
        """Over the second that ends with this tick, all of which must have been kept."""
        if tick != self._at:
            self._at, self._fits = tick, self._fit(tick + 1 - TICKS_PER_S)
        return self._fits[channel]

    def _fit(self, first: int) -> list[Harmonic]:
        cuts = [(one, slice(max(0, first - one.first), max(0, first + TICKS_PER_S - one.first))) for one in self._kept]
        band = np.concatenate([one.band[rows] for one, rows in cuts])[[-1] * TICKS_PER_S]
        second = replace(self._kept[-1], first=first, frames=np.concatenate([one.frames[rows] for one, rows in cuts]))
        carrier, harmonic = (
            second.baseband(each).swapaxes(0, 1).reshape(band.shape[1], -1) for each in (band, band + self._carriers)
        )
        shape = template(carrier)
        ratio, variance = self._lock.fit(harmonic, shape, np.zeros(len(shape), np.complex64))
        level_mv = np.sqrt(np.vecdot(shape, shape).real / shape.shape[1]).tolist()
        fits = zip(np.abs(ratio).tolist(), variance.tolist(), level_mv, strict=True)
        return [Harmonic(share * mv, math.sqrt(self._factor * spread) * mv) for share, spread, mv in fits]


def reach(settings: CarrierSettings, carrier_hz: float, compensated: bool, is_sampled: bool) -> tuple[str, str]:
    """Whether a contact's harmonic can be expected at this receiver, and why."""
    system = settings.named_system
    if system is None:
        return "unknown", f"nothing is known of how a circuit of system {settings.system} passes it, so it is not used"
    if system.neighbour_of(carrier_hz) < carrier_hz:
        return (
            "not_expected",
            "the tuning unit of an upper carrier has a capacitor across it, which shorts the harmonic",
        )
    if compensated or settings.system in _COMPENSATED_SYSTEMS:
        return "not_expected", "the compensation capacitors can filter it out, unless the train is near the receiver"
    if not is_sampled:
        return "not_expected", "the sampling rate is too low to hold it"
    return "expected", "this carrier's tuning unit passes it; set `compensated` if the track has capacitors"
