"""Telling a failed compensation capacitor from other steps in the clear level, and finding it.

The phase shows a failed capacitor only if the emitter's phase has no jumps and no train is there. The ripple needs
two or more similar trains before the step and after it, all in one direction, and a residual above the noise.
"""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wayside_criteria.track_circuit.front_end import TICKS_PER_S

_LEAST_STEP, _LEAST_TURN_RAD = 0.03, 0.04
_HISTORY_TICKS, _STEP_AGO = 104, 22
_WINDOW = np.hanning(TICKS_PER_S + 2)[1:-1] / np.hanning(TICKS_PER_S + 2).sum()
_ALONG = np.linspace(0.08, 0.92, 40)
"""Shares of a passage. Its ends show the joints."""
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
"""The wheels' own contact changes faster than the ripple does."""
_LEAST_CHANGE, _SHAPES_KEPT = 0.08, 6
_MENDED_TICKS = 60 * TICKS_PER_S


class Capacitors:
    """A capacitor is a reactance, so its failure does two things that a change in the emitter's output does not.

    It turns the carrier's phase as the level steps. And it changes the ripple of the residual along the track, by a
    wave that is the same on both sides of it.
    """

    def __init__(self) -> None:
        self.failed = False
        self.place: float | None = None
        """As a share of the way from the end at which trains enter."""
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY_TICKS)
        self._before: list[list[float]] = []
        self._after: list[list[float]] = []
        self._sound_mv = 0.0
        """The clear level before the step; 0 while there has been none."""
        self._mended_ticks = 0

    def add_tick(self, level_mv: float, phase_rad: float) -> None:
        """For successive ticks of clear track."""
        history = self._history
        history.append((level_mv, phase_rad))
        if self._sound_mv:
            is_back = abs(level_mv / self._sound_mv - 1) < _LEAST_STEP / 2
            self._mended_ticks = self._mended_ticks + 1 if is_back else 0
            if self._mended_ticks > _MENDED_TICKS:
                self.failed, self.place, self._sound_mv, self._after = False, None, 0.0, []
        if (
            len(history) == _HISTORY_TICKS
            and abs(history[-_STEP_AGO + 1][0] / history[-_STEP_AGO - 2][0] - 1) > _LEAST_STEP
        ):
            levels_mv, phases_rad = np.array(history).T
            before_mv, after_mv = levels_mv[-2 * _STEP_AGO : -_STEP_AGO - 1], levels_mv[-_STEP_AGO + 2 :]
            if max(before_mv.std(), after_mv.std()) < abs(after_mv.mean() - before_mv.mean()) / 8:
                self.stepped_from(float(before_mv.mean()))
                usual_rad = max(_turn_rad(phases_rad[:end]) for end in range(43, _HISTORY_TICKS - _STEP_AGO - 2, 4))
                self.failed |= _turn_rad(phases_rad) > max(_LEAST_TURN_RAD, 4 * usual_rad)

    def interrupt(self) -> None:
        self._history.clear()

    def stepped_from(self, level_mv: float) -> None:
        self._sound_mv = self._sound_mv or level_mv

    def add_passage(self, trace_mv: list[float]) -> None:
        """For a train on clean rail."""
        if len(trace_mv) < 20:
            return
        shape = np.interp(_ALONG, np.linspace(0, 1, len(trace_mv)), np.log(np.maximum(trace_mv, 1e-3)))
        shape = np.convolve(np.pad(shape, 2, "reflect"), _SMOOTHING, "valid")
        shapes = self._after if self._sound_mv else self._before
        shapes.append(np.round(shape - shape.mean(), 3).tolist())
        del shapes[:-_SHAPES_KEPT]
        if len(self._after) >= 2 and len(self._before) >= 2:
            change = np.median(self._after, axis=0) - np.median(self._before, axis=0)
            scatter = np.sqrt(
                np.var(self._before, axis=0, ddof=1).mean() * (1 / len(self._after) + 1 / len(self._before))
            )
            if change.std() > max(_LEAST_CHANGE, 2 * scatter):
                self.failed, self.place = True, _centre(change)

    def save(self) -> Any:
        return [self.failed, self.place, self._sound_mv, list(self._before), list(self._after)]

    def load(self, state: Any) -> None:
        self.failed, self.place, self._sound_mv = state[:3]
        self._before, self._after = list(state[3]), list(state[4])


def _turn_rad(phases_rad: NDArray[np.float64]) -> float:
    """How far the last two seconds' phase lies from the line through the two before, across a gap of three ticks."""
    first, second, third, fourth = (phases_rad[start:][:TICKS_PER_S] @ _WINDOW for start in (-43, -33, -20, -10))
    return float(abs(third - second - 1.3 * (second - first + fourth - third) / 2))


def _centre(change: NDArray[np.float64]) -> float | None:
    """Fits a + b cos(kd) + c sin(kd), where d is the distance from the capacitor, less half the train's length."""
    places = np.arange(0.02, 1, 0.02)
    halves, waves = np.array([0, 0.03, 0.06, 0.1, 0.15]), 2 * np.pi * np.arange(0.5, 8, 0.25)
    away = np.maximum(np.abs(_ALONG - places[:, None, None]) - halves[:, None], 0)
    angles = away[:, :, None] * waves[:, None]
    shapes = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    basis = np.linalg.qr(shapes - shapes.mean(axis=-2, keepdims=True))[0]
    change = change - change.mean()
    left = 1 - np.square(change @ basis).sum(axis=-1).max(axis=(1, 2)) / (change @ change)
    best = int(left.argmin())
    is_alone = left[np.abs(places - places[best]) > 0.2].min() > 1.3 * left[best]
    return round(float(places[best]), 1) if left[best] < 0.35 and is_alone else None
