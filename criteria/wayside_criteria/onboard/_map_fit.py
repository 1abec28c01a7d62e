"""Whether the map describes what the sensors have lately measured.

The matcher's chances compare routes with each other, so the best of several wrong routes can still get them all.
This keeps the odds that the map is wrong here, by a cumulative sum of log likelihood ratios (CUSUM).
"""

import math
from dataclasses import dataclass

_LOG_LEAST, _LOG_MOST = math.log(5e-4), math.log(1e3)
"""No map is trusted more than this, and good evidence soon outweighs any bad."""
_MEMORY_M = 100.0
"""A switch that did not fit counts e times less after each such distance."""
_WRONG_SCATTER = 3.0
"""A wrong map's headings stray this many times as far as a right one's."""
_USUAL_BIAS_DPS, _MOST_BIAS_ODDS = 0.35, 0.03
"""A steady curve that the map lacks looks just like a gyro's bias, until a stop has measured that."""


@dataclass
class MapFit:
    switches: float = _LOG_LEAST
    headings: float = _LOG_LEAST
    """The log odds from each kind of evidence. One kind does not excuse the other."""
    bias_known: bool = False

    def advance(self, step_m: float) -> None:
        self.see_switch(-step_m / _MEMORY_M)

    def see_switch(self, log_ratio: float) -> None:
        """How much likelier a reading, or the lack of one, is on a track that the map does not have."""
        self.switches = min(max(self.switches + log_ratio, _LOG_LEAST), _LOG_MOST)

    def see_heading(self, sigmas: float, weight: float) -> None:
        log_ratio = sigmas**2 / 2 * (1 - _WRONG_SCATTER**-2) - math.log(_WRONG_SCATTER)
        self.headings = min(max(self.headings + weight * log_ratio, _LOG_LEAST), _LOG_MOST)

    def chance(self, bias_dps: float) -> float:
        """That the map is right. `bias_dps` is the steady turn that had to be taken for the gyro's bias."""
        log_bias = min(_LOG_LEAST + (bias_dps / _USUAL_BIAS_DPS) ** 2 / 2, math.log(_MOST_BIAS_ODDS))
        return 1 / (1 + math.exp(self.switches) + math.exp(self.headings) + math.exp(log_bias) * (not self.bias_known))
