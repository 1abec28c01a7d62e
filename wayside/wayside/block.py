"""Samples on their way from a driver to a criterion."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

CLIP_FRACTION = 0.999
"""A sample this close to the converter's full scale counts as clipped."""


@dataclass(frozen=True)
class Side:
    """The shape of a side signal, which travels with the samples on their clock.

    Known names: `relay` (int8, a column for each channel: 1 picked up, 0 dropped, -1 not known), and
    `speed_mps` and `yaw_rate_dps` (float32, one column, NaN where not known).
    """

    name: str
    dtype: Literal["int8", "float32"] = "float32"
    columns: int = 1


@dataclass(frozen=True)
class Stream:
    """What stays the same from one Block of a source to the next."""

    rate_hz: float
    channels: int
    signal: str | None = None
    """The kind of signal, or None when the source does not say."""
    full_scale: tuple[float, ...] | None = None
    """For each channel, the value at which the converter clips."""
    spacing_m: float | None = None
    """The distance between the channels of a fibre."""
    start_ns: int | None = None
    """UTC of sample 0, where a recording states it."""
    sides: tuple[Side, ...] = ()
    meta: Mapping[str, str | float] = field(default_factory=dict)
    """Anything else that a family's driver tells its criteria."""


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples: a read-only float32 array, time × channels, in physical units."""

    samples: NDArray[np.float32]
    rate_hz: float
    first_sample: int = 0
    side: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Side signals by name, each time × columns."""
    full_scale: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", _read_only_columns(np.asarray(self.samples, dtype=np.float32)))
        object.__setattr__(self, "side", {name: _read_only_columns(value) for name, value in self.side.items()})
        for name, value in self.side.items():
            if len(value) != len(self):
                raise ValueError(f"side signal {name!r} has {len(value)} rows, but the block has {len(self)}")

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def channels(self) -> int:
        return int(self.samples.shape[1])

    @property
    def end_sample(self) -> int:
        """The index after the last sample."""
        return self.first_sample + len(self)

    @property
    def relay(self) -> NDArray[np.int8] | None:
        """The track relays, time × channels: 1 picked up (clear), 0 dropped (occupied), -1 not known."""
        return self.side.get("relay")

    @property
    def clipped(self) -> NDArray[np.bool_]:
        """Which samples are at the converter's full scale. All false where that is not known."""
        if self.full_scale is None:
            return np.zeros(self.samples.shape, dtype=bool)
        return np.abs(self.samples) >= CLIP_FRACTION * np.array(self.full_scale, dtype=np.float32)

    def cut(self, start: int, stop: int) -> "Block":
        """Rows `start` to `stop` of this block, without a copy."""
        side = {name: value[start:stop] for name, value in self.side.items()}
        return Block(self.samples[start:stop], self.rate_hz, self.first_sample + start, side, self.full_scale)

    def moved_to(self, first_sample: int) -> "Block":
        """The same samples at another index."""
        return Block(self.samples, self.rate_hz, first_sample, self.side, self.full_scale)


@dataclass(frozen=True)
class Gap:
    """Samples are missing from `first_sample` on.

    A gap is announced when it begins, so its length is not known: the next Block's `first_sample` ends it.
    """

    first_sample: int
    cause: str


def _read_only_columns(array: NDArray[Any]) -> NDArray[Any]:
    if array.ndim not in (1, 2):
        raise ValueError(f"expected an array of time × channels, got {array.ndim} dimensions")
    view = array[:, None] if array.ndim == 1 else array.view()
    view.flags.writeable = False
    return view


def __getattr__(name: str) -> tuple[str, ...]:
    """`SIGNALS` names the signals of the installed families, which cannot be loaded before this module is."""
    if name != "SIGNALS":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from wayside.family import signals

    return tuple(signals())
