"""A relay's delays, against those that it had when sound."""

from collections import deque
from statistics import median
from typing import Any

_TO_LEARN = 3
_SLOWER_S = 0.4


class RelayTiming:
    def __init__(self, longest_s: float) -> None:
        self.slow = False
        self._longest_s = longest_s
        self._sound_s: list[list[float]] = [[], []]
        """The first delays in dropping and in picking up. They are not renewed, or wear would be learnt too."""
        self._verdicts: deque[bool] = deque(maxlen=2)

    def add(self, drop_s: float | None, pick_up_s: float | None) -> None:
        """Two passages in a row must agree."""
        delays = [pair for pair in zip((drop_s, pick_up_s), self._sound_s, strict=True) if pair[0] is not None]
        if not delays:
            return
        late = False
        for delay_s, sound_s in delays:
            assert delay_s is not None
            if delay_s > min(self._longest_s, median(sound_s) + _SLOWER_S if sound_s else self._longest_s):
                late = True
            elif len(sound_s) < _TO_LEARN:
                sound_s.append(delay_s)
        self._verdicts.append(late)
        if self._verdicts.count(not self.slow) == 2:
            self.slow = not self.slow

    def save(self) -> Any:
        return [self.slow, [list(delays_s) for delays_s in self._sound_s]]

    def load(self, state: Any) -> None:
        self.slow, self._sound_s = state[0], [list(delays_s) for delays_s in state[1]]
