"""What really happened in a simulation, as labels."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from wayside.captures.header import Label
from wayside_drivers.track_circuit._solved_line import line_of
from wayside_drivers.track_circuit.relay import reads_clear
from wayside_drivers.track_circuit.site import Site

_STEP_S = 0.02


def truth(site: Site, duration_s: float) -> list[Label]:
    """`occupied` or `clear`; `loss_of_shunt` where a perfect receiver reads clear under a train; and each fault."""
    time_s = np.arange(0, duration_s, _STEP_S)
    labels = []
    for channel, circuit in enumerate(site.circuits):
        state = line_of(site, channel, site.random(channel)).at(time_s)
        masks = {
            "occupied": state.train,
            "clear": ~state.train,
            "loss_of_shunt": state.train & reads_clear(state.level_v),
        }
        spans = [(name, *span) for name, mask in masks.items() for span in _spans_s(mask)]
        spans += [(f.kind, f.at_s, f.at_s + (f.duration_s or duration_s) + f.ramp_s) for f in circuit.faults]
        labels += [
            Label(name=name, start_s=start_s, end_s=min(end_s, duration_s), channel=channel, by="simulator")
            for name, start_s, end_s in spans
            if start_s < duration_s
        ]
    return sorted(labels, key=lambda label: label.start_s)


def _spans_s(mask: NDArray[np.bool_]) -> Iterator[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        yield round(start * _STEP_S, 2), round(stop * _STEP_S, 2)
