"""Choosing the band or ratio that best separates two labels, and testing that the choice is not luck.

Windows of one capture are alike, so the unit of evidence is a group: one label's windows in one capture.

Of the measures that separate the two labels about equally well the search takes the one with the widest margin, and
prefers a ratio to a plain level and a harmonic to a fixed band.

A criterion is written only if both of these hold:

- The whole search, repeated without each fifth of the captures, is right on 80% of that fifth.
- With the labels shuffled between captures, the best of all the measures does as well at most 1% of the time. This
  needs about 6 captures with each label.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from wayside import InputError
from wayside_lab.propose.band_ratio import Band
from wayside_lab.propose.measuring import Measurements

LEAST_CAPTURES = 3
LEAST_ACCURACY = 0.8
MOST_CHANCE = 0.01
_FOLDS = 5
_SHUFFLES = 4999
_TIE = 0.02
"""Measures this close to the best accuracy are told apart by their margin."""
_HANDICAP_DB = 2.0
"""What a plain level, and each fixed band, must gain to be preferred. A ratio carries over to other gains, and a
harmonic to other carriers."""
_STEPS = np.linspace(0, 1, 21)


@dataclass(frozen=True)
class Rule:
    band: Band
    over: Band | None
    threshold_db: float
    above: bool
    accuracy: float
    """On the windows that it was fitted on: the mean of the two labels' shares that fall on their own side."""
    margin_db: float
    """Between the nearest tenths of the two labels. It is what a change of site or gain may eat up."""

    @property
    def measure(self) -> str:
        return _words(self.band) + ("" if self.over is None else f" over {_words(self.over)}")

    def __str__(self) -> str:
        return f"{self.measure} {'above' if self.above else 'below'} {self.threshold_db:.1f} dB"


@dataclass(frozen=True)
class Finding:
    rules: list[Rule]
    """The best first."""
    tried: int
    held_out_accuracy: float
    """Of the whole search, done again without each fifth of the captures and scored on that fifth."""
    chance: float
    """How often the best of all the measures would do as well with the groups' labels shuffled."""

    @property
    def is_real(self) -> bool:
        return self.held_out_accuracy >= LEAST_ACCURACY and self.chance <= MOST_CHANCE


def search(measured: Measurements, label: str, against: str) -> Finding:
    groups, group_of, sizes = np.unique(
        2 * measured.capture + measured.positive, return_inverse=True, return_counts=True
    )
    for name, side in ((label, 1), (against, 0)):
        if (count := int((groups % 2 == side).sum())) < LEAST_CAPTURES:
            raise InputError(
                f"{name} fills whole windows in {count} captures. To fit on some and validate on others, "
                f"at least {LEAST_CAPTURES} are needed, and about 6 to rule out chance."
            )
    table = _Table(measured)
    weights = 1 / sizes[group_of]
    right = np.zeros(len(weights), dtype=bool)
    for held in _folds(measured.capture, measured.positive):
        index, rule = table.ranked(~held, weights, 1)[0]
        right[held] = ((table.values[index, held] > rule.threshold_db) == rule.above) == measured.positive[held]
    accuracy = np.mean(
        [np.average(right[side], weights=weights[side]) for side in (measured.positive, ~measured.positive)]
    )
    medians = np.stack([np.median(table.values[:, group_of == group], axis=1) for group in range(len(groups))])
    rules = [rule for _, rule in table.ranked(np.ones(len(weights), dtype=bool), weights, 5)]
    return Finding(rules, len(table.values), float(accuracy), _chance(medians, groups % 2 == 1))


class _Table:
    """Measures × windows: each band, and each ratio of two."""

    def __init__(self, measured: Measurements) -> None:
        self._positive, count = measured.positive, len(measured.bands)
        # The later band is on top, so that a harmonic is divided by the fundamental.
        pairs = [(top, bottom) for bottom, top in combinations(range(count), 2)]
        self._parts: list[tuple[Band, Band | None]] = [(band, None) for band in measured.bands]
        self._parts += [(measured.bands[top], measured.bands[bottom]) for top, bottom in pairs]
        bands = np.ascontiguousarray(measured.decibels.T)
        tops, bottoms = np.array(pairs).T
        self.values = np.concatenate([bands, bands[tops] - bands[bottoms]])
        self._handicap_db = _HANDICAP_DB * np.array(
            [(over is None) + isinstance(band, tuple) + isinstance(over, tuple) for band, over in self._parts]
        )

    def ranked(self, used: NDArray[np.bool_], weights: NDArray[np.float64], count: int) -> list[tuple[int, Rule]]:
        """The best rules on these windows, with their rows, and no two with the same band on top."""
        sides = [used & self._positive, used & ~self._positive]
        yes, no = (self.values[:, side] for side in sides)
        (yes_low, yes_mid, yes_high), (no_low, no_mid, no_high) = (
            np.quantile(v, (0.1, 0.5, 0.9), axis=1) for v in (yes, no)
        )
        above = yes_mid > no_mid
        margins_db = np.where(above, yes_low - no_high, no_low - yes_high)
        yes_weights, no_weights = ((weights[side] / weights[side].sum()).astype(np.float32) for side in sides)
        thresholds = no_mid[:, None] + (yes_mid - no_mid)[:, None] * _STEPS
        shares = [
            (yes > t[:, None]) @ yes_weights - (no > t[:, None]) @ no_weights for t in thresholds.T.astype(np.float32)
        ]
        accuracies = 0.5 + np.where(above, 0.5, -0.5)[:, None] * np.transpose(shares)
        best = accuracies.max(axis=1)
        # The middle of the thresholds that do about equally well leaves room on both sides.
        level = accuracies >= best[:, None] - 0.005
        middles = (thresholds * level).sum(axis=1) / level.sum(axis=1)
        order = np.lexsort((self._handicap_db - margins_db, -np.minimum(best, best.max() - _TIE)))
        rules: dict[Band, tuple[int, Rule]] = {}
        for row in order.tolist():
            figures = (
                round(float(middles[row]), 1),
                bool(above[row]),
                min(1.0, float(best[row])),
                float(margins_db[row]),
            )
            band, over = self._parts[row]
            rules.setdefault(band, (row, Rule(band, over, *figures)))
            if len(rules) == count:
                break
        return list(rules.values())


def _folds(capture: NDArray[np.intp], positive: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
    """Whole captures are dealt out in turn, by the labels that they hold, so that each fit sees both."""
    order = sorted(set(capture.tolist()), key=lambda one: positive[capture == one].mean())
    return [np.isin(capture, order[fold::_FOLDS]) for fold in range(min(_FOLDS, len(order)))]


def _chance(medians: NDArray[np.float32], positive: NDArray[np.bool_]) -> float:
    """A permutation test on the largest correlation of any measure with the label, which allows for trying many."""
    centred = medians.astype(np.float64) - medians.mean(axis=0)
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-3)
    shuffled = np.random.default_rng(0).permuted(np.tile(positive, (_SHUFFLES, 1)), axis=1)
    largest = np.concatenate([np.abs(some @ scaled).max(axis=1) for some in np.array_split(shuffled, 10)])
    return float((1 + (largest >= np.abs(positive @ scaled).max() - 1e-6).sum()) / (1 + _SHUFFLES))


def _words(band: Band) -> str:
    if isinstance(band, int):
        return "the fundamental" if band == 1 else f"harmonic {band}"
    return f"{band[0]:g} to {band[1]:g} Hz"
