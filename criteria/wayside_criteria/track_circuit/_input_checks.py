"""Input that has numbers in it, but is not a track circuit's signal.

A card that repeats one buffer of up to a second is such input. So is a made-up signal that repeats exactly and has
noise in it. Clipping is recognised only at full scale, or by exactly flat tops.
"""

import numpy as np
from numpy.typing import NDArray

from wayside_criteria.track_circuit.input_faults import InputFault

_STEADY = 0.25
"""A carrier's envelope varies by less than this share of itself. That of noise varies by 0.52."""
_LEAST_SHARE, _LEAST_OF_PICK_UP = 0.03, 0.1
"""A carrier that is weaker than this, beside the whole input or the pick-up level, may be a leak of something else."""
_MOSTLY = 0.4
"""A band that holds this share of the whole input has no broadband noise in it, steady or not."""
_TICKS_TO_FIND = 5
_SWAMPED_SHARE, _SWAMPED_SAMPLES = 0.5, 0.005
_SHORTEST, _PROBE_TICKS = 32, 10
_LOW_RATE_TICK = 1600
_LEAST_NOISE, _LEAST_NOISE_V = 5e-4, 1e-4


class ForeignSignal:
    """Until a channel has shown its carrier, a strong input says that the settings or the wiring are wrong."""

    def __init__(self, pick_up_mv: list[float], with_dc: bool) -> None:
        self._pick_up_mv, self._with_dc = pick_up_mv, with_dc
        self._seen_ticks = dict.fromkeys(range(len(pick_up_mv)), 0)
        """For each channel that has not shown its carrier yet."""
        self._foreign: set[int] = set()

    @property
    def is_looking(self) -> bool:
        return bool(self._seen_ticks)

    def mark(self, ticks: NDArray[np.float32], envelopes_mv: NDArray[np.float32], faults: NDArray[np.int8]) -> None:
        """From ticks × samples × channels, and the carrier's band as ticks × channels × frames."""
        for channel in list(self._seen_ticks):
            for row in np.flatnonzero(faults[:, channel] <= InputFault.CLIPPED):
                whole_mv = 1000 * float(np.sqrt(np.mean(np.square(ticks[row, :, channel], dtype=float))))
                level_mv, pick_up_mv = float(envelopes_mv[row, channel].mean()), self._pick_up_mv[channel]
                steady = self._with_dc or envelopes_mv[row, channel].std() < _STEADY * level_mv
                steady = steady or level_mv > _MOSTLY * whole_mv
                seen = steady and level_mv > max(_LEAST_SHARE * whole_mv, _LEAST_OF_PICK_UP * pick_up_mv)
                self._seen_ticks[channel] = self._seen_ticks[channel] + 1 if seen else 0
                if self._seen_ticks[channel] == _TICKS_TO_FIND:
                    del self._seen_ticks[channel]
                    break
                if whole_mv > pick_up_mv and (channel in self._foreign or not seen):
                    self._foreign.add(channel)
                    faults[row, channel] = InputFault.FOREIGN


def mark_swamped(ticks: NDArray[np.float32], level_mv: NDArray[np.float32], faults: NDArray[np.int8]) -> None:
    """A clipped carrier still has a level. An input that clips on something else has none that can be trusted."""
    for row, channel in np.argwhere(faults == InputFault.CLIPPED):
        size = np.abs(ticks[row, :, channel])
        is_swamped = level_mv[row, channel] < _SWAMPED_SHARE * 1000 * np.sqrt(np.mean(np.square(size, dtype=float)))
        if is_swamped and np.mean(size >= 0.999 * size.max()) > _SWAMPED_SAMPLES:
            faults[row, channel] = InputFault.SWAMPED


class RepeatedBuffer:
    """A card that has hung gives the same samples again and again, noise and all.

    Each second, one tick is kept and looked for in the rest of that second. To save time this is done in one
    channel, taken in turn, and the others are compared where that one matches.
    """

    def __init__(self, channels: int) -> None:
        self._probe: NDArray[np.float32] | None = None
        self._repeating, self._matched = np.zeros(channels, bool), np.zeros(channels, bool)
        self._watched = 0
        self._any = self._searching = False

    def restart(self) -> None:
        self._probe = None

    def mark(self, first: int, ticks: NDArray[np.float32], faults: NDArray[np.int8]) -> None:
        for row, samples in enumerate(ticks):
            starts = (first + row) % _PROBE_TICKS == 0
            if starts and len(samples) > 2 * _SHORTEST:
                self._repeating, self._matched = self._matched, np.zeros_like(self._matched)
                self._any, self._searching, self._probe = bool(self._repeating.any()), True, samples.copy()
                turn = (first + row) // _PROBE_TICKS % len(self._matched)
                self._watched = int(self._repeating.argmax()) if self._any else turn
            if self._searching and self._probe is not None:
                self._search(samples, self._probe, _SHORTEST * starts)
            if self._any:
                faults[row, self._repeating & (faults[row] < InputFault.SILENT)] = InputFault.REPEATING

    def _search(self, samples: NDArray[np.float32], probe: NDArray[np.float32], skipped: int) -> None:
        column, wanted = samples[:, self._watched], probe[:, self._watched]
        places = (column[skipped : len(column) * 3 // 4] == wanted[0]).nonzero()[0] + skipped
        for offset in range(1, 8):
            if not len(places):
                return
            places = places[column[places + offset] == wanted[offset]]
        for at in places[:2]:
            same = (samples[at:] == probe[: len(samples) - at]).all(axis=0)
            if same[self._watched]:
                period = samples[:at] if skipped else samples * np.hanning(len(samples))[:, None]
                self._matched = same & _is_noisy(period, len(samples))
                self._repeating = self._repeating | self._matched
                self._any, self._searching = bool(self._repeating.any()), False
                return


def _is_noisy(period: NDArray[np.floating], tick: int) -> NDArray[np.bool_]:
    """A made-up tone repeats too, but has nothing between its lines except rounding and the skirts of its keying.

    At a low rate, those skirts fill the whole band.
    """
    power = np.square(np.abs(np.fft.rfft(period, axis=0))) / len(period)
    least = _LEAST_NOISE * (1 if tick >= _LOW_RATE_TICK else 4)
    noise_v = np.sqrt(np.quantile(power, 0.25, axis=0) / -np.log(0.75))
    return np.asarray(noise_v > np.maximum(least * np.sqrt(power.mean(axis=0)), _LEAST_NOISE_V))
