"""From a pattern of cut beams to the places of the objects that cut them.

A beam of family f (0, 1, 2) that ends at receiver r is the line x / pitch = r + (f − 1) · offset · v, where v runs
from 0 at the receivers to 1 at the emitters. So each family is a ruler, slanted differently. An object's edge lies
between its outermost cut beam and the next lit one, and the difference between two rulers' readings of one edge is
(g − f) · offset · v at some point of the object.

The step across is `span_m` / (2 × `side_offset`). The bounds across assume an object no deeper than `depth_m`, or
than it is wide. One that overhangs an end is found while it covers two parallel beams, and has `beyond_end`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from wayside.families.barrier.geometry import AXIAL, Geometry
from wayside_criteria.barrier.settings import BarrierSettings
from wayside_criteria.barrier.thresholds import Mask


@dataclass(frozen=True)
class Region:
    along_min_m: float
    along_max_m: float
    across_min_m: float
    across_max_m: float

    def holds(self, other: "Region") -> bool:
        return (
            self.along_min_m <= other.along_min_m
            and other.along_max_m <= self.along_max_m
            and self.across_min_m <= other.across_min_m
            and other.across_max_m <= self.across_max_m
        )

    def shared_m(self, other: "Region") -> float:
        """The length along the track that both cover; negative if they are apart."""
        return min(self.along_max_m, other.along_max_m) - max(self.along_min_m, other.along_min_m)


@dataclass(frozen=True, eq=False)
class Sighting:
    region: Region
    cut: Mask
    length_m: float
    """The least that it can measure along the track."""
    open_ends: int
    """At how many of the barrier's ends it may go on unseen."""


@dataclass(frozen=True)
class _Run:
    """The cut beams of one family between two lit ones. Numbers are receivers; infinite where no beam is lit."""

    family: int
    lit_below: float
    first: int
    last: int
    lit_above: float
    wide: bool


def failed_parts(dark: Mask, lit: Mask, settings: Geometry) -> tuple[list[int], list[int], Mask]:
    """The lone emitters and the lone receivers whose beams are all `dark`, and those beams.

    Two neighbours that go dark together are an object in front of them.
    """
    emitters = settings.emitters(dark.shape[1]) + settings.side_offset
    size = dark.shape[1] + 2 * settings.side_offset
    by_emitter = _lone(np.bincount(emitters[dark], minlength=size), np.bincount(emitters[lit], minlength=size))
    by_receiver = _lone(dark.sum(axis=0), lit.sum(axis=0))
    beams = dark & (by_emitter[emitters] | by_receiver)
    return (np.flatnonzero(by_emitter) - settings.side_offset).tolist(), np.flatnonzero(by_receiver).tolist(), beams


def _lone(dark: NDArray[np.intp], lit: NDArray[np.intp]) -> Mask:
    out = np.concatenate([[False], (dark > 0) & (lit == 0), [False]])
    lone: Mask = out[1:-1] & ~out[:-2] & ~out[2:] & (dark > 1)
    return lone


def sightings(dark: Mask, lit: Mask, dim: Mask, known_faults: Mask, settings: BarrierSettings) -> list[Sighting]:
    """The objects that cut two neighbouring parallel beams, and so are at least a pitch wide.

    Beams in `known_faults` were dark beforehand. They count towards finding an object, but say nothing of its place.
    Nor do `dim` beams.
    """
    pairs = dark[:, 1:] & dark[:, :-1]
    if not pairs.any():
        return []
    explained = failed_parts(dark, lit, settings)[2]
    pairs &= ~(explained[:, 1:] & explained[:, :-1])
    runs = [run for family in range(3) for run in _runs(family, dark, lit & ~dim, known_faults, pairs)]
    return [_sighting(own, group, dark, settings) for own, group in _objects(runs, settings.side_offset)]


def _objects(runs: list[_Run], offset: int) -> Iterator[tuple[list[_Run], list[_Run]]]:
    """For each wide object, the runs that are certainly its own, and all that may be.

    Each axial run is one object. Side runs that can meet no axial one make objects among themselves.
    """
    axial = [run for run in runs if run.family == AXIAL]
    sides = [run for run in runs if run.family != AXIAL]
    owners = {side: [run for run in axial if _may_meet(side, run, offset)] for side in sides}
    groups = [[run, *(side for side in sides if run in owners[side])] for run in axial]
    for side in sorted((side for side in sides if not owners[side]), key=lambda run: run.first):
        if len(groups) > len(axial) and _may_meet(side, groups[-1][-1], offset):
            groups[-1].append(side)
        else:
            groups.append([side])
    for group in groups:
        own = [run for run in group if len(owners.get(run, ())) < 2]
        if any(run.wide for run in own) or (any(run.wide for run in group) and not _has_wide_owner(group, owners)):
            families = [run.family for run in group]
            yield [run for run in own if families.count(run.family) == 1] or group, group


