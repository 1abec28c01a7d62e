"""Finding the parts of a switch in one rail's envelope, and learning what they look like."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wayside.track_map.components import Component, Templates
from wayside_criteria.onboard.envelope import CELL_M
from wayside_criteria.onboard.history import Floats

_SIZES = (0.86, 0.93, 1.0, 1.07, 1.15)
_LEAST_CORRELATION = 0.8
_STRENGTHS = (0.55, 1.8)
"""The least and the greatest size of a find, relative to its template."""
_CLEAR_DIRECTION = 0.15
_SAME_DESIGN = 0.8
_BLUR_M = 0.3
_OVERLAP = 0.7
"""Two finds exclude each other if their middles are closer than this share of their mean length."""


class Find(NamedTuple):
    component: Component
    middle_m: float
    length_m: float
    correlation: float
    facing: bool | None
    """Whether it was met from the toe. None if it looks much the same from either end."""
    focus_m: float = 0.0
    """From the middle to where its template is strongest."""

    @property
    def evidence(self) -> float:
        return -math.sqrt(self.length_m) * math.log(1 - min(self.correlation, 0.999) ** 2)


def resized(shape: Floats, cells: int) -> Floats:
    return np.interp(np.linspace(0, 1, cells), np.linspace(0, 1, len(shape)), shape)


class Bank:
    """Every template at several sizes, and from both ends: row 2k + 1 is row 2k mirrored."""

    def __init__(self, templates: Templates) -> None:
        rows = [
            (component, resized(np.array(shape), 2 * round(size * len(shape) / 2))[::step])
            for component, shapes in templates.shapes.items()
            for shape in shapes
            for size in _SIZES
            for step in (1, -1)
        ]
        self.components = [component for component, _ in rows]
        self.cells = np.array([len(shape) for _, shape in rows])
        self.width = int(self.cells.max())
        self._masks = np.array([np.pad(np.ones(len(shape)), (self.width - len(shape)) // 2) for _, shape in rows]).T
        shapes = np.array([np.pad(shape - shape.mean(), (self.width - len(shape)) // 2) for _, shape in rows]).T
        self._norms = np.linalg.norm(shapes, axis=0) + 1e-9
        self._shapes = shapes / self._norms
        energies = np.square(np.maximum(shapes, 0)) + 1e-12
        self.focus_m = (np.arange(self.width) - self.width / 2) @ energies / energies.sum(axis=0) * CELL_M
        self.least_peak = _STRENGTHS[0] * min(float(shape.max()) for _, shape in rows)

    def correlations(self, values: Floats) -> Floats:
        """Pearson's, for each window × each row. Zero where the signal is too weak or too strong for that row."""
        windows = np.ascontiguousarray(sliding_window_view(values, self.width))
        products = windows @ self._shapes
        spreads = np.square(windows) @ self._masks - np.square(windows @ self._masks) / self.cells
        strengths = products / self._norms
        plausible = (strengths > _STRENGTHS[0]) & (strengths < _STRENGTHS[1])
        correlations: Floats = plausible * products / np.sqrt(np.maximum(spreads, 1e-9))
        return correlations


class Classifier:
    """Slides the bank along the envelope. Of finds that overlap, the best one stands."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self._values, self._first = np.zeros(bank.width // 2), -(bank.width // 2)
        self._candidates: list[Find] = []

    @property
    def settled_m(self) -> float:
        """No find will come that lies before this."""
        return min([self._searched_m, *(find.middle_m for find in self._candidates)])

    def add(self, values: Floats) -> list[Find]:
        """Positions count from the envelope's first value."""
        bank, self._values = self._bank, np.concatenate([self._values, values])
        count = len(self._values) - bank.width + 1
        if count > 0:
            if self._values.max() > bank.least_peak:
                self._collect(bank.correlations(self._values))
            self._values, self._first = self._values[count:], self._first + count
        return self._settle()

    @property
    def _searched_m(self) -> float:
        return (self._first + self._bank.width / 2) * CELL_M

    def _collect(self, correlations: Floats) -> None:
        rows = correlations.argmax(axis=1)
        for place in np.flatnonzero(correlations.max(axis=1) > _LEAST_CORRELATION).tolist():
            row = int(rows[place])
            best, mirrored = correlations[place, row], correlations[place, row ^ 1]
            facing = row % 2 == 0 if best - mirrored > _CLEAR_DIRECTION else None
            middle_m, length_m = self._searched_m + place * CELL_M, float(self._bank.cells[row] * CELL_M)
            component, focus_m = self._bank.components[row], float(self._bank.focus_m[row])
            self._candidates.append(Find(component, middle_m, length_m, float(best), facing, focus_m))

    def _settle(self) -> list[Find]:
        """A run of overlapping candidates is judged once the search has left it behind."""
        quiet_m = self._searched_m - self._bank.width * CELL_M
        if not self._candidates or self._candidates[0].middle_m > quiet_m:
            return []
        winners: list[Find] = []
        for find in sorted(self._candidates, key=lambda find: -find.evidence):
            if not any(_overlap(find, winner) for winner in winners):
                winners.append(find)
        final = sorted((find for find in winners if find.middle_m <= quiet_m), key=lambda find: find.middle_m)
        self._candidates = [
            find
            for find in self._candidates
            if find.middle_m > quiet_m - self._bank.width * CELL_M and not any(_overlap(find, done) for done in final)
        ]
        return final


def _overlap(find: Find, winner: Find) -> bool:
    """Also true of a find beside the winner that owes its fit to one of the winner's own bumps."""
    apart_m = find.middle_m - winner.middle_m
    borrowed = abs(apart_m + find.focus_m) < winner.length_m / 2 + _BLUR_M
    return borrowed or abs(apart_m) < _OVERLAP * (find.length_m + winner.length_m) / 2


def learn_templates(examples: Mapping[Component, Sequence[Floats]]) -> dict[Component, list[list[float]]]:
    """Each example is one part's envelope, from its toe end. Those that look alike are one design, and are averaged."""
    shapes: dict[Component, list[list[float]]] = {}
    for component, cuts in examples.items():
        designs: list[list[Floats]] = []
        for cut in cuts:
            fits = [_aligned(cut, _mean(design)) for design in designs]
            best = max(range(len(fits)), key=lambda index: fits[index][0], default=None)
            if best is not None and fits[best][0] > _SAME_DESIGN:
                designs[best].append(fits[best][1])
            else:
                designs.append([cut])
        # Among many examples, one that resembles no other is more likely a wrong label than a design.
        kept = [design for design in designs if len(design) > 1] if len(cuts) > 5 else []
        shapes[component] = [np.round(_mean(design), 3).tolist() for design in kept or designs]
    return shapes


def _mean(design: list[Floats]) -> Floats:
    cells = round(float(np.mean([len(cut) for cut in design])))
    mean: Floats = np.mean([resized(cut, cells) for cut in design], axis=0)
    return mean


def _aligned(cut: Floats, shape: Floats) -> tuple[float, Floats]:
    """The best correlation with `shape` when each end of the label is moved by up to 0.8 m, and that cut."""
    if not 0.7 < len(cut) / len(shape) < 1.4:
        return 0.0, cut
    padded = np.pad(cut, 8)
    trials = [padded[first : len(padded) - last] for first in range(17) for last in range(17)]
    trials = [trial for trial in trials if len(trial) >= 10 and trial.std() > 0]
    scores = [(float(np.corrcoef(resized(trial, len(shape)), shape)[0, 1]), trial) for trial in trials]
    return max(scores, key=lambda score: score[0], default=(0.0, cut))
