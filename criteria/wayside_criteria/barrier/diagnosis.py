"""What spoils the beams without being an obstacle, told by the pattern across them.

- `fog`: All beams dim together. The state is `unknown` where the margin is gone.
- `sun`: A receiver's beams dim while its ambient light rises. The state is as in fog.
- `dirty_lens`: One emitter's or receiver's beams have under half their light. The state is unchanged.
- `dead_emitter`, `dead_receiver`: One part's beams are dark, or an input is stuck. The state is `unknown`.
- `weak_signal`: A receiver has no margin in clear air. The state is `unknown`.
- `no_signal`: No code has been seen since the start. The state is `unknown`.
- `small_object`: Beams stay dark, but no two parallel neighbours. The state is unchanged.
- `bird`: A shadow is gone before the hold time. Heavy snow gives it too. The state is unchanged.
"""

import numpy as np

from wayside.families.barrier.geometry import Geometry
from wayside_criteria.barrier.beams import View
from wayside_criteria.barrier.location import failed_parts
from wayside_criteria.barrier.thresholds import Mask
from wayside_criteria.barrier.weather import SEEN_SIGMAS

Parts = tuple[list[int], list[int]]
"""Emitters and receivers."""

_DIM_AIR, _STILL_DIM_AIR = 0.55, 0.7
_DIM_LENS, _STILL_DIM_LENS = 0.5, 0.65


def diagnose(view: View, stray: Mask, open_causes: set[str], geometry: Geometry) -> dict[str, Parts]:
    """The causes that one look shows. `stray` marks the dark beams that belong to no obstacle."""
    causes = _of_the_sky(view, open_causes)
    weak = view.lit & (view.light < (_STILL_DIM_LENS if "dirty_lens" in open_causes else _DIM_LENS))
    if weak.any() or stray.any() or view.stuck.any():
        causes |= _of_the_parts(view, weak, stray, geometry)
    return causes


def _of_the_sky(view: View, open_causes: set[str]) -> dict[str, Parts]:
    dim_air = view.transmission < (_STILL_DIM_AIR if open_causes & {"fog", "sun"} else _DIM_AIR)
    sun_on_all = dim_air and 2 * np.count_nonzero(view.sunlit) > len(view.sunlit)
    sun = view.sunlit & (view.blind | view.glare | sun_on_all)
    causes: dict[str, Parts] = {}
    if sun.any():
        causes["sun"] = ([], _where(sun))
    if dim_air and not sun_on_all:
        causes["fog"] = ([], [])
    if not dim_air and (faint := view.blind & ~sun & ~view.stuck).any():
        causes["weak_signal"] = ([], _where(faint))
    return causes


def _of_the_parts(view: View, weak: Mask, stray: Mask, geometry: Geometry) -> dict[str, Parts]:
    glimmers = stray & (view.peak > np.maximum(SEEN_SIGMAS * view.noise, 0.2 * view.threshold))
    emitters, receivers, dead_beams = failed_parts(stray & ~glimmers, view.lit | glimmers, geometry)
    dirty, dirty_beams = _dim_parts((weak | glimmers) & ~view.glare, view.lit & ~weak, geometry)
    found: dict[str, Parts] = {
        "dirty_lens": dirty,
        "dead_emitter": (emitters, []),
        "dead_receiver": ([], sorted({*receivers, *_where(view.stuck & ~view.sunlit)})),
        "small_object": ([], _where((stray & ~dead_beams & ~dirty_beams).max(axis=0))),
    }
    return {cause: parts for cause, parts in found.items() if any(parts)}


def _dim_parts(dim: Mask, bright: Mask, geometry: Geometry) -> tuple[Parts, Mask]:
    """The emitters and receivers that have several dim beams and no bright one, and those beams."""
    emitters = geometry.emitters(dim.shape[1])
    by_receiver = (dim.sum(axis=0) > 1) & ~bright.any(axis=0)
    numbers, counts = np.unique(emitters[dim], return_counts=True)
    suspects = numbers[(counts > 1) & ~np.isin(numbers, emitters[bright])]
    by_emitter = suspects[np.isin(suspects, emitters[dim & ~by_receiver])]
    return (by_emitter.tolist(), _where(by_receiver)), dim & (by_receiver | np.isin(emitters, by_emitter))


def _where(mask: Mask) -> list[int]:
    indices: list[int] = np.flatnonzero(mask).tolist()
    return indices
