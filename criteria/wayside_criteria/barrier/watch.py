"""One look at the barrier, from a window of peaks to records."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_criteria.barrier.beams import Beams, View, commission
from wayside_criteria.barrier.diagnosis import Parts, diagnose
from wayside_criteria.barrier.faults import Faults
from wayside_criteria.barrier.location import Sighting, sightings
from wayside_criteria.barrier.obstacles import Obstacles
from wayside_criteria.barrier.passers import Passers
from wayside_criteria.barrier.settings import BarrierSettings
from wayside_criteria.barrier.thresholds import Levels, Mask
from wayside_criteria.barrier.weather import OPAQUE

Record = tuple[str, dict[str, Any]]

_DEAD = ("dead_receiver", "dead_emitter")
_BLINDING = ("sun", "fog", "weak_signal", *_DEAD)
_DARKENING = (*_DEAD, "small_object", "dirty_lens")
_SETTLE_S = 1.0


@dataclass(frozen=True)
class Calm:
    """Limits for each beam, within which a window shows nothing new and needs no look."""

    least_mean: Levels
    most_mean: Levels
    least_peak: Levels

    def holds(self, windows: NDArray[np.float32]) -> Mask:
        """For each of windows × periods × 3 × receivers."""
        with np.errstate(invalid="ignore"):
            mean = windows.mean(axis=1)
        within = (mean >= self.least_mean) & (mean <= self.most_mean) & (windows.min(axis=1) >= self.least_peak)
        # A beam that has no limits is not judged, and may well be NaN.
        within |= np.isinf(self.least_mean) & np.isinf(self.most_mean)
        return np.asarray(within.all(axis=(1, 2)))


class Watch:
    def __init__(self, settings: BarrierSettings, receivers: int, period_s: float, window: int) -> None:
        self._settings, self._receivers, self._period_s, self._window = settings, receivers, period_s, window
        self._exists = settings.beams(receivers)
        step_s = window * period_s
        fault_hold_s = max(settings.hold_s, 1.5 * step_s)
        self.obstacles = Obstacles(settings, release_s=2.5 * step_s + 0.01)
        self.faults = Faults(fault_hold_s)
        self._passers = Passers(self._exists.shape, fault_hold_s + 2 * step_s)
        self.beams: Beams | None = None
        self.view: View | None = None
        self.recalled_share: NDArray[np.float64] | None = None
        self.calm: Calm | None = None
        """Set while nothing is coming or going."""
        self._known_faults = np.zeros_like(self._exists)
        self._pattern = b""
        self._found: list[Sighting] = []
        self._state: tuple[str, list[int]] | None = None
        self._state_s = self._unknown_s = -np.inf

    def look(self, history: NDArray[np.float32], time_s: float) -> Iterator[Record]:
        """`history` is the last few windows of periods, and ends at `time_s`."""
        window = history[-self._window :]
        if self.beams is None:
            share = commission(window, self._exists)
            if share is None:
                yield from (("degraded", one) for one in self.faults.update({"no_signal": ([], [])}, time_s))
                yield from self.lose_sight("no_signal", time_s)
                return
            self.beams = Beams(self._settings, share, window, time_s)
            if self.recalled_share is not None:
                self.beams.recall(self.recalled_share)
        view = self.view = self.beams.look(history, self._window, time_s)

        self._known_faults &= view.dark
        found, stray = self._sightings(view)
        was_active = self.obstacles.active
        for fields in self.obstacles.update(found, view, time_s, lambda cut: self._onset_s(history, view, cut, time_s)):
            yield "obstacle", fields

        causes = diagnose(view, stray, self.faults.open, self._settings)
        # One period is too noisy to judge alone, unless the beam is far above the noise.
        dip = np.where(
            view.lit & (view.expected > 12 * self._window**0.5 * view.noise), OPAQUE * view.expected, -np.inf
        )
        shadowed = view.dark | ((window[:, :3] < dip).sum(axis=0) >= 2)
        dimming = (causes.keys() - self.faults.open) & {"fog", "sun", "dirty_lens"}
        accounted = bool(was_active or self.obstacles.active or dimming or view.blind.any())
        if passed := self._passers.update(shadowed, accounted, time_s):
            causes["bird"] = ([], passed)
        for fields in self.faults.update(causes, time_s):
            if fields["active"] and fields["cause"] in _DARKENING:
                self._known_faults |= stray
            yield "degraded", fields
        yield from self._report_state(view, causes, time_s)

        self.calm = None
        if not (self.obstacles.unsettled or self._passers.watching or self.faults.unsettled(time_s)):
            least = np.where(view.lit, np.maximum(view.expected / 2, view.threshold), -np.inf)
            self.calm = Calm(least, np.where(view.dark, view.threshold, np.inf), dip)

    def _sightings(self, view: View) -> tuple[list[Sighting], Mask]:
        """The objects, and the dark beams that are none of theirs. A pattern mostly lasts for many looks."""
        masks = (view.dark, view.lit, view.dim, self._known_faults)
        if (pattern := b"".join(mask.tobytes() for mask in masks)) != self._pattern:
            self._pattern, self._found = pattern, sightings(*masks, self._settings)
        stray = view.dark
        for sighting in self._found:
            stray = stray & (~sighting.cut | self._known_faults)
        return self._found, stray

    def lose_sight(self, cause: str, time_s: float) -> Iterator[Record]:
        self.calm = None
        if self._state != (state := ("unknown", list(range(self._receivers)))):
            yield self._state_record(state, cause, time_s)

    def _onset_s(self, history: NDArray[np.float32], view: View, cut: Mask, time_s: float) -> float:
        """When those beams went dark: the split of the history that best fits "lit, then dark"."""
        cut = cut & ~self._known_faults
        usual = np.maximum(view.expected, 2 * view.threshold)[cut]
        shortfall = 0.5 - np.nan_to_num(history[-2 * self._window :, :3][:, cut] / usual).mean(axis=1)
        periods = int(np.cumsum(shortfall[::-1]).argmax()) + 1
        return time_s - (periods - 0.5) * self._period_s

    def _report_state(self, view: View, causes: dict[str, Parts], time_s: float) -> Iterator[Record]:
        blind = set(np.flatnonzero(view.blind).tolist())
        for cause in self.faults.open & causes.keys() & set(_DEAD):
            blind.update(one for part in causes[cause] for one in part if 0 <= one < self._receivers)
        if blind:
            self._unknown_s = time_s
        state = ("obstacle" if self.obstacles.active else "unknown" if blind else "clear", sorted(blind))
        before = self._state[0] if self._state else None
        # Leave `unknown` only for a barrier that has been seen to be clear, and do not flap at the limit of sight.
        if (
            state[0] == "clear"
            and before in (None, "unknown")
            and (self.obstacles.unsettled or self._recovering(time_s))
        ):
            return
        if state[0] != before or (state != self._state and time_s - self._state_s >= _SETTLE_S):
            culprits = _BLINDING if view.blind.any() else _DEAD if blind else ()
            yield self._state_record(state, next((one for one in culprits if one in causes), None), time_s)

    def _recovering(self, time_s: float) -> bool:
        return time_s - self._unknown_s < min(10.0, (self._unknown_s - self._state_s) / 10 + 0.1)

    def _state_record(self, state: tuple[str, list[int]], cause: str | None, time_s: float) -> Record:
        self._state, self._state_s = state, time_s
        zones = self._settings.site_zones()
        return "barrier", {
            "state": state[0],
            "cause": cause,
            "blind": state[1],
            "receivers": self._receivers,
            **self._settings.model_dump(include={"pitch_m", "span_m", "side_offset"}),
            "zone_names": [zone.name for zone in zones],
            "zone_from_m": [round(zone.from_m, 3) for zone in zones],
            "zone_to_m": [round(zone.to_m, 3) for zone in zones],
            "zone_vital": [zone.vital for zone in zones],
        }
