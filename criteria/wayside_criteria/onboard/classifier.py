"""Finding the parts of a switch in the rails' envelopes.

Each rail's signal becomes an envelope over distance, and the templates slide along it at five sizes, from both ends.
The parts that do not overlap and together explain most of the envelope stand.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wayside.track_map.components import COMPONENTS, PARTNER, Component, Templates
from wayside_criteria.onboard.envelope import CELL_M
from wayside_criteria.onboard.history import Floats

_SIZES = (0.86, 0.93, 1.0, 1.07, 1.15)
_LEAST_CORRELATION = 0.8
_STRENGTHS = (0.55, 1.8)
"""The least and the greatest size of a find, relative to its template."""
_CLEAR_DIRECTION = 0.15
_CORE = 0.96
"""The share of its length that a find keeps to itself. With less, two finds could both claim one bump."""


class Find(NamedTuple):
    component: Component
    middle_m: float
    length_m: float
    correlation: float
    facing: bool | None
    """Whether it was met from the toe. None if it looks much the same from either end."""
    evidence: float = 0.0
    """The envelope's energy that it explains, and that its partner explains on the other rail."""

    @property
    def from_m(self) -> float:
        return self.middle_m - _CORE * self.length_m / 2

    @property
    def to_m(self) -> float:
        return self.middle_m + _CORE * self.length_m / 2


def resized(shape: Floats, cells: int) -> Floats:
    return np.interp(np.linspace(0, 1, cells), np.linspace(0, 1, len(shape)), shape)


class Bank:
    """Every template at several sizes, and from both ends: row 2k + 1 is row 2k mirrored."""

    def __init__(self, templates: Templates) -> None:
        rows = [
            (component, resized(np.array(shape), 2 * round(size * len(shape) / 2))[::step])
            for component in COMPONENTS
            for shape in templates.shapes[component]
            for size in _SIZES
            for step in (1, -1)
        ]
        self.components = [component for component, _ in rows]
        self.cells = np.array([len(shape) for _, shape in rows])
        self.width = int(self.cells.max())
        self._masks = np.array([np.pad(np.ones(len(shape)), (self.width - len(shape)) // 2) for _, shape in rows]).T
        self._means = np.array([shape.mean() for _, shape in rows])
        shapes = np.array([np.pad(shape - shape.mean(), (self.width - len(shape)) // 2) for _, shape in rows]).T
        self._norms = np.linalg.norm(shapes, axis=0) + 1e-9
        self._shapes = shapes / self._norms
        self.least_peak = _STRENGTHS[0] * min(float(shape.max()) for _, shape in rows)
        self._firsts = [self.components.index(component) for component in COMPONENTS]
        self._partners = [COMPONENTS.index(PARTNER[component]) for component in self.components]

    def compare(self, values: Floats) -> tuple[Floats, Floats]:
        """Pearson's correlation and the evidence, each rails × windows × rows, for rails × cells.

        The correlation is zero where the signal is too weak or too strong for that row. The energy that a template
        t explains of a window e is |e|² − |e − t|².
        """
        windows = np.ascontiguousarray(sliding_window_view(values, self.width, axis=1))
        products, sums = windows @ self._shapes, windows @ self._masks
        spreads = np.square(windows) @ self._masks - np.square(sums) / self.cells
        plausible = (products > _STRENGTHS[0] * self._norms) & (products < _STRENGTHS[1] * self._norms)
        explained = self._norms * (2 * products - self._norms) + self._means * (2 * sums - self.cells * self._means)
        if len(values) == 2:
            by_component = np.maximum(np.maximum.reduceat(explained, self._firsts, axis=2), 0)
            explained += by_component[::-1, :, self._partners]
        return plausible * products / np.sqrt(np.maximum(spreads, 1e-9)), explained


class Classifier:
    """Slides the bank along each rail's envelope. Of finds that overlap, the best chain stands."""

    def __init__(self, bank: Bank, rails: int) -> None:
        self._bank = bank
        self._values, self._first = np.zeros((rails, bank.width // 2)), -(bank.width // 2)
        self._candidates: list[list[Find]] = [[] for _ in range(rails)]

    @property
    def settled_m(self) -> float:
        """No find will come that lies before this."""
        return min([self._searched_m, *(finds[0].middle_m for finds in self._candidates if finds)])

    def add(self, values: Floats) -> list[tuple[int, Find]]:
        """The finds that rails × cells settle, by rail. Positions count from the envelopes' first value."""
        bank, self._values = self._bank, np.concatenate([self._values, values], axis=1)
        count = self._values.shape[1] - bank.width + 1
        if count > 0:
            if self._values.max() > bank.least_peak:
                for finds, correlations, evidence in zip(self._candidates, *bank.compare(self._values), strict=True):
                    finds += self._best_at_each_place(correlations, evidence)
            self._values, self._first = self._values[:, count:], self._first + count
        return [(rail, find) for rail, finds in enumerate(self._candidates) for find in self._settle(finds)]

    @property
    def _searched_m(self) -> float:
        return (self._first + self._bank.width / 2) * CELL_M

    def _best_at_each_place(self, correlations: Floats, evidence: Floats) -> list[Find]:
        bank, alike, finds = self._bank, correlations > _LEAST_CORRELATION, []
        for place in np.flatnonzero(alike.any(axis=1)).tolist():
            row = int(np.where(alike[place], evidence[place], -np.inf).argmax())
            best, mirrored = float(correlations[place, row]), correlations[place, row ^ 1]
            facing = row % 2 == 0 if best - mirrored > _CLEAR_DIRECTION else None
            middle_m, length_m = self._searched_m + place * CELL_M, float(bank.cells[row] * CELL_M)
            finds.append(Find(bank.components[row], middle_m, length_m, best, facing, float(evidence[place, row])))
        return finds

    def _settle(self, candidates: list[Find]) -> list[Find]:
        """Takes out of `candidates` those that the search has left behind, and gives the winners among them."""
        if not candidates:
            return []
        width_m = self._bank.width * CELL_M
        # While more may come, a find waits for the neighbours that could overlap it, and for theirs.
        busy = candidates[-1].middle_m > self._searched_m - width_m
        quiet_m = self._searched_m - (2 if busy else 1) * width_m
        if candidates[0].middle_m > quiet_m:
            return []
        final = [find for find in best_chain(candidates) if find.middle_m <= quiet_m]
        taken_m = final[-1].to_m if final else -math.inf
        candidates[:] = [find for find in candidates if find.middle_m > quiet_m and find.from_m >= taken_m]
        return final


def best_chain(finds: list[Find]) -> list[Find]:
    """Those that do not overlap and together have the most evidence, in order (weighted interval scheduling).

    Taking the strongest first would not do: a template that straddles two parts can explain more than either's own.
    """
    finds = sorted(finds, key=lambda find: find.to_m)
    ends_m = [find.to_m for find in finds]
    chains: list[tuple[float, list[Find]]] = [(0.0, [])]
    for find in finds:
        evidence, before = chains[bisect_right(ends_m, find.from_m)]
        longer = evidence + find.evidence
        chains.append((longer, [*before, find]) if longer > chains[-1][0] else chains[-1])
    return chains[-1][1]
