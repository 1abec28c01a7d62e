"""A cut fibre: every channel from one place to the far end changes at once, and stays changed."""

from collections import deque
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from wayside_criteria.das.listener import Hearing
from wayside_criteria.das.spectra import Floats, Mask

_CHANGE_DB = 6.0
_CONFIRM_S = 3.0
_RUN_SHARE = 0.8
_SHORTEST_M = 150.0
"""A train can change less fibre than this within a second. Channels that give nothing at all need no such length."""


@dataclass(frozen=True)
class Cut:
    channel: int
    """The first one beyond it."""
    before_db: float
    after_db: float
    """The median band power beyond it. An interrogator that measures phase gives more noise without light."""


def _may_end_in_run(mask: Mask) -> bool:
    """Whether most of the channels from some place to the far end are marked. It spares the full test."""
    back = mask[::-1].nonzero()[0]
    return bool(
        len(back) and _RUN_SHARE * back[0] < len(back) and any(np.arange(len(back)) + 1 > _RUN_SHARE * (back + 1))
    )


class CutWatch:
    def __init__(self, channels: int, spacing_m: float, step_s: float) -> None:
        self.cut: Cut | None = None
        self._channels, self._step_s = channels, step_s
        self._fewest = max(4, round(_SHORTEST_M / spacing_m))
        self._past: deque[Floats] = deque(maxlen=5)
        self._suspect: Cut | None = None
        self._held_s = self._mended_s = 0.0

    def beyond(self, suspected: bool = False) -> Mask:
        cuts = (self.cut, self._suspect if suspected else None)
        beyond = np.zeros(self._channels, bool)
        beyond[min([self._channels, *(cut.channel for cut in cuts if cut)]) :] = True
        return beyond

    def interrupt(self) -> None:
        self._suspect = None

    def step(self, hearing: Hearing) -> None:
        raw_db = hearing.raw_db
        if not hearing.alive.any():
            return
        if self.cut:
            now_db = float(np.median(raw_db[self.cut.channel :]))
            mended = abs(now_db - self.cut.before_db) < abs(now_db - self.cut.after_db)
            self._mended_s = self._mended_s + self._step_s if mended else 0.0
            if self._mended_s >= _CONFIRM_S:
                self.cut = None
                self._past.clear()
        if self._suspect:
            self._confirm(self._suspect, raw_db)
        if not self._suspect and len(self._past) == self._past.maxlen:
            self._before_db = np.minimum(self._past[0], self._past[2])  # One of them may hold a pulse.
            self._suspect, self._held_s = self._sudden_change(hearing), 0.0
        self._past.append(raw_db)

    def _sudden_change(self, hearing: Hearing) -> Cut | None:
        end = self.cut.channel if self.cut else self._channels
        before_db, raw_db = self._before_db[:end], hearing.raw_db[:end]
        odd = (np.abs(hearing.level_db) > _CHANGE_DB) | ~hearing.alive
        if not _may_end_in_run(odd[:end] | (before_db <= -360)):
            return None
        sudden = np.maximum(np.abs(raw_db - self._past[-2][:end]), np.abs(raw_db - self._past[-1][:end])) > _CHANGE_DB
        votes = np.where(odd[:end] & sudden & (np.abs(raw_db - before_db) > _CHANGE_DB), 1, -1) * (before_db > -360)
        totals = np.cumsum(votes[::-1])[::-1]
        channel = end - 1 - int(totals[::-1].argmax())
        voters = np.count_nonzero(votes[channel:])
        fewest = self._fewest if hearing.alive[channel:end].any() else 3
        if np.count_nonzero(votes[:channel] < 0) < 2 or voters < fewest or totals[channel] < 0.7 * voters:
            return None
        return Cut(channel, float(np.median(before_db[channel:])), float(np.median(raw_db[channel:])))

    def _confirm(self, suspect: Cut, raw_db: Floats) -> None:
        """A train's sound comes and goes, and has skirts. A cut's is steady, and its boundary is sharp."""
        beyond = slice(suspect.channel, self.cut.channel if self.cut else None)
        change_db = np.abs(raw_db - self._before_db)
        changed = change_db[beyond][self._before_db[beyond] > -360] > _CHANGE_DB
        unsteady = self._held_s > 0 and np.mean(np.abs(raw_db - self._past[-1])[beyond] > 2.5) > 0.25
        ahead = slice(max(0, suspect.channel - self._fewest // 4 - 1), suspect.channel)
        spreads = suspect.after_db > suspect.before_db and np.mean(change_db[ahead] > _CHANGE_DB) > 0.6
        if changed.mean() < _RUN_SHARE or not changed[:3].any() or (self._held_s > 0 and spreads) or unsteady:
            self._suspect = None
            return
        self._held_s += self._step_s
        if self._held_s >= _CONFIRM_S:
            self.cut = Cut(suspect.channel, suspect.before_db, float(np.median(raw_db[suspect.channel :])))
            self._suspect, self._mended_s = None, 0.0

    def save(self) -> dict[str, Any] | None:
        return asdict(self.cut) if self.cut else None
