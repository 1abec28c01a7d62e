"""Input that cannot be judged: not numbers, dead, or clipped."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from wayside.block import CLIP_FRACTION


class InputFault(IntEnum):
    """In rising order of harm. A clipped input still has a level."""

    NONE = 0
    CLIPPED = 1
    STARTING = 2
    SILENT = 3
    NOT_NUMBERS = 4
    FOREIGN = 5
    SWAMPED = 6
    REPEATING = 7


CAUSES = {
    InputFault.CLIPPED: "the input is clipping, which makes a harmonic of its own: lower the gain",
    InputFault.STARTING: "the filters are filling",
    InputFault.SILENT: "the input is dead: it has no signal and no noise",
    InputFault.NOT_NUMBERS: "the input has samples that are not numbers",
    InputFault.FOREIGN: "the input has a strong signal, but no carrier has been found: check `system` and `carrier_hz`",
    InputFault.SWAMPED: "the input is clipping on noise, or on a signal other than the carrier: check the leads",
    InputFault.REPEATING: "the input repeats the same samples again and again: the sound card or its driver has hung",
}

_GLANCE_FRAMES = 5
_LEAST_FLAT_TOP_V = 0.2
"""Under this, a peak that repeats is more likely rounding than a converter's limit."""


def input_faults(ticks: NDArray[np.float32], full_scale: tuple[float, ...] | None, thorough: bool) -> NDArray[np.int8]:
    """From ticks × frames × samples × channels to an `InputFault` for ticks × channels.

    Unless `thorough`, it looks at the last 25 ms of each tick. That spans a period of the mains, so all that it can
    miss is a lone click.
    """
    seen = ticks if thorough else ticks[:, -_GLANCE_FRAMES:]
    # Across the frames first: those rows are long and contiguous, which is several times as fast.
    extremes = np.empty((2, len(seen), seen.shape[3], seen.shape[2]), np.float32)
    extremes[0], extremes[1] = seen.max(axis=1).swapaxes(1, 2), -seen.min(axis=1).swapaxes(1, 2)
    peaks = extremes.max(axis=3)
    faults = np.zeros(peaks.shape[1:], np.int8)
    repeats = extremes == peaks[..., None]
    if np.count_nonzero(repeats) >= peaks.size + 2 or np.isnan(peaks.max()):
        for side, tick, channel in np.argwhere((repeats.sum(axis=3) >= 3) & (peaks > _LEAST_FLAT_TOP_V)):
            if not faults[tick, channel] and has_flat_tops(ticks[tick, :, :, channel].ravel() * (-1 if side else 1)):
                faults[tick, channel] = InputFault.CLIPPED
    if full_scale is not None:
        faults[(peaks >= CLIP_FRACTION * np.array(full_scale, np.float32)).any(axis=0)] = InputFault.CLIPPED
    faults[peaks[0] == -peaks[1]] = InputFault.SILENT
    return faults


def has_flat_tops(samples: NDArray[np.float32]) -> bool:
    """Whether samples pile up at their greatest value, as they do not on the crest of any smooth wave."""
    peak = samples.max()
    top = samples == peak
    pile = int(np.count_nonzero(top))
    shoulder = int(np.count_nonzero(samples > 0.995 * peak)) - pile
    if pile <= max(shoulder, len(samples) // 100):
        return False
    # A noiseless tone that divides the sampling rate repeats its peak too, but with no shoulder and no runs.
    return bool(shoulder or (top[2:] & top[1:-1] & top[:-2]).any())
