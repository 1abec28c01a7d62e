"""Shadows that come and go with no alarm to account for them."""

import numpy as np

from wayside_criteria.barrier.thresholds import Mask


class Passers:
    def __init__(self, shape: tuple[int, ...], brief_s: float) -> None:
        self._brief_s = brief_s
        self._since_s = np.full(shape, np.nan)
        self._known = np.zeros(shape, dtype=bool)
        self.watching = False
        """Whether a beam is in a shadow that may yet prove brief."""

    def update(self, shadowed: Mask, accounted: bool, time_s: float) -> list[int]:
        """The receivers whose beams were in a brief shadow, once it has left them all.

        `accounted` says that something else explains the shadows that there are now.
        """
        self._known = shadowed & (self._known | accounted | (time_s - self._since_s > self._brief_s))
        self._since_s[shadowed & np.isnan(self._since_s)] = time_s
        self._since_s[self._known | accounted] = np.nan
        self.watching = bool((shadowed & ~self._known).any())
        if self.watching:
            return []
        passed: list[int] = np.flatnonzero(~np.isnan(self._since_s).all(axis=0)).tolist()
        self._since_s[:] = np.nan
        return passed
