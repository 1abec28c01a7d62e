"""A frequency-shift keyed oscillator."""

import numpy as np
from numpy.typing import NDArray


class Emitter:
    """Holds only its two phases, in cycles: the carrier's and the keying's."""

    def __init__(self, step_s: float, jump_rad: float, random: np.random.Generator) -> None:
        self._step_s = step_s
        self._jump_cycles = jump_rad / (2 * np.pi)
        self._random = random
        self._carrier, self._keying = random.random(2)

    def advance(
        self, carrier_hz: NDArray[np.float64], shift_hz: NDArray[np.float64] | float, tone_hz: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        """The carrier's phase in radians, now and after each step.

        Square keying adds a triangle to the phase, so a switch inside a step is placed exactly.
        """
        keying = np.cumsum(np.concatenate([[self._keying], tone_hz * self._step_s]))
        within = keying - np.floor(keying)
        steps = carrier_hz * self._step_s + shift_hz * np.diff(np.abs(within - 0.5)) / tone_hz
        switches = np.flatnonzero(np.diff(within < 0.5) & (shift_hz != 0))
        steps[switches] += self._random.normal(0, self._jump_cycles, len(switches))
        cycles = np.cumsum(np.concatenate([[self._carrier], steps]))
        cycles -= np.floor(cycles)
        self._carrier, self._keying = cycles[-1], within[-1]
        return cycles.astype(np.float32) * np.float32(2 * np.pi)
