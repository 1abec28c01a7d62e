"""Which stretches of the fibre can be judged."""

from typing import Any

import numpy as np

from wayside_criteria.das.cells import Cells, runs_of
from wayside_criteria.das.spectra import Mask

_MOST_LISTED = 32
_CALM_S = 10.0
"""A change that leaves the state as it is waits this long after the last, so a flickering channel costs little."""


class Coverage:
    """Gives the fields of a `fibre` record when they change, and else None."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._told: dict[str, Any] = {}
        self._told_s = -np.inf
        self._masks = b""

    def unknown(self, cause: str) -> dict[str, Any] | None:
        self._masks = b""
        return self._changed("unknown", cause, {"blind_m": [self._cells.from_m, self._cells.to_m]})

    def judged(self, time_s: float, blind: Mask, dead: Mask, hot: Mask) -> dict[str, Any] | None:
        state = "degraded" if blind.any() else "ok"
        masks = blind.tobytes() + dead.tobytes() + hot.tobytes()
        if masks == self._masks or (state == self._told.get("state") and time_s - self._told_s < _CALM_S):
            return None
        self._masks, self._told_s = masks, time_s
        ends = runs_of(blind)
        if len(ends) > _MOST_LISTED:
            ends[_MOST_LISTED - 1 :] = [[ends[_MOST_LISTED - 1][0], ends[-1][1]]]
        cells = self._cells
        ends_m = np.clip(cells.from_m + (np.ravel(ends) - 0.5) * cells.width_m, cells.from_m, cells.to_m)
        details = {
            "blind_m": ends_m.round(1).tolist(),
            "dead_channels": int(np.count_nonzero(dead)),
            "hot_channels": int(np.count_nonzero(hot)),
            "first_hot": np.flatnonzero(hot)[:_MOST_LISTED].tolist(),
            "first_dead": np.flatnonzero(dead)[:_MOST_LISTED].tolist(),
        }
        return self._changed(state, "part of the fibre carries no usable signal" if ends else None, details)

    def _changed(self, state: str, cause: str | None, details: dict[str, Any]) -> dict[str, Any] | None:
        fields = {"state": state, "cause": cause, "from_m": self._cells.from_m, "to_m": self._cells.to_m, **details}
        if fields == self._told:
            return None
        self._told = fields
        return fields
