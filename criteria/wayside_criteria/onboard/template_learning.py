"""Templates from labelled examples.

Examples that look alike are averaged, and each design of a part keeps a template of its own.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from wayside.track_map.components import Component
from wayside_criteria.onboard.classifier import resized
from wayside_criteria.onboard.history import Floats

_SAME_DESIGN = 0.8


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
    """The best correlation with `shape` when each end of the label is moved by up to 0.4 m, and that cut."""
    if not 0.7 < len(cut) / len(shape) < 1.4:
        return 0.0, cut
    padded = np.pad(cut, 4)
    trials = [padded[first : len(padded) - last] for first in range(9) for last in range(9)]
    trials = [trial for trial in trials if len(trial) >= 10 and trial.std() > 0]
    scores = [(float(np.corrcoef(resized(trial, len(shape)), shape)[0, 1]), trial) for trial in trials]
    return max(scores, key=lambda score: score[0], default=(0.0, cut))
