"""When the level leaves the clear level, and when it is back.

A train that crosses a joint takes it through the receiver's threshold in a moment. One that meets a film there holds it
low for a while, but still clear.
"""

_LOW = 0.8
"""The level is low under this share of the clear level."""
_STEP = 1.002
"""The clear level moves by at most this factor in a tick, so that an arc does not lift it."""
_LONGEST_TICKS = 600
"""A level that is low but clear for this long is the track's new level."""


class LowLevel:
    def __init__(self) -> None:
        self.threshold_mv = 0.0
        self.since_s: float | None = None
        """When the level went under the threshold, while it has not been back."""
        self._low_ticks = 0

    def learn(self, level_mv: float) -> None:
        """From a tick in which the receiver reads clear."""
        before_mv, wanted_mv = self.threshold_mv, _LOW * level_mv
        self._low_ticks = self._low_ticks + 1 if level_mv < before_mv else 0
        if not before_mv or self._low_ticks > _LONGEST_TICKS:
            self.threshold_mv, self.since_s = wanted_mv, None
        elif not self._low_ticks:
            self.threshold_mv = min(max(wanted_mv, before_mv / _STEP), before_mv * _STEP)
