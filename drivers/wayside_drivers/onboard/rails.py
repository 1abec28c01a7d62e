"""What a differential eddy-current sensor reads at each point of a route.

The steel near a rail is a sum of boxes. The sensor gives the difference of two coils' smoothed views of it, so each
edge of a box leaves one bump, and a clamp leaves two of opposite sign.
"""

import numpy as np
from numpy.typing import NDArray

from wayside.track_map import Route
from wayside.track_map.model import Side
from wayside_drivers.onboard.scenario import EddyModel
from wayside_drivers.onboard.switch_parts import Part, drawing_of

OPEN_TRACK_RMS_V = 0.03
_VOLTS_A_CLAMP = 0.075
_STEP_M = 0.01
_CLAMP_M = 0.1
_MARGIN_M = 20.0
_SIZE_VARIATION = 0.1
"""A switch's parts are up to this much longer or shorter than the drawing."""


class Rail:
    """The steel along one rail, as the steps in its mass per metre."""

    def __init__(self, route: Route, length_m: float) -> None:
        self.from_m = max(route.legs[0].from_m, -length_m) - _MARGIN_M
        self.to_m = length_m + _MARGIN_M
        self._steps = np.zeros(int((self.to_m - self.from_m) / _STEP_M) + 2, dtype=np.float32)

    def add(self, starts_m: NDArray[np.float64], ends_m: NDArray[np.float64], masses: NDArray[np.float64]) -> None:
        cells = (np.concatenate([starts_m, ends_m]) - self.from_m) / _STEP_M
        inside = (cells >= 0) & (cells < len(self._steps) - 1)
        share, index = np.modf(cells[inside])
        steps = np.concatenate([masses, -masses])[inside]
        np.add.at(self._steps, index.astype(int), steps * (1 - share))
        np.add.at(self._steps, index.astype(int) + 1, steps * share)

    def seen_from(self, height_m: float) -> NDArray[np.float32]:
        """Volts at each centimetre. A sensor that hangs higher sees less detail."""
        bump = np.exp(-0.5 * (np.arange(-25, 26) * _STEP_M / (0.5 * height_m)) ** 2)
        return np.convolve(self._steps, (_VOLTS_A_CLAMP * bump).astype(np.float32), mode="same").astype(np.float32)

    def read(self, volts: NDArray[np.float32], at_m: NDArray[np.float64]) -> NDArray[np.float32]:
        cells = np.clip((at_m - self.from_m) / _STEP_M, 0, len(volts) - 2)
        index = cells.astype(np.intp)
        before: NDArray[np.float32] = volts[index]
        return before + (cells - index).astype(np.float32) * (volts[index + 1] - before)


def lay_rails(
    route: Route, length_m: float, parts: list[Part], model: EddyModel, generator: np.random.Generator
) -> dict[Side, Rail]:
    rails: dict[Side, Rail] = {"right": Rail(route, length_m), "left": Rail(route, length_m)}
    sleepers_m = _sleepers_m(route, rails["right"], model)
    sleepers_m += generator.normal(0, model.clamp_jitter_m, len(sleepers_m))
    for rail in rails.values():
        rail.add(sleepers_m, sleepers_m + _CLAMP_M, generator.normal(1, 0.15, len(sleepers_m)))
        flaws_m = generator.uniform(rail.from_m, rail.to_m, int(3 * (rail.to_m - rail.from_m)))
        rail.add(flaws_m, flaws_m + generator.uniform(0.02, 0.4, len(flaws_m)), generator.normal(0, 0.08, len(flaws_m)))
        fishplates_m = generator.uniform(rail.from_m, rail.to_m, generator.poisson((rail.to_m - rail.from_m) / 200))
        rail.add(fishplates_m, fishplates_m + 0.6, generator.normal(2, 0.4, len(fishplates_m)))
        for leg in route.legs:
            for bridge_m in leg.line.track.bridges_m:
                first_m, last_m = sorted(map(leg.at_m, bridge_m))
                brackets_m = np.arange(first_m, last_m, 1.8)
                rail.add(brackets_m, brackets_m + 0.2, generator.normal(4, 0.6, len(brackets_m)))
                rail.add(np.array([first_m]), np.array([last_m]), np.array([2.0]))
    for part in parts:
        part_m, pieces = drawing_of(part.component, model.design)
        starts_m, lengths_m, masses = np.array(pieces, dtype=float).T
        size = part.size * generator.uniform(1 - _SIZE_VARIATION, 1 + _SIZE_VARIATION) * (1 if part.facing else -1)
        middles_m = part.middle_m + size * (starts_m + lengths_m / 2 - part_m / 2)
        middles_m += generator.normal(0, 0.03, len(pieces))
        masses = masses * generator.normal(1, model.part_variation, len(pieces))
        rails[part.rail].add(middles_m - abs(size) * lengths_m / 2, middles_m + abs(size) * lengths_m / 2, masses)
    return rails


def _sleepers_m(route: Route, rail: Rail, model: EddyModel) -> NDArray[np.float64]:
    sleepers_m = [np.array([rail.from_m])]
    for leg in route.legs:
        spacing_m = leg.line.track.clamp_spacing_m or model.clamp_spacing_m
        to_m = rail.to_m if leg is route.legs[-1] else min(leg.to_m, rail.to_m)
        if (more_m := np.arange(sleepers_m[-1][-1] + spacing_m, to_m, spacing_m)).size:
            sleepers_m.append(more_m)
    return np.concatenate(sleepers_m)
