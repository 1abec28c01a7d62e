"""How well each channel hears the track, learnt from the trains that pass over it.

A well-coupled channel hears a train early and a poor one late, which shifts an edge by metres. Once a channel has
been under a train this can be undone: for that train's tail, and for both ends of every later one.
"""

from dataclasses import replace

import numpy as np

from wayside_criteria.das.cells import Cells
from wayside_criteria.das.listener import Hearing
from wayside_criteria.das.spectra import decibels, power_of
from wayside_criteria.das.track import Track

_MOST_DB = 10.0
_MEMORY_M = 1000.0
"""Of train over the channel."""
_ANCHOR = 0.2
"""Each channel is learnt against those before it. This share of their mean is taken back, so errors do not add up."""
_INSIDE_M = 8.0
_SLOWEST_MPS = 4.0


class Coupling:
    def __init__(self, cells: Cells, step_s: float) -> None:
        self._cells, self._step_s = cells, step_s
        self._gain_db = np.zeros(len(cells.chainage_m), np.float32)
        self._passed_m = np.zeros(len(cells.chainage_m), np.float32)
        self._order = np.argsort(cells.chainage_m)
        self._sorted_m = cells.chainage_m[self._order]

    def evened(self, hearing: Hearing) -> Hearing:
        """The same, with the power above the noise divided by each channel's coupling."""
        level_db = decibels(1 + (power_of(hearing.level_db) - 1) * power_of(-self._gain_db))
        return replace(hearing, level_db=np.where(hearing.active, level_db, hearing.level_db))

    def learn(self, hearing: Hearing, trains: list[Track]) -> None:
        """From trains that are heard in one piece, with no other near."""
        for track in trains:
            low_m, high_m = track.span_m[0] + _INSIDE_M, track.span_m[1] - _INSIDE_M
            first, stop = self._sorted_m.searchsorted((low_m, high_m))
            under = self._order[first:stop]
            under = under[hearing.active[under]]
            if not len(under) or track.speed_mps < _SLOWEST_MPS:
                continue
            step_m = track.speed_mps * self._step_s
            heard_db, gain_db = hearing.level_db[under], self._gain_db[under]
            # The train's own level changes with its speed, so it is taken afresh from the channels that are known.
            known = np.minimum(self._passed_m[under], 20) + 0.01
            body_db = (heard_db - (1 - _ANCHOR) * gain_db) @ known / known.sum()
            passed_m = self._passed_m[under] = np.minimum(self._passed_m[under] + step_m, _MEMORY_M)
            gain_db += (heard_db - body_db - gain_db) * step_m / passed_m
            self._gain_db[under] = np.minimum(np.maximum(gain_db, -_MOST_DB), _MOST_DB)
