"""What spoils the beams without being an obstacle, told by the pattern across them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wayside_criteria.barrier.beams import View
from wayside_criteria.barrier.location import failed_parts
from wayside_criteria.barrier.settings import BarrierSettings
from wayside_criteria.barrier.thresholds import Mask
from wayside_criteria.barrier.weather import SEEN_SIGMAS

Parts = tuple[list[int], list[int]]
"""Emitters and receivers."""

CHECKS = {
    "fog": "All beams are dim. If the air is clear, clean every lens.",
    "sun": "Sunlight is saturating these receivers. If it happens daily, fit hoods or filters.",
    "noise": "These receivers are too noisy to judge. Check their cables and screening, and look for stray light.",
    "dirty_lens": "Clean these lenses, and check their alignment.",
    "dead_emitter": "No receiver sees these emitters. Check their supply, and look for something on the lens.",
    "dead_receiver": "These receivers see no emitter. Check their cables, and look for something on the lens.",
    "small_object": "Something too small to be an obstacle is in the beams of these receivers. Look for weeds.",
    "bird": "Something passed too quickly to be an obstacle. Nothing to do.",
    "no_signal": "No code is received. Check the emitters' supply, the sampling rate and the code length.",
}
_DIM, _STILL_DIM = 0.5, 0.65
_BIRD_LINGERS_S = 5.0
_RELEASE_S = 0.2


def diagnose(
    view: View, obstacles: Mask, open_causes: set[str], settings: BarrierSettings
) -> tuple[dict[str, Parts], Mask]:
    """The causes that this look shows, and the dark beams that they explain. `obstacles` marks the beams of those."""
    causes: dict[str, Parts] = {}
    blind, explained = view.blind, np.zeros_like(view.dark)
    dim_air = view.transmission < (_STILL_DIM if open_causes & {"fog", "sun"} else _DIM) + 0.05
    sun_on_all = dim_air and 2 * np.count_nonzero(view.sunlit) > len(blind)
    weak = view.lit & (view.light < (_STILL_DIM if "dirty_lens" in open_causes else _DIM))
    stray = view.dark & ~obstacles
    if not (dim_air or blind.any() or weak.any() or stray.any() or view.sunlit.any()):
        return causes, explained

    glimmers = stray & (view.peak > SEEN_SIGMAS * view.noise) & (view.peak > 0.2 * view.threshold)
    dead: Parts = ([], [])
    if stray.any():
        emitters, receivers, explained = failed_parts(stray & ~glimmers, view.lit | glimmers, settings)
        dead = (emitters, receivers)
    dirty: Parts = ([], [])
    if (weak | glimmers).any():
        dirty, dirty_beams = _dim_parts((weak | glimmers) & ~view.sunlit, view.lit & ~weak, settings)
        explained = explained | (dirty_beams & stray)
    sun = view.sunlit & (blind | sun_on_all | view.glare)
    unexplained_blind = blind & ~sun & ~view.stuck
    unexplained_blind[dirty[1]] = False
    foggy = (dim_air and not sun_on_all) or (unexplained_blind.any() and dim_air)
    noisy = unexplained_blind & (not dim_air)
    found = {
        "sun": ([], _where(sun)),
        "noise": ([], _where(noisy)),
        "dirty_lens": dirty,
        "dead_emitter": (dead[0], []),
        "dead_receiver": ([], sorted({*dead[1], *_where(view.stuck & ~view.sunlit)})),
        "small_object": ([], _where((stray & ~explained).any(axis=0))),
    }
    causes = {cause: parts for cause, parts in found.items() if any(parts)}
    if foggy:
        causes["fog"] = ([], [])
    return causes, stray


def _dim_parts(dim: Mask, bright: Mask, settings: BarrierSettings) -> tuple[Parts, Mask]:
    """The emitters and receivers that have dim beams and no bright one, and those beams."""
    emitters = settings.emitters(dim.shape[1])
    by_receiver = (dim.sum(axis=0) > 1) & ~bright.any(axis=0)
    numbers, counts = np.unique(emitters[dim], return_counts=True)
    dirty = sorted(
        set(numbers[counts > 1].tolist()) & set(emitters[dim & ~by_receiver].tolist()) - set(emitters[bright].tolist())
    )
    return (dirty, _where(by_receiver)), dim & (by_receiver | np.isin(emitters, dirty))


def _where(mask: Mask) -> list[int]:
    indices: list[int] = np.flatnonzero(mask).tolist()
    return indices


@dataclass
class _Fault:
    parts: Parts
    since_s: float
    changed_s: float
    seen_s: float
    told: Parts | None = None


class Faults:
    """Raises a cause once it has lasted, and ends it once it has stayed away."""

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self._faults: dict[str, _Fault] = {}

    @property
    def open(self) -> set[str]:
        return {cause for cause, fault in self._faults.items() if fault.told is not None}

    def unsettled(self, time_s: float) -> bool:
        """Whether a cause was coming or going at the look at `time_s`."""
        return any(
            fault.told is None or fault.seen_s < time_s for cause, fault in self._faults.items() if cause != "bird"
        )

    def update(self, causes: dict[str, Parts], time_s: float) -> Iterator[dict[str, Any]]:
        """The fields of each `degraded` record."""
        for cause, parts in causes.items():
            fault = self._faults.setdefault(cause, _Fault(parts, time_s, time_s, time_s))
            if parts != fault.parts:
                fault.parts, fault.changed_s = parts, time_s
            fault.seen_s = time_s
            if fault.told is None:
                # What moves from beam to beam is no fault of any one of them.
                since_s = fault.since_s if cause in ("sun", "noise") else fault.changed_s
                ready = cause == "bird" or time_s - since_s >= self._hold_s
            else:
                ready = parts != fault.told and time_s - fault.changed_s >= 1.0
            if ready:
                fault.told = parts
                yield _fields(cause, parts, True)
        for cause, fault in list(self._faults.items()):
            release_s = (
                _BIRD_LINGERS_S if cause == "bird" else max(_RELEASE_S, min(60.0, (time_s - fault.since_s) / 10))
            )
            if cause not in causes and (fault.told is None or time_s - fault.seen_s > release_s):
                del self._faults[cause]
                if fault.told is not None:
                    yield _fields(cause, fault.told, False)

    def save(self) -> dict[str, Parts]:
        return {cause: fault.told for cause, fault in self._faults.items() if fault.told is not None}

    def recall(self, saved: dict[str, Parts], time_s: float) -> None:
        for cause, (emitters, receivers) in saved.items():
            self._faults[cause] = _Fault((emitters, receivers), time_s, time_s, time_s, (emitters, receivers))


def _fields(cause: str, parts: Parts, active: bool) -> dict[str, Any]:
    emitters, receivers = parts
    return {
        "active": active,
        "id": cause,
        "cause": cause,
        "emitters": emitters,
        "receivers": receivers,
        "check": CHECKS[cause],
    }


class Passers:
    """Notices shadows that come and go with no alarm to account for them."""

    def __init__(self, shape: tuple[int, ...], brief_s: float) -> None:
        self._brief_s = brief_s
        self._since_s = np.full(shape, np.inf)
        self._accounted_s = -np.inf
        self.watching = False

    def update(self, shadowed: Mask, accounted: bool, time_s: float) -> list[int]:
        """The receivers whose beams have just come out of a brief shadow, once no other is in one."""
        if accounted:
            self._accounted_s = time_s
        if not (self.watching or shadowed.any() or np.isfinite(self._since_s).any()):
            return []
        self._since_s = np.where(shadowed, np.minimum(self._since_s, time_s), self._since_s)
        old = (time_s - self._since_s > self._brief_s) & shadowed | (self._since_s <= self._accounted_s)
        self._since_s[old] = -np.inf
        self._since_s[np.isneginf(self._since_s) & ~shadowed] = np.inf
        brief = np.isfinite(self._since_s)
        self.watching = bool((brief & shadowed).any())
        if self.watching:
            return []
        self._since_s[brief] = np.inf
        return _where(brief.any(axis=0))