def _has_wide_owner(group: list[_Run], owners: dict[_Run, list[_Run]]) -> bool:
    return any(owner.wide for run in group for owner in owners.get(run, ()))


def _runs(family: int, dark: Mask, lit: Mask, known_faults: Mask, pairs: Mask) -> list[_Run]:
    lit_at = np.concatenate([[-math.inf], np.flatnonzero(lit[family]), [math.inf]])
    cut_at = np.flatnonzero(dark[family] & ~known_faults[family])
    slots = np.searchsorted(lit_at, cut_at)
    runs = []
    for slot in sorted(set(slots.tolist())):
        first, last = cut_at[slots == slot][[0, -1]].tolist()
        wide = bool(pairs[family, max(0, first - 1) : last + 1].any())
        runs.append(_Run(family, float(lit_at[slot - 1]), first, last, float(lit_at[slot]), wide))
    return runs


def _may_meet(run: _Run, other: _Run, offset: int) -> bool:
    """Whether, somewhere across the span, one object could cut both runs and no lit beam."""
    slant = (run.family - other.family) * offset
    return (
        run.first + min(0, slant) < other.lit_above
        and run.last + max(0, slant) > other.lit_below
        and other.first - max(0, slant) < run.lit_above
        and other.last - min(0, slant) > run.lit_below
    )


def _sighting(runs: list[_Run], group: list[_Run], dark: Mask, settings: BarrierSettings) -> Sighting:
    """`runs` are certainly this object's; the rest of `group` may be."""
    pitch_m, offset = settings.pitch_m, settings.side_offset
    single = len({run.family for run in runs}) == len(runs)
    pick_low, pick_high = (max, min) if single else (min, max)
    below = pick_low(run.lit_below + min(0, (run.family - 1) * offset) for run in runs)
    above = pick_high(run.lit_above + max(0, (run.family - 1) * offset) for run in runs)
    count = min(run.last - run.first + 1 for run in runs if run.family == AXIAL or runs[0].family != AXIAL)
    depth_m = max(settings.depth_m, count * pitch_m)
    open_ends = math.isinf(below) + math.isinf(above)
    beyond = math.sqrt(2) * settings.depth_m / pitch_m
    below, above = max(below, -beyond), min(above, dark.shape[1] - 1 + beyond)
    near, far = _across(runs, offset, depth_m / settings.span_m, count > 3) if single else (0.0, 1.0)
    cut = np.zeros_like(dark)
    for run in group:
        cut[run.family, run.first : run.last + 1] = True
    region = Region(
        math.floor(below * pitch_m * 1e3 + 1e-6) / 1e3,
        math.ceil(above * pitch_m * 1e3 - 1e-6) / 1e3,
        round((1 - far) * settings.span_m, 6),
        round((1 - near) * settings.span_m, 6),
    )
    return Sighting(region, cut & dark, (count - 1) * pitch_m, open_ends)


def _across(runs: list[_Run], offset: int, depth: float, may_be_several: bool) -> tuple[float, float]:
    """The range of v that holds the whole object. Each reading is an interval that some point of it lies in."""
    lower_edge, upper_edge = [(0.0, 1.0)], [(0.0, 1.0)]
    for f, g in combinations(sorted(runs, key=lambda run: run.family), 2):
        slant = (g.family - f.family) * offset
        lower_edge.append(((f.lit_below - g.first) / slant, (f.first - g.lit_below) / slant))
        upper_edge.append(((f.last - g.lit_above) / slant, (f.lit_above - g.last) / slant))
    # Objects side by side make one run, whose two edges may be at quite different distances.
    ranges = []
    for readings in (lower_edge, upper_edge) if may_be_several else (lower_edge + upper_edge,):
        reaches, begins = max(low for low, _ in readings), min(high for _, high in readings)
        if reaches - begins > depth:
            return 0.0, 1.0
        ranges.append((reaches - depth, begins + depth))
    return max(0.0, min(low for low, _ in ranges)), min(1.0, max(high for _, high in ranges))
