"""From channels to an even grid of cells along the track."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wayside_criteria.das.listener import Hearing
from wayside_criteria.das.spectra import Floats, Mask

Doubles = NDArray[np.float64]

_NARROWEST_M = 4.0
_BRIDGED_M = 25.0
"""Masked channels that make up less than this are filled in from their neighbours."""
_WIDEST_FILTERED_M = 20.0


@dataclass(frozen=True)
class Profile:
    """The fibre at one moment, by cell. Blind cells are at 0 dB and not active."""

    level_db: Floats
    rumble_db: Floats
    active: Mask
    blind: Mask
    places_m: Doubles
    """Where the cells that have channels of their own truly lie."""
    sharp_db: Doubles
    """The level at those places, with no median filter."""


class Cells:
    """Fine channels are averaged, and so are the channels of a slack loop, which share a chainage."""

    def __init__(self, chainage_m: Doubles) -> None:
        steps_m = np.abs(np.diff(chainage_m))
        spacing_m = float(np.median(steps_m[steps_m > 0]))
        self.width_m = spacing_m * float(np.ceil(_NARROWEST_M / spacing_m - 1e-6))
        self.from_m, self.to_m = float(chainage_m.min()), float(chainage_m.max())
        self.chainage_m = chainage_m
        self.of_channel = np.floor((chainage_m - self.from_m) / self.width_m + 0.5 + 1e-6).astype(np.intp)
        self.at_m = self.from_m + np.arange(self.of_channel.max() + 1) * self.width_m
        self._trusted = np.zeros(0, bool)

    def between(self, from_m: float, to_m: float) -> slice:
        first, last = round((from_m - self.from_m) / self.width_m), round((to_m - self.from_m) / self.width_m)
        return slice(first if first > 0 else 0, last + 1 if last >= 0 else 0)

    def unjudged(self) -> Profile:
        zeros = np.zeros(len(self.at_m), np.float32)
        return Profile(zeros, zeros, zeros > 0, zeros == 0, np.zeros(0), np.zeros(0))

    def profile(self, hearing: Hearing, trusted: Mask) -> Profile:
        """The channels' levels on the grid, after a median filter of three cells."""
        if trusted.tobytes() != self._trusted.tobytes():
            self._plan(trusted)
        if not len(self._members):
            return self.unjudged()
        means = np.array([hearing.level_db, hearing.rumble_db, hearing.active], np.float32)
        if not self._one_to_one:
            means = np.array([np.bincount(self._group, row[trusted]) / self._members for row in means], np.float32)
        sharp_db = means[0].astype(np.float64)
        if self.width_m <= _WIDEST_FILTERED_M:
            low, high = np.minimum(means[:, :-2], means[:, 2:]), np.maximum(means[:, :-2], means[:, 2:])
            np.minimum(np.maximum(means[:, 1:-1], low), high, out=means[:, 1:-1])
        if not self._one_to_one:
            means = np.array([np.interp(self.at_m, self._group_m, row) for row in means], np.float32) * ~self._blind
        return Profile(means[0], means[1], means[2] >= 0.5, self._blind, self._group_m, sharp_db)

    def _plan(self, trusted: Mask) -> None:
        self._trusted = trusted
        _, self._group, self._members = np.unique(self.of_channel[trusted], return_inverse=True, return_counts=True)
        self._group_m = np.bincount(self._group, self.chainage_m[trusted]) / self._members
        ends_m = np.r_[self.from_m - self.width_m, self._group_m, self.to_m + self.width_m]
        after = np.searchsorted(ends_m, self.at_m)
        in_hole = ends_m[after] - ends_m[after - 1] > self.width_m + max(_BRIDGED_M, 0.6 * self.width_m)
        self._blind: Mask = in_hole | (not trusted.any())
        self._blind[self.of_channel[trusted]] = False
        self._one_to_one = bool(trusted.all()) and np.array_equal(self.chainage_m, self.at_m)


def runs_of(mask: Mask) -> list[list[int]]:
    """The start and stop of each run of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    runs: list[list[int]] = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2).tolist()
    return runs
