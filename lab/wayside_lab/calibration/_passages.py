"""Tie points from the times at which passing trains reach each channel.

A channel's passing time is midway between its rise and its fall, each taken against the channel's own level. So
it is the time of the train's middle, whatever the channel's gain and however far the vibration spreads.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import isotonic_regression

from wayside import InputError
from wayside.families.das.geometry import TiePoints
from wayside_criteria.das.cells import Doubles
from wayside_criteria.das.spectra import Floats

_EDGE_DB = 6.0
_FAINTEST_DB = 6.0
_SEARCH_M = 200.0
"""A track is this far from the train at most: an unknown slack loop makes it lose its place for a moment."""
_PACE_M = 250.0
_SHORTEST_LOOP_M = 15.0
_STRAY_M = 15.0
_SHORT_CUT = 0.03


@dataclass(frozen=True)
class Passage:
    """When the middle of one train passed each channel; NaN where that is not known."""

    times_s: Doubles
    length_m: float


def passages_of(levels_db: Floats, times_s: Doubles, tracks: list[Doubles], spacing_m: float) -> list[Passage]:
    """`levels_db` is times × channels. Each track has rows of time, head and tail, in metres of fibre."""
    ways = [_Way(track, times_s) for track in tracks]
    passages = []
    for way in ways:
        rises_s, falls_s = np.full((2, levels_db.shape[1]), np.nan)
        for channel in range(levels_db.shape[1]):
            apart_m = way.apart_m(channel * spacing_m)
            near = np.flatnonzero(apart_m < _SEARCH_M)
            near = near[~np.isnan(levels_db[near, channel])]
            if len(near) < 5:
                continue
            rise_s, fall_s = _rise_and_fall_s(levels_db[near, channel].astype(float), times_s[near], apart_m[near])
            sounding = (times_s > rise_s - 1) & (times_s < fall_s + 1)
            if not any((other.apart_m(channel * spacing_m)[sounding] < 25).any() for other in ways if other is not way):
                rises_s[channel], falls_s[channel] = rise_s, fall_s
        # A car or an untracked train that joins the sound makes it last longer than on the channels around.
        lasted_s = falls_s - rises_s
        usual_s = _running_median(lasted_s, max(5, round(_PACE_M / spacing_m)))
        usual = np.abs(lasted_s - usual_s) < _STRAY_M * usual_s / way.length_m
        passages.append(Passage(np.where(usual, (rises_s + falls_s) / 2, np.nan), way.length_m))
    return passages


class _Way:
    """Where a track was at each time."""

    def __init__(self, track: Doubles, times_s: Doubles) -> None:
        self.length_m = float(np.median(np.abs(track[:, 1] - track[:, 2])))
        # A train is reported some seconds after it comes in: go on before and after at its mean speed.
        speed_mps = (track[-1, 1] - track[0, 1]) / (track[-1, 0] - track[0, 0])
        beyond_s = times_s - np.clip(times_s, track[0, 0], track[-1, 0])
        heads_m = np.interp(times_s, track[:, 0], track[:, 1]) + speed_mps * beyond_s
        self._middles_m = np.where(np.abs(beyond_s) < 30, heads_m - np.sign(speed_mps) * self.length_m / 2, np.inf)

    def apart_m(self, at_m: float) -> Doubles:
        """From the nearer end, and negative under the train."""
        apart_m: Doubles = np.abs(self._middles_m - at_m) - self.length_m / 2
        return apart_m


def _rise_and_fall_s(levels_db: Doubles, times_s: Doubles, apart_m: Doubles) -> tuple[float, float]:
    """Of the sound that is there when the train is nearest. NaN if there is none, or it does not begin and end."""
    under = np.flatnonzero(apart_m <= max(0.0, apart_m.min()))
    top = under[levels_db[under].argmax()]
    if levels_db[top] < _FAINTEST_DB:
        return np.nan, np.nan
    quiet = np.flatnonzero(levels_db < levels_db[top] - min(15, 0.7 * levels_db[top]))
    if not len(quiet) or not quiet[0] < top < quiet[-1]:
        return np.nan, np.nan
    span = slice(quiet[quiet < top][-1], quiet[quiet > top][0] + 1)
    levels_db, times_s = levels_db[span], times_s[span]
    edge_db = np.median(levels_db[levels_db > levels_db.max() - 10]) - min(_EDGE_DB, levels_db.max() / 2)
    first, *_, last = np.repeat(np.flatnonzero(levels_db > edge_db), 2)
    if first == 0 or last == len(levels_db) - 1:
        return np.nan, np.nan
    rise_s = np.interp(edge_db, levels_db[[first - 1, first]], times_s[[first - 1, first]])
    fall_s = np.interp(edge_db, levels_db[[last + 1, last]], times_s[[last + 1, last]])
    return float(rise_s), float(fall_s)


def _running_median(values: Doubles, reach: int) -> Doubles:
    """NaN is left out."""
    return _medians(sliding_window_view(np.pad(values, reach, constant_values=np.nan), 2 * reach + 1))


def _medians(rows: Doubles) -> Doubles:
    medians, known = np.full(len(rows), np.nan), ~np.isnan(rows).all(axis=1)
    medians[known] = np.nanmedian(rows[known], axis=1)
    return medians


def slack_loops(passages: list[Passage], spacing_m: float) -> list[tuple[int, int]]:
    """The first and last channel of each stretch that the trains cross in no time."""
    advances = _medians(np.array([_advance(passage, spacing_m) for passage in passages]).T)
    excess = np.clip(0.5 - np.nan_to_num(advances, nan=0.5), -1, 1)
    loops = []
    for first, last in _heaviest_runs(excess):
        spare = np.sum(1 - np.nan_to_num(advances[first:last], nan=1).clip(0))
        if spare * spacing_m >= _SHORTEST_LOOP_M and spare >= 1.6 and excess[first:last].sum() > 0.7:
            loops.append((first, last))
    return loops


def _advance(passage: Passage, spacing_m: float) -> Doubles:
    """The time from each channel to the next, over the usual time there: 1 along the track, and 0 in a loop."""
    steps_s = np.diff(passage.times_s)
    usual_s = _running_median(steps_s, max(8, round(_PACE_M / spacing_m)))
    advance: Doubles = steps_s / np.where(usual_s == 0, np.nan, usual_s)
    return advance


def _heaviest_runs(values: Doubles) -> Iterator[tuple[int, int]]:
    """The start and stop of each run whose sum cannot be raised by moving its ends."""
    start = stop = 0
    total = most = 0.0
    for index, value in enumerate([*values.tolist(), -np.inf]):
        total += value
        if total > most:
            most, stop = total, index + 1
        if total <= max(0.0, most - 1.5):
            if most > 0:
                yield start, stop
            start, total, most = index + 1, 0.0, 0.0


def without_slack(loops: list[tuple[int, int]], channels: int, step_m: float, from_m: float) -> TiePoints:
    """`step_m` is the chainage from one channel to the next, negative on a reversed cable."""
    ends = sorted({0, channels - 1, *(end for loop in loops for end in loop)})
    spare = [sum(last - first for first, last in loops if last <= end) for end in ends]
    return TiePoints(points=[(end, from_m + (end - lost) * step_m) for end, lost in zip(ends, spare, strict=True)])


def chainages_from_log(passage: Passage, log_s: Doubles, log_m: Doubles, antenna_m: float) -> Doubles:
    """Each channel's chainage, from a log of a place `antenna_m` behind the train's head. NaN outside the log."""
    direction = np.sign(log_m[-1] - log_m[0])
    at_m = np.interp(passage.times_s, log_s, log_m, left=np.nan, right=np.nan)
    chainages_m: Doubles = at_m - direction * (passage.length_m / 2 - antenna_m)
    return chainages_m


def fitted(chainages_m: Doubles, spacing_m: float, tolerance_m: float) -> TiePoints:
    """Few tie points that follow these noisy chainages, by splitting at the worst point until all are near."""
    channels = np.flatnonzero(~np.isnan(chainages_m))
    if len(channels) < 10:
        raise InputError("the log covers fewer than ten channels of the train's passage")
    at_m = chainages_m[channels]
    rising = float(np.sign(np.median(at_m[len(at_m) // 2 :]) - np.median(at_m[: len(at_m) // 2])))
    # Spare fibre only adds up along the cable, but for the little that the inside of a curve saves.
    spare_m = _running_median(channels * spacing_m - rising * at_m, 2) + _SHORT_CUT * channels * spacing_m
    along_m = (1 + _SHORT_CUT) * channels * spacing_m - isotonic_regression(spare_m).x
    at_m = rising * isotonic_regression(along_m).x
    kept = [0, len(channels) - 1]
    while (errors_m := np.abs(np.interp(channels, channels[kept], at_m[kept]) - at_m)).max() > tolerance_m:
        kept = sorted([*kept, int(errors_m.argmax())])
    return TiePoints(points=list(zip(channels[kept].tolist(), at_m[kept].round(1).tolist(), strict=True)))
