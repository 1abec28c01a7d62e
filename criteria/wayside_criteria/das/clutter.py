"""How loud each place usually is with no train: the road traffic beside the fibre."""

import numpy as np

from wayside_criteria.das.cells import Cells, Profile

BUSY_DB = 1.5
"""Above this there is a road with traffic."""
_MEMORY_S = 120.0
_FIRST_S = 10.0
"""It starts as if it had heard this much silence."""
_LOUDEST_DB = 20.0


class Clutter:
    def __init__(self, cells: Cells, step_s: float) -> None:
        self._cells, self._step_s = cells, step_s
        self._level_db = np.zeros(len(cells.at_m), np.float32)
        self._heard_s = _FIRST_S

    def add(self, profile: Profile, trains_m: list[tuple[float, float]]) -> None:
        self._heard_s = min(_MEMORY_S, self._heard_s + self._step_s)
        change_db = (np.minimum(profile.level_db, _LOUDEST_DB) - self._level_db) * ~profile.blind
        for low_m, high_m in trains_m:
            change_db[self._cells.between(low_m - 60, high_m + 60)] = 0
        self._level_db += change_db * np.float32(self._step_s / self._heard_s)

    def around_db(self, at_m: float) -> float:
        """The median within 150 m, which one source does not move."""
        at_m = min(max(at_m, self._cells.from_m), self._cells.to_m)
        levels_db = np.sort(self._level_db[self._cells.between(at_m - 150, at_m + 150)])
        return max(0.0, float(levels_db[(len(levels_db) - 1) // 2]))

    def rattle_db(self, at_m: float) -> float:
        """Beside a busy road, how much louder than its surroundings this very place usually is, as on a bridge."""
        around_db = self.around_db(at_m)
        here_db = float(self._level_db[self._cells.between(at_m - 10, at_m + 10)].max(initial=0))
        return max(0.0, here_db - around_db) if around_db > BUSY_DB else 0.0
