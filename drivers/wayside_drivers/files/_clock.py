"""The rate and the pauses of a recording, from a time for each of its samples.

The times may be rounded so coarsely that neighbours share one, or may jitter. So the rate comes from a straight line
through all of them, and a long step is a pause only if the times after it stay late.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wayside import InputError

_Floats = NDArray[np.float64]

_JUDGED_AT_ONCE = 8192
_NEIGHBOURS = 8
"""On each side of a long step: how many times must agree that it is a pause."""
_EVEN = 1.4
"""Steps hold no pause if the longest is under this many times the shortest."""
_KEPT_OF_EACH_LOT = 512
_MOST_PAUSES = 1_000_000
_UNEVEN = "its times are too uneven to show a rate. Resample it, or give --rate HZ to take its rows as evenly spaced."


class TimeFault(InputError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row
        """Within the last times that were added."""


@dataclass(frozen=True)
class Timing:
    rate_hz: float
    first_s: float = 0.0
    pauses: tuple[tuple[int, int], ...] = ()
    """A row, and how many samples are missing before it."""
    doubt: float = 0.0
    """The share by which the rate may be wrong."""
    scatter_s: float = 0.0
    """How far a stated time lies from that of its sample, at most."""
    tick_s: float = 0.0
    """The resolution of times that neighbours share."""


class Clock:
    """Takes the times in pieces, and keeps a small sample of them."""

    def __init__(self) -> None:
        self.rows = 0
        self.first_s = 0.0
        self._rows: _Floats = np.zeros(0)
        self._times: _Floats = np.zeros(0)
        """Each distinct time that is not yet judged, counted from the first; `_rows` has the first row of each."""
        self._judged = 0
        self._kept: list[_Floats] = []
        self._pauses: list[_Floats] = []
        self._repeats = False
        self._shortest_s, self._longest_s = np.inf, 0.0
        self._pick = np.random.default_rng(0)

    def add(self, times_s: _Floats) -> None:
        if not self.rows:
            self.first_s = float(times_s[0])
        times_s = times_s - self.first_s
        steps_s = np.empty(len(times_s))
        steps_s[0] = times_s[0] - self._times[-1] if self.rows else 1.0
        np.subtract(times_s[1:], times_s[:-1], out=steps_s[1:])
        real_s = steps_s[not self.rows :]
        shortest_s = real_s.min(initial=np.inf)
        self._shortest_s, self._longest_s = min(self._shortest_s, shortest_s), real_s.max(initial=self._longest_s)
        rows = np.arange(self.rows, self.rows + len(times_s), dtype=np.float64)
        if not (shortest_s > 0 and np.isfinite(times_s[-1])):
            if (bad := np.flatnonzero(~np.isfinite(times_s))).size:
                raise TimeFault(int(bad[0]), "the time is missing")
            if (bad := np.flatnonzero(steps_s < 0)).size:
                problem = (
                    f"the time goes back by {-steps_s[bad[0]]:g} s. Sort the rows, or give each sweep its own file."
                )
                raise TimeFault(int(bad[0]), problem)
            rows, times_s, self._repeats = rows[steps_s > 0], times_s[steps_s > 0], True
        self.rows += len(steps_s)
        self._rows, self._times = np.concatenate([self._rows, rows]), np.concatenate([self._times, times_s])
        if len(self._times) >= _JUDGED_AT_ONCE:
            self._judge(len(self._times) - _NEIGHBOURS - 1)

    def timing(self) -> Timing:
        if len(self._times) < (4 if self._repeats else 2):
            raise InputError("it has too few different times to show a rate. Give it with --rate HZ.")
        self._judge(len(self._times))
        middles, times_s, weights = np.concatenate(self._kept, axis=1)
        pauses = _without_rounding(np.concatenate([np.zeros((3, 0)), *self._pauses], axis=1))[0]
        part = np.searchsorted(pauses, middles, side="right")
        total = np.bincount(part, weights)
        centres, means_s = np.bincount(part, weights * middles) / total, np.bincount(part, weights * times_s) / total
        across, late_s = middles - centres[part], times_s - means_s[part]
        spread = float((weights * across**2).sum())
        step_s = float((weights * across * late_s).sum()) / spread if spread else 0.0
        if not step_s > 0:
            raise InputError(_UNEVEN)
        errors_s = (late_s - step_s * across)[weights == 1]
        scatter_s = float(np.abs(errors_s).max(initial=0.0))
        missing = np.diff(np.round((means_s - means_s[0]) / step_s - (centres - centres[0]))).astype(np.int64)
        run = self.rows / (len(pauses) + 1)
        bursts = len(pauses) >= 5 and run < 256 and missing.sum() > self.rows
        if bursts or scatter_s > step_s * max(10, 0.05 * self.rows):
            raise InputError(_UNEVEN)
        # Five standard errors of the slope, and what is lost in a float that holds the first time too.
        doubt = 5 * float(np.sqrt(np.mean(errors_s**2) / spread)) / step_s if errors_s.size else 0.0
        doubt = max(doubt, 1e-9, self._repeats / run, float(np.spacing(abs(self.first_s))) / (step_s * run))
        found = tuple((int(row), int(count)) for row, count in zip(pauses, missing, strict=True) if count > 0)
        tick_s = float(np.diff(self._times).min()) if self._repeats else 0.0
        return Timing(round_rate(step_s, doubt), self.first_s, found, doubt, scatter_s, tick_s)

    def _judge(self, stop: int) -> None:
        """Find the pauses before the times from `_judged` to `stop`, and keep some of those times for the line."""
        rows, times_s, start = self._rows, self._times, self._judged
        middles = (rows + np.append(rows[1:], self.rows) - 1) / 2 if self._repeats else rows
        after = np.zeros(0, np.intp)
        if self._repeats or self._longest_s >= _EVEN * self._shortest_s:
            after = _pauses_in(middles, times_s, start, stop)
        if len(after):
            usual_s = np.full(len(after), np.median(np.diff(times_s[:999])))
            self._pauses.append(
                _without_rounding(np.stack([rows[after], times_s[after] - times_s[after - 1], usual_s]))
            )
            if sum(lot.shape[1] for lot in self._pauses) > _MOST_PAUSES:
                raise InputError(_UNEVEN)
        edges = np.concatenate([after - 1, after, [0] * (start == 0), [stop - 1] * (stop == len(rows))]).astype(int)
        few = stop - start <= _KEPT_OF_EACH_LOT
        kept = np.union1d(np.arange(start, stop) if few else self._pick.integers(start, stop, _KEPT_OF_EACH_LOT), edges)
        # Where rows share a time, only some of those at an edge are there, so their middle says little.
        weights = np.where(np.isin(kept, edges) & self._repeats, 1e-9, 1.0)
        self._kept.append(np.stack([middles[kept], times_s[kept], weights]))
        if stop < len(rows):
            self._rows, self._times = rows[stop - _NEIGHBOURS :].copy(), times_s[stop - _NEIGHBOURS :].copy()
            self._judged = _NEIGHBOURS


def _pauses_in(middles: _Floats, times_s: _Floats, start: int, stop: int) -> NDArray[np.intp]:
    """The indices of the times that follow a pause."""
    rows, steps_s = np.diff(middles), np.diff(times_s)
    each_s = steps_s / rows
    if each_s.max() < _EVEN * each_s.min():
        return np.zeros(0, np.intp)
    middle_s = np.quantile(each_s, 0.5, method="lower")
    exact = np.abs(each_s / middle_s - 1) < 0.02
    usual = exact if exact.mean() > 0.9 else each_s <= 2.5 * middle_s
    step_s = steps_s[usual].sum() / rows[usual].sum()
    late_s = times_s - step_s * middles
    excess_s = np.diff(late_s)
    least_s = max(0.5 * step_s, 9 * float(np.median(np.abs(excess_s - np.median(excess_s)))))
    after = np.flatnonzero(excess_s > least_s) + 1
    after = after[(after >= start) & (after < stop)]
    around = np.clip(after[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS), 0, len(late_s) - 1)
    stays_s = late_s[around[:, _NEIGHBOURS:]].min(axis=1) - late_s[around[:, :_NEIGHBOURS]].max(axis=1)
    sharing = rows[np.minimum(around, len(rows) - 1)].max(axis=1)
    return np.asarray(after[stays_s > np.maximum(least_s, 0.6 * step_s * sharing * (sharing > 1))])


def _without_rounding(pauses: _Floats) -> _Floats:
    """Times that are printed to about one step skip a last digit at even intervals. Those skips are no pauses.

    `pauses` has three rows: the row after each, its step, and the usual step there.
    """
    rows, steps_s, usual_s = pauses
    digits = np.log10(usual_s)
    skips = (np.abs(digits - np.round(digits)) < 0.005) & (np.abs(steps_s / usual_s - 2) < 0.05)
    apart = np.diff(rows[skips])
    if len(apart) >= 2 and np.mean(np.abs(apart - np.median(apart)) <= 1) >= 0.75:
        return pauses[:, ~skips]
    return pauses


def round_rate(step_s: float, doubt: float = 1e-9) -> float:
    """The rate with the fewest digits, or whose step has the fewest, that is within this share of 1 / `step_s`."""
    for digits in range(1, 12):
        for rate_hz in (float(f"{1 / step_s:.{digits}g}"), 1 / float(f"{step_s:.{digits}g}")):
            if abs(rate_hz * step_s - 1) <= doubt:
                return float(f"{rate_hz:.14g}")
    return 1 / step_s
