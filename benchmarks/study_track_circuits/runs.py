"""Running criteria on a simulated site."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wayside import Result
from wayside_agent.engine import Engine
from wayside_agent.loading import load_criterion
from wayside_drivers.track_circuit.simulator import TrackCircuitSimulator
from wayside_drivers.track_circuit.site import Site

FIRST_FINAL_SEED = 400_000


@dataclass(frozen=True)
class Plan:
    first_seed: int
    share: float
    mains: Path | None

    @property
    def is_tuning(self) -> bool:
        return self.first_seed < FIRST_FINAL_SEED

    def seeds(self, count: int, offset: int = 0) -> range:
        return range(self.first_seed + offset, self.first_seed + offset + max(1, round(count * self.share)))


def run(
    site: Site,
    duration_s: float,
    criteria: Mapping[str, Mapping[str, Any]],
    *kinds: str,
    states: dict[str, Any] | None = None,
) -> dict[str, list[Result]]:
    """By criterion, its results of these kinds. `criteria` gives each one's settings.

    They start from their `states`, if any are given, and leave their own there.
    """
    simulator = TrackCircuitSimulator(site)
    stream = simulator.open()
    engines = [
        Engine(load_criterion(name), settings, stream, (states or {}).get(name)) for name, settings in criteria.items()
    ]
    results: dict[str, list[Result]] = {name: [] for name in criteria}
    length = round(duration_s * site.rate_hz)
    for whole in simulator.blocks(round(8 * site.rate_hz)):
        block = whole.cut(0, length - whole.first_sample)
        block = replace(block, samples=np.ascontiguousarray(block.samples))
        for engine in engines:
            results[engine.name] += [result for result in engine.feed(block) if result.kind in kinds]
        if block.end_sample == length:
            break
    if states is not None:
        states.update({engine.name: engine.save_state() for engine in engines})
    return results
