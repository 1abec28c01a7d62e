"""A simulated fibre: where its channels lie, how well they hear, and what is wrong with them."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from wayside.settings import Strict
from wayside_drivers.das.scene import Doubles

_NOISE_HZ = (10, 25, 50, 100, 150, 200, 300, 400, 500)
_NOISE_DB = {
    "optodas": (15, 10, -1, 0, 2, 4, 4, 4, 4),
    "febus": (7, 6, 4, 0, -3, -5, -8, -9, -9),
    "idas": (-2, -11, -6, 0, 3, 6, 8, 11, 7),
}
"""The median channel's spectrum against 100 Hz, in the DASDAE test files of three makes of interrogator."""


class Cable(Strict):
    channels: int = Field(200, ge=2, le=100_000)
    """How many channels it has."""
    spacing_m: float = Field(10.0, gt=0)
    """The length of fibre between channels."""
    gauge_m: float = Field(10.0, gt=0)
    """The length of fibre that one channel hears."""
    from_m: float = 0.0
    """The chainage of channel 0."""
    reversed: bool = False
    """True if chainage falls as the channels rise."""
    slack: list[tuple[int, int]] = Field(default_factory=list)
    """Loops of spare fibre, each as its first and last channel. All of a loop lies at one chainage."""
    noise: Literal["optodas", "febus", "idas"] = "optodas"
    """The interrogator whose noise spectrum is imitated."""
    gain_db: float = Field(30.0, ge=0)
    """The range of the channels' gains, which scale signal and noise alike."""
    coupling_db: float = Field(3.0, ge=0)
    """The standard deviation of the coupling to the ground, which scales the signal alone."""
    fading_db: float = Field(6.0, ge=0)
    """How much of the signal-to-noise ratio is lost by the far end."""
    drift_db: float = Field(2.0, ge=0)
    """How far each channel's gain wanders, in a cycle of ten minutes."""
    dead: list[tuple[int, int]] = Field(default_factory=list)
    """Stretches that give only zeros, each as its first and last channel."""
    hot: list[int] = Field(default_factory=list)
    """Channels with bursts of their own noise."""
    pulses_s: list[float] = Field(default_factory=list)
    """Times of pulses that reach all channels at once."""
    cut_s: float | None = None
    """When the fibre breaks."""
    cut_channel: int = Field(0, ge=0)
    """The first channel beyond the break."""
    cut_db: float = -25.0
    """The change in the noise beyond the break: down on an intensity interrogator, up on one that measures phase."""

    @model_validator(mode="after")
    def _channels_exist(self) -> "Cable":
        named = [*self.hot, self.cut_channel, *(end for stretch in self.slack + self.dead for end in stretch)]
        if min(named) < 0 or max(named) >= self.channels:
            raise ValueError(f"slack, dead, hot and cut_channel must name channels from 0 to {self.channels - 1}")
        return self

    def chainage_m(self) -> Doubles:
        steps_m = np.full(self.channels, -self.spacing_m if self.reversed else self.spacing_m)
        steps_m[0] = 0
        for first, last in self.slack:
            steps_m[first + 1 : last + 1] = 0
        chainage_m: Doubles = self.from_m + np.cumsum(steps_m)
        return chainage_m

    def coupling(self, rng: np.random.Generator) -> Doubles:
        """Each channel's power gain for the signal alone. It varies over about 60 m, and from channel to channel."""
        fibre_m = np.arange(self.channels) * self.spacing_m
        knots_m = np.arange(0, fibre_m[-1] + 60, 60)
        varying = np.interp(fibre_m, knots_m, rng.standard_normal(len(knots_m))) + rng.normal(0, 0.6, self.channels)
        power: Doubles = 10 ** ((self.coupling_db * varying - self.fading_db * fibre_m / fibre_m[-1]) / 10)
        return power

    def gains(self, rng: np.random.Generator) -> NDArray[np.float32]:
        """Each channel's amplitude gain: half of the range is lost along the fibre, and half is speckle."""
        loss = (np.linspace(0, 1, self.channels) + rng.random(self.channels)) / 2
        gains = np.asarray(10 ** (-self.gain_db * (loss - loss.min()) / np.ptp(loss) / 20), np.float32)
        for first, last in self.dead:
            gains[first : last + 1] = 0
        return gains

    def noise_density(self, frequencies_hz: Doubles) -> Doubles:
        """The noise spectrum, with a mean of 1 from 50 to 400 Hz."""
        band, asked = (
            10 ** (np.interp(hz, _NOISE_HZ, _NOISE_DB[self.noise]) / 10) for hz in (np.arange(50, 400), frequencies_hz)
        )
        density: Doubles = asked / band.mean()
        return density
